"""Chooses machines, the work on each, and how much to sell.

For given designs and prices this is exact. With several price points, revenue is interpolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from atc_mdao.components.production import machine_time
from atc_mdao.planning.fleet.candidates import Candidates, Variant
from atc_mdao.planning.fleet.milp import Milp
from atc_mdao.planning.fleet.settings import FLEET
from atc_mdao.planning.model import FactoryModel, Line


class Stage(Enum):
    """The paper's three stages."""

    UNLIMITED = "no capability limits"
    CAPABLE = "capable machines"
    WHOLE = "whole machines"


@dataclass(frozen=True)
class ProductionPlan:
    """A line, its volumes, the machines to buy, V_jlmn, and the profit expected of them."""

    line: Line
    volumes: np.ndarray
    bought: np.ndarray
    units: np.ndarray
    profit: float
    surcharge: float

    def machine_time(self, factory: FactoryModel) -> np.ndarray:
        """Return T_jm, set-up included."""
        seconds = np.array([design.seconds for design in self.line.designs])
        return machine_time(self.units, seconds, factory.setup_seconds @ (self.units > 0))


def plan_production(
    factory: FactoryModel,
    candidates: Candidates,
    stage: Stage,
    bought: np.ndarray | None = None,
    excluded: Sequence[np.ndarray] = (),
    least_profit: float = -np.inf,
) -> ProductionPlan | None:
    """Return the most profitable plan, with a given purchase or any but the ``excluded``.

    Returns None if there is none that earns ``least_profit``.
    """
    programme = _Programme(factory, candidates, stage)
    programme.buy(bought, excluded)
    return programme.solve(least_profit)


class _Programme:
    """The programme, with volumes in units of the largest."""

    def __init__(self, factory: FactoryModel, candidates: Candidates, stage: Stage) -> None:
        self.factory, self.candidates, self.stage = factory, candidates, stage
        self.milp = milp = Milp()
        self.prices = np.array([point.prices for point in candidates.points])
        volumes = np.array([point.volumes for point in candidates.points])
        self.unit = max(volumes.max(), 1e-9)
        self.volumes = volumes / self.unit
        self.money = FLEET.money_units / (self.unit * self.prices.max())
        margins = self.prices - [design.material_cost for design in candidates.line.designs]

        self.mix = milp.variables((margins * volumes).sum(axis=1) * self.money)
        milp.limit((self.mix, 1.0), low=1.0, high=1.0)
        self.forgone = milp.variables(-margins.max(axis=0) * self.unit * self.money)
        self.loads: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in factory.owned]
        self.most_load = np.zeros(factory.owned.size)
        self.set_ups: list[tuple[int, int]] = []
        self.variants = candidates.variants or [
            [Variant(design, price, 0.0)]
            for design, price in zip(candidates.line.designs, candidates.line.prices, strict=True)
        ]
        products = map(self._add_product, range(len(self.variants)))
        self.routes, self.units, self.picks = zip(*products, strict=True)

    def _add_product(self, slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factory, milp, variants = self.factory, self.milp, self.variants[slot]
        limited = self.stage is not Stage.UNLIMITED
        able = np.array([factory.capable(each.design.needs * limited) for each in variants])
        routes = np.any(able, axis=0)
        operation, machine = np.nonzero(routes)
        seconds = self.candidates.line.designs[slot].seconds[routes] * self.unit
        units = milp.variables(-seconds * factory.cost_per_second[machine] * self.money)
        most = factory.per_product[operation] * self.volumes[:, slot].max()
        self._load(units, machine, seconds, most)
        for number, count in enumerate(factory.per_product):
            sold = (self.mix, -count * self.volumes[:, slot]), (self.forgone[slot], count)
            milp.limit((units[operation == number], 1.0), *sold, low=0.0, high=0.0)

        gains = [each.gain * self.money for each in variants]
        picks = milp.variables(gains, upper=1.0, whole=len(variants) > 1)
        milp.limit((picks, 1.0), low=1.0, high=1.0)
        for route, allows in enumerate(able[:, routes].T):
            if not allows.all():
                milp.limit((units[route], 1.0), (picks[allows], -most[route]), high=0.0)

        slow = np.flatnonzero(factory.setup_seconds[operation])
        seconds = factory.setup_seconds[operation[slow]]
        cost = seconds * factory.cost_per_second[machine[slow]] * self.money
        set_up = milp.variables(-cost, upper=1.0, whole=True)
        self._load(set_up, machine[slow], seconds, np.ones(slow.size))
        self.set_ups += zip(set_up, machine[slow], strict=True)
        for route, switch in zip(slow.tolist(), set_up, strict=True):
            milp.limit((units[route], 1.0), (switch, -most[route]), high=0.0)
        return routes, units, picks

    def _load(
        self, variables: np.ndarray, machine: np.ndarray, seconds: np.ndarray, most: np.ndarray
    ) -> None:
        machines = seconds / self.factory.period
        self.most_load += np.bincount(machine, machines * most, self.most_load.size)
        for number in np.unique(machine):
            self.loads[number].append((variables[machine == number], machines[machine == number]))

    def buy(self, fixed: np.ndarray | None, excluded: Sequence[np.ndarray]) -> None:
        factory, milp = self.factory, self.milp
        most = np.clip(np.ceil(self.most_load), factory.owned, factory.most) - factory.owned
        self.bought = milp.variables(
            -factory.capital_charge * self.money,
            lower=0.0 if fixed is None else fixed,
            upper=most if fixed is None else fixed,
            whole=self.stage is Stage.WHOLE,
        )
        for load, bought, owned in zip(self.loads, self.bought, factory.owned, strict=True):
            milp.limit(*load, (bought, -1.0), high=owned)
        if self.stage is Stage.WHOLE:
            # Capacity implies this, but stating it spares the solver most of its branching.
            for switch, m in self.set_ups:
                milp.limit((switch, 1.0), (self.bought[m], -1.0), high=factory.owned[m])
        if np.isfinite(budget := factory.data.capital_budget):
            size = budget or 1.0
            milp.limit((self.bought, factory.investment / size), high=budget / size)
        for purchase in excluded:
            # Some count must be lower or higher than in that purchase.
            fewer, more = milp.variables(np.zeros(2 * most.size), 0, 1, True).reshape(2, -1)
            milp.limit((fewer, 1.0), (more, 1.0), low=1.0)
            for m, (count, top) in enumerate(zip(purchase, most, strict=True)):
                milp.limit((self.bought[m], 1.0), (fewer[m], top + 1 - count), high=top)
                milp.limit((self.bought[m], 1.0), (more[m], -(count + 1)), low=0.0)

    def solve(self, least_profit: float) -> ProductionPlan | None:
        tooling = len(self.variants) * self.factory.tooling_cost
        gap, nodes = FLEET.estimate if len(self.candidates.points) > 1 else FLEET.exact
        solution = self.milp.solve(gap, nodes, (least_profit + tooling) * self.money)
        if solution is None:
            return None
        values, gain = solution
        mix, line = values[self.mix], self.candidates.line
        chosen = [
            own[values[picks].argmax()]
            for own, picks in zip(self.variants, self.picks, strict=True)
        ]
        prices = mix @ self.prices + [each.price for each in chosen] - line.prices
        units = np.zeros((len(chosen), *self.factory.possible.shape))
        for slot, (routes, variables) in enumerate(zip(self.routes, self.units, strict=True)):
            units[slot][routes] = values[variables] * (values[variables] > FLEET.no_units)
        volumes = mix @ self.volumes - values[self.forgone]
        return ProductionPlan(
            Line(tuple(each.design for each in chosen), prices),
            np.where(volumes > FLEET.no_volume, volumes, 0.0) * self.unit,
            values[self.bought],
            units * self.unit,
            gain / self.money - tooling,
            float(mix @ [point.surcharge for point in self.candidates.points]),
        )
