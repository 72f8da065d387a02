"""The market's answer to a line: competitors' prices, demand, margins and our best prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from atc_mdao.components.equations import logit
from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.equations.price_game import Equilibrium, PriceGame
from atc_mdao.planning.case import PRICE, Case
from atc_mdao.planning.model.catalogue import Catalogue
from atc_mdao.planning.model.line import Line

# Prices feed a linear programme whose answers differ by millionths of revenue.
_PRICING_TOLERANCES = {"ftol": 1e-11, "gtol": 1e-6}
# Of the mean demand: a product that sells less is scaled as if it sold this much.
_LEAST_DEMAND = 1e-2
# Of the market: a line that sells less is scaled as if it sold this much.
_NO_SALES = 1e-9
# In utility: two equilibria that differ by less are one.
_SAME_ANSWER = 1e-6


def horizon_of(case: Case) -> Horizon:
    """Return a case's periods and scenarios as arrays."""
    periods, _, _, probabilities, sizes = zip(*case.market.scenarios, strict=True)
    return Horizon(periods, probabilities, sizes, case.factory.discount_rate)


@dataclass(frozen=True)
class ResidualMarket:
    """What some of our products face, with all else fixed.

    For each respondent, ``inclusive_value`` is the log-sum utility of every other choice, and
    ``kept`` the margin that they bring if they make one of those.
    """

    buyers: np.ndarray
    inclusive_value: np.ndarray
    kept: np.ndarray

    def margins(self, appeal: np.ndarray, by_price: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the whole line's margin with one more product, for many designs and prices.

        Its utility is a row of ``appeal`` plus one of ``by_price``, and ``own`` its unit margin.
        """
        weights = np.column_stack([self.buyers, self.buyers * self.kept])
        sold, lost = logit.entrant_sales(appeal, by_price - self.inclusive_value, weights)
        return self.kept @ self.buyers + own * sold - lost

    def joined_by(self, utilities: np.ndarray, margins: np.ndarray) -> "ResidualMarket":
        """Return what is faced once these products are on offer too."""
        _, kept, _ = logit.expected_margins(utilities, margins, self.inclusive_value, self.kept)
        inclusive = logit.inclusive_value(utilities, self.inclusive_value)
        return ResidualMarket(self.buyers, inclusive, kept)

    def value(
        self, utilities: np.ndarray, margins: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the margin with these products, its slopes along their utilities, and sales."""
        chosen, each, slopes = logit.expected_margins(
            utilities, margins, self.inclusive_value, self.kept
        )
        return float(each @ self.buyers), slopes * self.buyers, chosen @ self.buyers


@dataclass(frozen=True)
class Answer:
    """A line's utilities, what it faces once competitors have answered, and what is sold."""

    utilities: np.ndarray
    faced: ResidualMarket
    equilibrium: Equilibrium | None
    demand: np.ndarray
    existing_margin: float


class MarketModel:
    """A Market as arrays. Attributes are the characteristics and then price.

    Buyers, and so demand and margins, are expected present values over the horizon. ``outside``
    is the choices whose prices are fixed, among them the products that we already sell.
    """

    def __init__(self, case: Case) -> None:
        self.data = market = case.market
        self.names, self.horizon = (*market.characteristics, PRICE), horizon_of(case)
        self.levels = [market.levels[name] for name in self.names]
        self.partworths = [market.partworths[name] for name in self.names]
        kind, price = market.interpolation, (self.levels[-1:], self.partworths[-1:])
        self.utility = logit.Utility(self.levels, self.partworths, kind, smooth=True)
        self.price_utility = logit.Utility(*price, kind, smooth=True)
        self.exact_price_utility = logit.Utility(*price, kind)
        self._exact_utility = logit.Utility(self.levels, self.partworths, kind)
        self.lowest, self.highest = self.utility.lowest.copy(), self.utility.highest.copy()
        self.span = self.highest - self.lowest
        if market.price_range is not None:
            self.lowest[-1], self.highest[-1] = market.price_range
        self.kept, self.buyers = 1 - market.retailer_margin, self.horizon.size * market.weights
        self.catalogue = Catalogue(market.chosen, market.prohibited)
        self.level_utility = np.reshape([x.utility for x in market.chosen], (-1, self.buyers.size))

        fixed = {
            x: own for x, own in market.competitors.items() if x not in (market.responding or ())
        }
        outside = np.logaddexp.reduce([market.none, *fixed.values()], axis=0)
        kept = np.zeros(outside.size)
        for name, seller in (market.existing or {}).items():
            margin = self.kept * market.offers[name][PRICE] - seller.unit_cost
            kept += margin * np.exp(fixed[name] - outside)
        self.outside = ResidualMarket(self.buyers, outside, kept)
        self.game = self._game() if market.responding else None
        self._last: tuple[Any, Any] = None, None

    def _game(self) -> PriceGame:
        market, rows, surveyed = self.data, self.data.responding or {}, self.levels[-1]
        prices = np.clip([market.offers[name][PRICE] for name in rows], *surveyed[[0, -1]])
        utilities = np.array([market.competitors[name] for name in rows])
        return PriceGame(
            utilities - self.exact_price_utility(prices[:, None]),
            prices,
            np.array([seller.unit_cost for seller in rows.values()]),
            np.unique([seller.firm for seller in rows.values()], return_inverse=True)[1],
            self.exact_price_utility,
            surveyed if market.interpolation == "linear" else surveyed[[0, -1]],
            market.weights,
            self.kept,
        )

    def fixed_utility(self, products: int) -> np.ndarray:
        """Return the utility of the attributes that the case fixes, for each slot."""
        fixed = self.data.fixed_utilities
        return np.zeros((products, 1)) if fixed is None else fixed[:products]

    def kinds(self, products: int) -> np.ndarray:
        """Number the slots, alike where the case fixes the same attributes."""
        fixed = self.data.fixed_attributes or ({},) * products
        return np.array([fixed.index(each) for each in fixed[:products]])

    def given_utility(self, line: Line) -> np.ndarray:
        """Return the utility of each product's fixed attributes and chosen levels."""
        fixed = self.fixed_utility(line.prices.size)
        return fixed + self.level_utility[line.levels].sum(axis=1) if self.catalogue else fixed

    def price_bounds(self, line: Line) -> np.ndarray:
        """Return each product's lowest and highest price. A price point is both."""
        if self.catalogue.has_price_points:
            return self.catalogue.prices[line.levels].sum(axis=1, keepdims=True).repeat(2, axis=1)
        return np.tile([self.lowest[-1], self.highest[-1]], (line.prices.size, 1))

    def answer(self, line: Line) -> Answer:
        """Return the market's answer to a line."""
        if self._last[0] is not line:
            utilities = self._exact_utility(line.attributes) + self.given_utility(line)
            utilities[list(line.withdrawn)] = -np.inf
            faced, equilibrium = self.facing(utilities)
            chosen = logit.choice_probabilities(utilities, faced.inclusive_value)
            existing = float((1 - chosen.sum(axis=0)) * faced.kept @ self.buyers)
            self._last = line, Answer(utilities, faced, equilibrium, chosen @ self.buyers, existing)
        return self._last[1]

    def demand(self, line: Line) -> np.ndarray:
        """Return q."""
        return self.answer(line).demand

    def facing(
        self, utilities: np.ndarray, near: Equilibrium | None = None
    ) -> tuple[ResidualMarket, Equilibrium | None]:
        """Return what products with these utilities face, and the competitors' prices.

        With ``near``, those follow that equilibrium, and no firm looks for a better peak.
        """
        if self.game is None:
            return self.outside, None
        inclusive = logit.inclusive_value(utilities, self.outside.inclusive_value)
        at = (
            self.game.stationary(near.prices, inclusive)
            if near
            else self.game.equilibrium(inclusive)
        )
        return self.outside.joined_by(self.game.utilities(at.prices), 0 * at.prices), at

    def margins(self, line: Line, costs: np.ndarray) -> np.ndarray:
        """Return what each unit earns. A product that would lose money is not made."""
        return np.maximum(self.kept * line.prices - costs, 0.0)

    def residual(self, line: Line, costs: np.ndarray, slots: Sequence[int]) -> ResidualMarket:
        """Return what products would face in some slots, if competitors kept their prices."""
        answer, margins = self.answer(line), self.margins(line, costs)
        others = np.ones(costs.size, bool)
        others[list(slots)] = False
        return answer.faced.joined_by(answer.utilities[others], margins[others])

    def strategic_slopes(
        self, utilities: np.ndarray, margins: np.ndarray, faced: ResidualMarket, at: Any
    ) -> np.ndarray:
        """Return the slopes of our margin along our utilities that come of competitors' answer."""
        if self.game is None:
            return np.zeros((len(utilities), 1))
        whole = faced.joined_by(utilities, margins)
        utility, by_price, _ = self.exact_price_utility.expansion(at.prices)
        theirs = np.exp(self.game.appeal + utility - whole.inclusive_value)
        by_their_price = -(theirs * by_price) @ (whole.kept * self.buyers)
        inclusive = logit.inclusive_value(utilities, self.outside.inclusive_value)
        return by_their_price @ self.game.response(at, inclusive) * np.exp(utilities - inclusive)

    def characteristic_values(self, line: Line, costs: np.ndarray) -> np.ndarray:
        """Return the slope of the line's margin along each product's characteristics."""
        answer, margins = self.answer(line), self.margins(line, costs)
        by_utility = answer.faced.value(answer.utilities, margins)[1] + self.strategic_slopes(
            answer.utilities, margins, answer.faced, answer.equilibrium
        )
        return self._exact_utility.linearised(line.attributes)[1](by_utility)[:, :-1]

    def repriced(self, line: Line, costs: np.ndarray) -> Line:
        """Return the line at the prices that give the most margin over these unit costs."""
        bounds = self.price_bounds(line)
        if (bounds[:, 0] == bounds[:, 1]).all():
            same = np.array_equal(line.prices, bounds[:, 0])
            return line if same else replace(line, prices=bounds[:, 0])
        answer, span = self.answer(line), self.span[-1]
        rest = answer.utilities - self.exact_price_utility(line.prices[:, None])
        sold = max(answer.demand.sum(), _NO_SALES * self.horizon.size)
        # The margin's curvature along a price goes with that product's sales.
        steps = span / np.sqrt(np.maximum(answer.demand / sold, _LEAST_DEMAND / costs.size))
        costs = np.minimum(costs, self.highest[-1] + span)

        def loss(scaled: np.ndarray, near: Equilibrium | None) -> tuple[float, np.ndarray]:
            by_price, along = self.price_utility.linearised((steps * scaled)[:, None])
            utilities, margins = rest + by_price, self.kept * steps * scaled - costs
            faced, at = self.facing(utilities, near)
            value, by_utility, sales = faced.value(utilities, margins)
            by_utility += self.strategic_slopes(utilities, margins, faced, at)
            slopes = self.kept * sales + along(by_utility)[:, 0]
            return -value / (span * sold), -slopes * steps / (span * sold)

        def best(near: Equilibrium | None) -> Line:
            scaled, options = bounds / steps[:, None], _PRICING_TOLERANCES
            start = line.prices / steps
            found = minimize(loss, start, (near,), jac=True, bounds=scaled, options=options)
            return replace(line, prices=np.clip(steps * found.x, *bounds.T))

        # Following the competitors' present prices is quick, and is right unless one then jumps.
        if (near := answer.equilibrium) and near.found:
            true = self.answer(priced := best(near))
            followed = self.facing(true.utilities, near)[0]
            if np.allclose(followed.inclusive_value, true.faced.inclusive_value, 0, _SAME_ANSWER):
                return priced
        return best(None)
