"""The exact fleet, volumes and allocation for given designs and prices, named and audited."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.planning.audit import Audit, audit_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, ProductionPlan, Stage, plan_production
from atc_mdao.planning.fleet.settings import FLEET
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.plan import Assignment, Plan, Product


@dataclass(frozen=True)
class ExactPlan:
    """One plan as arrays, by name, and as the audit found it."""

    stage: Stage
    production_plan: ProductionPlan
    plan: Plan
    audit: Audit

    @property
    def line(self) -> Line:
        """The designs and prices, those that are not worth making included."""
        return self.production_plan.line

    @property
    def value(self) -> float:
        """The audited profit, less the penalty for any buyers who should have been served."""
        return self.audit.profit - self.production_plan.penalty

    @property
    def merit(self) -> tuple[bool, float]:
        """What to compare plans by: a feasible one first, then its value."""
        return self.audit.ok, self.value

    def as_offered(self) -> "ExactPlan":
        """Return this with the products that are not worth making withdrawn from its line."""
        unmade = set(range(self.line.prices.size)) - set(self.plan.slots or ())
        line = replace(self.line, withdrawn=tuple(sorted(unmade)))
        return replace(self, production_plan=replace(self.production_plan, line=line))


def exact_plan(
    factory: FactoryModel,
    market: MarketModel,
    line: Line,
    stage: Stage,
    bought: np.ndarray | None = None,
    withdraw: bool = True,
    routes: np.ndarray | None = None,
) -> ExactPlan:
    """Return the best plan for a line. A product that is not made is withdrawn, if it may be."""
    offered = line
    staying = {slot for slot, product in enumerate(market.current) if not product.drop}
    while line.is_finite:
        made = plan_production(factory, Candidates.fixed(market, offered, routes), stage, bought)
        assert made is not None, "Making nothing is always feasible."
        made = made.postponed(factory) if stage is Stage.WHOLE else made
        unmade = set(np.flatnonzero(~made.volumes.any(axis=0)).tolist()) - staying
        if unmade <= set(offered.withdrawn) or not withdraw:
            break
        offered = replace(line, withdrawn=tuple(sorted(unmade.union(offered.withdrawn))))
    else:
        # The audit will say what is wrong with these designs.
        units = np.zeros((factory.horizon.scenarios, line.prices.size, *factory.possible.shape))
        volumes, bought = np.ones(units.shape[:2]), 0 * factory.capital_charge
        made = ProductionPlan(line, volumes, bought, units, 0, 0)
    plan, relaxed = _named(factory, market, made), (Stage.UNLIMITED, Stage.CAPABLE)
    audit = audit_plan(
        factory.case, plan, whole_machines=stage not in relaxed, capable_only=stage != relaxed[0]
    )
    return ExactPlan(stage, replace(made, line=line), plan, audit)


def today_plan(case: Case) -> ExactPlan:
    """Return the current products as they are, with no new one, on their best fleet."""
    factory, prices = FactoryModel(case), [product.price for product in case.market.current]
    line = Line(factory.current, np.array(prices), factory.sharing.everything(len(prices)))
    stage = Stage.WHOLE if factory.owned.size else Stage.NO_FACTORY
    return exact_plan(factory, MarketModel(case), line, stage, withdraw=False)


def idle_plan(market: MarketModel) -> Plan:
    """Return the plan to make nothing, with the prices that competitors then set."""
    equilibrium = market.facing(np.zeros((0, market.buyers.size)))[1]
    prices = [] if equilibrium is None else equilibrium.prices.tolist()
    rivals = dict(zip(market.data.responding or (), prices, strict=True))
    dropped = tuple(product.name for product in market.current)
    return Plan((), {}, (), competitor_prices=rivals, dropped=dropped)


def _named(factory: FactoryModel, market: MarketModel, made: ProductionPlan) -> Plan:
    case, line, horizon = factory.case, made.line, factory.horizon
    machines, operations = case.factory.machines, case.factory.operations
    variables, slots = case.design.variables, line.offered
    names = {slot: product.name for slot, product in enumerate(market.current)}
    cuts = np.cumsum([variable.start.size for variable in variables.values()], dtype=int)
    mean = np.array([scenario.probability for scenario in case.market.scenarios]) / horizon.periods
    products = tuple(
        Product(
            float(line.prices[slot]),
            float(mean @ made.volumes[:, slot]),
            dict(zip(variables, np.split(line.designs[slot].x, cuts)[:-1], strict=True)),
            market.catalogue.named(line.designs[slot].levels),
            tuple(made.volumes[:, slot].tolist()) if horizon.scenarios > 1 else None,
            names.get(slot, ""),
            slot in names,
        )
        for slot in slots
    )
    units = made.units[:, slots]
    allocation = tuple(
        Assignment(
            j, operations[n].part, operations[n].name, machines[m].name, float(units[k, j, n, m]), k
        )
        for k, j, n, m in np.argwhere(units).tolist()
    )
    fleets = tuple(
        {machines[m].name: float(counts[m]) for m in np.flatnonzero(counts > FLEET.no_volume)}
        for counts in factory.owned + made.bought.cumsum(axis=0)
    )
    shared: dict[str, tuple[tuple[int, ...], ...]] = {}
    for part, group in factory.sharing.groups(line):
        name = case.factory.parts[part].name
        shared[name] = (*shared.get(name, ()), tuple(map(slots.index, group)))
    equilibrium = market.answer(line).equilibrium if line.is_finite else None
    prices = [] if equilibrium is None else equilibrium.prices.tolist()
    rivals = dict(zip(case.market.responding or (), prices, strict=False))
    periods = fleets if horizon.periods > 1 else None
    dropped = tuple(name for slot, name in names.items() if slot in line.withdrawn)
    return Plan(products, fleets[-1], allocation, tuple(slots), periods, shared, rivals, dropped)
