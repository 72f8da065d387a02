"""What a study concludes and warns of, on the pan case."""

import numpy as np
import pytest

from atc_mdao import solve

from ..pans import CAPACITY, SURVEY, UTILITY, margin, plan, write_case

TWO_PRESSES = [{"machine": "Weak", "force": 10, "investment": 100}, {}]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"material": 45}, "costs $45.79 to make, and the highest surveyed price is $40.00"),
        ({"files": {"partworths.csv": SURVEY.replace("\n0,", "\n900,")}}, "nobody would buy"),
        ({"operations": [{"tooling_cost": 20_000}]}, "does not pay for its tooling of $20,000"),
        ({"hours": 100, "machines": [{"investment": 20_000}]}, "does not pay for the whole mach"),
        ({"factory": "capital_budget = 400"}, "No machine within the budget and the limits can"),
        (
            {
                "machines": [{"machine": "Oven"}, {}],
                "operations": [{}, {"operation": "bake"}],
                "factory": 'capital_budget = 900\nseconds = "seconds.csv"',
                "files": {"seconds.csv": "part,operation,Oven,Press\npan,draw,,5\npan,bake,5,\n"},
            },
            "within the budget of $900",
        ),
    ],
    ids=["unit cost", "no buyers", "tooling", "machines", "no machine", "budget"],
)
def test_make_nothing_says_why(case, reason):
    study = plan(write_case(**case), starts=2)
    assert (study.status, study.profit, study.plan.products) == ("make nothing", 0, ())
    assert reason in study.message


def test_no_design_inside_the_survey_is_no_plan():
    study = plan(write_case(widest=4.5), starts=2)
    assert study.status == "no plan"
    assert "surveyed range" in study.message


@pytest.mark.filterwarnings("error::openmdao.utils.om_warnings.OMDeprecationWarning")
@pytest.mark.parametrize("investment", [0, 100_000])
def test_an_owned_machine_is_used_whatever_a_new_one_costs(investment):
    study = plan(write_case(machines=[{"owned": 1, "investment": investment}]), starts=2)
    assert study.profit == pytest.approx(margin(), rel=2e-6)


def test_a_range_of_sizes_has_a_real_maximum():
    case = write_case(size=800, operations=[{"tooling_cost": 1500}])
    study = solve(case, "run", products=(1, 3), starts=2)
    expected = {n: margin(UTILITY + np.log(n), size=800) - 500 - 1500 * n for n in (1, 2, 3)}
    assert study.line_sizes == pytest.approx(expected, rel=2e-6)
    assert len(study.plan.products) == max(expected, key=expected.get) == 2
    assert any("Products 1 and 2 are all but identical" in each for each in study.warnings)


def test_a_product_that_does_not_earn_its_tooling_is_warned_of():
    study = plan(write_case(size=800, products=2, operations=[{"tooling_cost": 3000}]), starts=2)
    assert margin(UTILITY + np.log(2), size=800) - margin(size=800) < 3000
    assert any("not worth making" in each for each in study.warnings)


def test_a_sound_plan_has_no_warning():
    assert not plan(write_case(), starts=2).warnings


@pytest.mark.parametrize("strategy", ["milp", "penalty"])
def test_each_strategy_leaves_the_weak_press_and_buys_whole_machines(strategy):
    study = plan(write_case(size=3000, machines=TWO_PRESSES), strategy, starts=2)
    stages = [
        margin(cost=3.1 + 100 / CAPACITY, size=3000),
        margin(cost=3.1 + 500 / CAPACITY, size=3000),
        margin(size=3000) - 1500,
    ]
    assert [stage.audit.profit for stage in study.stages] == pytest.approx(stages, rel=2e-6)
    assert study.plan.machines == {"Press": 3}


@pytest.mark.parametrize(("wide_price", "width", "press"), [(900, 9, "Press"), (2500, 8.5, "Slim")])
def test_a_design_shrinks_to_a_narrow_press_only_if_that_pays(wide_price, width, press):
    slim = {"machine": "Slim", "bed_width": 8.5, "investment": 300}
    study = plan(write_case(machines=[slim, {"investment": wide_price}]), starts=2)
    assert study.profit == pytest.approx(max(margin(4.4) - 300, margin() - wide_price), rel=2e-6)
    assert study.plan.products[0].design["width"] == pytest.approx([width])
    assert study.plan.machines == {press: 1}


SCARCE = {"size": 3000, "machines": [{"max_count": 2}]}


@pytest.mark.parametrize(
    ("description", "case", "moved"),
    [
        ("Constraint slack", {}, lambda by: {"widest": 9 - by}),
        ("Time on Press", SCARCE, lambda by: {"hours": 1 + by / 2}),
        (
            "Bed width for pan",
            {"machines": [{"bed_width": 8}]},
            lambda by: {"machines": [{"bed_width": 8 + by}]},
        ),
    ],
    ids=["design", "capacity", "capability"],
)
def test_a_shadow_price_is_what_moving_the_limit_earns(description, case, moved):
    study = plan(write_case(**case), starts=2)
    (limit,) = (each for each in study.limits if each.description.startswith(description))
    again = plan(write_case("moved", **case | moved(0.002)), starts=2)
    assert (again.profit - study.profit) / 0.002 == pytest.approx(limit.shadow_price, rel=5e-3)


def test_the_price_of_a_budget_is_that_of_fractional_machines():
    study, again = (
        plan(write_case(size=3000, factory=f"capital_budget = {budget}"), starts=2)
        for budget in (1100, 1102)
    )
    (limit,) = (each for each in study.limits if each.kind == "capital")
    gain = again.relaxed_profit - study.relaxed_profit
    assert gain / 2 == pytest.approx(limit.shadow_price, rel=5e-3)
