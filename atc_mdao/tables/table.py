"""A table of text cells that knows where each came from."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from atc_mdao.tables import currencies, numerals

# Enough to correct by hand. More than this have a common cause.
_FAULTS_PER_COLUMN = 20
_BARE = {".": re.compile(r"[-+0-9eE.]*"), ",": re.compile(r"[-+0-9eE,]*")}


def normalise(header: str) -> str:
    """Return a header in lower case, with underscores for spaces and hyphens.

    In ``attribute=level`` the level is only trimmed, so that its sign and spelling survive.
    """
    name, equals, level = header.partition("=")
    return re.sub(r"[\s_-]+", "_", name.replace("\u200b", "").strip().lower()) + (
        equals + level.strip()
    )


class Table:
    """The cells under a header row. Made by `read_table`.

    Attributes
    ----------
    path
        The file.
    headers, columns
        The column names as written, and as `normalise` gives them. Methods take either.
    units
        By column, what a row of units under the header says.
    warnings
        What is doubtful about the file.
    """

    def __init__(
        self,
        path: Path,
        headers: Sequence[str],
        cells: Sequence[list[str]],
        row_numbers: Sequence[int],
        point_is_usual: bool,
    ) -> None:
        self.path = path
        self.units: dict[str, str] = {}
        self.warnings: list[str] = []
        self._locate: Callable[[int, str | None], str] | None = None
        self.headers = tuple(headers)
        self.columns = tuple(map(normalise, headers))
        self._cells = dict(zip(self.columns, cells, strict=True))
        self._row_numbers = row_numbers
        self._point_is_usual = point_is_usual

    def __len__(self) -> int:
        return len(self._row_numbers)

    def place(self, row_index: int, column: str | None = None) -> str:
        """Name a cell, or a whole row, with the row numbered as a spreadsheet shows it."""
        if self._locate:
            return self._locate(row_index, column)
        row = f"{self.path.name}, row {self._row_numbers[row_index]}"
        return row if column is None else f"{row}, column {column}"

    def reshaped(
        self, columns: Mapping[str, list[str]], locate: Callable[[int, str | None], str]
    ) -> "Table":
        """Return a table of other columns, whose `place` is ``locate``: where a cell came from."""
        cells = list(columns.values())
        table = Table(self.path, list(columns), cells, range(len(cells[0])), self._point_is_usual)
        table._locate, table.units, table.warnings = locate, self.units, self.warnings
        return table

    def take(self, rows: Sequence[int]) -> "Table":
        """Return a table of some of the rows."""
        columns = {
            header: [cells[row] for row in rows]
            for header, cells in zip(self.headers, self._cells.values(), strict=True)
        }
        return self.reshaped(columns, lambda row, column: self.place(rows[row], column))

    def currencies(self, column: str) -> dict[str, str]:
        """Return each currency mark in a column of money, with the first place that has it."""
        marks = {}
        if mark := currencies.mark_in(self.units.get(normalise(column), "")):
            marks[mark] = f"{self.path.name}, column {column}"
        for row, cell in enumerate(self._cells[normalise(column)]):
            if (mark := numerals.currency_of(cell)) and mark not in marks:
                marks[mark] = self.place(row, column)
        return marks

    def texts(self, column: str) -> list[str]:
        """Return a column's cells, trimmed."""
        return list(self._cells[normalise(column)])

    def numbers(self, column: str, faults: list[str], cells: list[str] | None = None) -> np.ndarray:
        """Return a column's numbers, with NaN for a cell that is blank, ``NA`` or unreadable.

        Each unreadable cell adds a line to ``faults``; past twenty, one line counts the rest.
        ``cells``, if given, is an edited copy of the column to read in its place.
        """
        if cells is None:
            cells = self._cells[normalise(column)]
        joined = "".join(cells)
        mark = None
        if "." in joined or "," in joined:
            mark = numerals.decimal_mark(cells) or self._decimal_mark
        if (
            mark is None
            and "," not in joined
            and ("." not in joined or self._expects_point(joined))
        ):
            mark = "."
        if mark is not None and _BARE[mark].fullmatch(joined):
            with suppress(ValueError):
                values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
                if not np.isinf(values).any():
                    return values

        values = np.full(len(cells), np.nan)
        unreadable = 0
        parse = lru_cache(maxsize=None, typed=True)(self._parse)
        for row, cell in enumerate(cells):
            try:
                values[row] = parse(cell, mark)
            except ValueError as error:
                unreadable += 1
                if unreadable <= _FAULTS_PER_COLUMN:
                    faults.append(f"{self.place(row, column)}: {error}")
        if unreadable > _FAULTS_PER_COLUMN:
            rest = unreadable - _FAULTS_PER_COLUMN
            faults.append(f"{self.path.name}, column {column}: {rest} more cells are unreadable.")
        return values

    def number(self, text: str) -> float | None:
        """Return the number in a piece of a header, or None if it is not a number.

        A header is text, so it may keep a decimal point where the cells have decimal commas.
        The levels of the other headers therefore count before the cells.

        Raises
        ------
        ValueError
            If it is a number with two meanings, such as ``1,250``.
        """
        values = numerals.readings(text)
        if not values:
            return None
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        levels = (column.partition("=")[2] for column in self.columns)
        return self._parse(text, numerals.decimal_mark(levels) or self._decimal_mark)

    def _parse(self, text: str, mark: str | None) -> float:
        if mark is None and "," not in text and self._expects_point(text):
            mark = "."
        return numerals.parse(text, mark)

    def _expects_point(self, text: str) -> bool:
        """Tell whether 1.250 is one and a quarter. Whatever the file, €1.250 may not be."""
        usual = (None, *currencies.WITH_DECIMAL_POINT)
        return self._point_is_usual and currencies.mark_in(text) in usual

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark of the whole table, if its columns prove one and agree."""
        marks = {numerals.decimal_mark(dict.fromkeys(cells)) for cells in self._cells.values()}
        marks.discard(None)
        if not marks:
            levels = (column.partition("=")[2] for column in self.columns)
            return numerals.decimal_mark(levels)
        return marks.pop() if len(marks) == 1 else None
