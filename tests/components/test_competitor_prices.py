"""Competitors' equilibrium, against closed forms, exhaustive best replies and pyblp."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials
from scipy.special import lambertw, softmax

from atc_mdao.components.competitor_prices import CompetitorPrices
from atc_mdao.components.demand import Demand
from atc_mdao.components.equations.price_game import PriceGame
from atc_mdao.components.equations.utility import Utility


def game(appeal, levels, worths, costs, firms, interpolation="spline", weights=None, kept=1.0):
    levels, appeal = np.array(levels, float), np.array(appeal, float)
    weights = np.full(len(worths), 1 / len(worths)) if weights is None else np.array(weights)
    utility = Utility([levels], [np.array(worths, float)], interpolation)
    corners = levels if interpolation == "linear" else levels[[0, -1]]
    today = np.full(len(costs), levels.mean())
    return PriceGame(
        appeal, today, np.array(costs, float), np.array(firms), utility, corners, weights, kept
    )


@pytest.mark.parametrize(("highest", "kept"), [(60, 1.0), (60, 0.7), (14, 1.0)])
def test_a_monopolist_charges_the_logit_mark_up_or_the_highest_price(highest, kept):
    alone = game([[4.0]], [0, highest], [[0, -0.2 * highest]], [7], [0], kept=kept)
    price = 7 / kept + (1 + lambertw(np.exp(4 - 0.2 * 7 / kept - 1)).real) / 0.2
    found = alone.equilibrium(np.zeros(1))
    assert found.found and found.prices == pytest.approx([min(price, highest)], rel=1e-9)


def test_a_firm_leaves_the_peak_near_todays_price_for_a_higher_one():
    # Most buyers want a bargain, and a few will pay nearly anything.
    worths = [[0, -50], [0, -12]]
    alone = game([[25, 11]], [0, 100], worths, [5], [0], weights=[0.3, 0.7])
    prices = np.linspace(0, 100, 100_001)
    sold = 0.3 / (1 + np.exp(0.5 * prices - 25)) + 0.7 / (1 + np.exp(0.12 * prices - 11))
    profit = (prices - 5) * sold
    peaks = prices[1:-1][(profit[1:-1] > profit[:-2]) & (profit[1:-1] > profit[2:])]
    assert len(peaks) == 2 and abs(peaks[0] - 50) < abs(peaks[1] - 50)
    assert alone.equilibrium(np.zeros(2)).prices == pytest.approx(peaks[1:], abs=1e-3)


@pytest.mark.parametrize("interpolation", ["spline", "monotone", "linear"])
@pytest.mark.parametrize("seed", range(3))
def test_no_firm_has_a_better_reply_anywhere(seed, interpolation):
    random, costs = np.random.default_rng(seed), np.array([6, 12, 9])
    worths = -random.uniform(0.3, 2.5, (12, 5)).cumsum(axis=1)
    appeal = random.normal(3, 1.5, (3, 12))
    market = game(appeal, [10, 16, 25, 32, 45], worths, costs, [0, 0, 1], interpolation)
    found = market.equilibrium(np.zeros(12))
    assert found.found

    def profit(prices, own):
        utilities = appeal + market.price_utility(prices.reshape(-1, 1)).reshape(-1, 3, 12)
        shares = np.exp(utilities) / (1 + np.exp(utilities).sum(axis=1, keepdims=True))
        return (shares.mean(axis=2) * (prices - costs))[..., own].sum(axis=-1)

    for own in [0, 1], [2]:
        grid = np.reshape(np.meshgrid(*[np.linspace(10, 45, 71)] * len(own)), (len(own), -1)).T
        tried = np.tile(found.prices, (len(grid), 1))
        tried[:, own] = grid
        assert profit(tried, own).max() <= profit(found.prices, own) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_prices_agree_with_pyblp_on_a_mixed_logit_market(seed):
    pyblp = pytest.importorskip("pyblp")
    pyblp.options.verbose = False
    random, firms = np.random.default_rng(seed), [0, 0, 0, 1, 1, 2, 3]
    features, costs = random.uniform(0, 1, (7, 2)), random.uniform(1, 3, 7)
    tastes, weights = random.uniform(-1.7, 1.7, (60, 3)), random.dirichlet(np.ones(60))
    mean, spread = np.array([1.5, 1.0, -1.0]), np.array([2.0, 1.5, 0.25])
    products = {"market_ids": [0] * 7, "firm_ids": firms, "x": features[:, 0], "y": features[:, 1]}
    formula = pyblp.Formulation("0 + x + y + prices")
    simulation = pyblp.Simulation(
        (formula, formula),
        {name: np.array(column) for name, column in products.items()},
        beta=mean,
        sigma=np.diag(spread),
        xi=np.ones(7),
        agent_data={"market_ids": np.zeros(60, int), "weights": weights, "nodes": tastes},
    )
    expected = simulation.replace_endogenous(costs=costs).product_data.prices.ravel()

    betas = mean + spread * tastes
    worths = np.outer(betas[:, 2], [0, 20])
    market = game(1 + features @ betas[:, :2].T, [0, 20], worths, costs, firms, weights=weights)
    found = market.equilibrium(np.zeros(60))
    assert found.found and found.prices == pytest.approx(expected, rel=1e-9)


def marketing(costs, similarity=0.0):
    """Two products of ours, with levels to choose, three repriced rivals and an old product."""
    random = np.random.default_rng(0)
    levels = [np.array([1.0, 2, 4]), np.array([10.0, 20, 30, 50])]
    worths = [random.normal(size=(6, 3)), -random.uniform(1, 2, (6, 4)).cumsum(axis=1)]
    weights, appeal = random.dirichlet(np.ones(6)), random.normal(1, 1, (3, 6))
    options = {
        "products": 2,
        "market_size": 100,
        "levels": levels,
        "partworths": worths,
        "weights": weights,
        "outside_utility": random.normal(size=6),
        "level_utility": random.normal(size=(2, 6)),
        "existing": (random.normal(size=(1, 6)), np.array([2.5])),
        "similarity": similarity,
        "price_game": game(appeal, levels[1], worths[1], costs, [0, 0, 1], "spline", weights, 0.9),
    }
    problem = om.Problem(reports=False)
    rivals = problem.model.add_subsystem("rivals", CompetitorPrices(**options), promotes=["*"])
    rivals.linear_solver = om.DirectSolver(assemble_jac=False)
    problem.model.add_subsystem("choice", Demand(**options), promotes=["*"])
    problem.setup()
    problem["price"], problem["characteristics"] = [17, 26], [[1.5], [3.1]]
    problem["levels"] = np.eye(2)
    problem.run_model()
    return problem, options


@pytest.mark.parametrize("similarity", [0.0, 0.6])
@pytest.mark.parametrize(("costs", "at_the_top"), [([5, 8, 6], 0), ([5, 44, 6], 1)])
def test_partials_and_the_slopes_of_demand_through_the_answer(costs, at_the_top, similarity):
    problem, _ = marketing(costs, similarity)
    assert np.sum(problem["competitor_prices"] == 50) == at_the_top
    problem.model.run_apply_nonlinear()
    assert problem.model.get_nonlinear_vectors()[2].asarray() == pytest.approx(0, abs=1e-10)
    by_differences = {"form": "central", "step": 1e-5, "out_stream": None}
    assert_check_partials(problem.check_partials(**by_differences), 1e-6, 1e-6)
    of, by = ["demand", "existing_margin", "competitor_prices"], ["price", "characteristics"]
    for each in problem.check_totals(of, by, **by_differences).values():
        assert each.get("J_fwd", each.get("J_rev")) == pytest.approx(each["J_fd"], abs=1e-6)


def test_demand_and_the_old_products_margin_are_at_the_competitors_new_prices():
    problem, options = marketing([5, 8, 6])
    utility = Utility(options["levels"], options["partworths"])
    ours = utility(np.array([[1.5, 17], [3.1, 26]])) + options["level_utility"]
    theirs = options["price_game"].utilities(problem["competitor_prices"])
    choices = [*ours, *theirs, options["outside_utility"], *options["existing"][0]]
    buyers = 100 * options["weights"] * softmax(choices, 0)
    assert problem["demand"] == pytest.approx(buyers[:2].sum(axis=1))
    assert problem["existing_margin"] == pytest.approx(2.5 * buyers[-1].sum())
