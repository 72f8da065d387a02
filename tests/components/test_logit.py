"""The choice model, against pyblp, closed forms and differences."""

import numpy as np
import pytest

from atc_mdao.components.equations.logit import NOT_OFFERED, ChoiceModel

RANDOM = np.random.default_rng(0)
BUYERS, NONE = 100 * RANDOM.dirichlet(np.ones(9)), RANDOM.normal(size=9)
OURS, MARGINS = RANDOM.normal(size=(4, 9)), RANDOM.uniform(-1, 5, 4)


@pytest.mark.parametrize("similarity", [0.3, 0.5, 0.95])
def test_nested_shares_agree_with_pyblp(similarity):
    pyblp = pytest.importorskip("pyblp")
    pyblp.options.verbose = False
    random = np.random.default_rng(1)
    features, prices = random.uniform(0, 1, (6, 2)), random.uniform(1, 2, 6)
    tastes, weights = random.normal(size=(40, 3)), random.dirichlet(np.ones(40))
    mean, spread = np.array([1.5, 1.0, -1.0]), np.array([2.0, 1.5, 0.25])
    products = {
        "market_ids": np.zeros(6, int),
        "firm_ids": np.arange(6),
        "nesting_ids": np.array([0, 0, 0, 0, 1, 2]),
        "x": features[:, 0],
        "y": features[:, 1],
        "prices": prices,
    }
    formula = pyblp.Formulation("0 + x + y + prices")
    simulation = pyblp.Simulation(
        (formula, formula),
        products,
        beta=mean,
        sigma=np.diag(spread),
        rho=similarity,
        xi=np.zeros(6),
        agent_data={"market_ids": np.zeros(40, int), "weights": weights, "nodes": tastes},
    )
    kept = pyblp.Iteration("return")
    theirs = simulation.replace_endogenous(np.zeros(6), prices, kept).product_data.shares.ravel()

    utilities = np.column_stack([features, prices]) @ (mean + spread * tastes).T
    market = ChoiceModel(weights, np.zeros(40), similarity).against(utilities[4:])
    assert market.sales(utilities[:4], MARGINS).demand == pytest.approx(theirs[:4], rel=1e-9)


@pytest.mark.parametrize("similarity", [0.0, 0.5, 0.95])
def test_copies_sell_as_one_product_with_their_number_to_the_power_lambda(similarity):
    market, odds = ChoiceModel(BUYERS, NONE, similarity), np.exp(OURS[0] - NONE)
    for copies in 1, 3:
        together = copies ** (1 - similarity) * odds
        demand = market.sales(np.tile(OURS[0], (copies, 1)), np.ones(copies)).demand
        assert demand == pytest.approx(BUYERS @ (together / (1 + together)) / copies)


@pytest.mark.parametrize("similarity", [0.0, 0.7])
def test_the_gradient_of_the_margin_with_some_products_already_in_the_nest(similarity):
    market = ChoiceModel(BUYERS, NONE, similarity)
    rest = market.joined_by(OURS[:2], MARGINS[:2])
    sales, step = rest.sales(OURS[2:], MARGINS[2:]), RANDOM.normal(size=(2, 9))
    assert sales.margin == pytest.approx(market.sales(OURS, MARGINS).demand @ MARGINS)
    ahead, behind = (rest.sales(OURS[2:] + x * step, MARGINS[2:]).margin for x in (1e-6, -1e-6))
    assert np.sum(sales.by_utility * step) == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("similarity", [0.0, 0.5, 0.9])
def test_the_quick_ranking_agrees_with_the_exact_margin(similarity):
    market = ChoiceModel(BUYERS, NONE, similarity).joined_by(OURS[:1], MARGINS[:1])
    by_price, margins = -np.outer([1.0, 4.0], np.ones(9)), np.array([[1.0, 3], [2, 5], [0, 4]])
    exact = [
        [
            market.sales(appeal + utility[None], margins[n, [k]]).margin
            for k, utility in enumerate(by_price)
        ]
        for n, appeal in enumerate(OURS[1:])
    ]
    quick = market.margins_with_one_more(OURS[1:], by_price, margins)
    assert quick == pytest.approx(np.array(exact), rel=1e-5)


def test_huge_utilities_and_products_not_offered_give_numbers():
    utilities = np.vstack([1e5 * OURS[:2], np.full(9, NOT_OFFERED)])
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        sales = ChoiceModel(BUYERS, 1e5 * NONE, 0.95).sales(utilities, MARGINS[:3])
    wins = np.argmax([*OURS[:2], NONE], axis=0)
    assert sales.demand == pytest.approx([BUYERS @ (wins == 0), BUYERS @ (wins == 1), 0], abs=1e-6)
