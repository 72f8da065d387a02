"""Puts the driver's limit prices into a planner's words: what holds profit back, in money."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.stages.coordinating import Coordinated
from atc_mdao.planning.stages.settings import STAGES

_LABEL = re.compile(r"(?P<owner>\w+)\.(?P<name>.+?)(\[(?P<index>\d+)\])?")


@dataclass(frozen=True)
class Limit:
    """A binding limit: profit changes by ``shadow_price`` for each ``unit`` that it is raised.

    ``kind`` is capacity, demand, survey, design, capability or capital. ``product`` counts from 1.
    """

    kind: str
    product: int | None
    description: str
    shadow_price: float
    unit: str


def binding_limits(model: ProductLine, final: Coordinated, relaxed: Coordinated) -> list[Limit]:
    """Return the final plan's limits. Those on capital have a price only where machines divide."""
    found = [limit for limit in _limits(model, final) if limit.kind != "capital"]
    found += [limit for limit in _limits(model, relaxed) if limit.kind == "capital"]
    # One bed limits both the length and the width of a part, and raising it eases both.
    merged: dict[Limit, float] = defaultdict(float)
    for limit in found:
        merged[replace(limit, shadow_price=0.0)] += float(limit.shadow_price)
    return [replace(limit, shadow_price=price) for limit, price in merged.items()]


def _limits(model: ProductLine, result: Coordinated) -> Iterator[Limit]:
    least = STAGES.trifle * result.audit.revenue
    numbers = {slot: number for number, slot in enumerate(result.plan.slots or (), start=1)}
    slots = {name: slot for slot, name in model.designs.items()}
    for label, price in result.limit_prices.items():
        parts = _LABEL.fullmatch(label)
        assert parts is not None
        owner, name, index = parts["owner"], parts["name"], int(parts["index"] or 0)
        if owner == "manufacturing":
            described = _of_factory(model, result, name, index, price)
        elif owner == "marketing":
            described = _of_market(model, result, name, index, price)
        else:
            described = _of_design(model, result, slots[owner], parts, price)
        if described is not None:
            kind, slot, description, price, unit, size = described
            if abs(price) * size > least and (slot is None or slot in numbers):
                yield Limit(kind, None if slot is None else numbers[slot], description, price, unit)


# The kind, the product's place in the line, the words, the price, its unit, and the limit's size.
_Described = tuple[str, int | None, str, float, str, float] | None


def _when(model: ProductLine, number: int) -> str:
    """Name a scenario, if there are several."""
    _, label, name, _, _ = model.case.market.scenarios[number]
    return f" in period {label} {name}".rstrip() if model.case.market.outlook[1:] else ""


def _of_factory(
    model: ProductLine, result: Coordinated, name: str, index: int, price: float
) -> _Described:
    factory = model.case.factory
    if name == "outlay":
        unit = "dollar" if model.case.currency in ("$", "USD") else model.case.currency
        return "capital", None, "Capital budget", price, unit, factory.capital_budget
    number, index = divmod(index, len(factory.machines))
    machine = factory.machines[index].name
    if name == "overtime" and machine in result.plan.machines:
        description = f"Time on {machine}{_when(model, number)}"
        return "capacity", None, description, 3600 * price, "hour", factory.hours_per_period
    if name in ("bought", "added") and price > 0 and model.factory.most[index] < float("inf"):
        return "capital", None, f"Limit on the number of {machine}", price, "machine", 1.0
    return None


def _of_market(
    model: ProductLine, result: Coordinated, name: str, index: int, price: float
) -> _Described:
    if name == "unsold":
        number, slot = divmod(index, model.products)
        return "demand", slot, f"Demand{_when(model, number)}", price, "buyer", model.typical_volume
    if name not in ("characteristics", "price"):
        return None
    market, names = model.market, model.market.names
    slot, k = (index, -1) if name == "price" else divmod(index, len(names) - 1)
    if slot < len(market.current) and not (name == "price" and market.current[slot].reprice):
        return None
    side, level = ("Highest", market.highest[k]) if price > 0 else ("Lowest", market.lowest[k])
    if abs(result.line.attributes[slot, k] - level) > STAGES.at_edge * market.span[k]:
        return None
    source = "surveyed" if level in market.levels[k][[0, -1]] else "allowed"
    description = f"{side} {source} {names[k]} ({level:g})"
    return "survey", slot, description, price, f"unit of {names[k]}", market.span[k]


def _of_design(
    model: ProductLine, result: Coordinated, slot: int, label: re.Match[str], price: float
) -> _Described:
    name, index = label["name"], int(label["index"] or 0)
    if name == "excess":
        limit = model.factory.limits_of(np.any(result.permitted[:, slot], axis=0))[index]
        description = f"{model.factory.need_labels[index].capitalize()} ({limit:g})"
        return "capability", slot, description, price / limit, "unit", limit
    if not name.startswith("product."):
        return None
    name = name.removeprefix("product.")
    entry = name if label["index"] is None else f"{name}[{index}]"
    if variable := model.case.design.variables.get(name):
        description = f"{'Upper' if price > 0 else 'Lower'} bound of {entry}"
        span = float((variable.upper - variable.lower).max())
        return "design", slot, description, price, variable.units or "unit", span
    labels = getattr(getattr(model, model.designs[slot]).product, "constraint_labels", {})
    words = labels.get(name, ())
    description = words[index] if index < len(words) else f"Constraint {entry}"
    return "design", slot, description[:1].upper() + description[1:], price, "unit", 1.0
