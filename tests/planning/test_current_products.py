"""Current products with a design plugin, an outlook, competitors who answer, and ``evaluate``."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from atc_mdao import evaluate, load_case, solve
from atc_mdao.planning.audit import audit_plan

from . import pans

TASTES = "none,area=10,area=20,price=10,price=40\n0,3,5,-2,-8\n0,5,2,-2,-8\n"


def case(current, folder="pans", survey=pans.SURVEY, hours=10, **settings):
    files = {
        "current.csv": "product,width,price,reprice,drop\n" + current,
        "partworths.csv": survey,
    }
    files |= settings.pop("files", {})
    line = 'current = "current.csv"'
    return pans.write_case(folder, files=files, line=line, hours=hours, **settings)


def earned(widths, prices, similarity=0.0):
    """The margin of pans among the two TASTES."""
    areas, scale = 2 * np.array(widths)[:, None], 1 - similarity
    utilities = [3, 5] + (areas - 10) * [0.2, -0.3] - 0.2 * np.array(prices)[:, None]
    odds = np.exp(utilities / scale)
    shares = odds / odds.sum(axis=0) * expit(scale * np.log(odds.sum(axis=0)))
    return 1000 * shares.mean(axis=1) @ (np.array(prices) - pans.COST)


def test_a_new_design_is_planned_beside_a_held_one_whose_tooling_is_paid():
    folder = case(
        "Old,5.5,20,no,no\n",
        survey=TASTES,
        market="similarity = 0.5",
        operations=[{"tooling_cost": 300}],
    )
    study = solve(folder, "run", starts=1)
    best = minimize(
        lambda x: -earned([5.5, x[0]], [20, x[1]], 0.5), [8, 20], bounds=[(5, 9), (10, 40)]
    )
    assert study.profit == pytest.approx(-best.fun - 500 - 300, rel=1e-6)
    assert study.today_profit == pytest.approx(earned([5.5], [20]) - 500)
    assert all(stage.converged for stage in study.stages)
    record = json.loads(Path("run/result.json").read_text())
    assert [product["current"] for product in record["products"]] == [True, False]
    assert (record["products"][0]["name"], record["products"][0]["price"]) == ("Old", 20)

    assert evaluate(folder, "run/plan_products.csv", "again").profit == pytest.approx(study.profit)
    Path("line.csv").write_text("price,width\n25,8\n")
    added = evaluate(folder, "line.csv", "added")
    assert added.profit == pytest.approx(earned([5.5, 8], [20, 25], 0.5) - 800)


def test_one_is_repriced_and_one_that_loses_money_is_dropped_only_if_it_may_be():
    rows = "Good,9,30,yes,no\nCheap,6,10,no,{}\n"
    settings = {"products": 0, "material": 11}
    study = pans.plan(case(rows.format("yes"), **settings), starts=1)
    assert study.plan.dropped == ("Cheap",)
    assert study.profit == pytest.approx(pans.margin(cost=11.1) - 500, rel=1e-6)

    def with_both(price):
        odds = np.exp([4.6 - 0.2 * price, 3.4 - 2])
        return 1000 * odds / (1 + odds.sum()) @ [price - 11.1, -1.1] - 500

    assert study.today_profit == pytest.approx(with_both(30))
    study = pans.plan(case(rows.format("no"), **settings), starts=1)
    best = minimize_scalar(lambda price: -with_both(price), bounds=(10, 40))
    assert study.plan.dropped == () and study.profit == pytest.approx(-best.fun, rel=1e-6)


def test_no_product_is_added_where_it_would_earn_less_than_today():
    study = pans.plan(case("Old,9,22,no,no\n", operations=[{"tooling_cost": 9000}]), starts=1)
    assert (study.status, [x.name for x in study.plan.products]) == ("planned", ["Old"])
    assert study.profit == pytest.approx(study.today_profit)
    assert "1 of the 1 new products would not be worth making" in study.warnings[0]


def test_a_shorter_line_is_planned_where_the_long_one_does_not_pay():
    study = pans.plan(pans.write_case(products=3, operations=[{"tooling_cost": 6000}]), starts=1)
    assert (study.status, len(study.plan.products)) == ("planned", 1)
    assert study.profit == pytest.approx(pans.margin() - 6500, rel=1e-6)
    assert "2 of the 3 products would not be worth making" in study.warnings[0]


def test_a_calibrated_nest_with_an_outlook_and_a_competitor_who_answers():
    files = {
        "current.csv": "product,width,price,reprice,share\nOld,6,20,yes,25%\n",
        "rivals.csv": "product,area,price,unit_cost,share\nRival,16,24,9,40%\n",
        "outlook.csv": "period,size\n1,400\n2,600\n",
    }
    market = (
        "competitors = 'rivals.csv'\ncompetitors_respond = true\nsimilarity = 0.4\nexponent = 0.8"
    )
    folder = case("", products=1, files=files, market=market + "\noutlook = 'outlook.csv'")
    study = pans.plan(folder, starts=1)
    # For one respondent, each product's odds against no purchase are its share over 35%.
    old, rival = np.log(np.array([0.25, 0.4]) / 0.35)

    def profit(prices):
        odds = np.exp((old + 0.8 * (np.array([0, 1.2]) - 0.2 * (prices - 20))) / 0.6)
        nest = odds.sum() ** 0.6

        def theirs(price):
            return np.exp(rival - 0.16 * (price - 24))

        options = {"bounds": (10, 40), "options": {"xatol": 1e-10}}
        reply = minimize_scalar(lambda x: (9 - x) * theirs(x) / (1 + nest + theirs(x)), **options).x
        return 1000 * odds / odds.sum() * nest / (1 + nest + theirs(reply)) @ (prices - pans.COST)

    best = minimize(lambda prices: -profit(prices), [15.0, 15.0], method="Nelder-Mead")
    assert study.audit.ok and not study.audit.better_replies
    assert study.profit == pytest.approx(-best.fun - 500, rel=1e-6)


def test_a_current_product_that_no_machine_can_make_is_named():
    study = pans.plan(case("Wide,9,22,no,no\n", machines=[{"bed_width": 8}]), starts=1)
    assert study.status == "no plan" and "Wide: no machine can draw the pan" in study.message


def test_the_audit_holds_a_current_products_price_and_design():
    folder = case("Old,9,22,no,no\n", products=0)
    plan = pans.plan(folder, starts=1).plan
    for change, words in (
        ({"price": 21.0}, "The price of Old"),
        ({"design": {"width": np.array([8.0])}}, "held"),
    ):
        changed = replace(plan, products=(replace(plan.products[0], **change),))
        assert any(words in found for found in audit_plan(load_case(folder), changed).violations)


def test_one_that_loses_money_gets_every_machine_that_can_be_had():
    # It has 802 buyers, and each of the two presses makes 360.
    settings = {"products": 0, "material": 11, "hours": 0.5, "machines": [{"max_count": 2}]}
    study = pans.plan(case("Cheap,6,10,no,no\n", **settings), max_iterations=20, starts=1)
    assert study.plan.machines == {"Press": 2}
    assert study.profit == pytest.approx(-1.1 * 720 - 1000)


def test_all_may_be_dropped_beside_a_machine_that_is_far_too_dear():
    folder = case("Old,6,20,no,yes\n", products=0, machines=[{"investment": 1e9}])
    study = pans.plan(folder, starts=1)
    assert (study.status, study.plan.dropped, study.profit) == ("make nothing", ("Old",), 0)
