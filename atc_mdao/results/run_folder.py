"""The files of one run."""

import json
import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from pydantic import JsonValue, ValidationError
from pydantic_core import ErrorDetails

from atc_mdao.errors import InputError
from atc_mdao.results.record import Accounts, Opening, Result, Status
from atc_mdao.tables.text import decode, read_bytes
from atc_mdao.tables.writer import replace_file

FORMAT = 1
RESULT, CASES, N2, REPORT = "result.json", "cases.sql", "n2.html", "report.html"
SIZES, DRAWINGS = "line_sizes", "drawings"
WORKBOOK = "plan.xlsx"
_TABLES = ("products", "lines", "fleet", "allocation", "stages", "limits", "periods")
_OWN_NAMES = [RESULT, CASES, f"{CASES}-journal", f"{CASES}.resuming", N2, REPORT, SIZES, DRAWINGS]
_OWN_NAMES += [WORKBOOK, *(f"plan_{name}.csv" for name in _TABLES)]
# A damaged file is restored, not corrected by hand, so a few faults are enough.
_MOST_FAULTS = 5


def default_folder(resume: bool) -> Path:
    """Make the first unused of atc-run, atc-run-2 and so on or, to resume, return the last used."""
    last = Path("atc-run")
    for number in count(1):
        folder = Path("atc-run" if number == 1 else f"atc-run-{number}")
        if resume and not folder.exists():
            break
        # Making the folder is the test, so that two solves that start together get one each.
        with suppress(FileExistsError):
            if not resume:
                folder.mkdir()
                return folder
        last = folder
    return last


def run_files(folder: Path) -> list[Path]:
    """Return whatever in a folder has the name of one of a run's files."""
    return [folder / name for name in _OWN_NAMES if (folder / name).exists()]


def cases_file(folder: Path) -> Path:
    """Return the run's recorded cases or, until a range of sizes is done, the latest size's."""
    begun = [file.parent for file in folder.glob(f"{SIZES}/*/{CASES}*")]
    sizes = [size for size in begun if size.name.isdecimal()]
    if (folder / CASES).exists() or not sizes or read_result(folder)["status"] != Status.RUNNING:
        return folder / CASES
    return max(sizes, key=lambda size: int(size.name)) / CASES


def remove_run(folder: Path) -> None:
    """Delete an earlier run's files, and nothing else."""
    read_result(folder)
    # The result goes last, so that a folder that is half cleared still shows whose it is.
    for path in reversed(run_files(folder)):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def read_result(folder: Path) -> dict[str, JsonValue]:
    """Return a run's ``result.json`` as plain data, of which only the format is checked."""
    path = folder / RESULT
    if not path.exists():
        raise InputError(f"{folder}: there is no {RESULT}, so this is not a run's folder.")
    text = decode(read_bytes(path), str(path))
    try:
        record = json.loads(text)
        version, _ = int(record["format"]), record["status"]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Restore the file, or solve again in another folder."
        ) from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(
            f"{path}: not a result that atc-mdao wrote, which has a format number and a status."
        ) from None
    if version > FORMAT:
        raise InputError(f"{path}: written in format {version}. Upgrade atc-mdao to read it.")
    return dict(record)


def load_result(folder: Path, opening_only: bool = False) -> Opening | Result:
    """Return a run's checked result or, if it has not finished, its opening."""
    stored = read_result(folder)
    kind = Opening if opening_only or stored["status"] == Status.RUNNING else Result
    try:
        result = kind.model_validate(stored)
        faults = list(_contradictions(result)) if isinstance(result, Result) else []
    except ValidationError as error:
        faults = list(map(_fault, error.errors()))
    if faults:
        advice = "Restore the file, or solve again."
        raise InputError(*(f"{folder / RESULT}: {x}. {advice}" for x in faults[:_MOST_FAULTS]))
    return result


def _contradictions(result: Result) -> Iterator[str]:
    """Yield each way in which the fields disagree with each other."""
    products = result.products
    for field in Accounts.model_fields:
        if math.isnan(getattr(result, field)):
            yield f"{field} must be a number, not NaN"
    if result.status is Status.PLANNED and not products:
        yield "products is empty, although the status is planned"
    for index, product in enumerate(products):
        for group in ("characteristics", "levels", "design"):
            for name in getattr(products[0], group).keys() ^ getattr(product, group).keys():
                yield f"only one of products[0] and products[{index}] has {group}.{name}"
    for name, curve in result.market.curves.items():
        if products and name != "price" and name not in products[0].characteristics:
            yield f"products[0].characteristics.{name} is missing"
        sizes = set(map(len, (curve.values, curve.mean, curve.low, curve.high)))
        if len(sizes) > 1 or min(sizes) < 2:
            yield f"the lists of market.curves.{name} must have one length, of two or more"
    for index, machine in enumerate(result.fleet):
        if len(machine.hours_by_product) != len(products):
            yield f"fleet[{index}].hours_by_product must have a number for each product"
    for index, segment in enumerate(result.segments):
        if len(segment.shares) != len(products):
            yield f"segments[{index}].shares must have a number for each product"
    if len(result.product_accounts) not in (0, len(products)):
        yield "product_accounts must have an entry for each product"
    choices = len(products) + len(result.market.competitor_shares) + 1
    if len(result.share_intervals) not in (0, choices):
        yield "share_intervals must have an entry for each product, competitor and no purchase"
    for field in ("allocation", "limits", "level_changes"):
        for index, row in enumerate(getattr(result, field)):
            if row.product is not None and not 1 <= row.product <= len(products):
                yield f"{field}[{index}].product is {row.product}, and there is no such product"


def _fault(error: ErrorDetails) -> str:
    # Among the keys, pydantic names each type of a union that it tried, as in list[float].
    keys = [key for key in error["loc"] if not str(key).endswith("]") and key != "str"]
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    if error["type"] == "missing":
        return f"{place} is missing"
    if error["type"] == "enum":
        return f"{place} is {error['input']!r}, not {error['ctx']['expected']}"
    wanted = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    wanted = wanted.replace("valid ", "").partition(",")[0]
    return f"{place} {wanted}, not {json.dumps(error['input'])[:40]}"


def plain_data(result: Opening) -> dict[str, JsonValue]:
    """Return what ``result.json`` holds."""
    outlook = isinstance(result, Result) and result.periods
    return {"format": FORMAT, **result.model_dump(exclude=None if outlook else {"periods"})}


def write_result(folder: Path, result: Opening) -> None:
    """Write ``result.json``, replacing the old one only when the new one is complete."""
    replace_file(folder / RESULT, (json.dumps(plain_data(result), indent=1) + "\n").encode())
