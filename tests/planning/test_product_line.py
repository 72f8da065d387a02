"""The ProductLine as an ordinary OpenMDAO model."""

import json

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, InputError, ProductLine, load_case, plan_line
from atc_mdao.planning.fleet import Candidates, Stage, plan_production
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.designer import Designer
from atc_mdao.planning.stages.line_problem import LineProblem

from .pans import CAPACITY, COST, margin, write_case


# SLSQP's driver points out that the table's forces, which are constants, depend on no variable.
@pytest.mark.filterwarnings("ignore:The following constraints or objectives")
def test_both_drivers_reach_one_fractional_profit_from_one_start(data):
    case = load_case(data / "reference", 2)
    products = json.loads((data / "reference/best-known.json").read_text())["products"][:2]
    profits = []
    for driver in ATCDriver(), om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, maxiter=500):
        model = ProductLine(case)
        problem = om.Problem(model, driver=driver, reports=False)
        problem.setup()
        designer = Designer(model.factory, model.market)
        designs = np.array(
            [[each["design"][x] for x in case.design.variables] for each in products]
        )
        line = Line(tuple(map(designer.evaluate, designs)), np.full(2, 22.0))
        start = plan_production(model.factory, Candidates.fixed(model.market, line), Stage.CAPABLE)
        line_problem = LineProblem(problem)
        line_problem.start_targets(start)
        line_problem.start_designs(line)
        assert problem.run_driver().success
        profits.append(problem["marketing.profit"].item())
    assert profits[0] == pytest.approx(profits[1], rel=1e-5)
    assert profits[0] > 1.01 * start.profit


@pytest.mark.filterwarnings("ignore:The following constraints or objectives")
@pytest.mark.parametrize("driver", [ATCDriver, om.ScipyOptimizeDriver])
def test_the_model_as_built_solves_under_either_driver(driver):
    problem = om.Problem(ProductLine(load_case(write_case())), driver=driver(), reports=False)
    problem.setup()
    assert problem.run_driver().success
    assert problem["marketing.profit"] == pytest.approx(margin(cost=COST + 500 / CAPACITY), 1e-5)


def test_plan_line_leaves_the_model_at_the_plan():
    model = ProductLine(load_case(write_case(size=3000)))
    problem = om.Problem(model, driver=ATCDriver(), reports=False)
    problem.setup()
    study = plan_line(problem, starts=2)
    assert problem["manufacturing.bought"] == pytest.approx([study.plan.machines["Press"]])
    assert problem["marketing.price"] == pytest.approx([study.plan.products[0].price])
    assert problem["marketing.profit"] == pytest.approx(study.profit, rel=1e-6)


def test_plan_line_refuses_another_driver():
    problem = om.Problem(ProductLine(load_case(write_case())), reports=False)
    with pytest.raises(InputError, match="ATCDriver"):
        plan_line(problem)
