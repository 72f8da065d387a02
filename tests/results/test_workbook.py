import json
import re

import openpyxl
import pytest

from atc_mdao.results.tables.cells import MONEY
from atc_mdao.results.tables.table import Table
from atc_mdao.results.tables.workbook import write_workbook


@pytest.fixture(scope="module")
def book(solved):
    return openpyxl.load_workbook(solved("planned") / "plan.xlsx")


def test_every_table_of_the_report_is_a_sheet_with_a_frozen_header(solved, book):
    report = (solved("planned") / "report.html").read_text(encoding="utf-8")
    titles = re.findall(r'<table[^>]* aria-label="([^"]+)"', report)
    assert len(titles) == report.count("<table") > 10
    assert set(titles) <= set(book.sheetnames)
    assert {sheet.freeze_panes for sheet in book} == {"B2"}


def test_figures_are_exact_numbers_with_formats(solved, book):
    result = json.loads((solved("planned") / "result.json").read_text())
    rows = {row[0].value: row[1:] for row in [*book["Products"], *book["Accounts"]]}
    profits = [result["profit"], *(part["profit"] for part in result["product_accounts"])]
    assert [cell.value for cell in rows["Profit"]] == pytest.approx(profits, rel=1e-14)
    assert rows["Profit"][0].number_format == '"$"#,##0;-"$"#,##0'
    assert rows["Share"][1].value == pytest.approx(result["products"][1]["share"], rel=1e-14)
    assert rows["Share"][1].number_format == "0.0%"


def test_names_stay_text_and_each_sheet_says_that_it_is_synthetic(book, names):
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {names.machine, names.rival, names.case} <= {cell.value for cell in cells}
    assert all("are synthetic" in sheet.cell(sheet.max_row, 1).value for sheet in book)


def test_what_a_workbook_cannot_hold_is_left_out(tmp_path):
    table = Table("Odd", ["#N/A", "bell\a"])
    table.add("unknown", [MONEY(float("nan"))])
    write_workbook(tmp_path / "odd.xlsx", [table], "kr ", "")
    sheet = openpyxl.load_workbook(tmp_path / "odd.xlsx")["Odd"]
    assert [*sheet.values] == [("#N/A", "bell "), ("unknown", None)]
    assert sheet["A1"].data_type == "s"
