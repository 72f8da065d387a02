"""A Study as the plain data of ``result.json``."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from atc_mdao.components.logit import Utility
from atc_mdao.planning.case import PRICE, Case, Market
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
            for kind in ("material", "operating", "capital", "tooling")
        },
        "iterations": sum(stage.iterations for stage in study.stages),
        "audit": {"passed": audit.ok, "violations": list(audit.violations)},
        "products": _products(study),
        "units": _units(study.case),
        "machines": {name: round(count) for name, count in plan.machines.items()},
        "fleet": _fleet(study),
        "allocation": [asdict(each) | {"product": each.product + 1} for each in plan.allocation],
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
            "design": {
                name: value.item() if value.size == 1 else value.tolist()
                for name, value in product.design.items()
            },
        }
        for product, checked, slot in zip(
            study.plan.products, study.audit.products, study.plan.slots or (), strict=True
        )
    ]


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
            "hours_available": counts[machine.name] * factory.hours_per_period,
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
    tooling = sum(operation.tooling_cost for operation in case.factory.operations)
    return [
        {
            "profit": optimum.margin - optimum.line.prices.size * tooling,
            "products": [
                dict(zip(names, row, strict=True)) for row in optimum.line.attributes.tolist()
            ],
        }
        for optimum in study.optima
    ]
