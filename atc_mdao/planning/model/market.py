"""The market's answer to a line: demand, margins and the best prices."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from atc_mdao.components import logit
from atc_mdao.planning.case import PRICE, Market
from atc_mdao.planning.model.line import Line

# Prices feed a linear programme whose answers differ by millionths of revenue.
_PRICING_TOLERANCE = 1e-11


@dataclass(frozen=True)
class ResidualMarket:
    """What a product faces in one slot of a line, with the other products fixed.

    For each respondent, ``inclusive_value`` is the log-sum utility of every other choice, and
    ``kept`` the margin that they bring if they make one of those.
    """

    buyers: np.ndarray
    inclusive_value: np.ndarray
    kept: np.ndarray

    def margin(self, utility: np.ndarray, unit_margin: np.ndarray | float) -> np.ndarray:
        """Return the whole line's margin, for one new product or for a row of them."""
        taken = logit.entrant_probability(utility, self.inclusive_value)
        return (self.kept + taken * (unit_margin - self.kept)) @ self.buyers

    def slopes(self, utility: np.ndarray, unit_margin: float) -> tuple[np.ndarray, float]:
        """Return that margin's slopes along each respondent's utility and the unit margin."""
        taken = logit.entrant_probability(utility, self.inclusive_value)
        buying = self.buyers * taken
        return buying * (1 - taken) * (unit_margin - self.kept), float(buying.sum())


class MarketModel:
    """A Market as arrays. Attributes are the characteristics and then price."""

    def __init__(self, market: Market) -> None:
        self.data, self.names = market, (*market.characteristics, PRICE)
        self.levels = [market.levels[name] for name in self.names]
        self.partworths = [market.partworths[name] for name in self.names]
        kind = market.interpolation
        self.utility = logit.Utility(self.levels, self.partworths, kind, smooth=True)
        self.price_utility = logit.Utility(self.levels[-1:], self.partworths[-1:], kind, True)
        self._exact_utility = logit.Utility(self.levels, self.partworths, kind)
        self.lowest, self.highest = self.utility.lowest, self.utility.highest
        self.span = self.highest - self.lowest
        self.buyers, self.outside = market.size * market.weights, market.outside_utility

    def fixed_utility(self, products: int) -> np.ndarray:
        """Return the utility of the attributes that the case fixes, for each slot."""
        fixed = self.data.fixed_utilities
        return np.zeros((products, 1)) if fixed is None else fixed[:products]

    def utilities(self, line: Line) -> np.ndarray:
        """Return v, shaped (products, respondents)."""
        return self._exact_utility(line.attributes) + self.fixed_utility(line.prices.size)

    def demand(self, line: Line) -> np.ndarray:
        """Return q."""
        return logit.choice_probabilities(self.utilities(line), self.outside) @ self.buyers

    def residual(self, line: Line, costs: np.ndarray, slot: int) -> ResidualMarket:
        """Return what a product would face in one slot. One that loses money brings no margin."""
        others = np.arange(costs.size) != slot
        utilities, margins = self.utilities(line)[others], np.maximum(line.prices - costs, 0.0)
        kept = margins[others] @ logit.choice_probabilities(utilities, self.outside)
        inclusive = np.logaddexp.reduce(np.vstack([utilities, self.outside]), axis=0)
        return ResidualMarket(self.buyers, inclusive - self.fixed_utility(costs.size)[slot], kept)

    def repriced(self, line: Line, costs: np.ndarray) -> Line:
        """Return the line at the prices that give the most margin over these unit costs."""
        lowest, highest, span = self.lowest[-1], self.highest[-1], self.span[-1]
        rest = self.utility(line.attributes) + self.fixed_utility(costs.size)
        rest -= self.price_utility(line.prices[:, None])
        size = span * max(self.demand(line).sum(), 1e-9 * self.data.size)

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            prices = (span * scaled)[:, None]
            chosen = logit.choice_probabilities(rest + self.price_utility(prices), self.outside)
            margins, by_price = prices - costs[:, None], self.price_utility.slopes(prices)[0]
            slopes = (chosen + logit.margin_slopes(chosen, margins) * by_price) @ self.buyers
            return -((margins * chosen).sum(axis=0) @ self.buyers) / size, -slopes * span / size

        bounds, options = [(lowest / span, highest / span)], {"ftol": _PRICING_TOLERANCE}
        best = minimize(loss, line.prices / span, jac=True, bounds=bounds, options=options)
        return Line(line.designs, np.clip(span * best.x, lowest, highest))
