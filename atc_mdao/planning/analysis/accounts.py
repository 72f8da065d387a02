"""Divides a plan's profit among its products, and among the segments of its buyers."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from atc_mdao.planning.analysis.what_if import WhatIf
from atc_mdao.planning.case import PRICE
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.results.record import BuyerOrigins, CostedAccounts, ProductAccounts, Segment


def product_accounts(
    final: ExactPlan, changes: WhatIf, prices: WhatIf
) -> Iterator[ProductAccounts]:
    """Yield each product's accounts. With ``existing_accounts`` they add up to the plan's."""
    factory, market, line = changes.ascent.factory, changes.ascent.market, changes.line
    sold = factory.horizon.weights @ final.production_plan.volumes
    costs = {"material": sold * [design.material_cost for design in line.designs]}
    costs |= _factory_costs(factory, final, line)
    for slot in final.plan.slots or ():
        without = replace(line, withdrawn=(*line.withdrawn, slot))
        revenue = market.kept * line.prices[slot] * sold[slot]
        yield ProductAccounts(
            **dict(_accounts(revenue, {kind: amounts[slot] for kind, amounts in costs.items()})),
            loss_without=final.audit.profit - changes.profit(without),
            buyers_from=_origins(market, line, without, slot),
            price_curve=list(prices.price_curve(slot)),
        )


def existing_accounts(market: MarketModel, final: ExactPlan) -> CostedAccounts | None:
    """Return the accounts of the rows of the competitors table that are ours."""
    ours, shares = market.data.existing or {}, final.audit.competitor_shares
    sales = market.horizon.size * sum(shares[x] * market.data.offers[x][PRICE] for x in ours)
    return _accounts(market.kept * sales, {"existing": final.audit.existing_cost}) if ours else None


def segments(market: MarketModel, line: Line, profits: Mapping[int, float]) -> Iterator[Segment]:
    """Yield the segments. ``profits``, by slot, are divided as each product's buyers are."""
    data, chosen = market.data, market.probabilities(line)
    bought = chosen.products[list(profits)] * data.weights
    totals = bought.sum(axis=1, keepdims=True)
    earned = np.array([*profits.values()]) @ (bought / np.where(totals > 0, totals, 1.0))
    for name, seller in (data.existing or {}).items():
        margin = market.unit_margins(data.offers[name][PRICE], seller.unit_cost)
        earned += margin * chosen.competitors[name] * market.buyers
    for column, values in data.segments.items():
        for value in sorted(set(values), key=_numbers_in_order_and_blank_last):
            members = np.array(values) == value
            weight = data.weights[members].sum()
            yield Segment(
                column=column,
                value=value,
                respondents=members.sum(),
                weight=weight,
                profit=earned[members].sum(),
                shares=(bought[:, members].sum(axis=1) / (weight or 1.0)).tolist(),
            )


def _numbers_in_order_and_blank_last(text: str) -> tuple[bool, str]:
    return not text, re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold())


def _accounts(revenue: float, costs: dict[str, float]) -> CostedAccounts:
    cost = sum(costs.values())
    return CostedAccounts(revenue=revenue, cost=cost, profit=revenue - cost, costs=costs)


def _factory_costs(factory: FactoryModel, final: ExactPlan, line: Line) -> dict[str, np.ndarray]:
    """Return each slot's costs. Capital goes by a machine's hours, and shared tooling equally."""
    made = final.production_plan
    seconds = np.tensordot(factory.horizon.weights, made.machine_time(factory), axes=1)
    time_shares = seconds / np.where(seconds.any(axis=0), seconds.sum(axis=0), 1.0)
    unmade = tuple(np.flatnonzero(~made.volumes.any(axis=0)).tolist())
    in_production = replace(line, withdrawn=unmade)
    tooling = factory.paying(in_production) * factory.tooling
    for part, group in factory.sharing.groups(in_production):
        tooling[group, part] = tooling[group, part].mean()
    return {
        "operating": seconds @ factory.cost_per_second,
        "capital": time_shares @ (made.bought * factory.capital_charge).sum(axis=0),
        "tooling": tooling.sum(axis=1),
    }


def _origins(market: MarketModel, line: Line, without: Line, slot: int) -> BuyerOrigins:
    """Return the part of a product's share that each other choice gains when it is withdrawn."""
    before, after = market.probabilities(line), market.probabilities(without)
    weights = market.data.weights / (before.products[slot] @ market.data.weights or 1.0)
    others = np.delete(after.products - before.products, slot, axis=0)
    rivals = {x: (after.competitors[x] - now) @ weights for x, now in before.competitors.items()}
    none = (after.none - before.none) @ weights
    return BuyerOrigins(line=others.sum(axis=0) @ weights, competitors=rivals, no_purchase=none)
