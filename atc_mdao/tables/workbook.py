"""Read the cells of an .xlsx workbook as text, and as a person who opens it sees them."""

import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import TYPE_CHECKING
from xml.parsers import expat

from atc_mdao.errors import InputError, listed
from atc_mdao.tables.limits import MAX_COLUMNS, MAX_UNPACKED_BYTES, check_size
from atc_mdao.tables.number_formats import shown_date, shown_number

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_MORE_THAN_VALUES = re.compile(rb"<(?:\w+:)?(?:f[ >/]|mergeCell )|hidden=.[1t]")
# Programs that write formulas without calculating them leave this request to the spreadsheet.
_AWAITS_CALCULATION = re.compile(rb"fullCalcOnLoad=.[1t]|calc(?:Completed|OnSave)=.[0f]")
_TRUE = ("1", "true")
# Strict Open XML differs from the usual kind, as far as cells go, only in its namespaces.
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_TRANSITIONAL = rb"schemas.openxmlformats.org/\1/2006/"


@dataclass
class Worksheet:
    """A sheet's cells, with None for one that stores no value. Rows and columns count from 1."""

    file: str
    cells: list[list[str | None]]
    awaits_calculation: bool
    formulas: list[tuple[int, int]] = field(default_factory=list)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: set[int] = field(default_factory=set)

    def rows(self) -> list[list[str]]:
        """Return the cells as text."""
        return [[cell or "" for cell in row] for row in self.cells]

    def check_formulas(self) -> list[str]:
        """Refuse a formula that was never calculated, and return warnings of doubtful ones."""
        advice = "Open the workbook in a spreadsheet, recalculate it and save it."
        saved = [self._cell(*place) for place in self.formulas]
        for place, value in zip(self.formulas, saved, strict=True):
            # Such programs store nothing, or a zero, in place of the result.
            if value is None or (self.awaits_calculation and value in ("0", "")):
                raise InputError(
                    f"{self.file}, cell {_address(*place)}: the formula has no saved value, "
                    f"since it was never calculated. {advice}"
                )
        if saved and self.awaits_calculation:
            return [f"{self.file}: its formulas' saved values may be out of date. {advice}"]
        if saved and set(saved) == {"0"}:
            return [f"{self.file}: every formula's saved value is 0. If that is wrong: {advice}"]
        return []

    def fill_merged(self, rows: list[list[str]], header: int) -> None:
        """Give a cell that is merged down a column, under row ``header``, to each of its rows."""
        filled = 0
        for left, top, right, bottom in self.merged:
            value = self._cell(top, left)
            if top <= header or not value:
                continue
            if any(rows[header - 1][left:right]):
                raise InputError(
                    f"{self.file}, cells {_address(top, left)}:{_address(bottom, right)}: they "
                    "are merged across columns. Unmerge them, and give each column its value."
                )
            # A row with nothing of its own only makes the row above it taller.
            covered = rows[top:bottom]
            filled += len(covered)
            check_size(self.file, 0, 0, filled)
            for row in filter(any, covered):
                row[left - 1] = value

    def hidden_warnings(self, rows: list[list[str]], header: int) -> list[str]:
        """Warn of hidden rows and columns that hold data, since they are read like the rest."""
        numbers = [n for n in self.hidden_rows if header < n <= len(rows) and any(rows[n - 1])]
        names = [x for n, x in enumerate(rows[header - 1], 1) if x and n in self.hidden_columns]
        return [
            f"{self.file}: hidden {kind} are read too: {listed(which)}. "
            "Delete any that should not count."
            for kind, which in (("rows", numbers), ("columns", names))
            if which
        ]

    def _cell(self, row: int, column: int) -> str | None:
        inside = 0 < row <= len(self.cells) and 0 < column <= len(self.cells[row - 1])
        return self.cells[row - 1][column - 1] if inside else None


def read_sheets(content: bytes, name: str) -> dict[str, Worksheet]:
    """Return each visible sheet that has values, with formulas as their saved values."""
    from openpyxl import load_workbook

    sheets = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB."
            )
        parts = [part for part in archive.namelist() if part.endswith("workbook.xml")]
        if not parts and not any(part.startswith("xl/") for part in archive.namelist()):
            raise InputError(f"{name}: an .ods file or another archive. Save it as .xlsx or CSV.")
        if any(_STRICT.search(archive.read(part)) for part in parts):
            content = _transitional(archive)
        awaits = any(_AWAITS_CALCULATION.search(archive.read(part)) for part in parts)
        # openpyxl warns of styles and extensions that it drops, which do not affect values.
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            for stored in book.worksheets:
                if stored.sheet_state == "visible":
                    stored.reset_dimensions()  # Some writers state the wrong size.
                    sheets[stored.title] = Worksheet(name, _cells(stored, name), awaits)
                    _read_layout(archive.read(stored._worksheet_path), sheets[stored.title])
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        cause = " ".join(str(error).split())
        raise InputError(
            f"{name}: not a readable .xlsx workbook ({cause}). Save it again as .xlsx or CSV."
        ) from None
    return {title: sheet for title, sheet in sheets.items() if any(map(any, sheet.cells))}


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Return a Strict Open XML workbook in the usual form, which is all that openpyxl reads."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for part in dict.fromkeys(archive.namelist()):
            copy.writestr(part, _STRICT.sub(_TRANSITIONAL, archive.read(part)))
    return content.getvalue()


def _read_layout(xml: bytes, sheet: Worksheet) -> None:
    """Find what openpyxl's streaming reader passes over: formulas, merging and hiding."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        tag, hidden = tag.rpartition(":")[2], attributes.get("hidden") in _TRUE
        if tag == "c":
            column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else column + 1
        elif tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
            if hidden:
                sheet.hidden_rows.append(row)
        elif tag == "f" and column:
            sheet.formulas.append((row, column))
        elif tag == "col" and hidden:
            first, last = max(int(attributes["min"]), 1), min(int(attributes["max"]), MAX_COLUMNS)
            sheet.hidden_columns.update(range(first, last + 1))
        elif tag == "mergeCell" and all(corners := range_boundaries(attributes["ref"])):
            sheet.merged.append(corners)

    def end(tag: str) -> None:
        nonlocal column
        # Validation rules have formulas too, after the last row.
        if tag.endswith("sheetData"):
            column = 0

    if _MORE_THAN_VALUES.search(xml):
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.Parse(xml, True)


def _cells(sheet: "ReadOnlyWorksheet", name: str) -> list[list[str | None]]:
    rows: list[list[str | None]] = []
    cells = 0
    for stored in sheet.iter_rows():
        cells += len(stored)
        row = [_text(cell) for cell in stored]
        while row and row[-1] is None:
            row.pop()
        rows.append(row)
        # Formatting alone can reach a sheet's last row, so only rows with values count.
        check_size(name, len(rows) if row else len(rows) // 2, len(row), cells)
    return rows


def _text(cell: "ReadOnlyCell") -> str | None:
    """Return a cell's text, or None if it stores no value."""
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and abs(value) < float("inf"):
        return shown_number(value, cell.number_format)
    if isinstance(value, date | time | timedelta):
        value = shown_date(value, cell.number_format)
    return unicodedata.normalize("NFC", str(value).replace("\u00a0", " ").strip())


def _address(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"
