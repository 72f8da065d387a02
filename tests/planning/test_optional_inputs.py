"""Each optional input, through ``solve``, against the closed form of the pan case."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from atc_mdao import solve

from .pans import CAPACITY, COST, UTILITY, margin, write_case

BRANDED = "none,area=10,area=20,price=10,price=40,brand=A,brand=B\n0,3,5,-2,-8,0,-0.7\n"


def check(profit, fleet, **case):
    study = solve(write_case(**case), "run", starts=2)
    assert (study.status, study.audit.violations) == ("planned", ())
    assert study.profit == pytest.approx(profit, rel=2e-6)
    assert study.plan.machines == fleet
    assert all(stage.converged for stage in study.stages)
    return study


def best_width(profit):
    best = minimize_scalar(lambda width: -profit(width), bounds=(5, 9), options={"xatol": 1e-9})
    assert 5.1 < best.x < 8.9
    return best.x, -best.fun


def test_with_no_optional_input():
    study = check(margin() - 500, {"Press": 1})
    assert study.plan.products[0].design["width"] == pytest.approx([9])
    assert study.relaxed_profit == pytest.approx(margin(cost=COST + 500 / CAPACITY), rel=1e-6)


def test_a_competitor():
    # Its utility is 1 + 3 - 4 = 0, which doubles the odds of not buying from us.
    files = {"rivals.csv": "product,area,price\nRival,15,20\n"}
    profit = margin(UTILITY - np.log(2)) - 500
    check(profit, {"Press": 1}, files=files, market='competitors = "rivals.csv"')


def test_owned_machines_cost_nothing_to_buy():
    check(margin(size=3000) - 500, {"Press": 3}, size=3000, machines=[{"owned": 2}])


def test_a_limit_on_the_count_raises_the_price():
    profit = margin(size=3000, most=2 * CAPACITY) - 1000
    check(profit, {"Press": 2}, size=3000, machines=[{"max_count": 2}])


def test_a_capital_budget_counts_full_prices():
    profit = margin(size=3000, most=2 * CAPACITY) - 2 * 50
    factory = "capital_budget = 1400\nmachine_life_years = 10"
    check(profit, {"Press": 2}, size=3000, factory=factory)


def test_life_and_discount_rate_give_an_annuity():
    annuity = 500 / (1 / 1.1 + 1 / 1.1**2 + 1 / 1.1**3)
    check(margin() - annuity, {"Press": 1}, factory="machine_life_years = 3\ndiscount_rate = 0.1")


def test_tooling_is_paid_for_each_product():
    # Two equal products sell as one with twice the odds.
    profit = margin(UTILITY + np.log(2), size=900) - 500 - 2 * 70
    check(profit, {"Press": 1}, size=900, products=2, operations=[{"tooling_cost": 70}])


def test_set_up_takes_time_and_money():
    profit = margin(most=0.9 * CAPACITY) - 500 - 0.1 * 72
    check(profit, {"Press": 1}, operations=[{"setup_hours": 0.1}])


def test_the_seconds_table_gives_times_and_rules_machines_out():
    check(
        margin(cost=3 + 2 * 0.02) - 600,
        {"Oven": 1},
        machines=[{"investment": 1}, {"machine": "Oven", "investment": 600}],
        factory='seconds = "seconds.csv"',
        files={"seconds.csv": "part,operation,Press,Oven\npan,draw,,2\n"},
    )


def test_material_cost_that_depends_on_the_design():
    # An inch is worth $2 to the buyer and costs 0.25 * width, so the best width is 8.
    profit = margin(1 + 0.4 * 8, cost=8.1) - 500
    study = check(profit, {"Press": 1}, outputs=["pan_material_cost = width**2 / 8"])
    assert study.plan.products[0].design["width"] == pytest.approx([8], rel=1e-3)


def test_force_that_depends_on_the_design():
    check(margin(1 + 0.4 * 7.5) - 500, {"Press": 1}, outputs=["pan_draw_force = 12 * width"])


@pytest.mark.parametrize(
    ("output", "seconds"),
    [
        ("pan_draw_strokes = 3 * width**2", lambda width: 6 * width**2 + 1),
        ("pan_draw_load_seconds = 7 * width**2", lambda width: 4 + 7 * width**2),
    ],
    ids=["strokes", "load time"],
)
def test_time_that_depends_on_the_design(output, seconds):
    width, best = best_width(lambda width: margin(1 + 0.4 * width, 3 + 0.02 * seconds(width)))
    study = check(best - 500, {"Press": 1}, hours=100, outputs=[output])
    assert study.plan.products[0].design["width"] == pytest.approx([width], rel=1e-3)


def test_fixed_attributes_differ_by_product():
    check(
        margin(UTILITY + np.log(1 + np.exp(-0.7)), size=900) - 500,
        {"Press": 1},
        size=900,
        products=2,
        line='[line.fixed]\nbrand = ["B", "A"]',
        files={"partworths.csv": BRANDED},
    )
