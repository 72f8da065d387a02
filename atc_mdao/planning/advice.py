"""What a planner should be told about a plan besides its numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from atc_mdao.planning.comparisons import profit_in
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

NO_DESIGN = (
    "No design was found that meets the plugin's constraints, lies inside the surveyed "
    "range and fits a machine. Check those limits, and the plugin's starting design."
)
NOT_WORTH_MAKING = "At these prices, no product pays for its making and the machines that it needs."


def unfit(ascent: BlockAscent, line: Line) -> Iterator[str]:
    """Yield a sentence for each operation of a product that no machine can do, with the reason."""
    factory = ascent.factory
    for number, design in enumerate(line.designs if line.is_finite else (), start=1):
        for n in np.flatnonzero(
            (design.per_product > 0) & ~factory.best_routes(design).any(axis=1)
        ):
            most = np.where(factory.possible[n], factory.offers, 0.0).max(axis=1)
            over = np.flatnonzero(factory.applies[:, n] & (design.needs > most))
            reasons = [
                f" It needs a {factory.need_labels[k]} of {design.needs[k]:.6g}, and the most on "
                f"offer is {most[k]:g}."
                for k in over
                if most[k]
            ]
            work = factory.data.operations[n]
            reason = "".join(reasons[:1])
            yield f"Product {number}: no machine can {work.name} the {work.part}.{reason}"


def unmakeable(ascent: BlockAscent) -> str:
    """Name an operation that no machine can do for any design, if there is one."""
    factory = ascent.factory
    for each, routes, part in zip(
        factory.data.operations, ascent.reach, factory.part_of, strict=True
    ):
        if not (routes.any() or factory.optional[part]):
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


def market_warnings(ascent: BlockAscent, final: ExactPlan) -> Iterator[str]:
    """Yield a sentence if the plan's demand rests on an overshoot, or on no equilibrium."""
    case = ascent.factory.case
    if case.monotone_market is not None:
        profit = profit_in(case, case.monotone_market, final, same_fleet=True)
        yield (
            'With interpolation = "monotone", these products, prices and machines earn '
            f"{case.money(profit)}, not {case.money(final.audit.profit)}."
        )
    if final.audit.better_replies:
        yield (
            "No equilibrium of the competitors' prices was found, so the profit may not last: "
            + " ".join(final.audit.better_replies)
        )


def plan_warnings(ascent: BlockAscent, final: ExactPlan) -> Iterator[str]:
    """Yield those, and a sentence for clones and for each product that is not worth making."""
    yield from market_warnings(ascent, final)
    line, slots = final.line, list(final.plan.slots or ())
    if (dropped := line.prices.size - len(slots)) > 0:
        yield (
            f"{dropped} of the {line.prices.size} products would not be worth making, and "
            f"{'is' if dropped == 1 else 'are'} left out."
        )

    market, factory = ascent.market, ascent.factory
    places = line.attributes[slots] / market.span
    kinds = np.column_stack([market.kinds(line.prices.size), line.levels])[slots]
    alike = np.abs(places[:, None] - places).max(axis=2) < _IDENTICAL
    alike &= (kinds[:, None] == kinds).all(axis=2)
    groups = {tuple((np.flatnonzero(row) + 1).tolist()) for row in alike if row.sum() > 1}
    for group in sorted(groups):
        yield (
            f"Products {_listed(group)} are all but identical. The logit model rewards a copy "
            "with extra sales that real buyers would not give it; plan fewer products."
        )

    money, costs = factory.case.money, ascent.costs(line)
    margin = market.residual(line, costs, []).kept @ market.buyers
    for number, slot in enumerate(slots, start=1):
        adds = margin - market.residual(line, costs, [slot]).kept @ market.buyers
        parts = line.parts & (np.arange(line.prices.size) != slot)[:, None]
        others = factory.sharing.paying(parts, line.sharing).sum(axis=0) @ factory.tooling
        tooling = factory.tooling_cost(line) - others
        if len(slots) > 1 and adds < tooling + _SLIGHT * margin / len(slots):
            against = f", against {money(tooling)} of tooling" if tooling else ""
            yield (
                f"Product {number} is not worth making: it adds about {money(adds)} to what the "
                f"others would earn without it{against}. Plan fewer products."
            )


def why_nothing(ascent: BlockAscent, line: Line, idle_profit: float) -> str:
    """Say why the best line that was found cannot add to the profit of making nothing new."""
    money = ascent.factory.case.money
    cost, top = float(ascent.costs(line).min()), ascent.market.highest[-1]
    if cost >= ascent.market.kept * top:
        limit = "surveyed" if top == ascent.market.levels[-1][-1] else "allowed"
        kept = f", of which {money(ascent.market.kept * top, 2)} is ours" * (ascent.market.kept < 1)
        return (
            f"The cheapest product found costs {money(cost, 2)} to make, and the highest {limit} "
            f"price is {money(top, 2)}{kept}."
        )
    margin = (
        ascent.margin(line) - ascent.factory.fixed_saving(line.parts, line.sharing) - idle_profit
    )
    tooling = ascent.factory.tooling_cost(line)
    if idle_profit and margin < _NO_MONEY:
        return "The best line found earns less than it takes from the products that we sell."
    if margin < _NO_MONEY:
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
