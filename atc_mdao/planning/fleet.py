"""Chooses machines, the work on each, and how much to sell, as one linear programme.

For given designs and volumes this is exact. Where the volumes may change, revenue is interpolated
between *samples*: the line at other prices. Each product may also take one of its *variants*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from atc_mdao.planning.buyers import Buyers
from atc_mdao.planning.climbing import Variant
from atc_mdao.planning.milp import Programme
from atc_mdao.planning.shop import Line, Shop

# The relative gap and the most nodes. A limit on time would make results depend on the machine.
_EXACT, _ESTIMATE = (1e-8, 20_000), (1e-5, 500)


class Stage(Enum):
    """The paper's three stages."""

    UNLIMITED = "no capability limits"
    CAPABLE = "capable machines"
    WHOLE = "whole machines"


@dataclass(frozen=True)
class Sample:
    """Prices, the demand at them, and the surcharge on unit cost for which they are best."""

    prices: np.ndarray
    volumes: np.ndarray
    surcharge: float = 0.0


@dataclass(frozen=True)
class Menu:
    """What there is to choose from for one line. Without ``variants`` the designs are fixed."""

    line: Line
    samples: Sequence[Sample]
    variants: Sequence[Sequence[Variant]] = field(default=())


@dataclass(frozen=True)
class Arrangement:
    """A line, its volumes, the machines to buy, V_jlmn, and the profit expected of them."""

    line: Line
    volumes: np.ndarray
    bought: np.ndarray
    units: np.ndarray
    profit: float
    surcharge: float

    def machine_seconds(self, shop: Shop) -> np.ndarray:
        """Return T_jm, set-up included."""
        seconds = np.array([concept.seconds for concept in self.line.concepts])
        return (self.units * seconds).sum(axis=1) + shop.setup_seconds @ (self.units > 0)


def fixed_menu(buyers: Buyers, line: Line) -> Menu:
    """Return the menu that leaves a line's designs and prices as they are."""
    return Menu(line, [Sample(line.prices, buyers.demand(line.attributes))])


def price_samples(buyers: Buyers, line: Line, costs: np.ndarray) -> list[Sample]:
    """Return the line at its best prices for many costs, closest together near the real ones."""
    room = max(float(np.max(buyers.highest[-1] - costs)), 0.0)
    making = costs - [each.material_cost for each in line.concepts]
    scarce, spare = room * np.geomspace(0.002, 1, 16), -np.geomspace(0.02, 1, 7) * making.mean()
    paths = [np.outer(path, np.ones(costs.size)) for path in (scarce, spare)]
    # Products differ in the time they take, so a scarce machine does not burden them alike.
    for own in np.eye(costs.size) if 1 < costs.size <= 8 else ():
        paths.append(np.outer([0.03 * room, 0.15 * room], own))
        if np.ptp(making) > 1e-6 * room:
            # One product's machines may be full while another's stand idle.
            idle = -0.5 * making * (1 - own)
            paths.append(np.outer(room * np.array([0.0, 0.04, 0.1, 0.2, 0.35]), own) + idle)
    samples = list(fixed_menu(buyers, line).samples)
    for path in paths:
        priced = line
        for surcharges in path:
            priced = buyers.repriced(priced, costs + surcharges)
            volumes = buyers.demand(priced.attributes)
            samples.append(Sample(priced.prices, volumes, float(surcharges.mean())))
    return samples


def arrange(
    shop: Shop,
    menu: Menu,
    stage: Stage,
    bought: np.ndarray | None = None,
    excluded: Sequence[np.ndarray] = (),
    least_profit: float = -np.inf,
) -> Arrangement | None:
    """Return the most profitable arrangement, with a given purchase or any but the ``excluded``.

    Returns None if there is none that earns ``least_profit``.
    """
    builder = _Builder(shop, menu, stage)
    builder.buy(bought, excluded)
    return builder.solve(least_profit)


class _Builder:
    """The programme, with volumes in units of the largest and money in millionths of revenue."""

    def __init__(self, shop: Shop, menu: Menu, stage: Stage) -> None:
        self.shop, self.menu, self.stage = shop, menu, stage
        self.programme = programme = Programme()
        self.prices = np.array([sample.prices for sample in menu.samples])
        volumes = np.array([sample.volumes for sample in menu.samples])
        self.unit = max(volumes.max(), 1e-9)
        self.volumes, self.dollar = volumes / self.unit, 1e6 / (self.unit * self.prices.max())
        margins = self.prices - [concept.material_cost for concept in menu.line.concepts]

        self.mix = programme.variables((margins * volumes).sum(axis=1) * self.dollar)
        programme.limit((self.mix, 1.0), low=1.0, high=1.0)
        self.forgone = programme.variables(-margins.max(axis=0) * self.unit * self.dollar)
        self.loads: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in shop.owned]
        self.most_load = np.zeros(shop.owned.size)
        self.set_ups: list[tuple[int, int]] = []
        self.variants = menu.variants or [
            [Variant(concept, price, 0.0)]
            for concept, price in zip(menu.line.concepts, menu.line.prices, strict=True)
        ]
        self.routes, self.units, self.picks = zip(
            *map(self._add_product, range(len(self.variants))), strict=True
        )

    def _add_product(self, slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shop, programme, variants = self.shop, self.programme, self.variants[slot]
        able = np.array(
            [
                shop.possible if self.stage is Stage.UNLIMITED else shop.capable(each.concept.needs)
                for each in variants
            ]
        )
        routes = np.any(able, axis=0)
        operation, machine = np.nonzero(routes)
        seconds = self.menu.line.concepts[slot].seconds[routes] * self.unit
        units = programme.variables(-seconds * shop.cost_per_second[machine] * self.dollar)
        most = shop.per_product[operation] * self.volumes[:, slot].max()
        self._load(units, machine, seconds, most)
        for number, count in enumerate(shop.per_product):
            sold = (self.mix, -count * self.volumes[:, slot]), (self.forgone[slot], count)
            programme.limit((units[operation == number], 1.0), *sold, low=0.0, high=0.0)

        gains = [each.gain * self.dollar for each in variants]
        picks = programme.variables(gains, upper=1.0, whole=len(variants) > 1)
        programme.limit((picks, 1.0), low=1.0, high=1.0)
        for route, allows in enumerate(able[:, routes].T):
            if not allows.all():
                programme.limit((units[route], 1.0), (picks[allows], -most[route]), high=0.0)

        slow = np.flatnonzero(shop.setup_seconds[operation])
        seconds = shop.setup_seconds[operation[slow]]
        cost = seconds * shop.cost_per_second[machine[slow]] * self.dollar
        set_up = programme.variables(-cost, upper=1.0, whole=True)
        self._load(set_up, machine[slow], seconds, np.ones(slow.size))
        self.set_ups += zip(set_up, machine[slow], strict=True)
        for route, switch in zip(slow.tolist(), set_up, strict=True):
            programme.limit((units[route], 1.0), (switch, -most[route]), high=0.0)
        return routes, units, picks

    def _load(
        self, variables: np.ndarray, machine: np.ndarray, seconds: np.ndarray, most: np.ndarray
    ) -> None:
        machines = seconds / self.shop.period
        self.most_load += np.bincount(machine, machines * most, self.most_load.size)
        for number in np.unique(machine):
            self.loads[number].append((variables[machine == number], machines[machine == number]))

    def buy(self, fixed: np.ndarray | None, excluded: Sequence[np.ndarray]) -> None:
        shop, programme = self.shop, self.programme
        most = np.clip(np.ceil(self.most_load), shop.owned, shop.most) - shop.owned
        self.bought = programme.variables(
            -shop.capital_charge * self.dollar,
            lower=0.0 if fixed is None else fixed,
            upper=most if fixed is None else fixed,
            whole=self.stage is Stage.WHOLE,
        )
        for load, bought, owned in zip(self.loads, self.bought, shop.owned, strict=True):
            programme.limit(*load, (bought, -1.0), high=owned)
        if self.stage is Stage.WHOLE:
            # Capacity implies this, but stating it spares the solver most of its branching.
            for switch, m in self.set_ups:
                programme.limit((switch, 1.0), (self.bought[m], -1.0), high=shop.owned[m])
        if np.isfinite(budget := shop.factory.capital_budget):
            size = budget or 1.0
            programme.limit((self.bought, shop.investment / size), high=budget / size)
        for purchase in excluded:
            # Some count must be lower or higher than in that purchase.
            fewer, more = programme.variables(np.zeros(2 * most.size), 0, 1, True).reshape(2, -1)
            programme.limit((fewer, 1.0), (more, 1.0), low=1.0)
            for m, (count, top) in enumerate(zip(purchase, most, strict=True)):
                programme.limit((self.bought[m], 1.0), (fewer[m], top + 1 - count), high=top)
                programme.limit((self.bought[m], 1.0), (more[m], -(count + 1)), low=0.0)

    def solve(self, least_profit: float) -> Arrangement | None:
        tooling = len(self.variants) * self.shop.tooling_cost
        # Interpolated revenue is an estimate, and the last digits of its optimum are dear.
        gap, nodes = _ESTIMATE if len(self.menu.samples) > 1 else _EXACT
        solution = self.programme.solve(gap, nodes, (least_profit + tooling) * self.dollar)
        if solution is None:
            return None
        values, gain = solution
        mix, line = values[self.mix], self.menu.line
        chosen = [
            own[values[picks].argmax()]
            for own, picks in zip(self.variants, self.picks, strict=True)
        ]
        prices = mix @ self.prices + [each.price for each in chosen] - line.prices
        units = np.zeros((len(chosen), *self.shop.possible.shape))
        for slot, (routes, variables) in enumerate(zip(self.routes, self.units, strict=True)):
            units[slot][routes] = np.where(values[variables] > 1e-11, values[variables], 0.0)
        volumes = mix @ self.volumes - values[self.forgone]
        return Arrangement(
            Line(tuple(each.concept for each in chosen), prices),
            np.where(volumes > 1e-9, volumes, 0.0) * self.unit,
            values[self.bought],
            units * self.unit,
            gain / self.dollar - tooling,
            float(mix @ [sample.surcharge for sample in self.menu.samples]),
        )
