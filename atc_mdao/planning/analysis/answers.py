"""Gathers the analysis of a solved plan, or of stated lines."""

from collections.abc import Mapping, Sequence

from atc_mdao.planning import sampling
from atc_mdao.planning.analysis import accounts
from atc_mdao.planning.analysis.lines import compared_line, runners_up
from atc_mdao.planning.analysis.what_if import CURVE_PRICES, WhatIf
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.planning.study import Study
from atc_mdao.results.record import Analysis, ComparedLine

_TORNADO_CHANGES = 10


def analyse_plan(study: Study, ascent: BlockAscent, other_sizes: Sequence[ExactPlan]) -> Analysis:
    """Return the analysis of a solved study. The best plans of other sizes may be runners-up."""
    if study.final is None:
        return Analysis()
    others = runners_up(ascent, study.final, [x.line for x in study.optima], other_sizes)
    rivals = {f"Runner-up {number}": plan for number, plan in enumerate(others, start=1)}
    lines = [
        compared_line(x, study.case, plan) for x, plan in ({"Plan": study.final} | rivals).items()
    ]
    return _analyse(ascent, study.final, lines, rivals, optimised=True)


def analyse_lines(studies: Mapping[str, Study]) -> Analysis:
    """Return the analysis of the first stated line, with all the named ones beside it."""
    lines = [
        compared_line(name, study.case, study.final)
        if study.final
        else ComparedLine(
            line=name, profit=study.profit if study.audit.ok else None, message=study.message
        )
        for name, study in studies.items()
        if name
    ]
    first, *_ = studies.values()
    if first.final is None:
        return Analysis(lines=lines)
    # Resamples value each line in the first one's case, whose slots have their fixed attributes.
    slots = first.case.market.fixed_attributes or ()
    rivals = {
        name: study.final
        for name, study in list(studies.items())[1:]
        if study.final
        and (fixed := study.case.market.fixed_attributes or ()) == slots[: len(fixed)]
    }
    return _analyse(BlockAscent(first.case), first.final, lines, rivals, optimised=False)


def _analyse(
    ascent: BlockAscent,
    final: ExactPlan,
    lines: list[ComparedLine],
    rivals: Mapping[str, ExactPlan],
    optimised: bool,
) -> Analysis:
    market, slots = ascent.market, final.plan.slots or ()
    changes = WhatIf(ascent, final, len(slots) + _TORNADO_CHANGES)
    prices = WhatIf(ascent, final, len(slots) * CURVE_PRICES)
    by_product = list(accounts.product_accounts(final, changes, prices))
    profits = {slot: product.profit for slot, product in zip(slots, by_product, strict=True)}
    valued = [(plan.as_offered().line, plan.audit.profit) for plan in rivals.values()]
    error = sampling.sampling_error(ascent, final, valued, optimised=optimised)
    beats = dict(zip(rivals, error.beats_plan, strict=True)) if error else {}
    return Analysis(
        profit_interval=error.profit if error else None,
        interval_note=sampling.LEFT_OUT if error else sampling.why_no_interval(ascent.factory.case),
        optimism=error.optimism if error else 0.0,
        share_intervals=[*error.shares, *error.competitor_shares.values(), error.no_purchase_share]
        if error
        else [],
        product_accounts=by_product,
        existing_accounts=accounts.existing_accounts(market, final),
        tornado=changes.tornado(),
        changes_exact=changes.exact,
        price_curves_exact=prices.exact,
        segments=list(accounts.segments(market, changes.line, profits)),
        lines=[line.model_copy(update={"beats_plan": beats.get(line.line)}) for line in lines],
    )
