from functools import partial

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
from scipy.special import softmax

from atc_mdao.components.demand import Demand
from atc_mdao.components.equations.utility import Utility

RANDOM = np.random.default_rng(0)
LEVELS = [np.array([1.0, 2, 4, 7]), np.array([0.0, 1]), np.array([10.0, 20, 30])]
WORTHS = [RANDOM.normal(size=(7, len(levels))) for levels in LEVELS]
WEIGHTS = RANDOM.dirichlet(np.ones(7))
NONE, RIVAL = RANDOM.normal(size=(2, 7))
PRODUCTS = np.array([[1.0, 0.3, 12], [3.1, 1.0, 20], [6.5, 0.6, 29]])


def evaluate(outside, worths=WORTHS, products=PRODUCTS, **options):
    demand = Demand(
        products=len(products),
        market_size=1000,
        levels=LEVELS,
        partworths=worths,
        weights=WEIGHTS,
        outside_utility=outside,
        **options,
    )
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("choice", demand, promotes=["*"])
    problem.setup(force_alloc_complex=True)
    problem["characteristics"], problem["price"] = products[:, :-1], products[:, -1]
    problem.run_model()
    return problem


def direct(others, worths=WORTHS, fixed=0.0):
    """Eq. 1 for one respondent at a time, each with splines of their own."""
    demand = np.zeros(len(PRODUCTS))
    for i, weight in enumerate(WEIGHTS):
        utilities = fixed + sum(
            CubicSpline(levels, own[i], bc_type="natural")(values)
            for levels, own, values in zip(LEVELS, worths, PRODUCTS.T, strict=True)
        )
        demand += 1000 * weight * softmax([*utilities, *(each[i] for each in others)])[:3]
    return demand


@pytest.mark.parametrize("others", [[NONE], [NONE, RIVAL], [np.full(7, -np.inf), RIVAL]])
def test_demand_is_a_weighted_logit_over_natural_splines(others):
    problem = evaluate(np.logaddexp.reduce(others, axis=0))
    assert problem["demand"] == pytest.approx(direct(others), rel=1e-12)
    assert_check_partials(problem.check_partials(method="cs", out_stream=None), 1e-9, 1e-9)


def test_fixed_attributes_add_to_utility():
    fixed = np.array([0.5, -1.0, 2.0])
    problem = evaluate(NONE, fixed_utility=fixed[:, None])
    assert problem["demand"] == pytest.approx(direct([NONE], fixed=fixed), rel=1e-12)


def test_chosen_levels_add_their_utilities():
    by_level, chosen = (
        RANDOM.normal(size=(4, 7)),
        np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 1, 0, 1]]),
    )
    problem = evaluate(NONE, level_utility=by_level)
    problem["levels"] = chosen
    problem.run_model()
    utilities = chosen @ by_level + Utility(LEVELS, WORTHS)(PRODUCTS)
    assert problem["demand"] == pytest.approx(1000 * softmax([*utilities, NONE], 0)[:3] @ WEIGHTS)
    assert_check_partials(problem.check_partials(method="cs", out_stream=None), 1e-9, 1e-9)


def test_huge_utilities_do_not_overflow():
    worths = [5000 * own for own in WORTHS]
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        problem = evaluate(5000 * NONE, worths)
        slopes = problem.compute_totals("demand", ["price", "characteristics"])
    assert problem["demand"] == pytest.approx(direct([5000 * NONE], worths), abs=1e-9)
    assert all(np.isfinite(each).all() for each in slopes.values())


def test_utility_goes_on_straight_beyond_the_survey():
    spline = CubicSpline(LEVELS[0], WORTHS[0].T, bc_type="natural")
    utility, beyond = Utility(LEVELS[:1], WORTHS[:1]), np.array([[-2.0], [17.0]])
    expected = [spline(1) - 3 * spline(1, 1), spline(7) + 10 * spline(7, 1)]
    assert utility(beyond) == pytest.approx(np.array(expected))
    assert utility.slopes(beyond)[0] == pytest.approx(spline([1, 7], 1))


@pytest.mark.parametrize(
    ("interpolation", "curve"),
    [("monotone", PchipInterpolator), ("linear", partial(make_interp_spline, k=1))],
)
def test_other_interpolations(interpolation, curve):
    products = np.array([[1.5, 0.3, 12], [3.1, 0.9, 22], [6.5, 0.6, 29]])
    utilities = sum(
        curve(x, own.T)(z) for x, own, z in zip(LEVELS, WORTHS, products.T, strict=True)
    )
    problem = evaluate(NONE, products=products, interpolation=interpolation)
    expected = 1000 * softmax([*utilities, NONE], axis=0)[:3] @ WEIGHTS
    assert problem["demand"] == pytest.approx(expected, rel=1e-9)
    assert_check_partials(problem.check_partials(method="cs", out_stream=None), 1e-9, 1e-9)


def test_a_nest_with_a_withdrawn_product_and_one_made_elsewhere():
    existing = RIVAL[None], np.array([2.0])
    problem = evaluate(NONE, similarity=0.6, withdrawn=(1,), existing=existing)
    odds = np.exp(np.vstack([Utility(LEVELS, WORTHS)(PRODUCTS[[0, 2]]), RIVAL]) / 0.4)
    nest = odds.sum(axis=0) ** 0.4
    first, last, old = 1000 * odds / odds.sum(axis=0) * nest / (nest + np.exp(NONE)) @ WEIGHTS
    assert problem["demand"] == pytest.approx([first, 0, last], rel=1e-12)
    assert problem["existing_margin"] == pytest.approx(2 * old, rel=1e-12)
    assert_check_partials(problem.check_partials(method="cs", out_stream=None), 1e-9, 1e-9)
