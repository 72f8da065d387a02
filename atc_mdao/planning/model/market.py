"""The market's answer to a line: competitors' prices, demand, margins and our best prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.equations.logit import NOT_OFFERED, ChoiceModel, Sales, unit_margin
from atc_mdao.components.equations.price_game import Equilibrium, PriceGame
from atc_mdao.components.equations.utility import Utility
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
class Answer:
    """A line's utilities, what it faces once competitors have answered, and what is sold."""

    utilities: np.ndarray
    faced: ChoiceModel
    equilibrium: Equilibrium | None
    demand: np.ndarray
    existing_margin: float


class Probabilities(NamedTuple):
    """Each respondent's probability of each slot, each row of the competitors table, and none."""

    products: np.ndarray
    competitors: dict[str, np.ndarray]
    none: np.ndarray


class MarketModel:
    """A Market as arrays. Attributes are the characteristics and then price.

    Buyers, and so demand and margins, are expected present values over the horizon. ``existing``
    has the utilities and unit margins of our products that are made elsewhere, and ``fixed_market``
    holds those and every other choice whose price is fixed.
    """

    def __init__(self, case: Case) -> None:
        self.data = market = case.market
        self.names, self.horizon = (*market.characteristics, PRICE), horizon_of(case)
        self.levels = [market.levels[name] for name in self.names]
        self.partworths = [market.partworths[name] for name in self.names]
        kind, price = market.interpolation, (self.levels[-1:], self.partworths[-1:])
        self.utility = Utility(self.levels, self.partworths, kind, smooth=True)
        self.price_utility = Utility(*price, kind, smooth=True)
        self.exact_utility, self.exact_price_utility = self.utility, self.price_utility
        if kind == "linear":
            self.exact_utility = Utility(self.levels, self.partworths, kind)
            self.exact_price_utility = Utility(*price, kind)
        self.lowest, self.highest = self.utility.lowest.copy(), self.utility.highest.copy()
        self.span = self.highest - self.lowest
        if market.price_range is not None:
            self.lowest[-1], self.highest[-1] = market.price_range
        self.kept, self.buyers = 1 - market.retailer_margin, self.horizon.size * market.weights
        self.catalogue = Catalogue(market.chosen, market.prohibited)
        self.level_utility = np.reshape([x.utility for x in market.chosen], (-1, self.buyers.size))
        self.current = market.current

        ours = market.existing or {}
        apart = {*ours, *(market.responding or ())}
        fixed = [utility for name, utility in market.competitors.items() if name not in apart]
        outside = np.logaddexp.reduce([market.none, *fixed], axis=0)
        prices = np.array([market.offers[name][PRICE] for name in ours])
        costs = np.array([seller.unit_cost for seller in ours.values()])
        utilities = np.reshape([market.competitors[name] for name in ours], (-1, outside.size))
        self.existing = utilities, self.unit_margins(prices, costs)
        others = ChoiceModel(self.buyers, outside, market.similarity)
        self.fixed_market = others.joined_by(*self.existing)
        self.game = self._game() if market.responding else None
        self._last: tuple[Line, Answer] | None = None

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

    def fixed_utility(self, slots: int) -> np.ndarray:
        """Return each slot's calibration constant plus the utility of its fixed attributes."""
        market, constants = self.data, np.zeros((slots, 1))
        if market.constants:
            current = [market.constants[product.name] for product in self.current]
            ours = current + [market.constants[name] for name in market.existing or ()]
            constants[:] = np.mean(ours or list(market.constants.values()))
            constants[: len(current), 0] = current
        fixed = market.fixed_utilities
        return constants if fixed is None else constants + fixed[:slots]

    def kinds(self, slots: int) -> np.ndarray:
        """Number the slots, alike where the case fixes the same attributes."""
        fixed = self.data.fixed_attributes or ({},) * slots
        return np.array([fixed.index(attributes) for attributes in fixed[:slots]])

    def new_slots(self, line: Line) -> list[int]:
        """Return the slots of a line's new products."""
        return [slot for slot in line.offered if slot >= len(self.current)]

    def given_utility(self, line: Line) -> np.ndarray:
        """Return each product's utility apart from its characteristics and price."""
        fixed = self.fixed_utility(line.prices.size)
        return fixed + self.level_utility[line.levels].sum(axis=1) if self.catalogue else fixed

    def offered_prices(self, line: Line) -> np.ndarray:
        """Return each product's lowest and highest price, if it is new. A price point is both."""
        if self.catalogue.has_price_points:
            return self.catalogue.prices[line.levels].sum(axis=1, keepdims=True).repeat(2, axis=1)
        return np.tile([self.lowest[-1], self.highest[-1]], (line.prices.size, 1))

    def price_bounds(self, line: Line) -> np.ndarray:
        """Return those for a whole line, in which a current product may always keep its price."""
        bounds = self.offered_prices(line)
        if self.catalogue.has_price_points:
            return bounds
        for ends, product in zip(bounds, self.current, strict=False):
            allowed = [product.price, *ends] if product.reprice else [product.price]
            ends[:] = min(allowed), max(allowed)
        withdrawn = list(line.withdrawn)
        bounds[withdrawn] = line.prices[withdrawn, None].clip(*bounds[withdrawn].T[..., None])
        return bounds

    def has_price_choice(self, line: Line) -> bool:
        """Tell whether any of a line's prices may vary."""
        return bool(np.ptp(self.price_bounds(line), axis=1).any())

    def answer(self, line: Line) -> Answer:
        """Return the market's answer to a line."""
        if self._last is None or self._last[0] is not line:
            utilities = self.exact_utility(line.attributes) + self.given_utility(line)
            utilities[list(line.withdrawn)] = NOT_OFFERED
            faced, equilibrium = self.facing(utilities)
            existing_margin, _, demand = faced.sales(utilities, np.zeros(len(utilities)))
            self._last = line, Answer(utilities, faced, equilibrium, demand, existing_margin)
        return self._last[1]

    def demand(self, line: Line) -> np.ndarray:
        """Return q."""
        return self.answer(line).demand

    def probabilities(self, line: Line) -> Probabilities:
        """Return what each respondent chooses, once competitors have answered a line."""
        answer, market = self.answer(line), self.data
        choices, rivals = answer.faced.choices(answer.utilities), dict(market.competitors)
        if self.game and answer.equilibrium:
            repriced = self.game.utilities(answer.equilibrium.prices)
            rivals.update(zip(market.responding or (), repriced, strict=True))
        competitors = {
            name: choices.nest * np.exp(utility / answer.faced.scale - choices.log_sum)
            if name in (market.existing or ())
            else np.exp(utility - choices.inclusive_value)
            for name, utility in rivals.items()
        }
        none = np.exp(market.none - choices.inclusive_value)
        return Probabilities(choices.chosen, competitors, none)

    def facing(
        self, utilities: np.ndarray, near: Equilibrium | None = None
    ) -> tuple[ChoiceModel, Equilibrium | None]:
        """Return what products with these utilities face, and the competitors' prices.

        With ``near``, those follow that equilibrium, and no firm looks for a better peak.
        """
        if self.game is None:
            return self.fixed_market, None
        inclusive = self.fixed_market.choices(utilities).inclusive_value
        if near is None:
            equilibrium = self.game.equilibrium(inclusive)
        else:
            equilibrium = self.game.stationary(near.prices, inclusive)
        return self.fixed_market.against(self.game.utilities(equilibrium.prices)), equilibrium

    def unit_margins(self, prices: np.ndarray, costs: np.ndarray | float) -> np.ndarray:
        """Return what a unit earns at each price and cost."""
        return unit_margin(prices, costs, self.kept)

    def least_margins(self, slots: int) -> np.ndarray:
        """Return the least that a sale earns. Only a current product is made at a loss."""
        return np.where(np.arange(slots) < len(self.current), -np.inf, 0.0)

    def margins(self, line: Line, costs: np.ndarray) -> np.ndarray:
        """Return what each of a line's products earns from a buyer who chooses it."""
        return np.maximum(self.unit_margins(line.prices, costs), self.least_margins(costs.size))

    def residual(self, line: Line, costs: np.ndarray, slots: Sequence[int]) -> ChoiceModel:
        """Return what products would face in some slots, if competitors kept their prices."""
        answer, margins = self.answer(line), self.margins(line, costs)
        others = np.ones(costs.size, bool)
        others[list(slots)] = False
        return answer.faced.joined_by(answer.utilities[others], margins[others])

    def strategic_gradient(
        self, utilities: np.ndarray, margins: np.ndarray, faced: ChoiceModel, at: Equilibrium | None
    ) -> np.ndarray:
        """Return what competitors' repricing adds to our margin's gradient by our utilities."""
        if self.game is None or at is None:
            return np.zeros((len(utilities), 1))
        whole = faced.choices(utilities)
        earned = whole.nest * faced.joined_by(utilities, margins).mean_margin * self.buyers
        by_their_prices = -self.game.diversions(at.prices, whole.inclusive_value) @ earned
        apart = self.fixed_market.choices(utilities)
        return by_their_prices @ at.response * apart.chosen

    def sales(
        self, utilities: np.ndarray, margins: np.ndarray, near: Equilibrium | None = None
    ) -> tuple[Sales, Equilibrium | None]:
        """Return the sales of products once competitors have answered, and their prices."""
        faced, equilibrium = self.facing(utilities, near)
        margin, by_utility, demand = faced.sales(utilities, margins)
        by_utility += self.strategic_gradient(utilities, margins, faced, equilibrium)
        return Sales(margin, by_utility, demand), equilibrium

    def characteristic_values(self, line: Line, costs: np.ndarray) -> np.ndarray:
        """Return the gradient of the line's margin by each product's characteristics."""
        sales, _ = self.sales(self.answer(line).utilities, self.margins(line, costs))
        return self.exact_utility.linearised(line.attributes)[1](sales.by_utility)[:, :-1]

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

        def best(near: Equilibrium | None) -> Line:
            """Return the best prices, with competitors' followed from ``near`` or found anew."""

            def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
                nonlocal near
                by_price, chain = self.price_utility.linearised((steps * scaled)[:, None])
                margins = self.unit_margins(steps * scaled, costs)
                sales, equilibrium = self.sales(rest + by_price, margins, near)
                near = near and equilibrium
                gradient = self.kept * sales.demand + chain(sales.by_utility)[:, 0]
                return -sales.margin / (span * sold), -gradient * steps / (span * sold)

            start, limits = line.prices / steps, bounds / steps[:, None]
            found = minimize(loss, start, jac=True, bounds=limits, options=_PRICING_TOLERANCES)
            return replace(line, prices=np.clip(steps * found.x, *bounds.T))

        # Following the competitors' present prices is quick, and is right unless one then jumps.
        if (near := answer.equilibrium) and near.found:
            true = self.answer(priced := best(near))
            followed = self.facing(true.utilities, near)[0]
            if np.allclose(followed.outside, true.faced.outside, 0, _SAME_ANSWER):
                return priced
        return best(None)
