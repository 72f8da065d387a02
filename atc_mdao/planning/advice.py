"""What a planner should be told about a plan besides its numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.fleet import Candidates, Stage, plan_production
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.coordinating import Coordinated, to_plan

# Products this close, as a share of every attribute's range, are one product to a buyer.
_IDENTICAL = 0.02
# A product that adds less than this share of the average product's margin is not worth its place.
_SLIGHT = 1e-3

NO_DESIGN = (
    "No design was found that meets the plugin's constraints, lies inside the surveyed "
    "range and fits a machine. Check those limits, and the plugin's starting design."
)


def unmakeable(ascent: BlockAscent) -> str:
    """Name an operation that no machine can do for any design, if there is one."""
    for each, routes in zip(ascent.factory.data.operations, ascent.reach, strict=True):
        if not routes.any():
            return f"No machine within the budget and the limits can {each.name} the {each.part}."
    return ""


def doubts(results: Sequence[Coordinated]) -> list[str]:
    """Return a sentence for each stage that did not converge."""
    return [
        f"Coordination did not converge with {each.stage.value}, so that stage's plan may not be "
        f"the best. {each.message}"
        for each in results
        if not each.converged
    ]


def plan_warnings(ascent: BlockAscent, final: Coordinated) -> Iterator[str]:
    """Yield a sentence for clones, and for each product that is not worth making."""
    line, slots = final.line, list(final.plan.slots or ())
    if (dropped := line.prices.size - len(slots)) > 0:
        yield (
            f"{dropped} of the {line.prices.size} products would not be worth making, and "
            f"{'is' if dropped == 1 else 'are'} left out."
        )

    market, fixed = ascent.market, ascent.market.data.fixed_attributes
    places = line.attributes[slots] / market.span
    alike = np.abs(places[:, None] - places).max(axis=2) < _IDENTICAL
    if fixed is not None:
        alike &= [[fixed[one] == fixed[other] for other in slots] for one in slots]
    groups = {tuple((np.flatnonzero(row) + 1).tolist()) for row in alike if row.sum() > 1}
    for group in sorted(groups):
        yield (
            f"Products {_listed(group)} are all but identical. The logit model rewards a copy "
            "with extra sales that real buyers would not give it; plan fewer products."
        )

    money = ascent.factory.case.money
    margin, tooling = ascent.margin(line), ascent.factory.tooling_cost
    for number, slot in enumerate(slots, start=1):
        adds = margin - market.residual(line, ascent.costs(line), slot).kept @ market.buyers
        if len(slots) > 1 and adds < tooling + _SLIGHT * margin / len(slots):
            against = f", against {money(tooling)} of tooling" if tooling else ""
            yield (
                f"Product {number} is not worth making: it adds about {money(adds)} to what the "
                f"others would earn without it{against}. Plan fewer products."
            )


def without_overshoot(factory: FactoryModel, final: Coordinated) -> Iterator[str]:
    """Say what the plan's products, prices and machines earn if utility does not overshoot."""
    if (market := factory.case.monotone_market) is not None:
        fixed = Candidates.fixed(MarketModel(market), final.line)
        made = plan_production(factory, fixed, Stage.WHOLE, final.production_plan.bought)
        assert made is not None, "Making nothing is always feasible."
        case = replace(factory.case, market=market)
        profit = audit_plan(case, to_plan(case, made)).profit
        yield (
            'With interpolation = "monotone", these products, prices and machines earn '
            f"{case.money(profit)}, not {case.money(final.audit.profit)}."
        )


def why_nothing(ascent: BlockAscent, line: Line) -> str:
    """Say why the best line that was found cannot make a profit."""
    money = ascent.factory.case.money
    cost, top = float(ascent.costs(line).min()), ascent.market.highest[-1]
    if cost >= top:
        return (
            f"The cheapest product found costs {money(cost, 2)} to make, and the highest surveyed "
            f"price is {money(top, 2)}."
        )
    margin, tooling = ascent.margin(line), line.prices.size * ascent.factory.tooling_cost
    if margin < 0.5:
        return "Next to nobody would buy any product found, at any price that covers its cost."
    earns = f"The best line found earns {money(margin)} over its unit costs, which does not pay for"
    if margin <= tooling:
        fewer = " A line of fewer products may pay." * (line.prices.size > 1)
        return f"{earns} its tooling of {money(tooling)}.{fewer}"
    if np.isfinite(budget := ascent.factory.data.capital_budget):
        within = f"within the budget of {money(budget)}"
        return f"{earns} any set of whole machines that makes it {within}."
    return f"{earns} the whole machines, set-up and tooling that it needs."


def _listed(numbers: tuple[int, ...]) -> str:
    return f"{', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
