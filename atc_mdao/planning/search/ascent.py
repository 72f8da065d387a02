"""Block coordinate ascent on a line's margin: one product at a time, and then all the prices.

Products that are tied by a shared part are one block.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from atc_mdao.planning.case import Case
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.designer import Designer, Value
from atc_mdao.planning.search.levels import LevelSearch
from atc_mdao.planning.search.settings import SEARCH


@dataclass(frozen=True)
class Optimum:
    """A locally best line, and its revenue less marginal cost."""

    line: Line
    margin: float


class BlockAscent:
    """Improves lines. ``surcharge`` is added to each unit's cost, as when capacity is scarce.

    ``reach`` are the routes that some design could use, and ``loosest`` their widest limits.
    """

    def __init__(self, case: Case) -> None:
        self.factory = factory = FactoryModel(case)
        self.market = MarketModel(case)
        self.designer = Designer(factory, self.market)
        self.surcharge = 0.0
        self.reach = factory.within_reach(self.designer.neutral)
        widest = np.where(self.reach, factory.limits, 0.0).max(axis=2, initial=0.0)
        widest = widest[:, self.reach.any(axis=1)].min(axis=1, initial=np.inf)
        self.loosest = np.where(factory.need_varies, widest, np.inf)

    def surcharged(self, surcharge: float) -> "BlockAscent":
        """Return this ascent at another surcharge."""
        other = copy(self)
        other.surcharge = surcharge
        return other

    def blank(self, slots: int, products: int) -> Line:
        """Return the current products as they are, then so many new ones, then unused slots."""
        current, market = self.market.current, self.market
        designs = (*self.factory.current, *[self.designer.neutral] * (slots - len(current)))
        prices = np.full(slots, market.highest[-1])
        prices[: len(current)] = [product.price for product in current]
        return Line(designs, prices, withdrawn=tuple(range(len(current) + products, slots)))

    def costs(self, line: Line) -> np.ndarray:
        """Return each product's marginal cost."""
        return self.factory.unit_costs(line) + self.surcharge

    def margin(self, line: Line) -> float:
        """Return revenue less marginal cost, and whatever tooling and set-up the line spares."""
        answer, margins = self.market.answer(line), self.market.margins(line, self.costs(line))
        spared = self.factory.fixed_saving(line.parts, line.sharing)
        return float(answer.demand @ margins + answer.existing_margin + spared)

    def profit_bound(self, margin: float, slots: int) -> float:
        """Return the most that a line with this margin, at its best prices, earns on any fleet."""
        return margin - slots * self.factory.fixed_costs.sum() + self.factory.owned_worth

    def distance(self, one: Line, other: Line) -> float:
        """Return how far apart two lines are, once their products are paired off."""
        if (slots := one.offered) != other.offered:
            return np.inf
        gaps = (np.abs(one.attributes[:, None] - other.attributes) / self.market.span).max(axis=2)
        kinds = self.market.kinds(len(gaps))
        gaps += (one.levels[:, None] != other.levels).any(axis=2) | (kinds[:, None] != kinds)
        gaps = gaps[np.ix_(slots, slots)]
        return float(gaps[linear_sum_assignment(gaps)].max(initial=0.0))

    def distinct(
        self, lines: Sequence[Line], same: float = SEARCH.same, known: Sequence[Optimum] = ()
    ) -> list[Optimum]:
        """Return the best of each set of lines that are within ``same`` of each other."""
        kept: list[Optimum] = []
        optima = [*known, *(Optimum(line, self.margin(line)) for line in lines)]
        for optimum in sorted(optima, key=lambda optimum: -optimum.margin):
            if all(self.distance(optimum.line, other.line) > same for other in kept):
                kept.append(optimum)
        return kept

    def in_order(self, line: Line) -> Line:
        """List the new product that sells best first, unless the case tells the slots apart."""
        new, order = np.array(self.market.new_slots(line), int), np.arange(line.prices.size)
        if np.unique(self.market.kinds(order.size)[new]).size > 1:
            return line
        order[new] = new[np.argsort(-self.market.demand(line)[new], kind="stable")]
        if (sharing := line.sharing) is not None:
            sharing = (sharing[:, order, None] == sharing[:, None, order]).argmax(axis=2)
        designs = tuple(line.designs[slot] for slot in order)
        return Line(designs, line.prices[order], sharing, line.withdrawn)

    def repriced(self, line: Line) -> Line:
        """Return the line at its best prices."""
        return self.market.repriced(line, self.costs(line))

    def at_corners(self, line: Line) -> Line:
        """Move each price onto a corner of utility nearby if that pays: the ascent rounds them."""
        market = self.market
        if market.data.interpolation != "linear":
            return line
        for slot, (lowest, highest) in enumerate(market.price_bounds(line)):
            gaps = np.abs(market.levels[-1] - line.prices[slot])
            corner = market.levels[-1][gaps.argmin()]
            if (
                0 < gaps.min() < SEARCH.near_corner * market.span[-1]
                and lowest <= corner <= highest
            ):
                line = max(line, line.replacing(slot, line.designs[slot], corner), key=self.margin)
        return line

    def levels(self, line: Line, banned_part: int | None = None) -> LevelSearch:
        """Return a search over the line's levels and prices, with its designs held."""
        return LevelSearch(self.factory, self.market, line, self.surcharge, banned_part)

    def ascend(self, line: Line, tolerance: float, relevel: bool = True) -> Line:
        """Redesign each block in turn, on the routes that it has, until little is gained."""
        line, margin = self.repriced(line), -np.inf
        for _ in range(SEARCH.sweeps):
            if self.market.catalogue and relevel:
                line = self.levels(line).climbed()
            line = self.tied(line)
            margin = self.margin(line) if margin == -np.inf else margin
            for block in self.factory.sharing.blocks(line) if self.designer.has_plugin else ():
                other, gain = self.best_response(line, block, tolerance)
                line = other if gain > 0 else line
            line = self.repriced(line)
            before, margin = margin, self.margin(line)
            if margin - before <= tolerance * abs(margin):
                break
        return line

    def tied(self, line: Line) -> Line:
        """Return the line with its shared parts made equal: at worst, by copying a design."""
        sharing = self.factory.sharing
        for block in sharing.blocks(line) if line.sharing is not None else ():
            x = np.array([design.x for design in line.designs])
            if not np.array_equal(x[block], np.take_along_axis(x, sharing.ties(line), 0)[block]):
                line, gain = self.best_response(line, block, SEARCH.medium)
                if gain == -np.inf:
                    limits = [self.loosest] * len(block)
                    line, gain = self.best_response(line, block, SEARCH.medium, limits)
                for slot in block if gain == -np.inf else ():
                    first, levels = line.designs[block[0]], line.designs[slot].levels
                    copied = self.factory.design(first.x, first.outputs, levels)
                    line = line.replacing(slot, copied, line.prices[slot])
        return line

    def best_response(
        self,
        line: Line,
        block: Sequence[int],
        tolerance: float,
        limits: Sequence[np.ndarray] | None = None,
        routes: Sequence[np.ndarray] | None = None,
    ) -> tuple[Line, float]:
        """Return the line with a block's best products, and the margin gained.

        By default each stays on its routes and within their limits. The gain is -inf if no
        design is feasible.
        """
        factory, market, block = self.factory, self.market, list(block)
        start = Line(tuple(line.designs[slot] for slot in block), line.prices[block])
        routes = routes or list(map(factory.best_routes, start.designs))
        limits = limits or list(map(factory.limits_of, routes))
        answer, costs = market.answer(line), self.costs(line)
        residual, margins = market.residual(line, costs, block), market.margins(line, costs)
        strategic = market.strategic_gradient(
            answer.utilities, margins, answer.faced, answer.equilibrium
        )[block]
        given, to_z = market.given_utility(line)[block], factory.vectors["characteristics"].matrix
        first_outputs = np.array([design.outputs for design in start.designs])
        by_cost = np.array(list(map(factory.unit_cost_gradient, start.designs, routes)))
        costs = np.array(list(map(factory.unit_cost, start.designs, routes))) + self.surcharge
        if not np.isfinite(costs).all():
            return line, -np.inf
        costs -= (by_cost * first_outputs).sum(axis=1)
        volume = max(answer.demand[block].mean(), SEARCH.least_sales * answer.demand.mean(), 1e-300)
        size = SEARCH.objective_scale * (start.prices.mean() or 1.0) * volume

        def objective(outputs: np.ndarray, prices: np.ndarray) -> Value:
            attributes = np.column_stack([outputs @ to_z.T, prices])
            utilities, chain = market.utility.linearised(attributes)
            margins = market.unit_margins(prices, costs + (by_cost * outputs).sum(axis=1))
            value, by_utility, sold = residual.sales(utilities + given, margins)
            if market.game is not None:
                value, by_utility = value + np.sum(strategic * utilities), by_utility + strategic
            by_attribute = chain(by_utility)
            by_output = by_attribute[:, :-1] @ to_z - sold[:, None] * by_cost
            return value / size, by_output / size, (by_attribute[:, -1] + market.kept * sold) / size

        ties = np.searchsorted(block, factory.sharing.ties(line)[block]) if block[1:] else None
        found = self.designer.improve(objective, start, limits, SEARCH.inner * tolerance, ties)
        if found is None:
            return line, -np.inf
        designs, prices = list(line.designs), line.prices.copy()
        for slot, design, price in zip(block, found.designs, found.prices, strict=True):
            designs[slot], prices[slot] = design, price
        reached = objective(np.array([design.outputs for design in found.designs]), found.prices)[0]
        gain = size * (reached - objective(first_outputs, start.prices)[0])
        return replace(line, designs=tuple(designs), prices=prices), gain
