"""Tell the columns that describe products from identifiers, and read their levels."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from atc_mdao.survey import headers
from atc_mdao.survey.choices import Attribute
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.no_purchase import void_cells
from atc_mdao.survey.levels import is_extreme, without_unit
from atc_mdao.survey.partworths import PRICE
from atc_mdao.tables import currencies
from atc_mdao.tables.numerals import is_error, is_missing, readings
from atc_mdao.tables.reader import Table

_COUNTED = (
    "(?:profile|card|row|record|line|index|idx|position|order|option|stimulus|design|version|"
    "block|item|product|obs|observation|case|seq|sequence|unnamed|screen|page|survey|"
    "syscbcversion[a-z]*|cbcversion)"
)
# "row_id" is surely an identifier. "version" is one only if its cells look it.
_SURE_NAME = re.compile(
    rf"(?!product|item){_COUNTED}(?:id|no|nr|num|number|index)|unnamed\d+|rownames?"
)
_LIKELY_NAME = re.compile(rf"{_COUNTED}(?:id|no|nr|num|number|index|code)?")
_LIKELY_ENDING = re.compile(r"(?:[\W_](?:id|ID|Id|no|nr|num|number|code)|[a-z](?:ID|Id))$")
# Conjoint attributes seldom have so many levels, and designs seldom so few profiles.
_FEWEST_PROFILES = 6
# Fewer rows than this may count upwards by chance.
_FEWEST_NUMBERED_ROWS = 20
# Further digits of a computed level are round-off, as in 422.23800000000006.
_DIGITS = 13


def identifiers(
    table: Table, columns: Sequence[str], price: str | None, task: np.ndarray, keep: Collection[str]
) -> list[str]:
    """Return those of ``columns`` that number the rows, the tasks or the design's profiles.

    One that shows it by its cells alone stays an attribute if it is in ``keep``.
    """
    written = {column: cells.plain(table, column) for column in columns}
    coded = {column: cells.codes(written[column]) for column in columns}
    header = dict(zip(table.columns, table.headers, strict=True))
    found, doubtful = [], {}
    for column in (column for column in columns if column != price):
        key, distinct = headers.squash(column), set(written[column])
        likely = bool(_LIKELY_NAME.fullmatch(key) or _LIKELY_ENDING.search(header[column]))
        is_position = np.array_equal(written[column], cells.positions(task).astype(str))
        if (
            _SURE_NAME.fullmatch(key)
            or (likely and (is_position or cells.follows_from(coded[column], task)))
            or (column not in keep and _numbers_rows(written[column], distinct, likely))
        ):
            found.append(column)
        elif likely or (column not in keep and _is_a_count(distinct)):
            doubtful[column] = likely
    for column, likely in doubtful.items():
        others = [coded[other] for other in columns if other not in (*found, *doubtful)]
        if _numbers_profiles(coded[column], others, ~void_cells(table, column), likely):
            found.append(column)
    return found


def _is_a_count(distinct: Collection[str]) -> bool:
    """Tell whether the cells are whole numbers that fill most of the range from 1 up."""
    filled = [cell for cell in distinct if not is_missing(cell)]
    if len(filled) < _FEWEST_PROFILES or not all(map(cells.is_whole, filled)):
        return False
    return max(map(int, filled)) <= 2 * len(filled)


def _numbers_rows(written: np.ndarray, distinct: Collection[str], likely: bool) -> bool:
    if len(distinct) < len(written) or len(written) < _FEWEST_NUMBERED_ROWS:
        return False
    if not all(map(cells.is_whole, distinct)):
        return likely or not any(cell[:1].isdecimal() or readings(cell) for cell in distinct)
    return likely or _is_a_count(distinct) or bool((np.diff(written.astype(int)) > 0).all())


def _numbers_profiles(
    code: np.ndarray, others: Sequence[np.ndarray], rows: np.ndarray, likely: bool
) -> bool:
    """Tell whether ``code`` settles every other attribute, and says more than any one of them."""
    count = len(np.unique(code[rows]))
    if len(others) < 2 or (not likely and 2 * count > rows.sum()):
        return False
    return all(
        cells.follows_from(other[rows], code[rows]) and count > len(np.unique(other[rows]))
        for other in others
    )


def read_attribute(
    table: Table, column: str, is_price: bool, is_none: np.ndarray, faults: list[str]
) -> Attribute:
    """Read a column's levels, as numbers if they are numbers."""
    name = PRICE if is_price else column.replace("=", "_")
    rows = np.flatnonzero(~is_none)
    everything = table.texts(column)
    written = [everything[row] for row in rows]
    distinct = list(dict.fromkeys(written))
    # "None" can be a category, as for a warranty.
    present = [c for c in distinct if c.lower() == "none" or not (is_missing(c) or is_error(c))]
    bare = dict(zip(present, without_unit(present, is_price), strict=True))
    words = {cell for cell in present if not readings(bare[cell])}
    count = sum(cell in words for cell in written)
    numeric = is_price or (cells.are_slips(count, len(written)) and 2 * count < len(written))
    gaps = {cell for cell in distinct if cell not in bare or (numeric and is_missing(cell))}
    missing = (row for row in rows.tolist() if everything[row] in gaps)
    cells.report(table, missing, column, "the product's level is missing.", faults)
    if is_price:
        currencies.settle(table.currencies(column).items(), faults)

    shown = np.full(len(table), -1)
    if numeric:
        cleaned = [
            "" if none or cell in gaps else bare[cell]
            for cell, none in zip(everything, is_none, strict=True)
        ]
        values = table.numbers(column, faults, cleaned)[rows]
        cause = "the number is too large or too small to be a level."
        cells.report(table, rows[is_extreme(values)], column, cause, faults)
        levels, index_of_row = np.unique(values, return_inverse=True)
        rounded = [float(f"{level:.{_DIGITS}g}") for level in levels]
        levels, index_of_level = np.unique(rounded, return_inverse=True)
        shown[rows] = index_of_level[index_of_row]
        return Attribute(name, tuple(levels.tolist()), shown, column)
    spellings = {cell.casefold(): cell for cell in reversed(present)}
    index = {key: number for number, key in enumerate(sorted(spellings))}
    shown[rows] = [index.get(cell.casefold(), -1) for cell in written]
    return Attribute(name, tuple(spellings[key] for key in index), shown, column)


def named_alternatives(
    table: Table,
    roles: Mapping[str, str],
    alternative: np.ndarray,
    is_none: np.ndarray,
    names: Sequence[str],
    faults: list[str],
) -> Attribute | None:
    """Return the alternatives as an attribute, unless they only have numbers or places."""
    products, column = alternative[~is_none], roles.get("alternative")
    distinct = sorted(set(products))
    unnamed = _places(distinct)
    named = (~cells.among(products, unnamed)).sum()
    # Labels that hardly repeat are the rows' ids.
    if cells.are_slips(named, len(products)) or not 1 < len(distinct) <= len(products) / 2:
        return None
    if column:
        missing = np.flatnonzero(cells.blanks(alternative) & ~is_none)
        cells.report(table, missing, column, "the alternative's name is missing.", faults)
    written = dict(zip(alternative, table.texts(column), strict=True)) if column else {}
    spelled = written | {cells.alternative_key(name): name for name in names}
    index = {key: number for number, key in enumerate(distinct)}
    shown = np.where(is_none, -1, [index.get(key, -1) for key in alternative])
    levels = tuple(spelled.get(key, key) for key in distinct)
    return Attribute(column or "alternative", levels, shown, column or roles["task"])


def _places(labels: Collection[str]) -> list[str]:
    """Return the labels that only say where an alternative stood."""
    places = ("left", "middle", "centre", "center", "right", "top", "bottom")
    return [x for x in labels if x in places or is_missing(x) or re.fullmatch(r"[\d._-]+", x)]
