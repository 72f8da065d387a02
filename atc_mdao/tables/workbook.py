"""Read the cells of an .xlsx workbook as text."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from atc_mdao.errors import InputError
from atc_mdao.tables.limits import MAX_UNPACKED_BYTES, check_size
from atc_mdao.tables.numerals import StoredNumber

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def read_sheets(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """Return the rows of each visible sheet that has any, with formulas as their saved values."""
    try:
        has_formulas = _inspect(content, name)
        # openpyxl warns of styles and extensions that it drops, which do not affect values.
        with warnings.catch_warnings(action="ignore"):
            sheets = {sheet.title: _rows(sheet, name) for sheet in _sheets(content, saved=True)}
            if has_formulas:
                for sheet in _sheets(content, saved=False):
                    _check_formulas(sheet, sheets[sheet.title], name)
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise InputError(
            f"{name}: not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    return {
        title: [[cell or "" for cell in row] for row in rows]
        for title, rows in sheets.items()
        if any(map(any, rows))
    }


def _inspect(content: bytes, name: str) -> bool:
    """Refuse a workbook that unpacks to too much, and tell whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB."
            )
        parts = (part for part in archive.namelist() if "worksheets/" in part)
        return any(_FORMULA.search(archive.read(part)) for part in parts)


def _sheets(content: bytes, saved: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=saved, keep_links=False)
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some writers state the wrong size.
            yield sheet


def _rows(sheet: Any, name: str) -> list[list[str | None]]:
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


def _text(cell: Any) -> str | None:
    """Return a cell's text, or None if it stores no value."""
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return unicodedata.normalize("NFC", str(value).replace("\u00a0", " ").strip())


def _check_formulas(sheet: Any, rows: list[list[str | None]], name: str) -> None:
    """Refuse a formula that was never calculated, since it would be read as a blank."""
    for formulas, values in zip(sheet.iter_rows(), rows, strict=True):
        for index, cell in enumerate(formulas):
            if cell.data_type == "f" and (index >= len(values) or values[index] is None):
                raise InputError(
                    f"{name}, cell {cell.coordinate}: the formula has no saved value. "
                    "Open the workbook in a spreadsheet and save it."
                )
