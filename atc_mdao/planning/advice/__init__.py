"""What a planner should be told about a plan besides its numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.errors import listed
from atc_mdao.planning.advice.market import labels, market_warnings
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.coordinating import Coordinated
from atc_mdao.planning.stages.exact_plan import ExactPlan

# Products this close, as a share of every attribute's range, are one product to a buyer.
_IDENTICAL = 0.02
# A product that adds less than this share of the average product's margin is not worth its place.
_SLIGHT = 1e-3
# Less is printed as nothing.
_NO_MONEY = 0.5
# Of a current product's demand: turning fewer away is the rounding of whole machines.
_UNSERVED = 0.1

NO_DESIGN = (
    "No design was found that meets the plugin's constraints, lies inside the surveyed "
    "range and fits a machine. Check those limits, and the plugin's starting design."
)
NOT_WORTH_MAKING = "At these prices, no product pays for its making and the machines that it needs."


def unfit(ascent: BlockAscent, line: Line) -> Iterator[str]:
    """Yield a sentence for each operation of a product that no machine can do, with the reason."""
    factory = ascent.factory
    for number, slot in enumerate(line.offered if line.is_finite else (), start=1):
        design, current = line.designs[slot], ascent.market.current
        name = current[slot].name if slot < len(current) else f"Product {number}"
        no_route = (design.per_product > 0) & ~factory.best_routes(design).any(axis=1)
        for n in np.flatnonzero(no_route):
            job, reason = factory.data.operations[n], ""
            most = np.where(factory.possible[n], factory.offers, 0.0).max(axis=1)
            for k in np.flatnonzero(factory.applies[:, n] & (design.needs > most) & (most > 0))[:1]:
                need = f"{factory.need_labels[k]} of {design.needs[k]:.6g}"
                reason = f" It needs a {need}, and the most on offer is {most[k]:g}."
            yield f"{name}: no machine can {job.name} the {job.part}.{reason}"


def unmakeable(ascent: BlockAscent) -> str:
    """Name an operation that no machine can do for any design, if there is one."""
    factory = ascent.factory
    for n in np.flatnonzero(~ascent.reach.any(axis=1) & ~factory.optional[factory.part_of]):
        job = factory.data.operations[n]
        return f"No machine within the budget and the limits can {job.name} the {job.part}."
    return ""


def doubts(results: Sequence[Coordinated]) -> list[str]:
    """Return a sentence for each stage that did not converge."""
    return [
        f"Coordination did not converge with {result.stage.value}, so that stage's plan may not be "
        f"the best. {result.message}"
        for result in results
        if not result.converged
    ]


def plan_warnings(ascent: BlockAscent, final: ExactPlan, asked: int) -> Iterator[str]:
    """Yield what to beware of in a plan for which so many new products were ``asked``."""
    market, factory, line, names = ascent.market, ascent.factory, final.line, labels(final)
    slots, new = line.offered, market.new_slots(line)
    if (fewer := asked - len(new)) > 0:
        yield (
            f"{fewer} of the {asked} {'new ' if market.current else ''}products would not be worth "
            f"making, and {'is' if fewer == 1 else 'are'} left out: this shorter line, of fewer "
            "products, earns more."
        )
    yield from market_warnings(ascent, final)
    for product, checked in zip(final.plan.products, final.audit.products, strict=True):
        if product.current and product.volume < (1 - _UNSERVED) * checked.demand:
            yield (
                f"{product.name} is made for only {product.volume / checked.demand:.0%} of its "
                "buyers: the machines for more do not pay, or cannot be had."
            )

    places = line.attributes[slots] / market.span
    kinds = np.column_stack([market.kinds(line.prices.size), line.levels])[slots]
    alike = np.abs(places[:, None] - places).max(axis=2) < _IDENTICAL
    alike &= (kinds[:, None] == kinds).all(axis=2)
    groups = {tuple((np.flatnonzero(row) + 1).tolist()) for row in alike if row.sum() > 1}
    for group in sorted(group for group in groups if slots[group[-1] - 1] in new):
        yield (
            f"Products {listed(group[:-1])} and {group[-1]} are all but identical. The logit model "
            "rewards a copy with sales that real buyers would not give it; plan fewer products."
        )

    money, costs = factory.case.money, ascent.costs(line)
    margin = market.residual(line, costs, []).margin
    for slot in new:
        adds = margin - market.residual(line, costs, [slot]).margin
        without = replace(line, withdrawn=(*line.withdrawn, slot))
        tooling = factory.tooling_cost(line) - factory.tooling_cost(without)
        if len(slots) > 1 and adds < tooling + _SLIGHT * margin / len(slots):
            against = f", against {money(tooling)} of tooling" if tooling else ""
            yield (
                f"{names[slot]} is not worth making: it adds about {money(adds)} to what the "
                f"others would earn without it{against}. Plan fewer products."
            )


def gross_margin(ascent: BlockAscent, line: Line, idle_profit: float) -> float:
    """Return what a line adds before its fixed costs: zero, if that would be printed as nothing."""
    margin = ascent.margin(line) - ascent.factory.fixed_saving(line.parts, line.sharing)
    return float(margin - idle_profit) if margin - idle_profit >= _NO_MONEY else 0.0


def why_nothing(ascent: BlockAscent, line: Line, idle_profit: float) -> str:
    """Say why the best line that was found cannot add to the profit of making nothing new."""
    if not line.offered:
        return "No current product pays for its making."
    money, top = ascent.factory.case.money, ascent.market.highest[-1]
    cost = float(ascent.costs(line)[line.offered].min())
    if cost >= ascent.market.kept * top:
        limit = "surveyed" if top == ascent.market.levels[-1][-1] else "allowed"
        ours = ascent.market.kept * top
        kept = f", of which {money(ours, 2)} is ours" if ours < top else ""
        return (
            f"The cheapest product found costs {money(cost, 2)} to make, and the highest {limit} "
            f"price is {money(top, 2)}{kept}."
        )
    margin = gross_margin(ascent, line, idle_profit)
    tooling = ascent.factory.tooling_cost(line)
    if idle_profit and not margin:
        return "The best line found earns less than it takes from the products that we sell."
    if not margin:
        return "Next to nobody would buy any product found, at any price that covers its cost."
    earns = f"The best line found earns {money(margin)} over its unit costs, which does not pay for"
    if margin <= tooling:
        return f"{earns} its tooling of {money(tooling)}."
    if np.isfinite(budget := ascent.factory.data.capital_budget):
        within = f"within the budget of {money(budget)}"
        return f"{earns} any set of whole machines that makes it {within}."
    return f"{earns} the whole machines, set-up and tooling that it needs."
