"""Block coordinate ascent on a line's margin: one product at a time, and then all the prices."""

from copy import copy

import numpy as np

from atc_mdao.planning.case import Case
from atc_mdao.planning.model import EvaluatedDesign, FactoryModel, Line, MarketModel
from atc_mdao.planning.search.designer import Designer, Value
from atc_mdao.planning.search.settings import SEARCH


class BlockAscent:
    """Improves lines. ``surcharge`` is added to each unit's cost, as when capacity is scarce.

    ``reach`` are the routes that some design could use, and ``loosest`` their widest limits.
    """

    def __init__(self, case: Case) -> None:
        self.factory, self.market = FactoryModel(case), MarketModel(case.market)
        self.designer = Designer(self.factory, self.market)
        self.surcharge = 0.0
        self.reach = self.factory.within_reach(self.designer.neutral)
        widest = np.where(self.reach, self.factory.limits, 0.0).max(axis=2).min(axis=1)
        self.loosest = np.where(self.factory.need_varies, widest, np.inf)

    def surcharged(self, surcharge: float) -> "BlockAscent":
        """Return this ascent at another surcharge."""
        other = copy(self)
        other.surcharge = surcharge
        return other

    def costs(self, line: Line) -> np.ndarray:
        """Return each product's marginal cost."""
        return np.array([self.factory.unit_cost(each) for each in line.designs]) + self.surcharge

    def margin(self, line: Line) -> float:
        """Return revenue less marginal cost. A product that would lose money is not made."""
        return float(self.market.demand(line) @ np.maximum(line.prices - self.costs(line), 0.0))

    def repriced(self, line: Line) -> Line:
        """Return the line at its best prices."""
        return self.market.repriced(line, self.costs(line))

    def ascend(self, line: Line, tolerance: float) -> Line:
        """Redesign each product in turn, on the routes that it has, until little is gained."""
        line = self.repriced(line)
        margin = self.margin(line)
        for _ in range(SEARCH.sweeps):
            for slot in range(len(line.designs)):
                routes = self.factory.best_routes(line.designs[slot])
                limits = self.factory.limits_of(routes)
                other, gain = self.best_response(line, slot, routes, limits, tolerance)
                line = other if gain > 0 else line
            line = self.repriced(line)
            before, margin = margin, self.margin(line)
            if margin - before <= tolerance * margin:
                break
        return line

    def best_response(
        self, line: Line, slot: int, routes: np.ndarray, limits: np.ndarray, tolerance: float
    ) -> tuple[Line, float]:
        """Return the line with one slot's best product on given routes, and the margin gained.

        The gain is -inf if no design is feasible.
        """
        factory, market = self.factory, self.market
        residual, sales = market.residual(line, self.costs(line), slot), market.demand(line)
        by_cost, to_z = factory.unit_cost_slope(routes), factory.vectors["characteristics"][0]
        volume = max(sales[slot], 0.1 * sales.mean(), 1e-300)
        size = SEARCH.objective_scale * line.prices[slot] * volume

        def objective(design: EvaluatedDesign, price: float) -> Value:
            attributes = np.append(design.characteristics, price)[None]
            utility = market.utility(attributes)[0]
            unit_margin = price - factory.unit_cost(design, routes) - self.surcharge
            by_utility, sold = residual.slopes(utility, unit_margin)
            slopes = market.utility.slopes(attributes)[:, 0] @ by_utility
            value = float(residual.margin(utility, unit_margin))
            by_output = slopes[:-1] @ to_z - sold * by_cost
            return value / size, by_output / size, (slopes[-1] + sold) / size

        start = line.designs[slot], float(line.prices[slot])
        if (found := self.designer.improve(objective, start, limits, 0.01 * tolerance)) is None:
            return line, -np.inf
        return line.replacing(slot, *found), size * (objective(*found)[0] - objective(*start)[0])
