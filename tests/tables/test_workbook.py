"""What a workbook shows is not always what it stores."""

import openpyxl
import pytest

from atc_mdao import InputError
from atc_mdao.tables.reader import read_table

ROWS = [["Presses"], ["machine", "force", "rate"], ["a", 50, 10], ["b", None, 20], ["c", 70, 30]]


def read(change):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active.merge_cells("A1:C1")
    change(book.active)
    book.save("t.xlsx")
    return read_table("t.xlsx", ROWS[1])


def test_a_cell_that_is_merged_down_holds_for_each_row():
    table = read(lambda sheet: sheet.merge_cells("B3:B4"))
    assert table.numbers("force", []).tolist() == [50, 50, 70]
    assert table.warnings == []


def test_a_cell_that_is_merged_across_is_refused():
    with pytest.raises(InputError, match="cells B3:C3: they are merged across columns"):
        read(lambda sheet: sheet.merge_cells("B3:C3"))


def test_an_error_value_is_no_blank():
    faults = []
    read(lambda sheet: sheet.cell(4, 2, "#N/A")).numbers("force", faults)
    assert faults[0].startswith("t.xlsx, row 4, column force: #N/A is a spreadsheet's error value")


def test_what_is_hidden_is_read_with_a_warning():
    def hide(sheet):
        sheet.row_dimensions[4].hidden = sheet.row_dimensions[9].hidden = True
        sheet.column_dimensions["C"].hidden = True

    table = read(hide)
    assert table.texts("rate") == ["10", "20", "30"]
    assert "hidden rows are read too: 4." in table.warnings[0]
    assert "hidden columns are read too: rate." in table.warnings[1]


@pytest.mark.parametrize(
    ("style", "marks"),
    [("#,##0.00 [$€-407]", ["€"]), ('"£"#,##0', ["£"]), ("[$-409]0.0", []), ("0.00E+00", [])],
)
def test_a_cells_format_gives_its_currency(style, marks):
    table = read(lambda sheet: setattr(sheet["C4"], "number_format", style))
    assert list(table.currencies("rate")) == marks


def test_a_zero_in_place_of_a_formulas_result_is_refused():
    xlsxwriter = pytest.importorskip("xlsxwriter")
    for name, *result in (["bare.xlsx"], ["given.xlsx", None, 42]):
        with xlsxwriter.Workbook(name) as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["rate", 6])
            sheet.write_formula("A3", "=7*A2", *result)
            book.add_worksheet().write_row("A1", ["scratch", "=1+1"])
    with pytest.raises(InputError, match="cell A3: the formula has no saved value"):
        read_table("bare.xlsx", ["rate"])
    table = read_table("given.xlsx", ["rate"])
    assert table.numbers("rate", []).tolist() == [6, 42]
    assert "may be out of date" in table.warnings[0]
