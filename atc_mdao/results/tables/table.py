"""A table of cells, with headings among its rows."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from atc_mdao.results.tables.cells import Cell, ProductLabel, cell_text

# Characters between columns, which is also the indent of an inner row.
_GAP = 2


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

    def widths(self, currency: str) -> list[int]:
        """Return the characters that the labels and each column need. Headings may run on."""
        rows = [self.header, *([row.label, *row.cells] for row in self.rows if row.cells)]
        columns = zip(*rows, strict=False)
        return [_GAP + max(len(cell_text(cell, currency)) for cell in column) for column in columns]

    def split(self, width: int, currency: str) -> Iterator["Table"]:
        """Yield the table in equal pieces of about so many characters, each with the labels."""
        labels, *widths = self.widths(currency)
        pieces = math.ceil(sum(widths) / max(width - labels, width // 2))
        across = math.ceil(len(widths) / (pieces or 1))
        for first in range(0, len(widths), across or 1):
            yield self._with_columns(list(range(len(widths))[first : first + across]))

    def _with_columns(self, columns: list[int]) -> "Table":
        table = Table(
            self.title, [self.header[0], *(self.header[n + 1] for n in columns)], self.note
        )
        for row in self.rows:
            if row.kind is RowKind.HEADING:
                table.add_heading(row.label)
            else:
                table.add(row.label, (row.cells[n] for n in columns), row.kind)
        return table


def product_labels(names: Iterable[str]) -> list[ProductLabel]:
    return [ProductLabel(number, name) for number, name in enumerate(names, start=1)]
