"""Check a plan, and work out its profit, from its decisions alone.

Nothing here uses the components that made the plan, so a fault in them cannot hide itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import openmdao.api as om
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
from scipy.special import logsumexp

from atc_mdao.planning.audit.factory import TOLERANCE, audit_fleet, audit_work
from atc_mdao.planning.case import PRICE, Case, Market
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.plugin.model import PluginModel

_CURVES = {
    "spline": partial(CubicSpline, bc_type="natural"),
    "monotone": PchipInterpolator,
    "linear": partial(make_interp_spline, k=1),
}


@dataclass(frozen=True)
class ProductAudit:
    """A product's z_j, its demand q_j, that demand's share of the market, and c_j."""

    characteristics: Mapping[str, float]
    demand: float
    share: float
    unit_material_cost: float


@dataclass(frozen=True)
class Audit:
    """What a plan earns, and each way in which it is infeasible.

    ``machine_seconds`` is T_jm with set-up included, shaped (products, machines).
    """

    violations: tuple[str, ...]
    revenue: float
    material_cost: float
    operating_cost: float
    capital_cost: float
    tooling_cost: float
    products: tuple[ProductAudit, ...]
    machine_seconds: np.ndarray
    competitor_shares: Mapping[str, float]
    no_purchase_share: float

    @property
    def ok(self) -> bool:
        """Whether the plan is feasible."""
        return not self.violations

    @property
    def cost(self) -> float:
        """Material, operating, capital and tooling cost together."""
        return self.material_cost + self.operating_cost + self.capital_cost + self.tooling_cost

    @property
    def profit(self) -> float:
        """Revenue less cost (Eq. 2)."""
        return self.revenue - self.cost


def audit_plan(
    case: Case, plan: Plan, *, whole_machines: bool = True, capable_only: bool = True
) -> Audit:
    """Recompute a plan from its designs, prices, volumes, fleet and allocation.

    Every limit is held to 1e-6 relative. Without ``whole_machines`` Eq. 4 is dropped, and without
    ``capable_only`` Eq. 8.
    """
    violations: list[str] = []
    market = case.market
    outputs = _run_designs(case, plan, violations)
    surveyed = [
        {name: made[name].item() for name in market.characteristics} | {PRICE: product.price}
        for product, made in zip(plan.products, outputs, strict=True)
    ]
    shares, competitor_shares, no_purchase_share = _shares(market, plan, surveyed, violations)

    products = []
    for j, product in enumerate(plan.products):
        demand = market.size * float(shares[j])
        if not 0 <= product.volume < np.inf:
            violations.append(f"Product {j + 1} has a volume of {product.volume:g}.")
        elif product.volume > demand + TOLERANCE * max(demand, 1.0):
            violations.append(
                f"Product {j + 1} has a volume of {product.volume:,.1f}, "
                f"above its demand of {demand:,.1f}."
            )
        unit_cost = sum(
            part.per_product
            * np.asarray(outputs[j].get(f"{part.name}_material_cost", part.material_cost)).item()
            for part in case.factory.parts
        )
        characteristics = {name: surveyed[j][name] for name in market.characteristics}
        products.append(ProductAudit(characteristics, demand, float(shares[j]), unit_cost))

    seconds = audit_work(case.factory, plan, outputs, capable_only, violations)
    operating, capital = audit_fleet(case.factory, plan, seconds, whole_machines, violations)
    tooling = sum(operation.tooling_cost for operation in case.factory.operations)
    volumes = np.array([product.volume for product in plan.products])
    return Audit(
        violations=tuple(violations),
        revenue=float(volumes @ [product.price for product in plan.products]),
        material_cost=float(volumes @ [product.unit_material_cost for product in products]),
        operating_cost=operating,
        capital_cost=capital,
        tooling_cost=float(np.sum(volumes > 0) * tooling),
        products=tuple(products),
        machine_seconds=seconds,
        competitor_shares=competitor_shares,
        no_purchase_share=no_purchase_share,
    )


def _run_designs(case: Case, plan: Plan, violations: list[str]) -> list[dict[str, np.ndarray]]:
    """Check each design, and return the plugin's outputs for it: NaN if it cannot be run."""
    if not plan.products:
        return []
    plugin = case.design
    model = PluginModel(plugin.build())
    model.run({name: variable.start for name, variable in plugin.variables.items()})
    # A limit of zero has no size of its own for a tolerance to be relative to.
    typical = [np.abs(model.value(constraint)) for constraint in model.constraints]
    labels = getattr(model.problem.model, "constraint_labels", {})

    results = []
    for number, product in enumerate(plan.products, start=1):
        outputs = {name: np.full(output.size, np.nan) for name, output in plugin.outputs.items()}
        results.append(outputs)
        design = {name: np.ravel(value) for name, value in product.design.items()}
        sizes = {name: value.size for name, value in design.items() if np.isfinite(value).all()}
        if wrong := [
            name for name, x in plugin.variables.items() if sizes.get(name) != x.start.size
        ]:
            violations.append(f"Product {number} has no valid value for {', '.join(wrong)}.")
            continue
        for name, x in plugin.variables.items():
            subject = f"Product {number}: {name}"
            violations += _outside(subject, design[name], x.lower, x.upper, x.upper - x.lower)
        try:
            model.run(design)
        except (om.AnalysisError, ArithmeticError, ValueError) as error:
            violations.append(f"Product {number}: the design cannot be evaluated: {error}")
            continue
        outputs.update({name: model.output(name) for name in outputs})
        for name, value in outputs.items():
            if name not in case.market.levels:
                violations += _outside(f"Product {number}: {name}", value, 0.0, np.inf, 1.0)
        for constraint, size in zip(model.constraints, typical, strict=True):
            violations += _outside(
                f"Product {number}: the design constraint {constraint.name}",
                model.value(constraint),
                constraint.lower,
                constraint.upper,
                1 / np.abs(constraint.scaler),
                least_scale=size,
                labels=labels.get(constraint.name),
            )
    return results


def _outside(
    subject: str,
    values: np.ndarray | float,
    lower: np.ndarray | float,
    upper: np.ndarray | float,
    scale_at_zero: np.ndarray | float,
    least_scale: np.ndarray | float = 0.0,
    labels: list[str] | None = None,
) -> list[str]:
    """Return a sentence for each entry of ``values`` that is not a number within its limits."""
    entries = np.broadcast_arrays(np.atleast_1d(values), lower, upper, scale_at_zero, least_scale)
    sentences = []
    for index, (value, low, high, at_zero, least) in enumerate(zip(*entries, strict=True)):
        entry = f" ({labels[index]})" if labels else f"[{index}]" * (len(entries[0]) > 1)
        if not np.isfinite(value):
            sentences.append(f"{subject}{entry} is not a finite number.")
        elif low - value > TOLERANCE * max(abs(low) or at_zero, least):
            sentences.append(f"{subject}{entry} is {value:.8g}, below its limit of {low:.8g}.")
        elif value - high > TOLERANCE * max(abs(high) or at_zero, least):
            sentences.append(f"{subject}{entry} is {value:.8g}, above its limit of {high:.8g}.")
    return sentences


def _shares(
    market: Market, plan: Plan, surveyed: list[dict[str, float]], violations: list[str]
) -> tuple[np.ndarray, dict[str, float], float]:
    """Return the logit shares (Eq. 1) of the products, of the competitors and of no purchase."""
    count = len(plan.products)
    utilities = np.zeros((count, len(market.weights)))
    if market.fixed_utilities is not None:
        slots = list(range(count) if plan.slots is None else plan.slots)
        places = set(range(len(market.fixed_utilities)))
        if len(slots) == count == len(places.intersection(slots)):
            utilities += market.fixed_utilities[slots]
        else:
            violations.append("The products do not each have a place of their own in the line.")
    for name, levels in market.levels.items():
        values = np.array([product[name] for product in surveyed], dtype=float)
        for number, value in enumerate(values, start=1):
            subject = f"Product {number}: the surveyed attribute {name}"
            violations += _outside(subject, value, levels[0], levels[-1], np.ptp(levels))
        utilities += _CURVES[market.interpolation](levels, market.partworths[name].T)(values)

    choices = np.vstack([utilities, *market.competitors.values(), market.none])
    with np.errstate(invalid="ignore"):
        shares = np.exp(choices - logsumexp(choices, axis=0)) @ market.weights
    competitors = dict(zip(market.competitors, shares[count:-1].tolist(), strict=True))
    return shares[:count], competitors, float(shares[-1])
