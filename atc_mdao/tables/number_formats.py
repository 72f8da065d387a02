"""Read a workbook's numbers and dates as their formats show them, but at full precision."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from atc_mdao.tables import currencies
from atc_mdao.tables.numerals import StoredNumber

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^]-]*)[^]]*\]'
    r"|(?P<unseen>[_*].|\[[^]]*\])"  # Padding, colours and conditions.
    r"|(?P<digits>(?i:general)|@|\.?[0#?](?:[0#?.,/]|[Ee][-+]|\\? (?=[0#?]))*)|(?P<other>.)"
)
_SECTION = re.compile(r'(?:"[^"]*"|[\\_*].|\[[^]]*\]|[^;])*')
_CONDITION = re.compile(r"\[[<>=]")
# Around a number, these only tell its sign.
_SIGNS = " \u00a0()+-–−"
_DATE_TOKEN = re.compile(r'"[^"]*"|\\.|\[[^]]*\]|am/pm|y+|m+|d+|h+|s+|.', re.IGNORECASE)
_STRFTIME = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "ddd": "%a", "am/pm": "%p"}
# Excel shows this built-in format in each computer's own style.
_LOCAL_DATE = "mm-dd-yy"


class _Section(NamedTuple):
    """How a format shows positive numbers, negative ones or zero."""

    before: str
    digits: str
    after: str
    is_percent: bool


def shown_number(value: float, number_format: str) -> str:
    """Return a number with the percent sign, the unit or the word that its format shows.

    It is a `StoredNumber` unless what is shown would change its value, as in 3% or 15k.
    """
    before, digits, after, is_percent = _section(number_format, (value > 0) - (value < 0))
    text = repr(float(value) if abs(value) > 2**64 else value).removesuffix(".0")
    if is_percent:
        return f"{before}{Decimal(f'{value:.15g}').scaleb(2):f}{after}"
    # The amount is stored in full, whatever multiple of a thousand is shown.
    in_thousands = digits.endswith(",")
    if after.strip() in ("%", "k", "K") and not in_thousands:
        return f"{before}{text}{after}"
    if set(digits) == {"0"} and text.isdecimal():
        text = text.zfill(len(digits))
    if not in_thousands:
        text = f"{before}{text}{after}" if digits else before or text
    return StoredNumber(text, value, _currency(number_format))


@lru_cache
def _section(number_format: str, sign: int) -> _Section:
    sections, start = [], 0
    while start <= len(number_format):
        section = _SECTION.match(number_format, start)
        assert section is not None, "An empty section matches."
        sections.append(section[0])
        start = section.end() + 1
    index = {1: 0, -1: 1, 0: 2}[sign]
    if index >= len(sections) or _CONDITION.search(number_format):
        index = 0

    before = digits = after = ""
    is_percent = False
    for token in _TOKEN.finditer(sections[index]):
        literal = token["quoted"] or token["escaped"] or token["other"] or ""
        is_percent |= token["other"] == "%"
        if token["digits"]:
            # Marks between digits, as in a telephone number, are left out.
            digits, after = digits + token["digits"], ""
        elif digits:
            after += literal
        else:
            before += literal
    before, after = (currencies.without_marks(text) for text in (before, after))
    return _Section(before.lstrip(_SIGNS), digits, after.rstrip(_SIGNS), is_percent)


@lru_cache
def _currency(number_format: str) -> str | None:
    # In [$€-407] the dollar sign is syntax, and 407 is a language.
    return currencies.mark_in(re.sub(r"\[\$([^]-]*)[^]]*\]", r" \1 ", number_format))


def shown_date(value: date | time | timedelta, number_format: str) -> str:
    """Return a date or a time as it is shown, which is how a typed Mar-27 or 16:9 is stored."""
    if isinstance(value, timedelta):
        hours, seconds = divmod(round(value.total_seconds()), 3600)
        return f"{hours}:{seconds // 60:02}" + (
            f":{seconds % 60:02}" if "s" in number_format else ""
        )
    if isinstance(value, time):
        value = datetime.combine(date.min, value)
    elif not isinstance(value, datetime):
        value = datetime.combine(value, time())
    layout = "yyyy-mm-dd" if number_format == _LOCAL_DATE else number_format.partition(";")[0]
    tokens = _DATE_TOKEN.findall(layout)
    keys = [token.lower() for token in tokens]
    hour = (value.hour % 12 or 12) if "am/pm" in keys else value.hour
    shown = []
    for index, (token, key) in enumerate(zip(tokens, keys, strict=True)):
        # Beside a colon, m is the minute.
        month = value.minute if ":" in keys[max(index - 1, 0) : index + 2] else value.month
        numbers = {"m": month, "d": value.day, "h": hour, "s": value.second}
        if key in _STRFTIME:
            shown.append(value.strftime(_STRFTIME[key]))
        elif key[0] in numbers:
            shown.append(str(numbers[key[0]]).zfill(len(key)))
        elif not key.startswith("["):
            shown.append(token.removeprefix("\\").strip('"'))
    return "".join(shown)
