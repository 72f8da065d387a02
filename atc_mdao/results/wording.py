"""How numbers and units are written in the summary and the report."""

import math
import re

SYNTHETIC_NOTE = "The respondents are synthetic, so demand and profit describe no real market."
_NO_FIGURE = "n/a"
_CENT = 0.01
# Between these a number is written whole: decimals add nothing, and an exponent is not yet shorter.
_WHOLE_FROM, _WHOLE_UP_TO = 1e4, 1e11
# From this share of a unit, three digits would round up to 1000 of the unit below.
_ROUNDS_UP = 0.9995
_BEYOND_TRILLIONS = 1e15


def money(amount: float, currency: str) -> str:
    """Return a whole amount."""
    if not math.isfinite(amount):
        return _NO_FIGURE
    return f"{'-' * (round(amount) < 0)}{currency}{abs(amount):,.0f}"


def change(amount: float, currency: str) -> str:
    """Return a whole amount with its sign."""
    return "+" * (amount >= 0.5) + money(amount, currency)


def price(amount: float, currency: str) -> str:
    """Return a price to the cent or, if it is large or tiny, to what is worth reading."""
    size = abs(amount)
    if not size < _WHOLE_FROM:
        return money(amount, currency)
    return "-" * (amount < 0) + currency + (f"{size:.2g}" if 0 < size < _CENT else f"{size:,.2f}")


def brief(value: float, prefix: str = "", digits: int = 3) -> str:
    """Return a number such as $67.2M."""
    size, sign = abs(value), "-" * int(value < 0)
    for unit, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if _ROUNDS_UP * unit <= size < _BEYOND_TRILLIONS:
            return f"{sign}{prefix}{size / unit:.{digits}g}{letter}"
    return f"{sign}{prefix}{size:.{digits}g}"


def figure(value: float | str | list[float], digits: int = 4) -> str:
    """Return text as it is, a number to a few digits, or the first entries of a list."""
    if isinstance(value, list):
        return " ".join(map(figure, value[:3])) + " ..." * (len(value) > 3)
    if isinstance(value, str):
        return value
    if math.isnan(value):
        return _NO_FIGURE
    return f"{value:,.0f}" if _WHOLE_FROM <= abs(value) < _WHOLE_UP_TO else f"{value:.{digits}g}"


def small(value: float) -> str:
    """Return a gap or an error to two digits."""
    return f"{value:.1e}" if value else "0"


def counted(count: float, noun: str) -> str:
    """Return "1 product" or "4 products"."""
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def units(name: str) -> str:
    """Return OpenMDAO's name for a unit as it is printed: inch² for inch**2."""
    return re.sub(r"\*\*([23])\b(?!\.)", lambda power: "²³"[int(power[1]) - 2], name)
