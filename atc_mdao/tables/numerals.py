"""Read numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

from atc_mdao.tables import currencies

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", "-", "--", "–", "—"]
)
_PLAIN_CHARACTERS = str.maketrans(
    "０１２３４５６７８９．，－−–\u00a0\u202f\u2009’", "0123456789.,---   '", "\u200b\u200e\u200f"
)
_ERROR_VALUE = re.compile(
    r"#(?:N/A|NV|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR|WERT|BEZUG)!|NAME\?|#{2,})|Err:5\d\d",
    re.IGNORECASE,
)
_CURRENCY = currencies.MARK
_DRESSED = re.compile(
    rf"'?(?P<sign>[-+]?) *(?P<currency>{_CURRENCY})? *(?P<late_sign>[-+]?)(?P<open>\()?"
    rf" *(?P<late_currency>{_CURRENCY})? *(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]+)?(?P<last_sign>-?) *{_CURRENCY}? *(?(open)\)) *{_CURRENCY}?"
)
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *--?|--? *{_CURRENCY}")
# As in the price 4,- or 4.–
_NO_CENTS = re.compile(r"(?<=[0-9])([.,])--?")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{2}})*[{thousands} '][0-9]{{3}})+"
    return re.compile(rf"(?:[0-9]*|{grouped})(?:[{decimal}][0-9]*)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# A float written without an exponent has at most about 330 digits.
_LONGEST_NUMBER = 400
# So many cells with one decimal mark settle it, and the rest of a long column need not be read.
_ENOUGH_VOTES = 25
_LONGEST_SHOWN = 40


class StoredNumber(str):
    """The text of a number that a workbook stores as a number, so that it has one meaning."""

    value: float
    currency: str | None

    def __new__(cls, text: str, value: float = 0.0, currency: str | None = None) -> "StoredNumber":
        number = super().__new__(cls, text)
        number.value = float(value)
        number.currency = currency
        return number


def is_missing(text: str) -> bool:
    """Tell whether a cell is blank or holds a marker such as ``NA``."""
    return text.lower() in _MISSING


def is_dash(text: str) -> bool:
    """Tell whether a cell holds a dash alone, as the Accounting format shows zero."""
    return bool(text) and not text.strip("-–—")


def is_error(text: str) -> bool:
    """Tell whether a cell holds what a spreadsheet shows for a failed formula, such as ``#N/A``."""
    return bool(_ERROR_VALUE.fullmatch(text))


def error_cause(text: str) -> str:
    """Say what is wrong with a cell for which `is_error` holds."""
    return f"{text} is a spreadsheet's error value. Correct the formula, or clear the cell."


def currency_of(text: str) -> str | None:
    """Return the currency mark that an amount is written or formatted with, if any."""
    if isinstance(text, StoredNumber):
        return text.currency
    mark = currencies.mark_in(text)
    return mark if mark and readings(text) else None


def readings(text: str) -> dict[str, float]:
    """Return the value of ``text`` under each decimal mark, "." or ",", that it can have."""
    if isinstance(text, StoredNumber):
        return dict.fromkeys(_GRAMMARS, text.value)
    if len(text) > _LONGEST_NUMBER:
        return {}
    plain = " ".join(text.translate(_PLAIN_CHARACTERS).split())
    if _ACCOUNTING_ZERO.fullmatch(plain):
        return dict.fromkeys(_GRAMMARS, 0.0)
    if not (dressed := _DRESSED.fullmatch(_NO_CENTS.sub(r"\g<1>00", plain))):
        return {}
    signs = dressed["sign"] + dressed["late_sign"] + dressed["last_sign"]
    if dressed["open"]:
        signs += "-"
    if len(signs) > 1:
        return {}
    values = {}
    for mark, grammar in _GRAMMARS.items():
        if grammar.fullmatch(dressed["digits"]):
            whole, _, fraction = dressed["digits"].partition(mark)
            whole = "".join(filter(str.isdigit, whole))
            value = float(f"{signs}{whole}.{fraction}{dressed['exponent'] or ''}")
            if math.isfinite(value):
                values[mark] = value
    # A leading dollar or pound sign goes with a decimal point, and no one groups a mantissa.
    if len(values) == 2 and values["."] != values[","]:
        leading = dressed["currency"] or dressed["late_currency"]
        if dressed["exponent"]:
            del values["," if "." in dressed["digits"] else "."]
        elif "," in text and leading in currencies.WITH_DECIMAL_POINT:
            del values[","]
    return values


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that most of ``texts`` prove, or None if they prove none."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if ("." in text or "," in text) and len(marks := list(readings(text))) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] == _ENOUGH_VOTES:
                break
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def parse(text: str, mark: str | None) -> float:
    """Return the number in ``text``, or NaN if it is missing.

    ``mark`` is the decimal mark, or None if that is unknown. A ValueError gives the cause.
    """
    if is_missing(text):
        return math.nan
    if is_error(text):
        raise ValueError(error_cause(text))
    values = readings(text)
    shown = repr(text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "...")
    if not values:
        raise ValueError(f"{shown} is not a number.")
    if mark in values:
        return values[mark]
    if mark is not None:
        name = "point" if mark == "." else "comma"
        raise ValueError(f"{shown} does not fit the decimal {name} that other numbers here use.")
    if len(set(values.values())) > 1:
        small, large = sorted(values.values(), key=abs)
        raise ValueError(
            f"{shown} is ambiguous: it could be {small:g} or {large:g}. Write it without a "
            "thousands separator, or with a fourth decimal."
        )
    return next(iter(values.values()))
