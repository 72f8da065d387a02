"""What a workbook shows is not always what it stores."""

import re
import zipfile
from datetime import date, time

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


ACCOUNTING = '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)'


@pytest.mark.parametrize(
    ("stored", "style", "shown", "number"),
    [
        (0.07, "0%", "7%", None),
        (0.1234, "0.0%;[Red]-0.0%", "12.34%", None),
        (-0.025, "0.0%;(0.0%)", "-2.5%", None),
        (3, '0"%"', "3%", None),
        (3, "0\\%", "3%", None),
        (15, '0"k"', "15k", None),
        (12.5, '0" kg"', "12.5 kg", 12.5),
        (12, 'General" oz"', "12 oz", 12),
        (3, '"Model "0', "Model 3", 3),
        (7, "000", "007", 7),
        (1, '"Yes";;"No"', "Yes", 1),
        (0, '"Yes";;"No"', "No", 0),
        (2.4999, "0.00", "2.4999", 2.4999),
        (0.25, "# ?/?", "0.25", 0.25),
        (1200, "0.00E+00", "1200", 1200),
        (1200, "#,##0.00\\ [$€-407]", "1200", 1200),
        (1_200_000, '0.0,,"M"', "1200000", 1_200_000),
        (12_000, "#,##0,", "12000", 12_000),
        (0, ACCOUNTING, "0", 0),
        (-4, ACCOUNTING, "-4", -4),
        (date(2027, 3, 1), "mmm-yy", "Mar-27", None),
        (date(2027, 3, 1), "yyyy", "2027", 2027),
        (date(2027, 3, 1), "mm-dd-yy", "2027-03-01", None),
        (time(16, 9), "h:mm", "16:09", None),
    ],
)
def test_a_cell_is_read_as_it_is_shown(stored, style, shown, number):
    table = read(lambda sheet: setattr(sheet.cell(4, 2, stored), "number_format", style))
    faults = []
    value = table.numbers("force", faults)[1]
    assert table.texts("force")[1] == shown
    assert (None if faults else value) == number
    assert table.warnings == []


def test_strict_open_xml_is_read():
    read(lambda sheet: setattr(sheet["C4"], "number_format", "0%"))
    usual = rb"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006"
    with zipfile.ZipFile("t.xlsx") as old, zipfile.ZipFile("strict.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(usual, rb"purl.oclc.org/ooxml/\1", old.read(name)))
    table = read_table("strict.xlsx", ROWS[1])
    assert (table.texts("machine"), table.texts("rate")) == ([*"abc"], ["10", "2000%", "30"])
