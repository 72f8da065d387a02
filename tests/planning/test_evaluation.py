"""What a stated line would earn."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from atc_mdao import InputError, evaluate, solve
from atc_mdao.cli import main

from . import pans
from .kettles import Kettles


def stated(text):
    Path("line.csv").write_text(text, encoding="utf-8")
    return "line.csv"


BRANDS = {
    "partworths.csv": "none,area=10,area=20,price=10,price=40,brand=A,brand=B\n0,3,5,-2,-8,0,1"
}
SOLVED = {
    "levels": lambda: Kettles(2, points=(15, 22, 28), retailer=0.2).write(),
    "factory": lambda: Kettles(3, factory=True).write(),
    "design": lambda: pans.write_case(
        products=2, files=BRANDS, line='fixed.brand = ["A", "B"]', machines=[{"bed_width": 8}]
    ),
}


@pytest.mark.parametrize("write", SOLVED.values(), ids=SOLVED)
def test_a_solved_plan_evaluates_to_its_profit_and_writes_the_same_files(write):
    case = write()
    solved = solve(case, "run", starts=2)
    again = evaluate(case, "run/plan_products.csv", "again")
    assert (again.status, again.plan.machines) == ("planned", solved.plan.machines)
    assert again.profit == pytest.approx(solved.profit, rel=1e-9)
    assert sorted(os.listdir("again")) == sorted(os.listdir("run"))
    with pytest.raises(InputError, match="would replace the line itself"):
        evaluate(case, "run/plan_products.csv", "run", overwrite=True)


def test_the_command_gives_the_shares_and_the_best_fleet(capsys):
    line = stated("Price;Width\n12,50;8\n")
    assert main(["evaluate", str(pans.write_case()), line, "--out", "run"]) == 0
    share = expit(1 + 0.2 * 16 - 0.2 * 12.5)
    # One press makes 720, and a second pays for the rest.
    profit = 1000 * share * (12.5 - pans.COST) - 1000
    assert profit > 720 * (12.5 - pans.COST) - 500
    record = json.loads(Path("run/result.json").read_text())
    assert (record["machines"], record["products"][0]["share"]) == (
        {"Press": 2},
        pytest.approx(share),
    )
    assert f"Audited profit: ${profit:,.0f} from 1 product." in capsys.readouterr().out


def test_a_line_of_levels_may_be_of_another_size_than_the_cases():
    case = Kettles(4)
    line, prices = [("glass", "no"), ("steel", "no"), ("plastic", "no")], np.array([30, 25, 19.5])
    pd.DataFrame(line, columns=["body", "timer"]).assign(price=prices).to_csv("x.csv", index=False)
    shares = case.shares(line, prices)[0][:3]
    study = evaluate(case.write(), "x.csv")
    assert [each.share for each in study.audit.products] == pytest.approx(shares)
    assert study.profit == pytest.approx(case.size * shares @ (prices - case.unit_costs(line)))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("20,9.5", "Product 1: the design constraint slack"),
        ("20,13", "Product 1: width is 13"),
        ("50,8", "Product 1: the surveyed attribute price is 50, above its limit of 40"),
        ("20,8.75", "bed width for pan of 8.75, and the most on offer is 8.5"),
    ],
)
def test_a_design_that_breaks_a_limit_is_told_which(line, told, capsys):
    case = pans.write_case(machines=[{"bed_width": 8.5}])
    assert main(["evaluate", str(case), stated(f"price,width\n{line}\n")]) == 1
    assert told in capsys.readouterr().out


def test_levels_that_break_a_limit_are_told_which():
    case = Kettles(0, points=(15, 22))
    rows = f"{case.banned[0]},yes,15\nsteel,no,20\nsteel,no,22\n"
    study = evaluate(case.write(), stated(f"body,timer,price\n{rows}"))
    assert study.status == "no plan"
    assert sorted(study.audit.violations) == [
        f"Product 1 has body {case.banned[0]} with timer yes, which is prohibited.",
        "Product 2: its price is 20, below its limit of 22.",
        "Products 2 and 3 have the same levels.",
    ]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (
            "body,timer,price\nsteal,no,20\n",
            "line.csv, row 2, column body: the levels table has no body 'steal'. Did you mean "
            "'steel'?",
        ),
        ("body,price\nsteel,20\n", "line.csv: the column timer is missing."),
        ("body,timer,price\nsteel,no,\n", "line.csv, row 2, column price: the number is missing."),
        ("body,timer,price\n", "line.csv: there is no product under the header."),
    ],
)
def test_a_bad_line_is_refused_by_place_before_anything_is_written(text, fault):
    with pytest.raises(InputError) as refusal:
        evaluate(Kettles(0).write(), stated(text), "run")
    assert (list(refusal.value.faults), Path("run").exists()) == ([fault], False)
