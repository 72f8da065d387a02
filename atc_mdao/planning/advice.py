"""What a planner should be told about a plan besides its numbers."""

from collections.abc import Iterator

import numpy as np

from atc_mdao.planning.climbing import Climber
from atc_mdao.planning.coordinating import Coordinated
from atc_mdao.planning.shop import Line

# Products this close, as a share of every attribute's range, are one product to a buyer.
_IDENTICAL = 0.02
_SLIGHT = 1e-3


def plan_warnings(climber: Climber, final: Coordinated) -> Iterator[str]:
    """Yield a sentence for clones, and for each product that is not worth making."""
    line, slots = final.arrangement.line, list(final.plan.slots or ())
    if (dropped := line.prices.size - len(slots)) > 0:
        yield (
            f"{dropped} of the {line.prices.size} products would not be worth making, and "
            f"{'is' if dropped == 1 else 'are'} left out."
        )

    buyers, fixed = climber.buyers, climber.buyers.market.fixed_attributes
    places = line.attributes[slots] / (buyers.highest - buyers.lowest)
    alike = np.abs(places[:, None] - places).max(axis=2) < _IDENTICAL
    if fixed is not None:
        alike &= [[fixed[one] == fixed[other] for other in slots] for one in slots]
    groups = {tuple((np.flatnonzero(row) + 1).tolist()) for row in alike if row.sum() > 1}
    for group in sorted(groups):
        yield (
            f"Products {_listed(group)} are all but identical. The logit model rewards a copy "
            "with extra sales that real buyers would not give it; plan fewer products."
        )

    costs = np.minimum(climber.costs(line), line.prices)
    margin, tooling = climber.margin(line), climber.shop.tooling_cost
    for number, slot in enumerate(slots, start=1):
        opening = buyers.opening(line, costs, slot)
        adds = margin - opening.kept @ opening.counts
        if len(slots) > 1 and adds < tooling + _SLIGHT * margin / len(slots):
            against = f", against ${tooling:,.0f} of tooling" if tooling else ""
            yield (
                f"Product {number} is not worth making: it adds about ${adds:,.0f} to what the "
                f"others would earn without it{against}. Plan fewer products."
            )


def why_nothing(climber: Climber, line: Line) -> str:
    """Say why the best line that was found cannot make a profit."""
    cost, top = float(climber.costs(line).min()), climber.buyers.highest[-1]
    if cost >= top:
        return (
            f"The cheapest product found costs ${cost:,.2f} to make, and the highest surveyed "
            f"price is ${top:,.2f}."
        )
    margin, tooling = climber.margin(line), line.prices.size * climber.shop.tooling_cost
    if margin < 0.5:
        return "Next to nobody would buy any product found, at any price that covers its cost."
    earns = f"The best line found earns ${margin:,.0f} over its unit costs, which does not pay for"
    if margin <= tooling:
        fewer = " A line of fewer products may pay." * (line.prices.size > 1)
        return f"{earns} its tooling of ${tooling:,.0f}.{fewer}"
    if np.isfinite(budget := climber.shop.factory.capital_budget):
        return (
            f"{earns} any set of whole machines that makes it within the budget of ${budget:,.0f}."
        )
    return f"{earns} the whole machines, set-up and tooling that it needs."


def _listed(numbers: tuple[int, ...]) -> str:
    return f"{', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
