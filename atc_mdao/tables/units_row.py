"""Recognise a row of units between the header and the data."""

import re
from collections.abc import Sequence

from atc_mdao.tables import currencies, numerals

_WORD = (
    rf"(?:{currencies.MARK}|[%#°\"']|(?i:[mckµ]?[mgnlwvs]|in|inch(?:es)?|ft|feet|lbf?|oz|t|tonf|"
    r"tonnes?|tons?|met(?:er|re)s?|lit(?:er|re)s?|sec|seconds?|min|minutes?|h|hr|hours?|days?|"
    r"yr|years?|months?|period|pc|pieces?|parts?|units?|products?|each|ea|count|qty|number|no|"
    r"strokes?|spm|rpm|dollars?|euros?|pounds?|cents?|thousands?|millions?|utils?|per|sq|1)s?)"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|/?{_WORD}\.?(?:[ /*·^]+{_WORD}|\^?[23²³])*")
_MULTIPLE = re.compile(
    rf"(?i:thousand|million|\bcents?\b)|000|\b[kKMT] ?{currencies.MARK}|{currencies.MARK} ?[kKM]\b"
)
_LONGEST_UNIT = 40


def is_units_row(row: Sequence[str], data: Sequence[Sequence[str]]) -> bool:
    """Tell whether ``row`` holds the units of the numbers in the rows ``data`` under it."""
    if any(numerals.readings(cell) or numerals.is_error(cell) for cell in row):
        return False
    over_numbers: list[str] = []
    over_text: list[str] = []
    for cell, *column in zip(row, *data, strict=False):
        filled = [text for text in column if not numerals.is_missing(text)]
        if filled and not numerals.is_missing(cell):
            numeric = 2 * sum(bool(numerals.readings(text)) for text in filled) > len(filled)
            (over_numbers if numeric else over_text).append(cell)
    # A row of data has a name, or is all numbers. Two different words are no single slip.
    if not over_text and len(set(over_numbers)) > 1:
        return True
    return bool(over_numbers) and all(map(_is_unit, over_numbers))


def is_multiple(unit: str) -> bool:
    """Tell whether a unit scales money or a count, as "k$" and "thousands" do."""
    return bool(_MULTIPLE.search(unit))


def _is_unit(cell: str) -> bool:
    return len(cell) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(cell) or is_multiple(cell))
