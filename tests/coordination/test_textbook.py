import runpy

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import (
    AlternatingDirections,
    ATCDriver,
    AugmentedLagrangian,
    Hierarchy,
    Outcome,
    QuadraticPenalty,
)
from atc_mdao.cases.textbook import beams, geometric_7, geometric_14, sellar, speed_reducer
from atc_mdao.cases.textbook.element import Discipline, element

WIDE = (1e-6, 1e6)
PROBLEMS = {
    "sellar": (sellar, {}),
    "geometric 7": (geometric_7, {}),
    "geometric 14": (geometric_14, {}),
    "geometric 14, five elements": (geometric_14, {"elements": 5}),
    "geometric 14, wide": (geometric_14, {"bounds": WIDE}),
    "geometric 14, five elements, wide": (geometric_14, {"elements": 5, "bounds": WIDE}),
    "speed reducer": (speed_reducer, {}),
    "beams": (beams, {}),
}


def coordinate(model, **options):
    problem = om.Problem(model, driver=ATCDriver(**options))
    problem.setup()
    Discipline.calls = 0
    return problem.run_driver(), problem


@pytest.mark.parametrize("partials", ["cs", "fd"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_defaults_reach_the_known_optimum(name, partials):
    module, options = PROBLEMS[name]
    result, problem = coordinate(module.build(partials, **options))
    assert result.success
    assert problem.get_val("system.objective") == pytest.approx(module.OPTIMUM, rel=1e-5)


@pytest.mark.parametrize(
    ("module", "gemseo"), [(sellar, 3637), (geometric_14, 5070), (speed_reducer, 1373)]
)
def test_finite_differences_need_fewer_calls_than_gemseo(module, gemseo):
    result, _ = coordinate(module.build("fd"))
    assert result.success
    assert 0 < Discipline.calls < gemseo


@pytest.mark.parametrize("module", [sellar, geometric_14, speed_reducer])
@pytest.mark.parametrize("method", [AlternatingDirections(accelerate=False), AugmentedLagrangian()])
def test_the_other_multiplier_methods_reach_the_optimum(module, method):
    result, problem = coordinate(module.build(), method=method)
    assert result.success
    assert problem.get_val("system.objective") == pytest.approx(module.OPTIMUM, rel=1e-5)


def test_the_quadratic_penalty_gets_as_near_as_its_tolerance():
    result, problem = coordinate(geometric_7.build(), method=QuadraticPenalty(), tolerance=1e-2)
    assert result.success
    assert problem.get_val("system.objective") == pytest.approx(geometric_7.OPTIMUM, rel=1e-2)


def test_the_quadratic_penalty_claims_no_accuracy_that_it_lacks():
    result, _ = coordinate(geometric_14.build(), method=QuadraticPenalty(), max_iterations=60)
    assert result.outcome is Outcome.ITERATION_LIMIT


def pair(left, right, span, partials="cs"):
    model = Hierarchy()
    model.add_subproblem("left", element(lambda x: {"f": left(x)}, {"x": span}, partials))
    model.add_subproblem("right", element(lambda x: {"f": right(x)}, {"x": span}, partials))
    model.add_link("left.x", "right.x")
    return model


def test_a_start_on_a_ridge_is_not_taken_for_an_optimum():
    # Together: (x - 3)^4 - (x - 3)^2, level at 3 and least, -1/4, on either side.
    result, problem = coordinate(pair(lambda x: (x - 3) ** 4, lambda x: -((x - 3) ** 2), (0, 3, 6)))
    assert result.success
    assert problem.get_val("system.objective") == pytest.approx(-0.25, rel=1e-5)


@pytest.mark.parametrize("start", [2.95, 3.05])
def test_a_start_beside_a_ridge_ends_on_its_better_side(start):
    def hump(x):
        return 0.01 * x - 0.1 * (x - 3) ** 2

    result, problem = coordinate(pair(lambda x: 1 + 0 * x, hump, (1, start, 6)))
    assert result.success
    assert problem.get_val("left.x") == pytest.approx(6)


def test_a_start_well_inside_a_basin_stays_in_it():
    result, problem = coordinate(pair(lambda x: 1 + 0 * x, lambda x: -((x - 3) ** 2), (1, 2, 6)))
    assert result.success
    assert problem.get_val("left.x") == pytest.approx(1)


def test_a_start_of_a_far_greater_size_does_not_loosen_the_answer():
    result, problem = coordinate(pair(np.exp, lambda x: -2 * x, (-50, 40, 50)))
    assert result.success
    assert problem.get_val("left.x") == pytest.approx(np.log(2), rel=1e-5)


@pytest.mark.parametrize("start", [1e6, 0.0])
def test_a_variable_that_is_mostly_an_offset_is_found_to_its_last_digits(start):
    left, right = (lambda x: (x - 1_000_001) ** 2), (lambda x: 3 * (x - 1_000_005) ** 2)
    result, problem = coordinate(pair(left, right, (-1e7, start, 1e7)))
    assert result.success
    assert problem.get_val("system.objective") == pytest.approx(12, rel=1e-5)


@pytest.mark.parametrize("partials", ["cs", "fd"])
def test_an_optimum_of_zero_is_confirmed_by_a_second_run(partials):
    model = pair(lambda x: (x - 2) ** 2, lambda x: 3 * (x - 2) ** 2, (-5, 1, 5), partials)
    result, problem = coordinate(model)
    assert result.success
    assert problem.run_driver().success
    assert problem.get_val("left.x") == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("partner", [lambda x: 3 * x**2, lambda x: x**4])
def test_an_optimum_of_zero_at_the_origin_is_reached(partner):
    result, problem = coordinate(pair(lambda x: x**2, partner, (-5, 2, 5)))
    assert result.success
    assert problem.get_val("left.x") == pytest.approx(0, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_an_example_runs_as_a_script(capsys):
    runpy.run_module("atc_mdao.cases.textbook.sellar", run_name="__main__")
    assert "objective 3.183394, known 3.183394" in capsys.readouterr().out
