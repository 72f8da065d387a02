"""What a plan would earn with one thing changed, as ``evaluate`` would find it."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from atc_mdao.planning.case import PRICE, Case
from atc_mdao.planning.fleet import Candidates, Stage, plan_production
from atc_mdao.planning.loading.market.utilities import with_competitor_prices
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.results.record import PricePoint, Swing

CURVE_PRICES = 9
_SWING = 0.1


class WhatIf:
    """Values changes to a plan: each on its best fleet if ``exact``, or else at marginal cost."""

    def __init__(self, ascent: BlockAscent, final: ExactPlan, exact: bool) -> None:
        self.ascent, self.line = ascent, final.as_offered().line
        self.on_fleets = exact and final.stage is Stage.WHOLE
        # With no machines, marginal costs are the whole of the costs.
        self.exact = self.on_fleets or final.stage is not Stage.WHOLE
        self._margin_to_profit = final.audit.profit - ascent.margin(self.line)

    def profit(self, line: Line, case: Case | None = None) -> float:
        """Return what a line earns, by default in the plan's case."""
        ascent = self.ascent
        if case is not None:
            ascent = copy(ascent)
            ascent.factory, ascent.market = FactoryModel(case), MarketModel(case)
            line = replace(line, designs=tuple(replace(x, memo={}) for x in line.designs))
        if not self.on_fleets:
            return ascent.margin(line) + self._margin_to_profit
        factory = ascent.factory
        made = plan_production(factory, Candidates.fixed(ascent.market, line), Stage.WHOLE)
        assert made is not None, "Making nothing is always feasible."
        # The programme charges tooling even for a product of which it makes none.
        unmade = tuple(np.flatnonzero(~made.volumes.any(axis=0)).tolist())
        unspent = factory.tooling_cost(line) - factory.tooling_cost(replace(line, withdrawn=unmade))
        return made.profit + unspent

    def price_curve(self, slot: int) -> Iterator[PricePoint]:
        """Yield the line's profit and one product's share, over the prices that it may have."""
        market, line = self.ascent.market, self.line
        prices = np.linspace(market.lowest[-1], market.highest[-1], CURVE_PRICES)
        if points := [x.value for x in market.data.chosen if x.attribute == PRICE and x.offered]:
            prices = np.array([min(points, key=lambda x: abs(x - price)) for price in prices])
        for price in np.union1d(prices, line.prices[slot]).tolist():
            repriced = line.replacing(slot, line.designs[slot], price)
            share = market.answer(repriced).demand[slot] / market.horizon.size
            yield PricePoint(price=price, profit=self.profit(repriced), share=share)

    def tornado(self) -> list[Swing]:
        """Return the profit with each input lower and higher, the widest swing first."""
        lower, higher = (dict(self._scaled_inputs(1 + change)) for change in (-_SWING, _SWING))
        swings = [Swing(input=name, down=lower[name], up=higher[name]) for name in lower]
        return sorted(swings, key=lambda swing: -abs(swing.up - swing.down))

    def _scaled_inputs(self, factor: float) -> Iterator[tuple[str, float]]:
        case, line = self.ascent.factory.case, self.line
        market, machines = case.market, case.factory.machines
        outlook = tuple(x._replace(size=factor * x.size) for x in market.outlook)
        resized = replace(market, size=factor * market.size, outlook=outlook)
        yield "Market size", self.profit(line, replace(case, market=resized))
        designs = tuple(replace(x, material_cost=factor * x.material_cost) for x in line.designs)
        yield "Material costs", self.profit(replace(line, designs=designs), case)
        if machines:
            rates = [replace(x, machine_rate=factor * x.machine_rate) for x in machines]
            prices = [replace(x, investment=factor * x.investment) for x in machines]
            for name, changed in ("Machine rates", rates), ("Machine prices", prices):
                factory = replace(case.factory, machines=tuple(changed))
                yield name, self.profit(line, replace(case, factory=factory))
        if market.competitors.keys() - (market.existing or {}).keys():
            repriced = with_competitor_prices(market, factor)
            yield "Competitors' prices", self.profit(line, replace(case, market=repriced))
