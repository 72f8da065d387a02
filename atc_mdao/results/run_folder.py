"""The files of one run."""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from atc_mdao.errors import InputError
from atc_mdao.tables.text import decode, read_bytes
from atc_mdao.tables.writer import replace_file, write_table

FORMAT = 1
RUNNING = "running"
RESULT, CASES, N2, REPORT = "result.json", "cases.sql", "n2.html", "report.html"
SIZES, DRAWINGS = "line_sizes", "drawings"
_TABLES = ("products", "fleet", "allocation", "stages", "limits", "periods")
_OWN_NAMES = (
    RESULT,
    CASES,
    f"{CASES}-journal",
    f"{CASES}.resuming",
    N2,
    REPORT,
    SIZES,
    DRAWINGS,
    *(f"plan_{name}.csv" for name in _TABLES),
)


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
    sizes = [each for each in begun if each.name.isdecimal()]
    if (folder / CASES).exists() or not sizes or read_result(folder)["status"] != RUNNING:
        return folder / CASES
    return max(sizes, key=lambda each: int(each.name)) / CASES


def remove_run(folder: Path) -> None:
    """Delete an earlier run's files, and nothing else."""
    read_result(folder)
    # The result goes last, so that a folder that is half cleared still shows whose it is.
    for path in reversed(run_files(folder)):
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def read_result(folder: Path) -> dict[str, Any]:
    """Return a run's ``result.json``."""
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


def write_result(folder: Path, record: Mapping[str, Any]) -> None:
    """Write ``result.json``, replacing the old one only when the new one is complete."""
    text = json.dumps({"format": FORMAT, **record}, indent=1) + "\n"
    replace_file(folder / RESULT, text.encode())


def write_tables(folder: Path, record: Mapping[str, Any]) -> None:
    """Write the plan as CSV files."""
    tables: dict[str, tuple[tuple[str, ...], Any]] = {
        "products": (
            ("product", "price", "volume", "demand", "share", "unit_material_cost"),
            [{"product": n, **_flat_product(each)} for n, each in enumerate(record["products"], 1)],
        ),
        "fleet": (
            ("machine", "count", "bought", "investment", "hours_available"),
            [_spread(each, "hours_by_product", "hours_product_{}") for each in record["fleet"]],
        ),
        "allocation": (("product", "part", "operation", "machine", "units"), record["allocation"]),
        "stages": (
            ("stage", "revenue", "cost", "profit"),
            [{k: v for k, v in each.items() if k != "machines"} for each in record["stages"]],
        ),
        "limits": (("kind", "product", "description", "shadow_price", "unit"), record["limits"]),
    }
    if "periods" in record:
        first = ("period", "scenario", "probability", "size", "revenue", "cost", "profit")
        tables["periods"] = first, _flat_scenarios(record)
    # A table may be passed on alone, so it has to carry this caveat itself.
    caveat = {"respondents": "synthetic"} if record["synthetic"] else {}
    for name, (always, plain) in tables.items():
        rows = [row | caveat for row in plain]
        header = list(dict.fromkeys([*always, *(key for row in rows for key in row)]))
        write_table(folder / f"plan_{name}.csv", header, ([row[k] for k in header] for row in rows))


def _flat_product(product: Mapping[str, Any]) -> dict[str, Any]:
    row = {key: value for key, value in product.items() if not isinstance(value, dict)}
    levels = {name: level for name, level in product["levels"].items() if name != "price"}
    for name, value in (product["characteristics"] | product["fixed_attributes"] | levels).items():
        row[f"attribute.{name}" if name in (*row, "product", "respondents") else name] = value
    for name, value in product["design"].items():
        row[f"design.{name}"] = value
        if isinstance(value, list):
            row = _spread(row, f"design.{name}", f"design.{name}[{{}}]", first=0)
    return row


def _flat_scenarios(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"period": period["period"]}
        | _spread(
            {k: v for k, v in each.items() if k != "allocation"}, "volumes", "volume_product_{}"
        )
        | {f"machines.{name}": period["machines"].get(name, 0) for name in record["machines"]}
        for period in record["periods"]
        for each in period["scenarios"]
    ]


def _spread(row: Mapping[str, Any], key: str, pattern: str, first: int = 1) -> dict[str, Any]:
    """Give each entry of a row's list a column of its own."""
    entries = {pattern.format(n): value for n, value in enumerate(row[key], first)}
    return {name: value for name, value in row.items() if name != key} | entries
