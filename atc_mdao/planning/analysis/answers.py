"""Gathers the analysis of a solved plan, or of stated lines."""

from collections.abc import Iterable, Mapping

from atc_mdao.planning import sampling
from atc_mdao.planning.analysis import accounts
from atc_mdao.planning.analysis.lines import compared_line, runners_up
from atc_mdao.planning.analysis.what_if import CURVE_PRICES, WhatIf
from atc_mdao.planning.fleet import Candidates, plan_production
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.planning.study import Study
from atc_mdao.results.record import Analysis, ComparedLine

_TORNADO_CHANGES = 10
# For a set of changes: a second or two of work, counted in a way that is the same on any computer.
_MOST_SIMPLEX_ITERATIONS = 5000


def analyse_plan(study: Study, ascent: BlockAscent, other_sizes: Iterable[Study]) -> Analysis:
    """Return the analysis of a solved study. The best plans of other sizes may be runners-up."""
    if study.final is None:
        return Analysis()
    sized = [other.final for other in other_sizes if other.final]
    others = runners_up(ascent, study.final, [optimum.line for optimum in study.optima], sized)
    plans = {"Plan": study.final} | {f"Runner-up {n}": x for n, x in enumerate(others, start=1)}
    lines = [compared_line(name, study, plan) for name, plan in plans.items()]
    return _analyse(ascent, plans, lines, optimised=True)


def analyse_lines(studies: Mapping[str, Study]) -> Analysis:
    """Return the analysis of the first stated line, with all the named ones beside it."""
    lines = [compared_line(name, study, study.final) for name, study in studies.items() if name]
    first, *_ = studies.values()
    if first.final is None:
        return Analysis(lines=lines)
    # Resamples value all lines in one case, so its slots must have their fixed attributes.
    case, plans = first.case, {}
    for name, study in studies.items():
        slots, known = (x.market.fixed_attributes or () for x in (study.case, case))
        if study.final and slots[: len(known)] == known[: len(slots)]:
            plans[name] = study.final
            case = study.case if len(slots) > len(known) else case
    return _analyse(BlockAscent(case), plans, lines, optimised=False)


def _affordable_fleets(ascent: BlockAscent, final: ExactPlan) -> float:
    """Return how many fleet programmes a set of changes may solve."""
    if ascent.factory.owned.size > sampling.MOST_MACHINE_TYPES:
        return 0.0
    candidates = Candidates.fixed(ascent.market, final.as_offered().line)
    trial = plan_production(ascent.factory, candidates, final.stage) or final.production_plan
    return _MOST_SIMPLEX_ITERATIONS / max(trial.simplex_iterations, 1)


def _analyse(
    ascent: BlockAscent, plans: Mapping[str, ExactPlan], lines: list[ComparedLine], optimised: bool
) -> Analysis:
    """Analyse the first of the plans, and tell how often each other would beat it."""
    final, *rivals = plans.values()
    slots = final.plan.slots or ()
    affordable = _affordable_fleets(ascent, final)
    changes = WhatIf(ascent, final, exact=len(slots) + _TORNADO_CHANGES <= affordable)
    prices = WhatIf(ascent, final, exact=len(slots) * CURVE_PRICES <= affordable)
    by_product = list(accounts.product_accounts(final, changes, prices))
    profits = {slot: product.profit for slot, product in zip(slots, by_product, strict=True)}
    valued = [(plan.as_offered().line, plan.audit.profit) for plan in rivals]
    shares, beats = [], {}
    if error := sampling.sampling_error(ascent, final, valued, optimised=optimised):
        shares = [*error.shares, *error.competitor_shares.values(), error.no_purchase_share]
        beats = dict(zip(list(plans)[1:], error.beats_plan, strict=True))
    return Analysis(
        profit_interval=error.profit if error else None,
        interval_note=sampling.why_no_interval(ascent.factory.case) or sampling.LEFT_OUT,
        optimism=error.optimism if error else 0.0,
        share_intervals=shares,
        product_accounts=by_product,
        existing_accounts=accounts.existing_accounts(ascent.market, final),
        tornado=changes.tornado(),
        changes_exact=changes.exact,
        price_curves_exact=prices.exact,
        segments=list(accounts.segments(ascent.market, changes.line, profits)),
        lines=[line.model_copy(update={"beats_plan": beats.get(line.line)}) for line in lines],
    )
