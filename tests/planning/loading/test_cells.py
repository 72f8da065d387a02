"""Cells that mean something else than they seem to, in a case's tables."""

from pathlib import Path

import openpyxl
import pytest

from atc_mdao import InputError, load_case
from atc_mdao.planning.loading.survey import folded_id

FILES = {
    "partworths.csv": "none,fat=0%,fat=4%,usb=2.0,usb=C,price=2,price=4\n-1,0,2,0,1,0,-3\n",
    "levels.csv": "attribute,level,cost\nfat,0%,{}\nfat,4%,{}\nusb,C,\n",
    "case.toml": '[line]\nproducts = 1\nlevels = "levels.csv"\nunit_cost = 1\n'
    '[market]\npartworths = "partworths.csv"\n',
}


def load(costs=("0", "1"), market="size = 100"):
    for name, text in FILES.items():
        Path(name).write_text(text.format(*costs) + market * name.endswith(".toml"))
    return load_case(".")


def test_a_workbooks_percentage_is_that_of_the_text():
    book = openpyxl.Workbook()
    book.active.append(["product", "fat", "usb", "price"])
    book.active.append(["Creamy", 0.03, 2, 3])
    book.active["B2"].number_format = "0%"
    book.save("rivals.xlsx")
    market = load(market='size = 100\ncompetitors = "rivals.xlsx"').market
    assert market.competitors["Creamy"] == pytest.approx([0.75 * 2 - 1.5])


@pytest.mark.parametrize("zero", [" $-   ", " -   ", ""])
def test_costs_in_the_accounting_format(zero):
    assert [level.cost for level in load((zero, " $(0.40)")).market.chosen] == [0, -0.4, 0]


@pytest.mark.parametrize("unknown", ["n/a", "NA", "null"])
def test_an_unknown_cost_is_not_zero(unknown):
    with pytest.raises(InputError, match=f"row 3, column cost: '{unknown}' is not a cost"):
        load(("0", unknown))


def test_a_period_may_be_called_a_year():
    Path("outlook.csv").write_text("Year,Market size\n2028,300\n2027,100\n")
    outlook = load(market='outlook = "outlook.csv"').market.outlook
    assert [(scenario.label, scenario.size) for scenario in outlook] == [(2027, 100), (2028, 300)]
    Path("outlook.csv").write_text("Year,size\n2027,300\n2027,100\n")
    with pytest.raises(InputError, match="row 3, column Year: "):
        load(market='outlook = "outlook.csv"')


def test_an_id_is_the_same_however_a_spreadsheet_wrote_it():
    assert {folded_id(x) for x in ("1001", "01001", "1001.0", "1,001", "１００１")} == {"1001"}
    assert len({folded_id(x) for x in ("1.5", "15", "1.50", "A15")}) == 4
