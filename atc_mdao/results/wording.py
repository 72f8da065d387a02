"""How numbers and units are written in the summary and the report."""

import math
import re
from collections.abc import Mapping

SYNTHETIC_NOTE = "The respondents are synthetic, so demand and profit describe no real market."
_NO_FIGURE = "n/a"
_CENT = 0.01
# Between these a number is written whole: decimals add nothing, and an exponent is not yet shorter.
_WHOLE_FROM, _WHOLE_UP_TO = 1e4, 1e11
# From this share of a unit, three digits would round up to 1000 of the unit below.
_ROUNDS_UP = 0.9995
_BEYOND_TRILLIONS = 1e15
# Where the error is not known, a headline has so many significant digits.
_HEADLINE_DIGITS = 3


def money(amount: float, currency: str) -> str:
    """Return a whole amount."""
    if not math.isfinite(amount):
        return _NO_FIGURE
    return f"{'-' if round(amount) < 0 else ''}{currency}{abs(amount):,.0f}"


def change(amount: float, currency: str) -> str:
    """Return a whole amount with its sign."""
    return ("+" if amount >= 0.5 else "") + money(amount, currency)


def price(amount: float, currency: str) -> str:
    """Return a price to the cent or, if it is large or tiny, to what is worth reading."""
    size = abs(amount)
    if not size < _WHOLE_FROM:
        return money(amount, currency)
    digits = f"{size:.2g}" if 0 < size < _CENT else f"{size:,.2f}"
    return f"-{currency}{digits}" if amount < 0 else currency + digits


def known_decimals(value: float, interval: tuple[float, float] | None) -> int:
    """Return the decimals, negative for tens and over, to which a value is known.

    The last digit is at most a quarter of the interval's width, and never finer than without one.
    """
    if not 0 < abs(value) < math.inf:
        return 0
    last = math.floor(math.log10(abs(value))) + 1 - _HEADLINE_DIGITS
    if interval and interval[1] > interval[0]:
        coarse = math.floor(math.log10(interval[1] - interval[0]) - math.log10(4))
        # The first digit always stands.
        last = min(max(last, coarse), last + _HEADLINE_DIGITS - 1)
    return -last


def headline(amount: float, prefix: str, interval: tuple[float, float] | None = None) -> str:
    """Return an amount rounded to what is known, such as $21.5 million."""
    decimals = min(known_decimals(amount, interval), 0)
    rounded = round(amount, decimals)
    for power, name in ((9, "billion"), (6, "million")):
        if abs(rounded) >= 10**power:
            places = min(max(power + decimals, 0), _HEADLINE_DIGITS - 1)
            digits = f"{abs(rounded) / 10**power:,.{places}f}"
            return f"{'-' if amount < 0 else ''}{prefix}{digits} {name}"
    return money(rounded, prefix)


def headline_share(share: float, interval: tuple[float, float] | None = None) -> str:
    """Return a share to a whole percent or, if more is known or it is small, to a tenth."""
    return f"{share:.{1 if known_decimals(share, interval) > 2 else 0}%}"


def brief(value: float, prefix: str = "", digits: int = 3) -> str:
    """Return a number such as $67.2M."""
    size = abs(value)
    sign = "-" if value < 0 else ""
    for unit, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if _ROUNDS_UP * unit <= size < _BEYOND_TRILLIONS:
            return f"{sign}{prefix}{size / unit:.{digits}g}{letter}"
    return f"{sign}{prefix}{size:.{digits}g}"


def figure(value: float | str | list[float], digits: int = 4) -> str:
    """Return text as it is, a number to a few digits, or the first entries of a list."""
    if isinstance(value, list):
        return " ".join(map(figure, value[:3])) + (" ..." if len(value) > 3 else "")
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
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def spaced(name: str) -> str:
    """Return the name of a column or variable as it is printed."""
    return name.replace("_", " ")


def with_units(name: str, known: Mapping[str, str]) -> str:
    """Return a name with its units, if it has any."""
    return f"{spaced(name)} ({units(known[name])})" if name in known else spaced(name)


def units(name: str) -> str:
    """Return OpenMDAO's name for a unit as it is printed: inch² for inch**2."""
    return re.sub(r"\*\*([23])\b(?!\.)", lambda power: "²³"[int(power[1]) - 2], name)
