"""What a plan would earn if one thing about it, or about its market, were otherwise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from atc_mdao.planning.analysis.what_if import WhatIf
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.case import Case, Market, Scenario
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.settings import SEARCH
from atc_mdao.planning.search.sharings import regrouped
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan, idle_plan
from atc_mdao.results.record import LevelChange, SharedPart

# Changes × products × scenarios. For more, each change's fleet programme is too slow to wait for.
_MOST_EXACT_CHANGES = 1500


@dataclass(frozen=True)
class Comparisons:
    """The comparisons that apply to a case.

    ``fixed_competitors_profit`` is what the line earns if competitors keep today's prices,
    ``existing_products_profit`` what the products that we already sell earn without it, and
    ``mean_demand_profit`` what a plan for each period's mean demand earns in the scenarios.
    """

    level_changes: Sequence[LevelChange] = ()
    level_changes_exact: bool = True
    shared_parts: Sequence[SharedPart] = ()
    fixed_competitors_profit: float | None = None
    existing_products_profit: float | None = None
    mean_demand_profit: float | None = None


def compare(ascent: BlockAscent, final: ExactPlan) -> Comparisons:
    """Return the comparisons that need no other study."""
    market, slots = ascent.market.data, final.plan.slots or ()
    found = Comparisons(shared_parts=list(_shared_parts(ascent, final.as_offered().line, slots)))
    if market.responding:
        profit = profit_in(ascent.factory.case, replace(market, responding=None), final)
        found = replace(found, fixed_competitors_profit=profit)
    if market.existing:
        found = replace(found, existing_products_profit=profit_of(ascent, None))
    return _with_level_changes(found, ascent, final) if market.chosen else found


def profit_in(case: Case, market: Market, final: ExactPlan, same_fleet: bool = False) -> float:
    """Return what a plan's products and prices earn in another market."""
    case, line = replace(case, market=market), final.as_offered().line
    bought = final.production_plan.bought if same_fleet else None
    return exact_plan(FactoryModel(case), MarketModel(case), line, final.stage, bought).audit.profit


def profit_of(ascent: BlockAscent, other: ExactPlan | None) -> float:
    """Return what another case's products, prices and purchases, if any, earn in this one."""
    case = ascent.factory.case
    if other is None:
        return audit_plan(case, idle_plan(ascent.market)).profit
    return profit_in(case, case.market, other, same_fleet=True)


def with_mean_demand(case: Case) -> Case | None:
    """Return the case with each period's mean size for certain, or None if it is so already."""
    periods = groupby(case.market.outlook, lambda scenario: scenario[:2])
    outlook = tuple(
        Scenario(period, label, "", 1.0, sum(x.probability * x.size for x in scenarios))
        for (period, label), scenarios in periods
    )
    if len(outlook) == len(case.market.outlook):
        return None
    return replace(case, market=replace(case.market, outlook=outlook), monotone_market=None)


def _shared_parts(ascent: BlockAscent, line: Line, slots: Sequence[int]) -> Iterator[SharedPart]:
    factory, groups = ascent.factory, ascent.factory.sharing.groups(line)

    def best_margin(sharing: np.ndarray | None) -> float:
        found = ascent.ascend(replace(line, sharing=sharing), SEARCH.fine, False)
        return ascent.margin(found) - factory.fixed_saving(found.parts, sharing)

    together = best_margin(line.sharing) if groups else 0.0
    for part, group in groups:
        apart = line.sharing
        for slot in group:
            assert apart is not None
            apart = regrouped(apart, part, [slot])
        cost = max(best_margin(apart) - together, 0.0) if factory.sharing.defines[part].any() else 0
        numbers = tuple(slots.index(slot) + 1 for slot in group)
        saving = (len(group) - 1) * factory.fixed_costs[part]
        name = factory.data.parts[part].name
        yield SharedPart(part=name, products=numbers, saving=saving, appeal_cost=cost)


def _with_level_changes(found: Comparisons, ascent: BlockAscent, final: ExactPlan) -> Comparisons:
    line, slots, changes = final.as_offered().line, final.plan.slots or (), []
    others = ascent.levels(line).single_changes()
    effort = len(others) * line.prices.size * ascent.factory.horizon.scenarios
    what_if = WhatIf(ascent, final, exact=effort <= _MOST_EXACT_CHANGES)
    for other in others:
        slot, place = np.argwhere(other.levels != line.levels)[0]
        if slot in slots:
            level = ascent.market.catalogue.levels[other.levels[slot, place]]
            profit = what_if.profit(ascent.tied(other) if what_if.on_fleets else other)
            changes.append(
                LevelChange(
                    product=slots.index(slot) + 1,
                    attribute=level.attribute,
                    level=level.name,
                    profit_change=profit - final.audit.profit,
                )
            )
    return replace(found, level_changes=changes, level_changes_exact=what_if.exact)
