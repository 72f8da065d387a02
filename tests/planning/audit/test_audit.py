from dataclasses import replace
from importlib.resources import files
from math import exp, nan

import numpy as np
import pandas as pd
import pytest

from atc_mdao import load_case
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.plan import Assignment, Plan, Product

HOURS = "hours_per_period = 1"
PARTWORTHS = 'partworths = "partworths.csv"'


def tray_plan(width=7.5, price=20.0, volume=300.0, machine="Large", count=1, units=None):
    """By default the tray's utility is zero to both respondents."""
    work = Assignment(0, "pan", "draw", machine, volume if units is None else units)
    return Plan((Product(price, volume, {"width": np.array([width])}),), {machine: count}, (work,))


@pytest.mark.parametrize("name", ["reference", "narrow-press", "small-market"])
def test_best_known_plans_audit_to_their_profit(name, data, best_known):
    plan, record = best_known(name)
    audit = audit_plan(load_case(data / name), plan)
    assert audit.violations == ()
    assert audit.profit == pytest.approx(record["profit"], rel=1e-9)
    for product, expected in zip(audit.products, record["products"], strict=True):
        assert product.characteristics == pytest.approx(expected["characteristics"])
        assert product.demand == pytest.approx(expected["volume"], rel=1e-6)


def test_table_6_gives_the_papers_revenue_and_material_cost():
    case = load_case()
    table = pd.read_csv(files("atc_mdao.cases") / "scale_line" / "table_6.csv")
    products = tuple(
        Product(
            row.price, row.volume, {name: np.array([row[name]]) for name in case.design.variables}
        )
        for _, row in table.iterrows()
    )
    audit = audit_plan(case, Plan(products, {}, ()))
    assert audit.revenue == pytest.approx(94_792_600, abs=0.01)
    assert [product.unit_material_cost for product in audit.products] == pytest.approx([5.23] * 4)
    assert audit.material_cost == pytest.approx(5.23 * 3_720_000)


def test_every_figure_matches_a_hand_calculation(tray):
    audit = audit_plan(load_case(tray()), tray_plan())
    share = (1 / 2 + 1 / (1 + exp(1))) / 2
    assert audit.ok
    assert audit.products[0].characteristics == {"area": 15}
    assert (audit.products[0].share, audit.products[0].demand) == pytest.approx(
        (share, 1000 * share)
    )
    assert audit.no_purchase_share == pytest.approx(1 - share)
    # Two strokes at 30 a minute and a second to load, at 72 an hour.
    assert audit.machine_seconds.tolist() == [[0, 1500]]
    assert (audit.revenue, audit.material_cost) == (6000, 900)
    assert (audit.operating_cost, audit.capital_cost, audit.tooling_cost) == (30, 500, 0)
    assert (audit.cost, audit.profit) == (1430, 4570)


def test_making_nothing_is_feasible_and_earns_nothing(tray):
    audit = audit_plan(load_case(tray()), Plan((), {}, ()))
    assert (audit.ok, audit.profit, audit.no_purchase_share) == (True, 0, 1)
    assert audit.machine_seconds.shape == (0, 2)


@pytest.mark.parametrize(
    ("plan", "sentence"),
    [
        (tray_plan(width=3.9, volume=1), "width is 3.9, below its limit of 4"),
        (tray_plan(width=9.0001), "constraint slack is -0.0001, below its limit of 0"),
        (tray_plan(width=4.5, volume=1), "attribute area is 9, below its limit of 10"),
        (tray_plan(price=30.001, volume=1), "attribute price is 30.001, above"),
        (tray_plan(volume=384.472), "above its demand of 384.5"),
        (tray_plan(volume=-1, units=0), "has a volume of -1"),
        (tray_plan(units=299.999), "pan draw is done 300.0 times of the 300.0 needed"),
        (tray_plan(units=720.01), "Large has 3,600 s of work, above its capacity"),
        (tray_plan(count=0), "above its capacity of 0 s"),
        (tray_plan(machine="Small"), "bed width of 7 is below the part's 7.5"),
        (tray_plan(count=1.5), "1.5 of Large, which is not a whole number"),
        (tray_plan(count=-1), "has -1 of Large"),
        (tray_plan(units=-5), "has -5 units"),
        (tray_plan(machine="Huge"), "no machine Huge"),
        (tray_plan(machine="Huge"), "on Huge names something that the case or the plan lacks"),
        (tray_plan(width=nan), "no valid value for width"),
        (tray_plan(price=nan), "price is not a finite number"),
        (tray_plan(volume=nan, units=1), "has a volume of nan"),
        (tray_plan(count=nan), "has nan of Large"),
        (tray_plan(units=nan), "has nan units"),
    ],
)
def test_each_check_fails_when_it_should(tray, plan, sentence):
    audit = audit_plan(load_case(tray()), plan)
    assert not audit.ok
    assert any(sentence in violation for violation in audit.violations), audit.violations


def test_rounding_error_passes(tray):
    plan = tray_plan(width=9 + 1e-7, price=30 + 1e-6, volume=200, units=200 - 1e-5, count=1 + 1e-8)
    assert audit_plan(load_case(tray()), plan).violations == ()


def test_a_broken_constraint_is_named_in_plain_words(data, best_known):
    plan, _ = best_known("small-market")
    first = plan.products[0]
    first = replace(first, design={**first.design, "rack_length": np.array([1.0])})
    plan = replace(plan, products=(first, *plan.products[1:]))
    (violation,) = audit_plan(load_case(data / "small-market"), plan).violations
    assert "rack reaches the pinion" in violation


def test_the_first_two_stages_drop_their_limits(tray):
    case = load_case(tray(operations_csv=("15,2,1", "25,2,1")))
    plan = tray_plan(machine="Small", count=0.25)
    assert len(audit_plan(case, plan).violations) == 3
    force, bed = audit_plan(case, plan, whole_machines=False).violations
    assert "force of 20 is below the 25 needed" in force
    assert "bed width" in bed
    audit = audit_plan(case, plan, whole_machines=False, capable_only=False)
    assert (audit.ok, audit.capital_cost) == (True, 25)


def test_owned_machines_are_free_and_limits_hold(tray):
    machines = [("investment", "investment,owned,max_count"), ("100", "100,5,"), ("500", "500,1,3")]
    case = load_case(
        tray(machines_csv=machines, case_toml=(HOURS, f"{HOURS}\ncapital_budget = 500"))
    )
    audits = [audit_plan(case, tray_plan(count=count)) for count in (1, 2, 3, 4)]
    assert [audit.capital_cost for audit in audits] == [0, 500, 1000, 1500]
    assert [len(audit.violations) for audit in audits] == [0, 0, 1, 2]
    assert "cost 1,000, above the capital budget of 500" in audits[2].violations[0]
    assert "above the limit of 3" in audits[3].violations[0]


def test_machines_with_a_life_are_charged_an_annuity_but_budgeted_in_full(tray):
    extra = f"{HOURS}\nmachine_life_years = 2\ndiscount_rate = 0.1\ncapital_budget = 599"
    machines = [("investment", "investment,life_years"), ("100", "100,1"), ("500", "500,")]
    case = load_case(tray(case_toml=(HOURS, extra), machines_csv=machines))
    audit = audit_plan(case, replace(tray_plan(), machines={"Small": 1, "Large": 1}))
    assert audit.capital_cost == pytest.approx(110 + 500 / (1 / 1.1 + 1 / 1.21))
    assert "cost 600, above the capital budget" in audit.violations[0]


def test_tooling_is_paid_by_product_and_set_up_by_machine(tray):
    columns = [("load_seconds", "load_seconds,tooling_cost,setup_hours"), ("2,1", "2,1,70,0.1")]
    made, idle = tray_plan(width=7, volume=100).products[0], tray_plan(volume=0).products[0]
    work = [("Small", 40), ("Large", 30), ("Large", 30)]
    allocation = tuple(Assignment(0, "pan", "draw", *entry) for entry in work)
    plan = Plan((made, idle), {"Small": 1, "Large": 1}, allocation)
    audit = audit_plan(load_case(tray(operations_csv=columns)), plan)
    assert (audit.ok, audit.tooling_cost) == (True, 70)
    assert audit.machine_seconds.tolist() == [[120 + 360, 300 + 360], [0, 0]]
    assert audit.operating_cost == pytest.approx(4.8 + 13.2)


def test_the_seconds_table_gives_times_and_bars_machines(tray):
    case = load_case(
        tray(
            case_toml=(HOURS, f'{HOURS}\nseconds = "seconds.csv"'),
            machines_csv=("500\n", "500\nWelder,,,,10,26,50\n"),
            operations_csv=("2,1\n", "2,1\nhandle,weld,,,\n"),
            seconds_csv="part,operation,Large,Welder\nhandle,weld,,4\n",
        )
    )

    def audit(drawn_on, welded_on):
        work = (
            Assignment(0, "pan", "draw", drawn_on, 300),
            Assignment(0, "handle", "weld", welded_on, 600),
        )
        plan = Plan(tray_plan().products, {"Large": 1, "Welder": 1}, work)
        return audit_plan(case, plan, capable_only=False)

    assert audit("Large", "Welder").ok
    assert audit("Large", "Welder").machine_seconds.tolist() == [[0, 1500, 2400]]
    assert "weld is on Large, which cannot" in audit("Large", "Large").violations[0]
    assert "draw is on Welder, which cannot" in audit("Welder", "Welder").violations[0]


def test_the_designs_figures_replace_the_tables(tray):
    formulas = (
        '"handle_material_cost = width / 5", "pan_draw_force = 12 * width", '
        '"pan_draw_strokes = width / 2.5", "pan_draw_load_seconds = width / 3", "area'
    )
    case = load_case(tray(design_py=('"area', formulas), operations_csv=("15,2,1", "999,2,1")))
    audit = audit_plan(case, tray_plan())
    assert audit.ok
    assert audit.products[0].unit_material_cost == pytest.approx(2 + 2 * 1.5)
    assert audit.machine_seconds[0, 1] == pytest.approx(300 * (3 * 2 + 2.5))
    assert "force of 90 is below the 96" in audit_plan(case, tray_plan(width=8)).violations[0]


def test_competitors_weights_and_fixed_attributes_enter_the_logit(tray):
    fixed = '[line.fixed]\nbrand = ["Ours", "Theirs"]\nwarranty = 2\n[market]'
    case = load_case(
        tray(
            case_toml=[
                ("[market]", fixed),
                (PARTWORTHS, f'{PARTWORTHS}\ncompetitors = "rivals.csv"'),
            ],
            partworths_csv="weight,area=10,area=20,price=10,price=30,brand=Ours,brand=Theirs,"
            "warranty=1,warranty=3\n3,0,2,0,-2,1,0,0,1\n1,0,0,0,0,0,3,0,0\n",
            rivals_csv="product,area,price,brand,warranty\nRival,20,10,theirs,1\n",
        )
    )
    # The rival's utilities are 2 and 3. Ours are 1.5 and 0, or under the other brand 0.5 and 3.
    ours = 0.75 / (1 + exp(0.5)) + 0.25 / (1 + exp(3))
    audit = audit_plan(case, tray_plan(volume=1))
    assert audit.products[0].share == pytest.approx(ours)
    assert audit.competitor_shares == pytest.approx({"Rival": 1 - ours})
    assert audit.no_purchase_share == 0
    second = audit_plan(case, replace(tray_plan(volume=1), slots=(1,)))
    assert second.products[0].share == pytest.approx(0.75 / (1 + exp(1.5)) + 0.25 / 2)
    assert not audit_plan(case, replace(tray_plan(volume=1), slots=(2,))).ok
