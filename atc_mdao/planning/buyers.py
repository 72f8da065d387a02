"""The market's answer to a line, for the search that chooses where coordination starts."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from atc_mdao.components.logit import Utility, choice_probabilities
from atc_mdao.planning.case import PRICE, Market
from atc_mdao.planning.shop import Line


@dataclass(frozen=True)
class Opening:
    """One empty place in a line, with the other products fixed.

    Attributes
    ----------
    hurdle
        The utility at which each respondent is as likely as not to take the new product.
    kept
        The margin that each respondent brings if they do not take it.
    """

    counts: np.ndarray
    hurdle: np.ndarray
    kept: np.ndarray

    def margin(self, utility: np.ndarray, unit_margin: np.ndarray | float) -> np.ndarray:
        """Return the whole line's margin, for one new product or for a row of them."""
        return (self.kept + expit(utility - self.hurdle) * (unit_margin - self.kept)) @ self.counts

    def slopes(self, utility: np.ndarray, unit_margin: float) -> tuple[np.ndarray, float]:
        """Return that margin's slopes along each respondent's utility and the unit margin."""
        taken = expit(utility - self.hurdle)
        buying = self.counts * taken
        return buying * (1 - taken) * (unit_margin - self.kept), float(buying.sum())


class Buyers:
    """A Market as arrays. Attributes are the characteristics and then price."""

    def __init__(self, market: Market) -> None:
        names = (*market.characteristics, PRICE)
        self.market = market
        self.levels = [market.levels[name] for name in names]
        self.partworths = [market.partworths[name] for name in names]
        self.utility = Utility(self.levels, self.partworths)
        self.lowest, self.highest = self.utility.lowest, self.utility.highest
        self.counts = market.size * market.weights
        self.outside = market.outside_utility

    def fixed_utility(self, products: int) -> np.ndarray:
        """Return the utility of the attributes that the case fixes, for each place in the line."""
        fixed = self.market.fixed_utilities
        return np.zeros((products, 1)) if fixed is None else fixed[:products]

    def demand(self, attributes: np.ndarray) -> np.ndarray:
        """Return q."""
        return self._choices(attributes) @ self.counts

    def opening(self, line: Line, costs: np.ndarray, slot: int) -> Opening:
        """Return what a product would face in one place of a line with these unit costs."""
        others = np.arange(len(costs)) != slot
        fixed = self.fixed_utility(len(costs))
        utilities = (self.utility(line.attributes) + fixed)[others]
        kept = (line.prices - costs)[others] @ choice_probabilities(utilities, self.outside)
        hurdle = np.logaddexp.reduce(np.vstack([utilities, self.outside]), axis=0) - fixed[slot]
        return Opening(self.counts, hurdle, kept)

    def repriced(self, line: Line, costs: np.ndarray) -> Line:
        """Return the line at the prices that give the most margin over these unit costs."""
        attributes, span = line.attributes, self.highest[-1] - self.lowest[-1]
        price_utility = Utility(self.levels[-1:], self.partworths[-1:])
        rest = self.utility(attributes) - price_utility(attributes[:, -1:])
        rest += self.fixed_utility(len(costs))
        size = span * max(self.demand(attributes).sum(), 1e-9 * self.market.size)

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            prices = (span * scaled)[:, None]
            chosen = choice_probabilities(rest + price_utility(prices), self.outside)
            margins = prices - costs[:, None]
            each = (margins * chosen).sum(axis=0)
            slopes = chosen * (1 + (margins - each) * price_utility.slopes(prices)[0])
            return -(each @ self.counts) / size, -(slopes @ self.counts) * span / size

        bounds = [(self.lowest[-1] / span, self.highest[-1] / span)] * len(costs)
        best = minimize(loss, line.prices / span, jac=True, bounds=bounds, options={"ftol": 1e-11})
        return Line(line.concepts, np.clip(span * best.x, self.lowest[-1], self.highest[-1]))

    def _choices(self, attributes: np.ndarray) -> np.ndarray:
        utilities = self.utility(attributes) + self.fixed_utility(len(attributes))
        return choice_probabilities(utilities, self.outside)
