"""Read levels that are written with a unit, such as "2 years" or "1%"."""

import re
from collections.abc import Sequence

import numpy as np

from atc_mdao.tables.numerals import currency_of, readings

# A unit has no digit but a power, as in m2, or that of l/100 km. So 4x4 and 16:9 are names.
_QUANTITY = re.compile(
    r"(.*?\d)\s*-?([^\d\s.,+:-][^\d]*(?:(?<=/)100[^\d]*)?(?:(?<=[mnt^])[23][^\d]*)?)"
)
# A longer level is a description.
_LONGEST_LEVEL = 80
_LARGEST = 1e50
# Dropping one of these, as in "15k", would change the number.
_MULTIPLIER = re.compile(r"(?:[kKM]|(?i:mn|bn|thousands?|millions?|billions?))\b")
# After an amount of money, these are multipliers too.
_MONEY_MULTIPLIER = re.compile(r"(?i:m|c|p|ct|cents?|pence)\b|%|¢")
_SAME_UNIT = {
    "yr": "year", "hr": "hour", "h": "hour", "min": "minute", "mo": "month", "wk": "week",
    "inche": "inch", "in": "inch", '"': "inch", "feet": "ft", "foot": "ft", "percent": "%",
    "l": "litre", "liter": "litre", "metre": "m", "meter": "m", "m²": "m2", "m³": "m3",
}  # fmt: skip


def is_extreme(values: np.ndarray) -> np.ndarray:
    """Mark numbers that no survey has, and that would overflow when squared and summed."""
    sizes = np.abs(values)
    return np.asarray((sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST)))


def split_unit(level: str) -> tuple[str, str] | None:
    """Return the number and the unit of a level such as "2 years": "2" and "year"."""
    match = _QUANTITY.fullmatch(level) if len(level) <= _LONGEST_LEVEL else None
    # As plain text, so that a unit which a workbook's format shows counts too.
    if not match or readings(str(level)) or not readings(match[1]):
        return None
    # A plural, but not the s of ms.
    unit = re.sub(r"(?<=[a-z]{2})s\b", "", match[2].strip().rstrip(".").lower())
    return match[1], _SAME_UNIT.get(unit, unit)


def drop_unit(level: str, unit: str) -> str:
    """Return a level's number if ``unit``, as `split_unit` spells it, follows; else the level."""
    parts = split_unit(level)
    if not parts:
        return level
    return parts[0] if parts[1] == unit else str(level)


def without_unit(levels: Sequence[str], is_price: bool = False) -> list[str]:
    """Drop a unit that all levels share, as in "1 year" and "2 years". A zero needs none."""
    numbers, units = [], set()
    for level in levels:
        if (parts := split_unit(level)) and not _is_scaled(level, parts[0], is_price):
            numbers.append(parts[0])
            units.add(parts[1])
        elif 0 in readings(level).values():
            numbers.append(level)
        else:
            return list(levels)
    return numbers if len(units) == 1 else list(levels)


def _is_scaled(level: str, number: str, is_price: bool) -> bool:
    unit = level.removeprefix(number).lstrip(" -")
    is_money = is_price or currency_of(number)
    return bool(_MULTIPLIER.match(unit) or (is_money and _MONEY_MULTIPLIER.match(unit)))
