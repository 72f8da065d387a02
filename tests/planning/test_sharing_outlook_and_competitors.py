"""Shared parts, periods and scenarios, and competitors who reprice, against brute force."""

import json
from pathlib import Path

import numpy as np
import openmdao.api as om
import pandas as pd
import pytest
from scipy.special import expit

from atc_mdao import evaluate, solve

from . import pans
from .crates import OUTLOOK, RIVALS, Crates
from .kettles import Kettles

POINTS = 18, 26, 34


@pytest.mark.parametrize(
    "case",
    [
        # The optimum that is second at marginal cost wins.
        Crates(33, products=1, outlook=True),
        Kettles(0, factory=True, outlook=OUTLOOK, points=POINTS),
        Kettles(1, respond=True, products=1),
        Kettles(2, respond=True, ours=True, retailer=0.2, points=POINTS),
        Kettles(3, factory=True, shared=True, ours=True),
    ],
)
def test_the_profit_is_that_of_an_independent_enumeration(case):
    study = pans.plan(case.write(), starts=2)
    assert study.profit == pytest.approx(case.best(), rel=1e-4)
    assert study.audit.ok and all(stage.converged for stage in study.stages)


def test_choosing_beats_sharing_nothing_and_everything():
    study = pans.plan(Crates(9, "choose").write(), starts=2)
    best = {x: Crates(9, x).best() for x in ((), ("base",), ("side",), ("base", "side"))}
    assert study.profit == pytest.approx(max(best.values()), rel=1e-4)
    assert study.profit > 1.001 * max(best[()], best["base", "side"])
    (shared,) = study.comparisons.shared_parts
    assert shared.products == (1, 2)
    gain = best[shared.part,] - best[()]
    assert shared.saving - shared.appeal_cost == pytest.approx(gain, rel=0.1)


def test_a_sharing_that_pays_only_on_whole_machines_is_chosen():
    # The two presses are full, so the set-up that a shared side spares is worth more than it costs.
    case = Crates(1, "choose", products=3)
    study = pans.plan(case.write(), starts=3)
    case.sharings = lambda: [((0, 1, 2), (0, 0, 2))]
    assert study.profit == pytest.approx(case.best(), rel=1e-4)
    assert list(study.plan.shared) == ["side"]


def test_all_three_with_chosen_levels_in_solve_and_evaluate():
    case = Crates(3, ["base"], outlook=True, respond=True, paint=True)
    study = solve(case.write(), "run", starts=1)
    assert study.profit == pytest.approx(case.best(starts=4), rel=1e-4)
    again = evaluate("crates", "run/plan_products.csv", "again")
    assert again.profit == pytest.approx(study.profit, rel=1e-9)
    assert (again.plan.periods, again.plan.shared) == (study.plan.periods, {"base": ((0, 1),)})

    record, line = json.loads(Path("run/result.json").read_text()), study.plan.products
    sides = (np.array([[x.design[name].item() for x in line]]) for name in ("width", "height"))
    painted = [each.levels["paint"] == "yes" for each in line]
    _, shares, prices = case.market(*sides, np.array([[x.price for x in line]]), painted)
    rivals = pd.DataFrame(record["competitors"])
    assert list(rivals["product"]) == [row[0] for row in RIVALS]
    assert rivals[["share", "price"]].T.to_numpy() == pytest.approx(np.vstack([shares, prices]))
    periods = pd.read_csv("run/plan_periods.csv")
    weights = periods["probability"] / 1.1 ** (periods["period"] - 1)
    assert weights @ periods["profit"] == pytest.approx(study.profit)
    assert record["mean_demand_profit"] < study.profit

    page = Path("run/report.html").read_text("utf-8")
    for key in ("fixed_competitors_profit", "existing_products_profit", "mean_demand_profit"):
        assert f"${record[key]:,.0f}" in page
    assert f"${record['shared_parts'][0]['saving']:,.0f}" in page and "Period 2: buy" in page
    diagram = str(om.CaseReader("run/cases.sql").problem_metadata["tree"])
    for name in ("CompetitorPrices", "ScenarioDemand", "SharedParts", "shared_1_2"):
        assert name in diagram


def with_outlook(rows, **settings):
    folder = pans.write_case(
        files={"outlook.csv": "period,scenario,probability,size\n" + rows}, **settings
    )
    text = (folder / "case.toml").read_text().replace("size = 1000", "outlook = 'outlook.csv'")
    (folder / "case.toml").write_text(text)
    return folder


def test_one_certain_period_gives_the_plan_for_its_size():
    plain = pans.plan(pans.write_case(), starts=1)
    study = pans.plan(with_outlook("1,,,1000\n", line="shared_parts = []"), starts=1)
    assert (study.profit, study.plan.machines) == (plain.profit, plain.plan.machines)
    assert study.profit == pytest.approx(pans.margin() - 500)


def test_a_machine_is_bought_no_sooner_than_needed_even_if_that_costs_nothing():
    Path("line.csv").write_text("price,width\n23,9\n")
    # Half of the buyers take a pan, and a press makes 720.
    study = evaluate(with_outlook("1,,,0\n2,,,1000\n3,,,4000\n4,,,2000\n"), "line.csv", "run")
    assert [fleet.get("Press", 0) for fleet in study.plan.periods] == [0, 1, 3, 3]
    assert study.profit == pytest.approx(3500 * (23 - pans.COST) - 1500)


def test_a_plan_for_the_mean_demand_is_valued_in_the_scenarios():
    study = pans.plan(with_outlook("1,low,.5,200\n1,high,.5,1800\n"), starts=1)
    price = pans.plan(pans.write_case("mean"), starts=1).plan.products[0].price
    sold = np.minimum(expit(pans.UTILITY - 0.2 * price) * np.array([200, 1800]), pans.CAPACITY)
    expected = sold.mean() * (price - pans.COST) - 500
    assert sold[1] == pans.CAPACITY and expected < study.profit
    assert study.comparisons.mean_demand_profit == pytest.approx(expected, rel=1e-5)


def test_a_price_war_that_never_settles_is_warned_of():
    # Each rival has loyal buyers who pay anything, and undercuts the other for the rest.
    survey = "none,area=10,area=20,price=10,price=40,brand=A,brand=B,brand=Us,weight\n"
    survey += "0,0,0,0,0,9,-9,-9,1\n0,0,0,0,0,-9,9,-9,1\n0,0,0,0,0,-9,-9,9,1\n"
    survey += "-99,0,0,0,-60,0,0,-99,3\n"
    rivals = "product,area,price,brand,unit_cost\nA,15,30,A,5\nB,15,25,B,5\n"
    folder = pans.write_case(
        files={"partworths.csv": survey, "rivals.csv": rivals},
        line="fixed.brand = 'Us'",
        market="competitors = 'rivals.csv'\ncompetitors_respond = true",
    )
    Path("line.csv").write_text("price,width\n40,9\n")
    study = evaluate(folder, "line.csv", "run")
    assert (study.status, study.audit.ok) == ("planned", True)
    assert any(x.startswith("No equilibrium of the competitors' prices") for x in study.warnings)
