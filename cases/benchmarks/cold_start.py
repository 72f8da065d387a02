"""Counts coordination iterations on fractional machines with no help from the search.

Designs are the plugin's neutral one, targets are drawn from the middle of the surveyed range,
volumes are at demand, and there is no allocation, machine or multiplier.
"""

import argparse

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver, ProductLine, load_case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", help="default: the built-in scale line")
    case = load_case(parser.parse_args().case)
    for seed in range(10):
        model = ProductLine(case)
        problem = om.Problem(model, driver=ATCDriver(disp=False), reports=False)
        problem.setup()
        market = model.market
        place = np.random.default_rng(seed).uniform(0.3, 0.7, (model.products, market.lowest.size))
        attributes = market.lowest + place * (market.highest - market.lowest)
        problem.set_val("marketing.characteristics", attributes[:, :-1])
        problem.set_val("marketing.price", attributes[:, -1])
        problem.run_model()
        problem.set_val("marketing.volume", problem.get_val("marketing.demand"))
        result = problem.run_driver()
        profit = problem.get_val("marketing.profit").item()
        print(f"seed {seed}: {result.outcome} in {result.iter_count} iterations at ${profit:,.0f}")


if __name__ == "__main__":
    main()
