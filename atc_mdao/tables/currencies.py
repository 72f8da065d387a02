"""The signs, abbreviations and codes that mark a number as money."""

import re
from collections.abc import Iterable
from itertools import combinations

# Each mark, and the currencies that it may stand for. A code stands for itself. Marks that are
# also common units or model names, such as Ft and R, are left out.
_MARKS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP BRL",
    "€": "EUR", "£": "GBP EGP", "¥": "JPY CNY", "￥": "JPY CNY", "₹": "INR", "₩": "KRW",
    "₽": "RUB", "₺": "TRY", "₪": "ILS", "₫": "VND", "฿": "THB", "₱": "PHP", "₦": "NGN", "₴": "UAH",
    "US$": "USD", "CA$": "CAD", "C$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "S$": "SGD",
    "HK$": "HKD", "NT$": "TWD", "MX$": "MXN", "R$": "BRL", "CN¥": "CNY", "JP¥": "JPY",
    "kr": "SEK NOK DKK ISK", "Kr": "SEK NOK DKK ISK", "Rs": "INR PKR LKR NPR",
    "₨": "INR PKR LKR NPR", "zł": "PLN", "Kč": "CZK", "lei": "RON", "Rp": "IDR", "RM": "MYR",
    "TL": "TRY", "Fr": "CHF", "SFr": "CHF", "руб": "RUB", "RMB": "CNY", "元": "CNY TWD",
    "円": "JPY", "원": "KRW",
}  # fmt: skip
# For a case that names no currency.
DEFAULT = "$"
_OTHER_CODES = "ZAR HUF AED SAR QAR KES BDT BGN"
_CODES = {code for codes in (*_MARKS.values(), _OTHER_CODES) for code in codes.split()}
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "KRW": "₩"}

# An abbreviation may end in a full stop, as in "Rs. 20".
MARK = "(?:{})".format(
    "|".join(
        re.escape(mark) + (r"\.?" if mark.isalpha() and not mark.isupper() else "")
        for mark in sorted({*_MARKS, *_CODES}, key=lambda mark: (-len(mark), mark))
    )
)
# Where these lead an amount, a comma in it separates thousands.
WITH_DECIMAL_POINT = ("$", "US$", "£")
_IN_TEXT = re.compile(rf"(?<![^\W\d_]){MARK}(?![^\W\d_])")


def mark_in(text: str) -> str | None:
    """Return the first currency mark in a piece of text, such as "€" in "€/h"."""
    match = _IN_TEXT.search(text)
    return match[0].rstrip(".") if match else None


def without_marks(text: str) -> str:
    """Return a piece of text with its currency marks taken out."""
    return _IN_TEXT.sub("", text)


def codes_of(mark: str) -> frozenset[str]:
    """Return the currencies that a mark may stand for."""
    return frozenset(_MARKS.get(mark, mark).split())


def settle(marks: Iterable[tuple[str, str]], faults: list[str]) -> str:
    """Return the most exact of some marks, each given with its place, or `DEFAULT` for none.

    Each mark that cannot mean the same currency as an earlier one adds a line to ``faults``.
    """
    places: dict[str, str] = {}
    for mark, place in marks:
        places.setdefault(mark, place)
    conflicts: dict[str, str] = {}
    for earlier, mark in combinations(places, 2):
        if not codes_of(earlier) & codes_of(mark):
            conflicts.setdefault(
                mark,
                f"{places[mark]}: this is in {mark}, but {places[earlier]} is in {earlier}. "
                "Nothing is converted, so give every amount in one currency.",
            )
    faults += conflicts.values()
    return min(places, key=lambda mark: len(codes_of(mark)), default=DEFAULT)


def is_mark(text: str) -> bool:
    """Tell whether a text is a currency's mark, or could be its three-letter code."""
    return bool(re.fullmatch(rf"{MARK}|[A-Z]{{3}}", text))


def prefix(mark: str) -> str:
    """Return what to print before an amount: "€" for "EUR" or "€", and "kr " for "kr"."""
    sign = _SIGNS.get(mark, mark)
    return f"{sign} " if sign[-1].isalpha() else sign
