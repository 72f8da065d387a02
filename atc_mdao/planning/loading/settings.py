"""Read and check ``case.toml``."""

import re
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path
from typing import Any

from atc_mdao.components.equations.logit import INTERPOLATIONS
from atc_mdao.errors import InputError
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import (
    MAX_PRODUCTS,
    MAX_SETTINGS_CHARACTERS,
    Rule,
    broken_rule,
)
from atc_mdao.tables import currencies, numerals
from atc_mdao.tables.reader import normalise
from atc_mdao.tables.text import read_text

FORMAT = 1
CHOOSE = "choose"

# The valid settings by dotted key, such as "market.size". One that is faulty is None.
Settings = dict[str, Any]

# What a line that is not TOML may look like, and what to do about it.
_REMEDIES = (
    ("[“”„‘’«»]", 'Replace the curly quotation marks with straight ones (").'),
    ("[\u00a0\u2009\u200b\u202f\u3000]", "Replace the special space with an ordinary one."),
    (r'=\s*"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*(True|TRUE|False|FALSE)\b", "Write true or false in lower case."),
    (
        r"=\s*[-+]?([$€£]|\d[\d.]*([, ']\d|\s*[%$€£]|\.\d+\.))",
        "Write a number with a decimal point and no symbol or separator, as in 0.08 or 335000.",
    ),
    (r"^\s*\[?\s*\w+ +\w[\w ]*[=\]]", "Join the words of a key with _, as in hours_per_period."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotation marks, as in "machines.csv".'),
    (r"^\s*\w+\s*:", "Write key = value."),
)


def line_sizes(value: Any) -> tuple[int, ...]:
    """Return the line sizes that a number, or a pair (low, high), stands for."""
    ends = list(value) if isinstance(value, list | tuple) else [value, value]
    if len(ends) != 2:
        raise ValueError("expected a number of products, or a range such as [1, 5].")
    low, high = (int(_number(end, "count")) for end in ends)
    if low < 1:
        raise ValueError("a line has at least one product.")
    if high < low:
        raise ValueError(f"the range runs backwards. Write [{high}, {low}].")
    if high > MAX_PRODUCTS:
        raise ValueError(f"{high} is more than the limit of {MAX_PRODUCTS} products.")
    return tuple(range(low, high + 1))


def place(file: str, key: str) -> str:
    """Name a dotted key as a person finds it in the file."""
    section, _, name = key.rpartition(".")
    return f"{file}, [{section}] {name}" if section else f"{file}, {name}"


def read_settings(path: Path, findings: Findings) -> Settings:
    """Return the settings in ``path``, adding a fault to ``findings`` for each one that is wrong.

    Raises
    ------
    InputError
        If the file is not TOML, or is of a newer format.
    """
    faults = findings.faults
    entries = _flatten(_parse(path), "", path.name, faults)
    version = entries.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"{path.name}: the case has format {version}, and this version of atc-mdao reads "
            f"format {FORMAT}. Upgrade atc-mdao."
        )
    settings: Settings = {}
    misspelt = set()
    for key, value in entries.items():
        if key not in _KEYS:
            meant = _meant_key(key)
            misspelt.add(meant)
            hint = f" Did you mean {place('', meant).removeprefix(', ')}?" if meant else ""
            faults.append(f"{place(path.name, key)}: unknown key.{hint}")
            continue
        try:
            settings[key] = _KEYS[key](value)
        except ValueError as error:
            settings[key] = None
            faults.append(f"{place(path.name, key)}: {error}")
    stated = {
        "currency": settings.get("currency"),
        **{
            key: numerals.currency_of(str(entries.get(key)))
            for key in ("factory.capital_budget", "line.unit_cost")
        },
    }
    findings.currencies += [(mark, place(path.name, key)) for key, mark in stated.items() if mark]
    given = {*settings, *misspelt}
    required = ["line.products", *["market.size"] * ("market.outlook" not in given)]
    required += ["market.partworths", *(_FACTORY if given & _IMPLY_FACTORY else ())]
    faults += [f"{place(path.name, x)}: the key is missing." for x in required if x not in given]
    return {**dict.fromkeys(filter(None, misspelt)), **settings}


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_SETTINGS_CHARACTERS:
        raise InputError(f"{path.name}: over the limit of {MAX_SETTINGS_CHARACTERS:,} characters.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name}: brackets are nested too deeply.") from None
    except ValueError as error:
        cause = str(error).partition(" (at ")[0]
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1]
        if "overwrite" in cause or "twice" in cause:
            remedy = "It is given twice; keep one."
        else:
            remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line[:200]))
            remedy = next(remedies, f"It is not valid TOML: {cause}.")
        raise InputError(
            f"{path.name}, line {number}: cannot read {line.strip()[:60]!r}. {remedy}"
        ) from None


def _flatten(table: dict[str, Any], prefix: str, file: str, faults: list[str]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + normalise(name)
        is_section = isinstance(value, dict) and not prefix
        found = _flatten(value, f"{key}.", file, faults) if is_section else {key: value}
        faults += [f"{place(file, twice)}: given twice." for twice in found if twice in entries]
        entries.update(found)
    return entries


def _meant_key(key: str) -> str | None:
    """Return the known key nearest to ``key``, which may be misspelt or in the wrong section."""
    by_name = {known.rpartition(".")[2]: known for known in _KEYS}
    nearest = get_close_matches(key.rpartition(".")[2], by_name, n=1)
    return by_name[nearest[0]] if nearest else None


def _number(value: Any, rule: Rule) -> float:
    if isinstance(value, str) and not numerals.is_missing(value.strip()):
        value = numerals.parse(value, None if "," in value else ".")
    if isinstance(value, bool) or not isinstance(value, Integral | float):
        raise ValueError(f"expected a number, not {value!r:.40}.")
    if cause := broken_rule(value, rule):  # type: ignore[arg-type]
        raise ValueError(cause)
    return float(value)


def _rate(value: Any) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        return _number(value.strip()[:-1], "non-negative") / 100
    rate = _number(value, "non-negative")
    if rate >= 1:
        raise ValueError(f'{rate:g} would be {100 * rate:g}%. Write {rate / 100:g} or "{rate:g}%".')
    return rate


def _margin(value: Any) -> float:
    if (share := _rate(value)) >= 1:
        raise ValueError("the retailer would keep the whole price.")
    return share


def _price_range(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("expected the lowest and the highest price, as in [15, 25].")
    low, high = (_number(end, "non-negative") for end in value)
    if high < low:
        raise ValueError(f"the range runs backwards. Write [{high:g}, {low:g}].")
    return low, high


def _shared_parts(value: Any) -> str | list[str]:
    if isinstance(value, str) and value.strip().lower() == CHOOSE:
        return CHOOSE
    if not isinstance(value, list):
        raise ValueError(f'expected a list such as ["lid"], or "{CHOOSE}", not {value!r:.40}.')
    return [_text(name) for name in value]


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected text in quotation marks, not {value!r:.40}.")
    return value.strip()


def _file_name(value: Any) -> str:
    name = _text(value)
    if re.search("[\x00-\x1f]", name):
        raise ValueError(f"{name!r} holds a control character. Write a path with / in place of \\.")
    return name.replace("\\", "/")


def _flag(value: Any) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise ValueError(f"expected true or false, not {value!r:.40}.")
    return str(value).strip().lower() == "true"


def _interpolation(value: Any) -> str:
    if (name := _text(value).lower()) not in INTERPOLATIONS:
        raise ValueError(f'expected "spline", "monotone" or "linear", not {value!r:.40}.')
    return name


def _currency(value: Any) -> str:
    text = _text(value).rstrip(".")
    for mark in (text, text.upper()):
        if currencies.is_mark(mark):
            return mark
    raise ValueError(f'expected a sign or a three-letter code, as "€" or "EUR", not {value!r:.40}.')


def _fixed(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('expected a section [line.fixed] with lines such as brand = "Acme".')
    fixed = {normalise(name): level for name, level in value.items()}
    if len(fixed) < len(value):
        raise ValueError("an attribute is given twice.")
    return fixed


_KEYS: dict[str, Callable[[Any], Any]] = {
    "format": lambda value: _number(value, "positive"),
    "name": lambda value: " ".join(_text(value).split()),
    "currency": _currency,
    "line.products": line_sizes,
    "line.design": _file_name,
    "line.fixed": _fixed,
    "line.levels": _file_name,
    "line.prohibited": _file_name,
    "line.unit_cost": lambda value: _number(value, "non-negative"),
    "line.price_range": _price_range,
    "line.shared_parts": _shared_parts,
    "market.outlook": _file_name,
    "market.competitors_respond": _flag,
    "market.retailer_margin": _margin,
    "market.size": lambda value: _number(value, "positive"),
    "market.partworths": _file_name,
    "market.competitors": _file_name,
    "market.interpolation": _interpolation,
    "market.synthetic": _flag,
    "factory.machines": _file_name,
    "factory.parts": _file_name,
    "factory.operations": _file_name,
    "factory.seconds": _file_name,
    "factory.hours_per_period": lambda value: _number(value, "positive"),
    "factory.capital_budget": lambda value: _number(value, "non-negative"),
    "factory.discount_rate": _rate,
    "factory.machine_life_years": lambda value: _number(value, "positive"),
}
_FACTORY = ("factory.machines", "factory.parts", "factory.operations", "factory.hours_per_period")
# Parts may all be bought in, and an outlook is discounted, with no machines.
_IMPLY_FACTORY = {key for key in _KEYS if key.startswith("factory.")}
_IMPLY_FACTORY -= {"factory.parts", "factory.discount_rate"}
