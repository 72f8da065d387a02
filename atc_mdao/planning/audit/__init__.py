"""Check a plan, and work out its profit, from its decisions alone.

Nothing here uses the components that made the plan, so a fault in them cannot hide itself.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from threading import get_ident

import numpy as np
import openmdao.api as om

from atc_mdao.planning.audit.factory import audit_capacity, audit_purchases, audit_work
from atc_mdao.planning.audit.limits import TOLERANCE, outside
from atc_mdao.planning.audit.market import audit_adjustments, audit_levels, audit_shares
from atc_mdao.planning.audit.sharing import audit_sharing
from atc_mdao.planning.case import PRICE, Case, Level
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.plugin import PluginModel


@dataclass(frozen=True)
class ProductAudit:
    """A product's z_j, its demand q_j, that demand's share of the market, and c_j."""

    characteristics: Mapping[str, float]
    demand: float
    share: float
    unit_material_cost: float


@dataclass(frozen=True)
class Accounts:
    """Revenue, less any retailer's margin, and cost. Both include products that we already sell."""

    revenue: float
    material_cost: float
    operating_cost: float
    capital_cost: float
    tooling_cost: float
    existing_cost: float

    @property
    def cost(self) -> float:
        """Every kind of cost together."""
        making = self.material_cost + self.operating_cost + self.existing_cost
        return making + self.capital_cost + self.tooling_cost

    @property
    def profit(self) -> float:
        """Revenue less cost (Eq. 2)."""
        return self.revenue - self.cost


@dataclass(frozen=True)
class Audit(Accounts):
    """What a plan earns, as an expected present value, and each way in which it is infeasible.

    ``scenarios`` has each one's accounts for its period. ``machine_seconds`` is a period's mean
    T_jm with set-up included, shaped (products, machines). ``better_replies`` has a sentence for
    each competitor whose prices are not its best.
    """

    violations: tuple[str, ...]
    products: tuple[ProductAudit, ...]
    machine_seconds: np.ndarray
    competitor_shares: Mapping[str, float]
    no_purchase_share: float
    scenarios: tuple[Accounts, ...]
    better_replies: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether the plan is feasible."""
        return not self.violations


def audit_plan(
    case: Case, plan: Plan, *, whole_machines: bool = True, capable_only: bool = True
) -> Audit:
    """Recompute a plan from its designs, prices, volumes, fleet and allocation.

    Every limit is held to 1e-6 relative. Without ``whole_machines`` Eq. 4 is dropped, and without
    ``capable_only`` Eq. 8.
    """
    violations: list[str] = []
    market = case.market
    audit_adjustments(market, violations)
    outputs = _run_designs(case, plan, violations)
    surveyed = [
        {name: made[name].item() for name in market.characteristics} | {PRICE: product.price}
        for product, made in zip(plan.products, outputs, strict=True)
    ]
    levels = audit_levels(case, plan, violations)
    shares, better_replies = audit_shares(market, plan, surveyed, levels, violations)
    rival_shares = dict(zip(market.competitors, shares[len(surveyed) : -1].tolist(), strict=True))
    parts = [_parts_needed(case, chosen) for chosen in levels]
    products = tuple(
        ProductAudit(
            {name: surveyed[j][name] for name in market.characteristics},
            market.size * float(shares[j]),
            float(shares[j]),
            _unit_cost(case, levels[j], parts[j], outputs[j]),
        )
        for j in range(len(levels))
    )
    groups = audit_sharing(case, plan, parts, violations)
    tooling = _tooling(case, plan, groups)
    fleets = plan.periods or [plan.machines] * (market.scenarios[-1].period + 1)
    if len(fleets) != market.scenarios[-1].period + 1:
        violations.append("The plan does not have a fleet for each period.")
        fleets = [plan.machines] * (market.scenarios[-1].period + 1)
    capital = audit_purchases(case, fleets, whole_machines, violations)
    kept, ours = 1 - market.retailer_margin, market.existing or {}

    accounts, expected, mean_seconds = [], np.zeros(6), 0.0
    for k, scenario in enumerate(market.scenarios):
        found: list[str] = []
        alone = _in_scenario(plan, k, fleets[scenario.period], len(market.scenarios), found)
        _check_volumes(alone, scenario.size * shares, found)
        seconds = audit_work(case.factory, alone, outputs, groups, capable_only, found)
        volumes = np.array([product.volume for product in alone.products])
        sales = volumes @ [product.price for product in alone.products]
        sales += scenario.size * sum(rival_shares[x] * market.offers[x][PRICE] for x in ours)
        figures = (
            kept * float(sales),
            float(volumes @ [product.unit_material_cost for product in products]),
            audit_capacity(case.factory, alone, seconds, found),
            capital[scenario.period],
            float(tooling) if scenario.period == 0 else 0.0,
            scenario.size * sum(rival_shares[x] * ours[x].unit_cost for x in ours),
        )
        accounts.append(Accounts(*figures))
        weight = scenario.probability / (1 + case.factory.discount_rate) ** scenario.period
        expected += weight * np.array(figures)
        mean_seconds += scenario.probability / len(fleets) * seconds
        place = f"Period {scenario.label} {scenario.name}".strip() + ": " if market.outlook else ""
        violations += [place + sentence for sentence in found]
    return Audit(
        **vars(Accounts(*expected.tolist())),
        violations=tuple(violations),
        products=products,
        machine_seconds=np.asarray(mean_seconds),
        competitor_shares=rival_shares,
        no_purchase_share=float(shares[-1]),
        scenarios=tuple(accounts),
        better_replies=tuple(better_replies),
    )


def _parts_needed(case: Case, levels: Sequence[Level]) -> list[str]:
    optional = {level.part for level in case.market.chosen} - {level.part for level in levels}
    return [part.name for part in case.factory.parts if part.name not in optional]


def _unit_cost(
    case: Case, levels: Sequence[Level], parts: Sequence[str], outputs: Mapping[str, np.ndarray]
) -> float:
    cost = case.factory.unit_cost + sum(level.cost for level in levels)
    for part in (part for part in case.factory.parts if part.name in parts):
        material = outputs.get(f"{part.name}_material_cost", np.array(part.material_cost))
        cost += part.per_product * material.item()
    return cost


def _tooling(case: Case, plan: Plan, groups: Sequence[Mapping[str, int]]) -> float:
    """Return the tooling of each part that is made, unless a current product has it first."""
    made = (leaders for x, leaders in zip(plan.products, groups, strict=True) if x.volume > 0)
    tools = {tool for leaders in made for tool in leaders.items()}
    parts = [part for part, leader in tools if not plan.products[leader].current]
    return sum(job.tooling_cost * parts.count(job.part) for job in case.factory.operations)


def _in_scenario(
    plan: Plan, number: int, fleet: Mapping[str, float], count: int, violations: list[str]
) -> Plan:
    """Return the plan for one scenario alone."""
    products = []
    for j, product in enumerate(plan.products, start=1):
        if len(volumes := product.volumes or (product.volume,)) != count:
            violations.append(f"Product {j} has {len(volumes)} volumes for {count} scenarios.")
        products.append(replace(product, volume=volumes[number % len(volumes)]))
    work = tuple(entry for entry in plan.allocation if entry.scenario == number)
    return replace(plan, products=tuple(products), machines=fleet, allocation=work)


def _check_volumes(plan: Plan, demands: np.ndarray, violations: list[str]) -> None:
    for number, (product, demand) in enumerate(zip(plan.products, demands, strict=False), start=1):
        if not 0 <= product.volume < np.inf:
            violations.append(f"Product {number} has a volume of {product.volume:g}.")
        elif product.volume > demand + TOLERANCE * max(demand, 1.0):
            violations.append(
                f"Product {number} has a volume of {product.volume:,.1f}, "
                f"above its demand of {demand:,.1f}."
            )


@lru_cache(maxsize=1)
def _plugin_model(
    build: Callable[[], om.Group], outputs: tuple[str, ...], _thread: int
) -> PluginModel:
    """Set up a plugin once for a study's many audits, which takes longer than they do."""
    return PluginModel(build(), outputs)


def _run_designs(case: Case, plan: Plan, violations: list[str]) -> list[dict[str, np.ndarray]]:
    """Check each design, and return the plugin's outputs for it: NaN if it cannot be run."""
    plugin = case.design
    if not plan.products or plugin.build is None:
        return [{} for _ in plan.products]
    model = _plugin_model(plugin.build, tuple(plugin.outputs), get_ident())
    # A limit of zero has no size of its own for a tolerance to be relative to.
    typical = np.abs(model.run(model.start))
    labels = getattr(model.group, "constraint_labels", {})

    results = []
    for number, product in enumerate(plan.products, start=1):
        outputs = {name: np.full(output.size, np.nan) for name, output in plugin.outputs.items()}
        results.append(outputs)
        design = {name: np.ravel(value) for name, value in product.design.items()}
        sizes = {name: value.size for name, value in design.items() if np.isfinite(value).all()}
        wrong = [name for name, x in plugin.variables.items() if sizes.get(name) != x.start.size]
        if wrong:
            violations.append(f"Product {number} has no valid value for {', '.join(wrong)}.")
            continue
        # A current product exists, whatever bounds and constraints a new design must keep.
        for name, x in () if product.current else plugin.variables.items():
            subject = f"Product {number}: {name}"
            violations += outside(subject, design[name], x.lower, x.upper, x.upper - x.lower)
        try:
            rows = model.run(np.concatenate([design[name] for name in plugin.variables]))
        except (om.AnalysisError, ArithmeticError, ValueError) as error:
            violations.append(f"Product {number}: the design cannot be evaluated: {error}")
            continue
        outputs.update({name: rows[place] for name, place in model.output_rows.items()})
        for name, value in outputs.items():
            if name not in case.market.levels:
                violations += outside(f"Product {number}: {name}", value, 0.0, np.inf, 1.0)
        for constraint in () if product.current else model.constraints:
            place = model.constraint_rows[constraint.name]
            violations += outside(
                f"Product {number}: the design constraint {constraint.name}",
                rows[place],
                constraint.lower,
                constraint.upper,
                1 / np.abs(constraint.scaler),
                least_scale=typical[place],
                labels=labels.get(constraint.name),
            )
    return results
