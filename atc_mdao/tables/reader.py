"""Find the table in a CSV, TSV or .xlsx file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from atc_mdao.errors import InputError, listed
from atc_mdao.tables import numerals
from atc_mdao.tables.limits import MAX_COLUMNS, check_size
from atc_mdao.tables.table import Table, normalise
from atc_mdao.tables.text import CONTROL, decode, read_bytes, stray_character
from atc_mdao.tables.units_row import is_multiple, is_units_row
from atc_mdao.tables.workbook import Worksheet, read_sheets
from atc_mdao.tables.writer import unguard

__all__ = ["Table", "normalise", "read_table"]

Rows = list[list[str]]

# Commas come last: they also occur inside the numbers of files that use another delimiter.
_DELIMITERS = "\t;|,"
_SPLITTABLE = re.compile(f'[{_DELIMITERS}"]')
# The header and the delimiter are sought in a file's start, which has room for any title.
_SAMPLE_ROWS = 60
_SAMPLE_COLUMNS = 50
_SAMPLE_CHARACTERS = 500_000
# Enough to correct by hand. More than this have a common cause.
_ROW_FAULTS = 10
_SUMMARY_LABELS = ("total", "totals", "grand_total", "sum", "average", "mean")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# R quotes a row's name, and no number. Its write.table leaves the names' column out of the header.
_QUOTED_ROW_NAME = re.compile(r'[^\n]*\n"[^"\n]+"(?:."[^"\n]*")*.[^"\n]')


def read_table(path: str | Path, expected: Iterable[str] = ()) -> Table:
    """Read a CSV, TSV or .xlsx file as a planner saved it.

    Parameters
    ----------
    path
        The file. Its content, not its extension, decides how it is read.
    expected
        Names that the header may have. They help to find it under a title, or among several
        sheets. Checking that they are there is left to the caller.

    Raises
    ------
    InputError
        If the file is unreadable, ambiguous or past a size limit.
    """
    path = Path(path)
    names = {normalise(name) for name in expected}
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name}: an old .xls or a password-protected workbook. Save it as .xlsx or CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        return _read_sheet(path, _choose_sheet(read_sheets(content, path.name), names, path), names)

    text = decode(content, path.name, keep_controls=True).replace("\u00a0", " ")
    # The fence's lines stay, empty, so that rows keep their numbers.
    text = _CODE_FENCE.sub("", text) if text.startswith("```") else text
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text.lstrip("\n")[:_SAMPLE_CHARACTERS], names)
    rows = _split(text, delimiter, path.name)
    if _QUOTED_ROW_NAME.match(text) and _lacks_a_name_for_row_labels(rows):
        rows[0].insert(0, "")
    header = _header_number(path, rows, names)
    if CONTROL.search(text):
        _refuse_control_characters(path, rows, header)
    return _tabulate(path, rows, header, point_is_usual=delimiter in ", ")


def _read_sheet(path: Path, sheet: Worksheet, names: set[str]) -> Table:
    warnings = sheet.check_formulas()
    rows = sheet.rows()
    width = max(map(len, rows))
    check_size(path.name, 0, width, width * sum(map(any, rows)))
    rows = [row + [""] * (width - len(row)) if any(row) else [] for row in rows]
    header = _header_number(path, rows, names)
    sheet.fill_merged(rows, header)
    table = _tabulate(path, rows, header, point_is_usual=True)
    table.warnings += warnings + sheet.hidden_warnings(rows, header)
    return table


class _Fit(NamedTuple):
    """How well a delimiter splits a file's start. Fits compare in the order of these fields."""

    known_names: int = 0
    is_even: bool = False
    # The header and the rows as long as it. Under a wrong delimiter the header is left out.
    rows_in_table: int = 0
    # The share of cells that are numbers, or that hold no other delimiter.
    clean_cells: float = 0.0
    # Where nothing splits evenly, the comma is taken, unless another delimiter splits the header.
    is_plausible: bool = False


def _delimiter(sample: str, names: set[str]) -> str:
    fits = {candidate: _fit(sample, candidate, names) for candidate in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    if fits[best].known_names or fits[best].is_even:
        return best
    # Spaces part the words of names too, so they count only where nothing else splits the rows.
    by_spaces = _fit(sample, " ", names)
    return " " if by_spaces.is_even and by_spaces.known_names > 1 else best


def _fit(text: str, delimiter: str, names: set[str]) -> _Fit:
    try:
        records = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = list(islice(filter(any, records), _SAMPLE_ROWS))
    except (csv.Error, ValueError):
        return _Fit()
    if not rows:
        return _Fit()
    start = _header_index(rows, names)
    header = rows[start]
    if len(header) == 1 or 2 * sum(len(row) == len(header) for row in rows) <= len(rows):
        return _Fit(_matches(header, names), is_plausible=len(header) > 1 or delimiter == ",")
    table = [row for row in rows[start:] if len(row) == len(header)]
    cells = [cell for row in table for cell in row[:_SAMPLE_COLUMNS]]
    clean = sum(not _SPLITTABLE.search(cell) or bool(numerals.readings(cell)) for cell in cells)
    return _Fit(_matches(header, names), True, len(table), clean / len(cells), True)


def _split(text: str, delimiter: str, name: str) -> Rows:
    check_size(name, text.count("\n") - 1, 0, text.count(delimiter))
    rows: Rows = []
    # The added line is a row of its own unless an open quotation mark swallows it.
    records = csv.reader(io.StringIO(text + "\nend"), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in records:
            rows.append([cell.strip() for cell in record])
    except csv.Error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: a cell is too long, or a quotation mark is not closed."
        ) from None
    if record != ["end"]:
        raise InputError(
            f"{name}, row {len(rows)}: a quotation mark is not closed. Is the file cut short?"
        )
    return rows[:-1]


def _choose_sheet(sheets: dict[str, Worksheet], names: set[str], path: Path) -> Worksheet:
    if not sheets:
        raise InputError(f"{path.name}: the file is empty.")
    scores = {
        title: (
            max(_matches(row, names) for row in islice(filter(any, sheet.rows()), _SAMPLE_ROWS)),
            normalise(title) == normalise(path.stem),
        )
        for title, sheet in sheets.items()
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path.name}: cannot tell which sheet to read: {', '.join(best)}. "
            f"Name one of them {path.stem!r}, or save it alone."
        )
    return sheets[best[0]]


def _matches(row: list[str], names: set[str]) -> int:
    """Count the known names in a row. Among as many numbers they are data, such as "None"."""
    cells = row[:MAX_COLUMNS]
    found = {normalise(cell) for cell in cells}
    count = len(names & (found | {name.replace("_", "") for name in found}))
    if count and count <= sum(bool(numerals.readings(cell)) for cell in cells):
        return 0
    return count


def _header_index(rows: Rows, names: set[str]) -> int:
    """Pick the header from a file's first non-blank rows."""
    filled = [sum(map(bool, row)) for row in rows]
    usual_length = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    # A title fills few cells. A header may leave one empty, above row labels.
    usual_filled = sorted(filled)[len(filled) // 2]
    full = [
        len(row) >= usual_length and count >= max(usual_filled - (not row[0]), min(2, usual_length))
        for row, count in zip(rows, filled, strict=True)
    ]
    return max(
        range(len(rows)),
        key=lambda index: (_matches(rows[index], names), full[index], -index),
    )


def _header_number(path: Path, rows: Rows, names: set[str]) -> int:
    """Return the number of the header's row, counted from 1."""
    numbers = list(islice((n for n, row in enumerate(rows, start=1) if any(row)), _SAMPLE_ROWS))
    if not numbers:
        raise InputError(f"{path.name}: the file is empty.")
    return numbers[_header_index([rows[number - 1] for number in numbers], names)]


def _refuse_control_characters(path: Path, rows: Rows, header: int) -> None:
    for number, row in enumerate(rows, start=1):
        names = rows[header - 1] if number > header else []
        for index, cell in enumerate(row):
            if stray := CONTROL.search(cell):
                column = names[index] if index < len(names) else index + 1
                cause = stray_character(stray[0])
                raise InputError(f"{path.name}, row {number}, column {column}: {cause}")


def _tabulate(path: Path, rows: Rows, start: int, point_is_usual: bool) -> Table:
    header, place = rows[start - 1], f"{path.name}, row {start}"
    numbers = [number for number, row in enumerate(rows[start:], start + 1) if any(row)]
    rows = [rows[number - 1] for number in numbers]
    width = max(index for index, name in enumerate(header, start=1) if name)
    check_size(path.name, len(rows), width, len(rows) * width)
    if all(numerals.readings(name) for name in header if name):
        raise InputError(f"{place}: expected a header of column names, but found numbers.")
    _check_lengths(path, rows, numbers, width)
    if rows and normalise(label := next(filter(None, rows[-1]))).rstrip(":") in _SUMMARY_LABELS:
        raise InputError(
            f"{path.name}, row {numbers[-1]}: {label!r} looks like a summary of the rows above. "
            "Delete the row, or rename it if it is data."
        )

    units: dict[str, str] = {}
    if len(rows) > 1 and rows[1][0].startswith('{"ImportId"'):
        # Qualtrics writes the questions' text and ids under the header.
        rows, numbers = rows[2:], numbers[2:]
    elif rows and not "".join(rows[0]).strip("-–—[]()"):
        # A rule under the header, or the units of numbers that have none.
        rows, numbers = rows[1:], numbers[1:]
    elif rows and is_units_row(rows[0], rows[1:_SAMPLE_ROWS]):
        units = _units(f"{path.name}, row {numbers[0]}", header, rows[0])
        rows, numbers = rows[1:], numbers[1:]

    headers, cells, faults = [], [], []
    for index, name in enumerate(header[:width]):
        column = [row[index] for row in rows]
        if name:
            headers.append(unguard(name))
            cells.append(list(map(unguard, column)) if "'" in "".join(column) else column)
        elif any(column) and not (index == 0 and _are_row_labels(column)):
            faults.append(f"{place}: column {index + 1} has values but no name.")
    for name, count in Counter(map(normalise, headers)).items():
        if count > 1:
            faults.append(f"{place}: {count} columns are called {name!r}. Keep one.")
    if faults:
        raise InputError(*faults)
    table = Table(path, headers, cells, numbers, point_is_usual)
    if units:
        table.units = units
        table.warnings.append(
            f"{path.name}: the row under the header was read as units, and nothing was "
            f"converted: {listed(f'{name} in {unit}' for name, unit in units.items())}."
        )
    return table


def _units(place: str, header: list[str], row: list[str]) -> dict[str, str]:
    units = {
        normalise(name): cell.strip("()[] ")
        for name, cell in zip(header, row, strict=False)
        if name and not numerals.is_missing(cell.strip("()[] "))
    }
    for name, unit in units.items():
        if is_multiple(unit):
            raise InputError(
                f"{place}, column {name}: the unit {unit!r} scales the numbers under it, and "
                "units are not converted. Write the amounts in full."
            )
    return units


def _lacks_a_name_for_row_labels(rows: Rows) -> bool:
    data = list(filter(any, rows[1:]))
    longer = all(len(row) == len(rows[0]) + 1 and row[-1] for row in data)
    return longer and _are_row_labels([row[0] for row in data])


def _are_row_labels(column: list[str]) -> bool:
    """Tell whether a column is the row names that pandas and R write unasked."""
    if len(set(column)) < len(column):
        return False
    if all(map(str.isdigit, column)):
        return True
    # mlogit names a row after its task and alternative, as in 12.3 or 12.bus.
    tasks, _, alternatives = zip(*(name.partition(".") for name in column), strict=True)
    repeated = 2 * max(len(set(tasks)), len(set(alternatives))) <= len(column)
    return repeated and all(map(str.isdigit, tasks)) and all(alternatives)


def _check_lengths(path: Path, rows: Rows, numbers: list[int], width: int) -> None:
    ragged = [index for index, row in enumerate(rows) if len(row) < width or any(row[width:])]
    faults = []
    for index in ragged[:_ROW_FAULTS]:
        row = rows[index]
        if len(row) > width:
            count = max(position for position, cell in enumerate(row, start=1) if cell)
            hint = "Is a column name missing, or does a cell hold the delimiter without quotes?"
        elif index == len(rows) - 1:
            count, hint = len(row), "Is the file cut short, or is this a note under the table?"
        else:
            count, hint = len(row), "Give every column a cell, even an empty one."
        faults.append(
            f"{path.name}, row {numbers[index]}: the header has {width} cells "
            f"but this row has {count}. {hint}"
        )
    if len(ragged) > _ROW_FAULTS:
        faults.append(f"{path.name}: {len(ragged) - _ROW_FAULTS} more rows do not fit the header.")
    if faults:
        raise InputError(*faults)
