"""Writes tables as a workbook, a sheet each."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from atc_mdao.results.tables.cells import Cell, Figure, Format, cell_text
from atc_mdao.results.tables.table import RowKind, Table
from atc_mdao.tables.writer import drafting

# {0} is the currency.
_NUMBER_FORMATS = {
    Format.WHOLE: "#,##0",
    Format.MONEY: "{0}#,##0;-{0}#,##0",
    Format.CHANGE: "+{0}#,##0;-{0}#,##0;{0}0",
    Format.PRICE: "{0}#,##0.00##;-{0}#,##0.00##",
    Format.PERCENT: "0.0%",
    Format.FIGURE: "General",
}
# XML cannot hold these.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
# In characters: room for bold type and more decimals, and the widest column.
_SPARE, _WIDEST = 4, 60
_BOLD = Font(name="Calibri", size=11, bold=True)


def write_workbook(path: Path, tables: Iterable[Table], currency: str, caveat: str) -> None:
    """Write the tables with frozen headers. ``caveat`` goes under each, as a sheet may go alone."""
    book = Workbook()
    book.remove(book.active)
    for table in tables:
        sheet = book.create_sheet(table.title)
        sheet.freeze_panes = "B2"
        _append(sheet, 1, table.header, RowKind.HEADING, currency)
        for number, row in enumerate(table.rows, start=2):
            _append(sheet, number, [row.label, *row.cells], row.kind, currency)
        for number, note in enumerate(filter(None, (table.note, caveat)), len(table.rows) + 3):
            _append(sheet, number, [note], RowKind.PLAIN, currency)
        for number, width in enumerate(table.widths(currency), start=1):
            sheet.column_dimensions[get_column_letter(number)].width = min(width + _SPARE, _WIDEST)
    with drafting(path) as draft:
        book.save(draft)


def _append(sheet: Worksheet, row: int, cells: list[Cell], kind: RowKind, currency: str) -> None:
    for column, content in enumerate(cells, start=1):
        cell = sheet.cell(row, column)
        if isinstance(content, Figure):
            cell.value = content.value if math.isfinite(content.value) else None
            cell.number_format = _NUMBER_FORMATS[content.format].format(f'"{currency}"')
        elif content:
            cell.value = _UNWRITABLE.sub(" ", cell_text(content, currency))
            # Otherwise a name such as =A1 is a formula, at once or when the cell is edited.
            cell.data_type, cell.number_format = "s", "@"
            indent = int(kind is RowKind.INNER and column == 1)
            cell.alignment = Alignment("left" if column == 1 else "right", indent=indent)
        if kind in (RowKind.HEADING, RowKind.TOTAL):
            cell.font = _BOLD
