"""A Study as the plain data of ``result.json``."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from atc_mdao.components.equations.logit import Utility
from atc_mdao.planning.case import PRICE, Case, Market
from atc_mdao.planning.model import FactoryModel
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.study import Study

_CURVE_POINTS = 41


def opening_record(case: Case, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return what is known before solving, which is what a resumed run must match."""
    return {
        "status": "running",
        "name": case.name,
        "synthetic": case.market.synthetic,
        "currency": case.currency,
        "fingerprint": case.fingerprint,
        "options": dict(options),
    }


def closing_record(study: Study) -> dict[str, Any]:
    """Return the results. Products count from 1."""
    audit, plan = study.audit, study.plan
    return {
        "status": study.status,
        "message": study.message,
        "warnings": list(study.warnings),
        "profit": audit.profit,
        "relaxed_profit": study.relaxed_profit,
        "revenue": audit.revenue,
        "cost": audit.cost,
        "costs": {
            kind: getattr(audit, f"{kind}_cost")
            for kind in ("material", "operating", "capital", "tooling", "existing")
            if kind != "existing" or study.case.market.existing
        },
        "iterations": sum(stage.iterations for stage in study.stages),
        "audit": {"passed": audit.ok, "violations": list(audit.violations)},
        "products": _products(study),
        "units": _units(study.case),
        "machines": {name: round(count) for name, count in plan.machines.items()},
        "fleet": _fleet(study),
        "allocation": _allocation(plan, _mean_weights(study.case)),
        "stages": [
            {
                "stage": stage.name,
                "revenue": stage.audit.revenue,
                "cost": stage.audit.cost,
                "profit": stage.audit.profit,
                "machines": dict(stage.plan.machines),
                "iterations": stage.iterations,
                "converged": stage.converged,
            }
            for stage in study.stages
        ],
        "limits": [asdict(limit) for limit in study.limits],
        "market": _market(study),
        "competitors": _competitors(study),
        **({"periods": _periods(study)} if study.case.market.outlook else {}),
        "search": {"exact": study.enumerated is not None, "lines": study.enumerated},
        **asdict(study.comparisons),
        "optima": _optima(study),
        "fleets": [
            {"machines": {name: round(count) for name, count in fleet.items()}, "profit": profit}
            for fleet, profit in study.fleets
        ],
        "line_sizes": [
            {"products": size, "profit": profit} for size, profit in study.line_sizes.items()
        ],
    }


def _products(study: Study) -> list[dict[str, Any]]:
    fixed = study.case.market.fixed_attributes
    return [
        {
            "price": product.price,
            "volume": product.volume,
            "demand": checked.demand,
            "share": checked.share,
            "unit_material_cost": checked.unit_material_cost,
            "characteristics": dict(checked.characteristics),
            "fixed_attributes": {} if fixed is None else dict(fixed[slot]),
            "levels": dict(product.levels),
            "design": {
                name: value.item() if value.size == 1 else value.tolist()
                for name, value in product.design.items()
            },
        }
        for product, checked, slot in zip(
            study.plan.products, study.audit.products, study.plan.slots or (), strict=True
        )
    ]


def _mean_weights(case: Case) -> list[float]:
    """Return each scenario's weight in a period's mean."""
    scenarios = case.market.scenarios
    return [each.probability / (scenarios[-1].period + 1) for each in scenarios]


def _allocation(plan: Plan, weights: Sequence[float]) -> list[dict[str, Any]]:
    """Return the work of the scenarios, weighed."""
    units: dict[tuple, float] = defaultdict(float)
    for each in (each for each in plan.allocation if weights[each.scenario]):
        key = each.product + 1, each.part, each.operation, each.machine
        units[key] += weights[each.scenario] * each.units
    names = "product", "part", "operation", "machine", "units"
    return [dict(zip(names, (*key, count), strict=True)) for key, count in units.items()]


def _competitors(study: Study) -> list[dict[str, Any]]:
    market = study.case.market
    return [
        {
            "product": name,
            "price": study.plan.competitor_prices.get(name, offer[PRICE]),
            "share": study.audit.competitor_shares[name],
            "listed_price": offer[PRICE],
            "ours": name in (market.existing or ()),
            "levels": {
                attribute: level for attribute, level in offer.items() if attribute != PRICE
            },
        }
        for name, offer in market.offers.items()
    ]


def _periods(study: Study) -> list[dict[str, Any]]:
    plan, outlook, periods = study.plan, study.case.market.outlook, []
    had = {machine.name: machine.owned for machine in study.case.factory.machines}
    for period, numbers in groupby(range(len(outlook)), lambda k: outlook[k].period):
        fleet = {
            x: round(n)
            for x, n in (plan.periods[period] if plan.periods else plan.machines).items()
        }
        scenarios = [
            {
                "scenario": outlook[k].name,
                "probability": outlook[k].probability,
                "size": outlook[k].size,
                **{x: getattr(study.audit.scenarios[k], x) for x in ("revenue", "cost", "profit")},
                "volumes": [(each.volumes or [each.volume])[k] for each in plan.products],
                "allocation": _allocation(plan, np.eye(len(outlook))[k].tolist()),
            }
            for k in numbers
        ]
        label = next(each.label for each in outlook if each.period == period)
        bought = {name: count - had[name] for name, count in fleet.items() if count > had[name]}
        periods.append(
            {"period": label, "machines": fleet, "bought": bought, "scenarios": scenarios}
        )
        had |= fleet
    return periods


def _units(case: Case) -> dict[str, dict[str, str]]:
    outputs, variables = case.design.outputs, case.design.variables
    return {
        "characteristics": {
            name: units for name in case.market.characteristics if (units := outputs[name].units)
        },
        "design": {name: each.units for name, each in variables.items() if each.units},
    }


def _fleet(study: Study) -> list[dict[str, Any]]:
    factory, counts = study.case.factory, study.plan.machines
    return [
        {
            "machine": machine.name,
            "count": round(counts[machine.name]),
            "bought": round(counts[machine.name]) - machine.owned,
            "investment": (counts[machine.name] - machine.owned) * machine.investment,
            "hours_available": factory.hours_per_period
            * float(np.mean([x.get(machine.name, 0) for x in study.plan.periods or [counts]])),
            "hours_by_product": (seconds / 3600).tolist(),
        }
        for machine, seconds in zip(factory.machines, study.audit.machine_seconds.T, strict=True)
        if machine.name in counts
    ]


def _market(study: Study) -> dict[str, Any]:
    market = study.case.market
    return {
        "size": market.size,
        "respondents": len(market.weights),
        "retailer_margin": market.retailer_margin,
        "competitor_shares": dict(study.audit.competitor_shares),
        "no_purchase_share": study.audit.no_purchase_share,
        "curves": {name: _curve(market, name) for name in (*market.characteristics, PRICE)},
    }


def _curve(market: Market, name: str) -> dict[str, list[float]]:
    """Return the mean, and the 10th and 90th percentiles, of respondents' centred part-worths."""
    levels, worths = market.levels[name], market.partworths[name]
    values = np.linspace(levels[0], levels[-1], _CURVE_POINTS)
    centred = worths - worths.mean(axis=1, keepdims=True)
    curves = Utility([levels], [centred], market.interpolation)(values[:, None])
    order = curves.argsort(axis=1)
    below = market.weights[order].cumsum(axis=1)
    ranked, points = np.take_along_axis(curves, order, axis=1), np.arange(_CURVE_POINTS)
    return {
        "levels": levels.tolist(),
        "values": values.tolist(),
        "mean": (curves @ market.weights).tolist(),
        "low": ranked[points, (below >= 0.1).argmax(axis=1)].tolist(),
        "high": ranked[points, (below >= 0.9).argmax(axis=1)].tolist(),
    }


def _optima(study: Study) -> list[dict[str, Any]]:
    case = study.case
    names = (*case.market.characteristics, PRICE)
    fixed_costs = FactoryModel(case).fixed_costs.sum()
    return [
        {
            "profit": optimum.margin - optimum.line.prices.size * fixed_costs,
            "products": [
                dict(zip(names, row, strict=True)) for row in optimum.line.attributes.tolist()
            ],
        }
        for optimum in study.optima
    ]
