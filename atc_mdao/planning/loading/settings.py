"""Read and check ``case.toml``."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path
from typing import TypeVar

from atc_mdao.components.equations.utility import INTERPOLATIONS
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
T = TypeVar("T")
# Nearer 1, a nest's shares jump from one product to another at the least change of utility.
_MOST_SIMILARITY = 0.95
# A hundred times any utility is certainty, so more is a slip.
_LARGEST_EXPONENT = 100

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


def line_sizes(value: object) -> tuple[int, ...]:
    """Return the line sizes that a number, or a pair (low, high), stands for."""
    ends = list(value) if isinstance(value, list | tuple) else [value, value]
    if len(ends) != 2:
        raise ValueError("expected a number of products, or a range such as [1, 5].")
    low, high = (int(_number(end, "count")) for end in ends)
    if high < low:
        raise ValueError(f"the range runs backwards. Write [{high}, {low}].")
    if high > MAX_PRODUCTS:
        raise ValueError(f"{high} is more than the limit of {MAX_PRODUCTS} products.")
    return tuple(range(low, high + 1))


def place(file: str, key: str) -> str:
    """Name a dotted key as a person finds it in the file."""
    section, _, name = key.rpartition(".")
    return f"{file}, [{section}] {name}" if section else f"{file}, {name}"


def _parse(path: Path) -> dict[str, object]:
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


def _flatten(
    table: dict[str, object], prefix: str, file: str, faults: list[str]
) -> dict[str, object]:
    entries: dict[str, object] = {}
    for name, value in table.items():
        key = prefix + normalise(name)
        found = {key: value}
        if isinstance(value, dict) and not prefix:
            found = _flatten(value, f"{key}.", file, faults)
        faults += [f"{place(file, twice)}: given twice." for twice in found if twice in entries]
        entries.update(found)
    return entries


def _meant_key(key: str) -> str | None:
    """Return the known key nearest to ``key``, which may be misspelt or in the wrong section."""
    by_name = {known.rpartition(".")[2]: known for known in _KEYS}
    nearest = get_close_matches(key.rpartition(".")[2], by_name, n=1)
    return by_name[nearest[0]] if nearest else None


def _number(value: object, rule: Rule) -> float:
    if isinstance(value, str) and not numerals.is_missing(value.strip()):
        value = numerals.parse(value, None if "," in value else ".")
    if isinstance(value, bool) or not isinstance(value, Integral | float):
        raise ValueError(f"expected a number, not {value!r:.40}.")
    if cause := broken_rule(value, rule):  # type: ignore[arg-type]
        raise ValueError(cause)
    return float(value)


def _rate(value: object) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        return _number(value.strip()[:-1], "non-negative") / 100
    rate = _number(value, "non-negative")
    if rate >= 1:
        raise ValueError(f'{rate:g} would be {100 * rate:g}%. Write {rate / 100:g} or "{rate:g}%".')
    return rate


def _margin(value: object) -> float:
    if (share := _rate(value)) >= 1:
        raise ValueError("the retailer would keep the whole price.")
    return share


def _price_range(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("expected the lowest and the highest price, as in [15, 25].")
    low, high = (_number(end, "non-negative") for end in value)
    if high < low:
        raise ValueError(f"the range runs backwards. Write [{high:g}, {low:g}].")
    return low, high


def _shared_parts(value: object) -> str | tuple[str, ...]:
    if isinstance(value, str) and value.strip().lower() == CHOOSE:
        return CHOOSE
    if not isinstance(value, list):
        raise ValueError(f'expected a list such as ["lid"], or "{CHOOSE}", not {value!r:.40}.')
    return tuple(map(_text, value))


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"expected text in quotation marks, not {value!r:.40}.")
    return value.strip()


def _file_name(value: object) -> str:
    name = _text(value)
    if re.search("[\x00-\x1f]", name):
        raise ValueError(f"{name!r} holds a control character. Write a path with / in place of \\.")
    return name.replace("\\", "/")


def _flag(value: object) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise ValueError(f"expected true or false, not {value!r:.40}.")
    return str(value).strip().lower() == "true"


def _interpolation(value: object) -> str:
    if (name := _text(value).lower()) not in INTERPOLATIONS:
        raise ValueError(f'expected "spline", "monotone" or "linear", not {value!r:.40}.')
    return name


def _currency(value: object) -> str:
    text = _text(value).rstrip(".")
    for mark in (text, text.upper()):
        if currencies.is_mark(mark):
            return mark
    raise ValueError(f'expected a sign or a three-letter code, as "€" or "EUR", not {value!r:.40}.')


def _fixed(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise ValueError('expected a section [line.fixed] with lines such as brand = "Acme".')
    fixed = {normalise(name): level for name, level in value.items()}
    if len(fixed) < len(value):
        raise ValueError("an attribute is given twice.")
    return fixed


def _exponent(value: object) -> float:
    if (exponent := _number(value, "positive")) > _LARGEST_EXPONENT:
        raise ValueError(f"{exponent:g} is more than the limit of {_LARGEST_EXPONENT}.")
    return exponent


def _similarity(value: object) -> float:
    if (similarity := _number(value, "non-negative")) > _MOST_SIMILARITY:
        raise ValueError(f"expected a number from 0 to {_MOST_SIMILARITY}, not {similarity:g}.")
    return similarity


def _positive(value: object) -> float:
    return _number(value, "positive")


def _amount(value: object) -> float:
    return _number(value, "non-negative")


def _key(section: str, parse: Callable[[object], T], default: T) -> T:
    """Declare a key of a section. ``parse`` raises a ValueError that says what is wrong."""
    return field(default=default, metadata={"section": section, "parse": parse})


@dataclass(frozen=True)
class Settings:
    """The keys of ``case.toml``, each at its default if it is left out or faulty.

    ``given`` names those that the file has, be they faulty or misspelt.
    """

    given: frozenset[str] = frozenset()
    format: float = _key("", _positive, float(FORMAT))
    name: str | None = _key("", lambda value: " ".join(_text(value).split()), None)
    currency: str | None = _key("", _currency, None)
    products: tuple[int, ...] = _key("line", line_sizes, (1,))
    design: str | None = _key("line", _file_name, None)
    fixed: Mapping[str, object] | None = _key("line", _fixed, None)
    levels: str | None = _key("line", _file_name, None)
    prohibited: str | None = _key("line", _file_name, None)
    current: str | None = _key("line", _file_name, None)
    unit_cost: float = _key("line", _amount, 0.0)
    price_range: tuple[float, float] | None = _key("line", _price_range, None)
    shared_parts: str | tuple[str, ...] | None = _key("line", _shared_parts, None)
    size: float | None = _key("market", _positive, None)
    outlook: str | None = _key("market", _file_name, None)
    partworths: str | None = _key("market", _file_name, None)
    segments: str | None = _key("market", _file_name, None)
    competitors: str | None = _key("market", _file_name, None)
    competitors_respond: bool = _key("market", _flag, False)
    retailer_margin: float = _key("market", _margin, 0.0)
    interpolation: str = _key("market", _interpolation, "spline")
    falling_price: bool = _key("market", _flag, False)
    exponent: float = _key("market", _exponent, 1.0)
    similarity: float = _key("market", _similarity, 0.0)
    synthetic: bool = _key("market", _flag, False)
    machines: str | None = _key("factory", _file_name, None)
    parts: str | None = _key("factory", _file_name, None)
    operations: str | None = _key("factory", _file_name, None)
    seconds: str | None = _key("factory", _file_name, None)
    hours_per_period: float | None = _key("factory", _positive, None)
    capital_budget: float | None = _key("factory", _amount, None)
    discount_rate: float = _key("factory", _rate, 0.0)
    machine_life_years: float | None = _key("factory", _positive, None)

    def has(self, name: str) -> bool:
        """Tell whether the file gives a key, be it faulty."""
        return name in self.given


# Each field by its dotted key, such as "market.size".
_KEYS = {
    f"{key.metadata['section']}.{key.name}".lstrip("."): key
    for key in fields(Settings)
    if key.metadata
}
_FACTORY = ("machines", "parts", "operations", "hours_per_period")
# Parts may all be bought in, and an outlook is discounted, with no machines.
_IMPLY_FACTORY = {key.name for dotted, key in _KEYS.items() if dotted.startswith("factory.")}
_IMPLY_FACTORY -= {"parts", "discount_rate"}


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
    values, given = {}, set()
    for key, value in entries.items():
        if meant := key if key in _KEYS else _meant_key(key):
            given.add(_KEYS[meant].name)
        if meant != key:
            hint = f" Did you mean {place('', meant).removeprefix(', ')}?" if meant else ""
            faults.append(f"{place(path.name, key)}: unknown key.{hint}")
            continue
        try:
            values[_KEYS[key].name] = _KEYS[key].metadata["parse"](value)
        except ValueError as error:
            faults.append(f"{place(path.name, key)}: {error}")
    marks = {"currency": values.get("currency")}
    for key in ("factory.capital_budget", "line.unit_cost"):
        marks[key] = numerals.currency_of(str(entries.get(key)))
    findings.currencies += [(mark, place(path.name, key)) for key, mark in marks.items() if mark]
    required = {"products", "outlook" if "outlook" in given else "size", "partworths"}
    if given & _IMPLY_FACTORY:
        required.update(_FACTORY)
    missing = (dotted for dotted, key in _KEYS.items() if key.name in required - given)
    faults += [f"{place(path.name, key)}: the key is missing." for key in missing]
    return Settings(frozenset(given), **values)
