"""One table of a case, read so that every fault is collected and none stops the reading."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from atc_mdao.errors import InputError, suggestion
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import Rule, broken_rule
from atc_mdao.survey.levels import drop_unit
from atc_mdao.tables.numerals import is_dash, is_missing
from atc_mdao.tables.reader import Table, normalise, read_table

_COSTS = ("cost", "material_cost", "tooling_cost", "machine_rate", "operator_rate", "investment")
_MONEY = ("price", "unit_cost", *_COSTS)
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


class Sheet:
    """A table whose columns have been checked. Its methods add what is wrong to ``faults``."""

    def __init__(self, table: Table, faults: list[str]) -> None:
        self.table = table
        self.faults = faults
        self.file = table.path.name
        self._reported: set[str] = set()

    @classmethod
    def read(
        cls,
        path: Path,
        required: Sequence[str],
        optional: Sequence[str],
        max_rows: int,
        findings: Findings,
        other_names: Mapping[str, str] | None = None,
    ) -> "Sheet | None":
        """Read a table with these columns. Return None if it is unreadable or too long.

        ``other_names`` gives the column that each other accepted name stands for.
        """
        known, faults = [*required, *optional], findings.faults
        try:
            table = read_table(path, [*known, *(other_names or ())])
        except InputError as error:
            faults += error.faults
            return None
        if len(table) > max_rows:
            faults.append(f"{path.name}: {len(table):,} rows are over the limit of {max_rows:,}.")
            return None
        sheet = cls(_renamed(table, other_names or {}), faults)
        table = sheet.table
        findings.warnings += table.warnings
        for column in filter(sheet.has, _MONEY):
            findings.currencies += table.currencies(column).items()
        absent = [column for column in known if not sheet.has(column)]
        for header, column in zip(table.headers, table.columns, strict=True):
            if column not in known and column not in _REMARKS:
                hint = suggestion(column, absent) or f" The columns are {', '.join(known)}."
                faults.append(f"{sheet.file}, column {header}: unknown column.{hint}")
                sheet._reported.update(get_close_matches(column, absent, n=1))
        for column in required:
            sheet.require(column)
        return sheet

    def __len__(self) -> int:
        return len(self.table)

    def has(self, column: str) -> bool:
        """Tell whether the table has this column."""
        return column in self.table.columns

    def require(self, column: str) -> None:
        """Add a fault, once, if the column is absent."""
        if not self.has(column) and column not in self._reported:
            self._reported.add(column)
            self.faults.append(f"{self.file}: the column {column} is missing.")

    def fault(self, row: int, column: str | None, cause: str) -> None:
        """Add a fault at a cell, or at a whole row."""
        self.faults.append(f"{self.table.place(row, column)}: {cause}")

    def names(self, column: str) -> list[str]:
        """Return a column of names, none of which may be blank."""
        if not self.has(column):
            return [""] * len(self)
        names = [" ".join(name.split()) for name in self.table.texts(column)]
        for row, name in enumerate(names):
            if not name:
                self.fault(row, column, "the name is missing.")
        return names

    def labels(self, column: str) -> list[str]:
        """Return a column of names that may be left out, with "" for a blank or ``NA``."""
        texts = self.table.texts(column) if self.has(column) else [""] * len(self)
        return ["" if is_missing(text) else " ".join(text.split()) for text in texts]

    def refuse_repeats(self, column: str | None, names: Iterable[str]) -> None:
        """Add a fault for each name that an earlier row has, in any letter case or spacing."""
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if name and (earlier := first.setdefault(normalise(name), row)) != row:
                where = self.table.place(earlier).rpartition(", ")[2]
                self.fault(row, column, f"{name!r} is already in {where}.")

    def look_up(self, row: int, column: str, name: str, known: Mapping[str, str]) -> str | None:
        """Return the spelling of ``name`` in ``known``, whose keys are normalised."""
        if name and normalise(name) not in known:
            self.fault(row, column, f"unknown {column} {name!r}.{suggestion(name, known.values())}")
        return known.get(normalise(name))

    def blanks(self, column: str) -> list[bool]:
        """Tell for each row whether it leaves the column blank or ``NA``, or lacks it."""
        if not self.has(column):
            return [True] * len(self)
        return [is_missing(text) for text in self.table.texts(column)]

    def missing(self, row: int, column: str) -> None:
        """Add the fault that a number, or its whole column, is missing."""
        if self.has(column):
            self.fault(row, column, "the number is missing.")
        else:
            self.require(column)

    def numbers(
        self, column: str, rule: Rule, default: float | None = None, unit: str | None = None
    ) -> list[float]:
        """Return a column's numbers, with NaN for a faulty one.

        A blank takes ``default``, and is a fault if there is none. A cell may end in ``unit``.
        A cost of a dash is zero, and one of ``NA`` does not pass for a default of zero.
        """
        values = np.full(len(self), np.nan)
        texts = self.table.texts(column) if self.has(column) else [""] * len(self)
        if self.has(column):
            cells = [drop_unit(text, unit) for text in texts] if unit else None
            values = self.table.numbers(column, self.faults, cells)
        for row, text in enumerate(texts):
            if is_missing(text):
                values[row] = self._in_place_of(text, row, column, default)
            elif not np.isnan(values[row]) and (cause := broken_rule(values[row], rule)):
                self.fault(row, column, cause)
                values[row] = np.nan
        return [value + 0.0 for value in values.tolist()]

    def _in_place_of(self, text: str, row: int, column: str, default: float | None) -> float:
        """Return the number that a blank, a dash or ``NA`` stands for."""
        if column in _COSTS and is_dash(text):
            return 0.0
        if default is None:
            self.missing(row, column)
            return np.nan
        if column in _COSTS and default == 0 and text.lower() not in ("", "none"):
            self.fault(row, column, f"{text!r} is not a cost. If there is none, write 0.")
        return default


def _renamed(table: Table, other_names: Mapping[str, str]) -> Table:
    """Return a table with the usual names of columns, whose faults name them as written."""
    headers = dict(zip(table.headers, table.columns, strict=True))
    written = {
        other_names[column]: header
        for header, column in reversed(headers.items())
        if column in other_names and other_names[column] not in table.columns
    }
    if not written:
        return table
    usual = {header: name for name, header in written.items()}
    columns = {usual.get(header, header): table.texts(header) for header in headers}
    return table.reshaped(
        columns, lambda row, name: table.place(row, written.get(name or "", name))
    )
