"""A table whose numbers know how they are to be written."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from atc_mdao.results import wording


class Format(Enum):
    """A way to write a number. Call it to make a cell, as in ``MONEY(12.0)``."""

    WHOLE = auto()
    MONEY = auto()
    CHANGE = auto()
    PRICE = auto()
    PERCENT = auto()
    FIGURE = auto()

    def __call__(self, value: float | str | list[float] | None) -> "Cell":
        if isinstance(value, int | float):
            return Figure(value, self)
        return None if value is None else wording.figure(value)


WHOLE, MONEY, CHANGE, PRICE, PERCENT, FIGURE = Format


class Figure(NamedTuple):
    value: float
    format: Format


class ProductLabel(NamedTuple):
    number: int
    name: str


Cell = str | Figure | ProductLabel | None


class RowKind(StrEnum):
    """Each value is a class in the report's style sheet."""

    PLAIN = "plain"
    HEADING = "group"
    INNER = "inner"
    TOTAL = "total"


class Row(NamedTuple):
    label: Cell
    cells: list[Cell]
    kind: RowKind


@dataclass
class Table:
    """``header`` names the rows' labels and then each column. ``note`` goes with the figures."""

    title: str
    header: list[Cell]
    note: str = ""
    rows: list[Row] = field(default_factory=list)

    def add(self, label: Cell, cells: Iterable[Cell], kind: RowKind = RowKind.PLAIN) -> None:
        """Add a row, unless all its cells are empty."""
        cells = list(cells)
        if any(cell is not None for cell in cells):
            self.rows.append(Row(label, cells, kind))

    def add_heading(self, label: Cell) -> None:
        self.rows.append(Row(label, [], RowKind.HEADING))

    def without_empty_columns(self) -> "Table":
        rows = [row.cells for row in self.rows if row.cells]
        columns = range(len(self.header) - 1)
        return self._with_columns([n for n in columns if any(x[n] is not None for x in rows)])

    def split(self, across: int) -> Iterator["Table"]:
        """Yield the table in pieces of at most so many columns, each with the labels."""
        columns = range(len(self.header) - 1)
        for first in columns[::across]:
            yield self._with_columns(list(columns[first : first + across]))

    def _with_columns(self, columns: list[int]) -> "Table":
        table = replace(
            self, header=[self.header[0], *(self.header[n + 1] for n in columns)], rows=[]
        )
        for row in self.rows:
            if row.kind is RowKind.HEADING:
                table.add_heading(row.label)
            else:
                table.add(row.label, (row.cells[n] for n in columns), row.kind)
        return table


def cell_text(cell: Cell, currency: str) -> str:
    """Return a cell as it is printed."""
    match cell:
        case Figure(value, Format.MONEY):
            return wording.money(value, currency)
        case Figure(value, Format.CHANGE):
            return wording.change(value, currency)
        case Figure(value, Format.PRICE):
            return wording.price(value, currency)
        case Figure(value, Format.WHOLE):
            return f"{value:,.0f}"
        case Figure(value, Format.PERCENT):
            return f"{value:.1%}"
        case Figure(value, _):
            return wording.figure(value)
        case ProductLabel(_, name):
            return name
    return "-" if cell is None else str(cell)


def product_labels(names: Iterable[str]) -> list[ProductLabel]:
    return [ProductLabel(number, name) for number, name in enumerate(names, start=1)]
