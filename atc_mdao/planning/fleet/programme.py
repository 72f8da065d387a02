"""Chooses machines, the work on each, and how much to sell, in every period and scenario.

For given designs and prices this is exact. With several price points, revenue is interpolated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np

from atc_mdao.components.equations.logit import unit_margin
from atc_mdao.components.equations.production import machine_time
from atc_mdao.planning.fleet.candidates import Candidates, Variant
from atc_mdao.planning.fleet.milp import ABSENT, Milp, MilpSolution
from atc_mdao.planning.fleet.one_of import solve_one_of
from atc_mdao.planning.fleet.relax_and_fix import relax_and_fix
from atc_mdao.planning.fleet.settings import FLEET, Effort
from atc_mdao.planning.model import FactoryModel, Line


class Stage(Enum):
    """The paper's three stages, and the only one of a case that has no machines."""

    UNLIMITED = "no capability limits"
    CAPABLE = "capable machines"
    WHOLE = "whole machines"
    NO_FACTORY = "no machines"


@dataclass(frozen=True)
class ProductionPlan:
    """A line, V_j and V_jlmn by scenario, the machines to buy by period, and the profit.

    It is not ``proven`` if the programme stopped at its limit on nodes. It takes a
    ``penalty`` for turning away buyers of a current product that loses money. The effort that it
    took is in ``simplex_iterations``, which unlike its time are the same on any computer.
    """

    line: Line
    volumes: np.ndarray
    bought: np.ndarray
    units: np.ndarray
    profit: float
    surcharge: float
    proven: bool = True
    penalty: float = 0.0
    simplex_iterations: int = 0

    @property
    def value(self) -> float:
        """What the programme maximises: the profit less the penalty."""
        return self.profit - self.penalty

    def machine_time(self, factory: FactoryModel) -> np.ndarray:
        """Return T_jm in each scenario, set-up included."""
        seconds = np.array([design.seconds for design in self.line.designs])
        return machine_time(self.units, seconds, factory.setup_time(self.line, self.units > 0))

    def fleet(self, factory: FactoryModel) -> np.ndarray:
        """Return κ in each scenario."""
        return factory.owned + factory.horizon.in_place @ self.bought

    def postponed(self, factory: FactoryModel) -> "ProductionPlan":
        """Return this plan with no whole machine bought before a scenario needs it."""
        load = self.machine_time(factory).sum(axis=1) / factory.period
        needed = np.zeros(self.bought.shape)
        np.maximum.at(needed, factory.horizon.period_of, np.ceil(load - FLEET.no_load))
        added = self.bought.cumsum(axis=0)
        needed = (np.maximum.accumulate(needed) - factory.owned).clip(0.0, added)
        bought = np.diff([*needed[:-1], added[-1]], axis=0, prepend=0.0)
        saving = np.sum((self.bought - bought) * factory.capital_charge)
        return replace(self, bought=bought, profit=self.profit + float(saving))


def plan_production(
    factory: FactoryModel,
    candidates: Candidates,
    stage: Stage,
    bought: np.ndarray | None = None,
    excluded: Sequence[np.ndarray] = (),
    least_profit: float = -np.inf,
) -> ProductionPlan | None:
    """Return the most profitable plan, with a given purchase or any but the ``excluded``.

    Returns None if there is none that earns ``least_profit``. A large factory's programme carries
    only some machines. Another is priced in, by column generation, if the relaxation's duals
    leave room for a better plan that buys one.
    """
    carried = _first_carried(factory, candidates.line, bought)
    best, settled, milps = None, False, []
    while not settled:
        programme = _Programme(factory, candidates, stage, carried)
        programme.buy(bought, excluded)
        milps.append(programme.milp)
        settled = bought is not None or bool(carried.all())
        if not settled or np.isfinite(least_profit):
            bound, losses = programme.relaxation()
            gaining = np.argsort(losses)[: FLEET.priced_in_at_once]
            if (gaining := gaining[losses[gaining] < 0]).size:
                carried[gaining] = True
                continue
            if bound < least_profit:
                break
        best = programme.solve(least_profit, bool(excluded)) or best
        if not settled:
            least_profit = best.value - FLEET.rounding * abs(best.value) if best else least_profit
            promising = losses < (bound - least_profit)
            settled = not promising.any() or (stage is not Stage.WHOLE and best is not None)
            carried |= promising
    return best and replace(best, simplex_iterations=sum(x.simplex_iterations for x in milps))


def _first_carried(factory: FactoryModel, line: Line, bought: np.ndarray | None) -> np.ndarray:
    if bought is not None:
        return factory.owned + bought.sum(axis=0) > 0
    if factory.owned.size <= FLEET.always_carried:
        return np.ones(factory.owned.size, bool)
    best = np.any([factory.best_routes(design) for design in line.designs], axis=(0, 1))
    return best | (factory.owned > 0)


class _Programme:
    """The programme, with volumes in units of the largest.

    Work is shaped (scenarios, slots, operations, carried machines).
    """

    def __init__(
        self, factory: FactoryModel, candidates: Candidates, stage: Stage, carried: np.ndarray
    ) -> None:
        self.factory, self.candidates, self.stage = factory, candidates, stage
        self.milp, self.carried, self.horizon = Milp(), carried.copy(), factory.horizon
        self.variants = candidates.variants or [
            [Variant(design, price, 0.0)]
            for design, price in zip(candidates.line.designs, candidates.line.prices, strict=True)
        ]
        self.tooling = factory.tooling_cost(candidates.line)
        self._add_sales()
        self._add_work()
        self._add_set_ups()

    def _add_sales(self) -> None:
        milp, horizon, points = self.milp, self.horizon, self.candidates.points
        self.prices = np.array([point.prices for point in points])
        demand = np.array([point.volumes for point in points])
        self.unit = max(demand.max() * horizon.shares.max(), FLEET.no_volume)
        factory, line = self.factory, self.candidates.line
        existing = [point.existing_margin for point in points]
        # A line that sells next to nothing must not make other amounts too large for HiGHS.
        set_ups = np.outer(factory.setup_seconds, factory.cost_per_second)
        others = np.abs(np.hstack([existing, factory.capital_charge.ravel(), set_ups.ravel()]))
        revenue = self.unit * (self.prices.max() or 1.0)
        self.money = FLEET.money_units / max(revenue, others.max() / FLEET.money_units)
        kept = 1 - factory.case.market.retailer_margin
        costs = np.array([design.material_cost for design in line.designs])
        margins = unit_margin(self.prices, costs, kept)
        gains = (margins * demand).sum(axis=1) + existing

        # Scenarios ration sales as a matter of course, and in a mixture of price points would
        # turn away the cheap buyers first. They get one point, whose own margins they forgo.
        self.one_point = one_point = horizon.scenarios > 1 and len(points) > 1
        self.mix = milp.variables(gains * self.money, upper=1.0)
        milp.limits((self.mix, 1.0), low=1.0, high=1.0)
        demand = demand.T / self.unit
        lost = margins if one_point else margins.max(axis=0, keepdims=True)
        # A current product that loses money is still made, wherever machines can be had for it.
        losing = unit_margin(self.prices.max(axis=0), factory.unit_costs(line), kept) < 0
        losing[len(factory.current) :] = False
        self.penalties = losing * FLEET.turning_away * self.prices.max()
        lost = lost + self.penalties
        self.forgone = forgone = milp.variables(-lost.T * self.unit * self.money)
        self.least_wanted = np.outer(horizon.weights * horizon.shares, demand.min(axis=1))
        self.most_sold = np.outer(horizon.shares, demand.max(axis=1))
        self.volumes = milp.variables(np.zeros(self.most_sold.shape))
        sold = self.volumes.T, horizon.weights
        milp.limits(sold, (forgone, 1.0), (self.mix, -demand), low=0.0, high=0.0)
        if horizon.scenarios > 1:
            wanted = self.mix, -horizon.shares[:, None, None] * demand
            milp.limits((self.volumes[..., None], 1.0), wanted, high=0.0)
        if one_point:
            at_point = self.mix[:, None], -demand[..., None]
            milp.limits((forgone[..., None], 1.0), at_point, high=0.0)

    def _add_work(self) -> None:
        factory, milp, carried = self.factory, self.milp, self.carried
        designs = self.candidates.line.designs
        capable = (lambda _: factory.possible) if self.stage is Stage.UNLIMITED else factory.capable
        counts = np.array([design.per_product for design in designs])
        counts[list(self.candidates.line.withdrawn)] = 0.0
        able = [np.array([capable(x.design.needs) for x in row]) for row in self.variants]
        self.routes = np.array([fits.any(axis=0) for fits in able]) & (counts > 0)[..., None]
        self.seconds = np.array([design.seconds for design in designs]) * self.unit
        self.rates = np.outer(self.horizon.weights, factory.cost_per_second)[:, None, None]
        costs = (self.seconds * self.rates)[..., carried] * self.money
        self.units = milp.variables(-costs, where=self.routes[..., carried])
        needed = self.volumes[..., None, None], -counts[..., None]
        self.enough = milp.limits((self.units, 1.0), needed, low=0.0, high=0.0)
        self.most = (self.most_sold[..., None] * counts)[..., None]

        self.picks = []
        for slot, (variants, fits) in enumerate(zip(self.variants, able, strict=True)):
            gains = [variant.gain * self.money for variant in variants]
            self.picks.append(picks := milp.variables(gains, upper=1.0, whole=len(gains) > 1))
            milp.limits((picks, 1.0), low=1.0, high=1.0)
            barred = (self.routes[slot] & ~fits)[:, None, :, carried]
            most, work = self.most[:, slot], (self.units[:, slot], barred * 1.0)
            picked = picks[:, None, None, None], most
            milp.limits(work, picked, high=most[..., 0], where=barred.any(axis=-1))

    def _add_set_ups(self) -> None:
        """Add a switch for each route that takes a set-up: one for all that share its part."""
        factory, line = self.factory, self.candidates.line
        leaders = factory.sharing.leaders(line.parts, line.sharing)[:, factory.part_of]
        self.setup = factory.setup_seconds[:, None]
        slow = (self.units != ABSENT) & (self.setup > 0)
        operations, needed = np.arange(len(self.setup)), np.zeros(slow.shape, bool)
        for slot, by_operation in enumerate(leaders):
            needed[:, by_operation, operations] |= slow[:, slot]
        costs = (self.setup * self.rates)[..., self.carried] * self.money
        self.set_ups = self.milp.variables(-costs, upper=1.0, whole=True, where=needed)
        self.switches = self.set_ups[:, leaders, operations]
        switches = self.switches[..., None], -self.most[..., None]
        self.milp.limits((self.units[..., None], 1.0), switches, high=0.0, where=slow)
        # Work needs a whole set-up unless all its buyers are turned away. The rows above imply
        # this, but alone they let the relaxation pay for only a share of one.
        wanted, forgone = self.least_wanted[..., None, None], self.forgone[:, None]
        # Machines are priced in as if they took no set-up, which this row would make untrue.
        where = slow.any(axis=-1) & (wanted[..., 0] > FLEET.few_buyers) & self.carried.all()
        share = forgone, 1 / np.maximum(wanted, FLEET.few_buyers)
        self.milp.limits((self.switches, slow * 1.0), share, low=1.0, where=where)

    def buy(self, fixed: np.ndarray | None, excluded: Sequence[np.ndarray]) -> None:
        factory, milp, carried = self.factory, self.milp, self.carried
        owned = factory.owned[carried]
        seconds, there = self.seconds[..., carried], self.units != ABSENT
        most_load = ((seconds * self.most + self.setup) * there).sum(axis=(1, 2)).max(axis=0)
        most = np.ceil(most_load / factory.period).clip(owned, factory.most[carried]) - owned
        # The variables are the machines bought so far, on which branching decides more than on
        # each period's purchase. Each costs what having it a period sooner does.
        charges = -np.diff(factory.capital_charge[:, carried], axis=0, append=0.0)
        self.added = added = milp.variables(
            -charges * self.money,
            lower=0.0 if fixed is None else fixed[:, carried].cumsum(axis=0),
            upper=most if fixed is None else fixed[:, carried].cumsum(axis=0),
            whole=self.stage is Stage.WHOLE and fixed is None,
        )

        def by_machine(work: np.ndarray) -> np.ndarray:
            work = np.moveaxis(np.broadcast_to(work, there.shape), -1, 1)
            return work.reshape(*work.shape[:2], work.shape[2] * work.shape[3])

        loads = (self.units, seconds), (self.set_ups, self.setup)
        terms = [(by_machine(x), by_machine(time) / factory.period) for x, time in loads]
        serving = added[self.horizon.period_of]
        milp.limits(*terms, (serving[..., None], -1.0), high=owned)
        if len(added) > 1 and fixed is None:
            milp.limits((added[:-1, :, None], 1.0), (added[1:, :, None], -1.0), high=0.0)
        if self.stage is Stage.WHOLE and fixed is None:
            # Capacity implies this, but stating it spares the solver most of its branching.
            fleet = serving[:, None, None, :, None], -1.0
            switches = self.set_ups[..., None], 1.0
            milp.limits(switches, fleet, high=owned, where=self.set_ups != ABSENT)
        if np.isfinite(budget := factory.data.capital_budget):
            prices = factory.investment[carried] / (budget or 1.0)
            milp.limits((added[-1], prices), high=float(budget > 0))
        # Where buying sooner costs nothing, another timing is not another fleet.
        distinguishing = charges > 0
        distinguishing[-1] = True
        for purchase in (x[:, carried] for x in excluded if not x[:, ~carried].any()):
            # Some count must be lower or higher than in that purchase.
            counts = purchase.cumsum(axis=0)[distinguishing]
            room = np.tile(most, (len(added), 1))[distinguishing]
            fewer, more = milp.variables(np.zeros((2, counts.size, 1)), 0, 1, True)
            milp.limits((np.append(fewer, more), 1.0), low=1.0)
            count = added[distinguishing][:, None], 1.0
            milp.limits(count, (fewer, (room + 1 - counts)[:, None]), high=room)
            milp.limits(count, (more, -(counts + 1)[:, None]), low=0.0)

    def relaxation(self) -> tuple[float, np.ndarray]:
        """Return a bound on profit, and how much lower it is with one of each machine left out."""
        gain, duals = self.milp.relaxation()
        factory, worth = self.factory, -duals[self.enough][..., None] / self.money
        timed = self.routes & (self.seconds > 0)
        saving = np.where(timed, worth / np.where(timed, self.seconds, 1.0) - self.rates, 0.0)
        earned = self.horizon.in_place.T @ saving.max(axis=(1, 2), initial=0.0) * factory.period
        losses = np.where(self.carried, np.inf, (factory.capital_charge - earned).min(axis=0))
        return gain / self.money - self.tooling, np.where(timed.any(axis=(0, 1)), losses, np.inf)

    def _solver(self) -> Callable[[Effort, float], MilpSolution | None]:
        solve: Callable[[Effort, float], MilpSolution | None] = self.milp.solve
        there, start = self.set_ups != ABSENT, None
        if there[0].sum() > FLEET.many_set_ups:
            if (routes := self.candidates.routes) is not None:
                start = np.isin(self.set_ups[there], self.switches[routes[..., self.carried]]) * 1.0
            solve = partial(relax_and_fix, self.milp, self.set_ups[there], start)
        return partial(solve_one_of, self.milp, solve, self.mix) if self.one_point else solve

    def solve(self, least_profit: float, is_next_best: bool) -> ProductionPlan | None:
        points, line = self.candidates.points, self.candidates.line
        estimate = FLEET.next_best if is_next_best else FLEET.estimate
        effort = estimate if len(points) > 1 else FLEET.exact
        if self.one_point and self.stage is not Stage.WHOLE:
            effort = FLEET.rough
        solution = self._solver()(effort, (least_profit + self.tooling) * self.money)
        if solution is None:
            return None
        # The last value is that of any variable that is ABSENT.
        values, gain = np.append(solution.values, 0.0), solution.gain
        pairs = zip(self.variants, self.picks, strict=True)
        chosen = [variants[values[picks].argmax()] for variants, picks in pairs]
        mix, volumes, work = values[self.mix], values[self.volumes], values[self.units]
        prices = mix @ self.prices + ([variant.price for variant in chosen] - line.prices)
        units = np.zeros((len(volumes), *self.routes.shape))
        # Within HiGHS's tolerances, a trace of work may be on a route that is not set up.
        set_up = (self.switches == ABSENT) | (values[self.switches] > 0)
        units[..., self.carried] = work * (set_up & (work > FLEET.no_units)) * self.unit
        bought = np.zeros(self.factory.capital_charge.shape)
        bought[:, self.carried] = np.diff(values[self.added], axis=0, prepend=0.0).clip(0.0)
        penalty = float(self.penalties @ values[self.forgone].sum(axis=1) * self.unit)
        return ProductionPlan(
            replace(line, designs=tuple(variant.design for variant in chosen), prices=prices),
            np.where(volumes > FLEET.no_volume, volumes, 0.0) * self.unit,
            bought,
            units,
            gain / self.money - self.tooling + penalty,
            float(mix @ [point.surcharge for point in points]),
            solution.proven,
            penalty,
        )
