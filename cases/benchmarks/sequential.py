"""Measures what deciding together adds to planning in turn: marketing, design, then the factory.

Marketing sets the characteristics and prices that earn most, at the unit cost of the plugin's
starting design. Design comes as near to each target as its constraints and the largest machines
allow. The factory buys the best fleet for the result. In the kinder variant, marketing first
sets its prices again, knowing the designs and their costs.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from atc_mdao import load_case, solve
from atc_mdao.planning.case import Case
from atc_mdao.planning.examples import EXAMPLES, example_folder
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.model import EvaluatedDesign, Line
from atc_mdao.planning.plugin import quietly
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.designer import Value
from atc_mdao.planning.search.settings import SEARCH
from atc_mdao.planning.stages.exact_plan import exact_plan

MARKETING_STARTS, DESIGN_STARTS = 40, 8


def targets(ascent: BlockAscent, products: int, random: np.random.Generator) -> np.ndarray:
    """Return marketing's characteristics and price for each product."""
    market, neutral = ascent.market, ascent.designer.neutral
    cost = ascent.factory.unit_cost(neutral, ascent.factory.cheapest(neutral, ascent.reach))
    span, size = market.highest - market.lowest, market.horizon.size * market.highest[-1]

    def loss(places: np.ndarray) -> tuple[float, np.ndarray]:
        attributes = market.lowest + span * places.reshape(products, -1)
        utilities, chain = market.utility.linearised(attributes)
        margins = market.unit_margins(attributes[:, -1], cost)
        (value, by_utility, sales), _ = market.sales(
            utilities + market.fixed_utility(products), margins
        )
        slopes = chain(by_utility)
        slopes[:, -1] += market.kept * sales
        return -value / size, -(slopes * span).ravel() / size

    starts = random.uniform(size=(MARKETING_STARTS, products * span.size))
    found = (minimize(loss, x, jac=True, bounds=[(0, 1)] * x.size) for x in starts)
    return market.lowest + span * min(found, key=lambda each: each.fun).x.reshape(products, -1)


def nearest(
    ascent: BlockAscent, target: np.ndarray, random: np.random.Generator
) -> EvaluatedDesign:
    """Return the design that is nearest a target, in shares of the surveyed ranges."""
    designer, span = ascent.designer, ascent.market.span[:-1]
    to_z, scale = ascent.factory.vectors["characteristics"].matrix, SEARCH.perturbation_scale

    def nearness(outputs: np.ndarray, prices: np.ndarray) -> Value:
        miss = (target[:-1] - to_z @ outputs[0]) / span
        return -0.5 * scale * miss @ miss, scale * (miss / span)[None] @ to_z, 0 * prices

    improve = partial(designer.improve, nearness, limits=[ascent.loosest], tolerance=1e-10)
    starts = [designer.neutral, *(designer.scattered(random) for _ in range(DESIGN_STARTS - 1))]
    lines = filter(None, (improve(Line((each,), target[-1:])) for each in starts))
    designs = [line.designs[0] for line in lines]
    misses = np.array([-nearness(each.outputs[None], target[-1:])[0] for each in designs])
    # Of designs that are as near, an engineer takes the cheapest.
    near = np.flatnonzero(misses <= misses.min() + SEARCH.fine)
    return min((designs[n] for n in near), key=ascent.factory.unit_cost)


def in_turn(case: Case, products: int) -> np.ndarray:
    """Return the audited profit at marketing's first prices, and at its second."""
    ascent, random = BlockAscent(case), np.random.default_rng(0)
    factory, wanted = ascent.factory, targets(ascent, products, random)
    line = Line(tuple(nearest(ascent, each, random) for each in wanted), wanted[:, -1])
    free, asked = factory.sharing.least(products), factory.sharing.everything(products)
    line = ascent.tied(replace(line, sharing=free if case.factory.choose_sharing else asked))
    lines = line, ascent.repriced(line)
    audits = [exact_plan(factory, ascent.market, each, Stage.WHOLE).audit for each in lines]
    assert all(each.ok for each in audits)
    return np.array([each.profit for each in audits])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=EXAMPLES, help="examples, or cases' folders")
    print("| Case | Together | In turn | Together adds | In turn, repriced | Together adds |")
    print("|---" * 6 + "|")
    for name in parser.parse_args().cases:
        case = load_case(example_folder(name) if name in EXAMPLES else name)
        with tempfile.TemporaryDirectory() as folder:
            together = solve(case, folder).profit
        with quietly():
            profits = np.max([in_turn(case, size) for size in case.line_sizes], axis=0)
        cells = (f"{case.money(x)} | {together / x - 1:.1%}" for x in profits)
        print(f"| {name} | {case.money(together)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
