"""What a plan leans on in its model of the market, which real buyers may not bear out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from atc_mdao.errors import listed
from atc_mdao.planning.case import PRICE, Case
from atc_mdao.planning.fleet import Candidates, plan_production
from atc_mdao.planning.loading.market.utilities import with_partworths
from atc_mdao.planning.model import FactoryModel, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan

# Of the surveyed range: a price this near the top is held there.
_AT_TOP = 1e-3
# Of a product's buyers, and of the profit: less would not change a decision.
_MATERIAL = 0.1
# In utility: a smaller preference is rounding, or the wiggle of a curve.
_INDIFFERENT = 0.01
# In utility: a product serves a niche if its lead, where it has one, averages more than this over
# all buyers. The scatter of estimated part-worths alone gives less.
_NICHE = 0.4
# The similarity that a new case starts with.
_USUAL_SIMILARITY = 0.5


def market_warnings(ascent: BlockAscent, final: ExactPlan) -> Iterator[str]:
    """Yield a sentence for each artefact of the market's model that a plan may profit from."""
    case, final = ascent.factory.case, final.as_offered()
    if case.monotone_market is not None:
        monotone, bought = replace(case, market=case.monotone_market), final.production_plan.bought
        models = FactoryModel(monotone), MarketModel(monotone)
        other = exact_plan(*models, final.line, final.stage, bought)
        yield (
            'With interpolation = "monotone", these products, prices and machines earn '
            f"{case.money(other.audit.profit)}, not {case.money(final.audit.profit)}."
        )
    if final.audit.better_replies:
        yield (
            "No equilibrium of the competitors' prices was found, so the profit may not last: "
            + " ".join(final.audit.better_replies)
        )
    yield from _high_prices(ascent.market, case, final)
    yield from _inferior_products(ascent.market, case, final)
    yield from _copies_of_existing(ascent.market, final)
    yield from _reward_for_similarity(ascent.factory, final)


def labels(final: ExactPlan) -> dict[int, str]:
    """Return what to call the product in each slot that is on offer."""
    products = zip(final.plan.slots or (), final.plan.products, strict=True)
    return {slot: x.name or f"Product {n}" for n, (slot, x) in enumerate(products, start=1)}


def _high_prices(market: MarketModel, case: Case, final: ExactPlan) -> Iterator[str]:
    line, surveyed, names = final.line, market.levels[-1], labels(final)
    held = [slot for slot, today in enumerate(market.current) if not today.reprice]
    at_top = line.prices >= surveyed[-1] - _AT_TOP * market.span[-1]
    if dearest := [name for slot, name in names.items() if at_top[slot] and slot not in held]:
        yield (
            f"{listed(dearest)}: the price is at the top of the survey, "
            f"{case.money(surveyed[-1], 2)}. The survey's range sets it, and not the buyers; a "
            "survey with higher prices would show where they stop."
        )
    buyers = market.probabilities(line).products * market.buyers
    by_price = market.exact_price_utility(line.prices[:, None])
    for slot, name in names.items():
        lower = market.partworths[-1][:, surveyed < line.prices[slot]]
        likes_it = by_price[slot] > lower.min(axis=1, initial=np.inf) + _INDIFFERENT
        if (share := buyers[slot] @ likes_it / (buyers[slot].sum() or 1.0)) > _MATERIAL:
            yield (
                f"{name}: {share:.0%} of its buyers like its price of "
                f"{case.money(line.prices[slot], 2)} better than a lower one. If that is noise in "
                'the survey, set [market] falling_price = true and interpolation = "monotone".'
            )


def _inferior_products(market: MarketModel, case: Case, final: ExactPlan) -> Iterator[str]:
    """Yield a sentence for each product that is no better than another, and costs no less.

    Either hardly anyone prefers it, or the average buyer does so in no attribute and it serves
    no niche.
    """
    line, names, weights = final.line, labels(final), market.data.weights
    by_price = market.exact_price_utility(line.prices[:, None])
    appeal = market.answer(line).utilities - by_price
    # The mean utility of each attribute but price, shaped (slots, attributes).
    means = [(market.fixed_utility(line.prices.size) * weights).sum(axis=1)]
    means += list((market.level_utility @ weights)[line.levels].T)
    for k in range(len(market.names) - 1):
        alone = np.tile(market.lowest, (line.prices.size, 1))
        alone[:, k] = line.attributes[:, k]
        means.append(market.exact_utility(alone) @ weights)
    by_attribute, named = np.transpose(means), set()
    for slot, other in permutations(names, 2):
        if slot in named or line.prices[slot] < line.prices[other] - _AT_TOP * market.span[-1]:
            continue
        lead = appeal[slot] - appeal[other]
        preferring = weights @ (lead > _INDIFFERENT)
        worse = (by_attribute[slot] <= by_attribute[other] + _INDIFFERENT).all()
        unwanted = preferring < _MATERIAL / 2 or (worse and weights @ lead.clip(0) < _NICHE)
        if unwanted and weights @ lead < -_INDIFFERENT:
            named.add(slot)
            yield (
                f"{names[slot]}, at {case.money(line.prices[slot], 2)}, is no better than "
                f"{names[other]}, at {case.money(line.prices[other], 2)}: price aside, "
                f"{preferring:.0%} of buyers prefer it. Its share of "
                f"{market.demand(line)[slot] / market.buyers.sum():.1%} rests on the logit "
                "model's chance choices, and real buyers may not take the worse product."
            )


def _copies_of_existing(market: MarketModel, final: ExactPlan) -> Iterator[str]:
    """Yield a sentence for each new product that buyers see as one that is made elsewhere."""
    line, by_price = final.line, market.exact_price_utility
    appeal = market.answer(line).utilities - by_price(line.prices[:, None])
    for name, slot in product(market.data.existing or (), market.new_slots(line)):
        price = np.array([[market.data.offers[name][PRICE]]])
        # A calibration constant is the same for everyone.
        lead = appeal[slot] - market.data.competitors[name] + by_price(price)[0]
        if np.abs(lead - lead.mean() if market.data.constants else lead).max() < _INDIFFERENT:
            yield (
                f"{labels(final)[slot]} is a copy of {name}, which we already sell. The logit "
                "model rewards a copy with sales that real buyers would not give it. List the "
                "product in a table of [line] current products, which no new one repeats."
            )


def _reward_for_similarity(factory: FactoryModel, final: ExactPlan) -> Iterator[str]:
    case, profit = factory.case, final.audit.profit
    ours = len(final.plan.products) + len(case.market.existing or ())
    if case.market.similarity >= _USUAL_SIMILARITY or ours < 2:
        return
    nested = replace(case.market, similarity=_USUAL_SIMILARITY)
    if nested.today_shares and nested.survey:
        nested = with_partworths(nested, nested.survey)
    candidates = Candidates.fixed(MarketModel(replace(case, market=nested)), final.line)
    # The plan's own fleet is quick to try, and another can only earn more.
    for bought in (final.production_plan.bought, None):
        made = plan_production(factory, candidates, final.stage, bought)
        if made is None or made.profit >= profit - _MATERIAL * abs(profit):
            return
    assert made is not None
    yield (
        f"With [market] similarity = {_USUAL_SIMILARITY}, at which our products take sales from "
        f"each other first, this line earns {case.money(made.profit)}, which is "
        f"{(profit - made.profit) / max(abs(profit), 1):.0%} less. The rest of the profit comes "
        "from the logit model's reward for offering more products, however alike."
    )
