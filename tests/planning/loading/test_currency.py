"""A case's currency, and the warnings of its tables."""

from pathlib import Path

import openpyxl
import pytest

from atc_mdao import InputError, load_case
from atc_mdao.cli import main

from ..pans import PRESS, SURVEY, margin, write_case


def priced(form="{}", key=None, prices="{}", **others):
    survey = SURVEY.replace("price=40", f"price={prices.format(40)}")
    files = {"partworths.csv": survey} | others.pop("files", {})
    write_case(machines=[{"investment": form.format(500)}], files=files, **others)
    settings = Path("pans/case.toml")
    if key:
        settings.write_text(f'currency = "{key}"\n{settings.read_text()}', encoding="utf-8")
    return "pans"


@pytest.mark.parametrize(
    ("given", "printed"),
    [
        ({}, "$1,250"),
        ({"form": "€{}"}, "€1,250"),
        ({"form": "{} kr"}, "kr 1,250"),
        ({"prices": "£{}"}, "£1,250"),
        ({"key": "eur"}, "€1,250"),
        ({"form": "${}", "key": "CAD"}, "CAD 1,250"),
        ({"form": "${}", "prices": "R${}"}, "R$1,250"),
        ({"factory": 'capital_budget = "₹9000"'}, "₹1,250"),
    ],
)
def test_the_currency_is_found(given, printed):
    case = load_case(priced(**given))
    assert case.money(1250) == printed
    assert case.factory.machines[0].investment == 500


RIVAL = {"market": 'competitors = "r.csv"', "files": {"r.csv": "product,area,price\nA,10,£25\n"}}


@pytest.mark.parametrize("other", [{"key": "USD"}, {"prices": "¥{}"}, {"material": "$3"}, RIVAL])
def test_mixed_currencies_are_refused(other):
    with pytest.raises(InputError, match=r"machines.csv, row 2, column investment.* in €"):
        load_case(priced("€{}", **other))


@pytest.mark.parametrize("size", [1000, 10])
def test_every_figure_is_in_the_cases_currency(capsys, size):
    assert main(["solve", priced("€{}", size=size), "--out", "run", "--starts", "1"]) == 0
    expected = f"€{margin() - 500:,.0f}" if size == 1000 else "earns €"
    for text in (capsys.readouterr().out, Path("run/report.html").read_text(encoding="utf-8")):
        assert expected in text
        assert "$" not in text


def test_a_hidden_machine_is_warned_of():
    settings = Path(priced(), "case.toml")
    settings.write_text(settings.read_text().replace("machines.csv", "machines.xlsx"))
    book = openpyxl.Workbook()
    for row in (PRESS, PRESS.values(), (PRESS | {"machine": "Sold"}).values()):
        book.active.append(list(row))
    book.active.row_dimensions[3].hidden = True
    book.save("pans/machines.xlsx")
    assert "machines.xlsx: hidden rows are read too: 3." in load_case("pans").warnings[0]
