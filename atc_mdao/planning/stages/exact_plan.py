"""The exact fleet, volumes and allocation for given designs and prices, named and audited."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.planning.audit import Audit, audit_plan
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
    def merit(self) -> tuple[bool, float]:
        """What to compare plans by: a feasible one first, then profit."""
        return self.audit.ok, self.audit.profit


def exact_plan(
    factory: FactoryModel,
    market: MarketModel,
    line: Line,
    stage: Stage,
    bought: np.ndarray | None = None,
    withdraw: bool = True,
) -> ExactPlan:
    """Return the best plan for a line. A product of which none is made is withdrawn from sale."""
    offered = line
    while line.is_finite:
        made = plan_production(factory, Candidates.fixed(market, offered), stage, bought)
        assert made is not None, "Making nothing is always feasible."
        made = made.postponed(factory) if stage is Stage.WHOLE else made
        unmade = tuple(np.flatnonzero(~made.volumes.any(axis=0)).tolist())
        if unmade == offered.withdrawn or not withdraw:
            break
        offered = replace(line, withdrawn=unmade)
    else:
        # The audit will say what is wrong with these designs.
        units = np.zeros((factory.horizon.scenarios, line.prices.size, *factory.possible.shape))
        made = ProductionPlan(
            line, np.ones(units.shape[:2]), 0 * factory.capital_charge, units, 0, 0
        )
    plan, relaxed = _named(factory, market, made), (Stage.UNLIMITED, Stage.CAPABLE)
    audit = audit_plan(
        factory.case, plan, whole_machines=stage not in relaxed, capable_only=stage != relaxed[0]
    )
    return ExactPlan(stage, replace(made, line=line), plan, audit)


def idle_plan(market: MarketModel) -> Plan:
    """Return the plan to make nothing, with the prices that competitors then set."""
    equilibrium = market.facing(np.zeros((0, market.buyers.size)))[1]
    prices = [] if equilibrium is None else equilibrium.prices.tolist()
    return Plan(
        (), {}, (), competitor_prices=dict(zip(market.data.responding or (), prices, strict=True))
    )


def _named(factory: FactoryModel, market: MarketModel, made: ProductionPlan) -> Plan:
    case, line, horizon = factory.case, made.line, factory.horizon
    machines, operations, variables = (
        case.factory.machines,
        case.factory.operations,
        case.design.variables,
    )
    cuts = np.cumsum([variable.start.size for variable in variables.values()], dtype=int)
    slots = [slot for slot in range(line.prices.size) if slot not in line.withdrawn]
    mean = np.array([each.probability for each in case.market.scenarios]) / horizon.periods
    products = tuple(
        Product(
            float(line.prices[slot]),
            float(mean @ made.volumes[:, slot]),
            dict(zip(variables, np.split(line.designs[slot].x, cuts)[:-1], strict=True)),
            market.catalogue.named(line.designs[slot].levels),
            tuple(made.volumes[:, slot].tolist()) if horizon.scenarios > 1 else None,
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
        {each.name: n for each, n in zip(machines, counts, strict=True) if n > FLEET.no_volume}
        for counts in (factory.owned + made.bought.cumsum(axis=0)).tolist()
    )
    shared: dict[str, tuple[tuple[int, ...], ...]] = {}
    for part, group in factory.sharing.groups(line):
        name = case.factory.parts[part].name
        shared[name] = (*shared.get(name, ()), tuple(map(slots.index, group)))
    equilibrium = market.answer(line).equilibrium if line.is_finite else None
    prices = [] if equilibrium is None else equilibrium.prices.tolist()
    rivals = dict(zip(case.market.responding or (), prices, strict=False))
    periods = fleets if horizon.periods > 1 else None
    return Plan(products, fleets[-1], allocation, tuple(slots), periods, shared, rivals)
