"""Words each failure, claiming only what was shown, and names the link or subproblem at fault."""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.outcome import Outcome, Verdict, failed_analysis
from atc_mdao.coordination.subproblems import StackIterate, Subproblems
from atc_mdao.coordination.termination.residuals import KKT, row_violations
from atc_mdao.coordination.termination.restoration import restore
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def infeasibility(
    subproblems: Subproblems, least: StackIterate, tolerance: float
) -> Verdict | None:
    """Explain the least violation that was found: by one subproblem if possible, else by a link."""
    violations, edges = row_violations(least), subproblems.whole.constraints
    for place, name in enumerate(subproblems.names):
        if violations[edges[place] : edges[place + 1]].max(initial=0.0) <= tolerance:
            continue
        starts = [(least.state[place],), (subproblems.start[place],)]
        alone = restore(subproblems.feasibility(place), starts, tolerance)
        if not alone.feasible:
            worst = row_violations(alone.iterate).argmax()
            message = (
                f"No feasible point was found for subproblem {name!r}: with its violation "
                "minimised alone, from several starts, the constraint "
                f"{subproblems.statements[place].constraints.labels[worst]!r} stays broken. Check "
                "its constraints and bounds, or start it from a feasible point."
            )
            return Verdict(Outcome.INFEASIBLE_SUBPROBLEM, name, message) if alone.settled else None
    if not subproblems.layout.count:
        return None
    link, entry = subproblems.layout.link_at(int(subproblems.of_links(violations).argmax()))
    return Verdict(
        Outcome.LINKS_DISAGREE,
        link.name,
        f"The link {link.describe(entry)} cannot agree: each subproblem is feasible alone, but "
        "with the objective set aside, no start that was tried closes this gap. Check the bounds "
        "and constraints on both sides; if they do overlap, try another start.",
    )


def standstill(subproblems: Subproblems, kkt: KKT, blocked: bool) -> Verdict:
    """Explain why no step helps at a point that is no optimum."""
    place = _least_stationary(subproblems, kkt)
    failing = [at for at, work in enumerate(subproblems.work) if work.failure]
    if blocked and failing:
        place = place if place in failing else failing[0]
        cause = subproblems.work[place].failure
        return failed_analysis(subproblems.names[place], "on the way to its optimum", cause)
    name = subproblems.names[place]
    return Verdict(
        Outcome.STALLED_SUBPROBLEM,
        name,
        f"Subproblem {name!r} cannot get to an optimum: its derivatives promise a gain that no "
        "step gives. Look for kinks or loose solver tolerances in it, state its noise, or "
        "give it a gradient-free optimizer.",
    )


def out_of_iterations(
    subproblems: Subproblems, kkt: KKT, gaps: np.ndarray, moves: np.ndarray, limit: int
) -> Verdict:
    """Say what is furthest from settled at the iteration limit."""
    errors = np.maximum(gaps, moves)
    if errors.max(initial=0.0) > kkt.tolerance:
        entry = int(errors.argmax())
        link, place = subproblems.layout.link_at(entry)
        culprit = link.name
        finding = (
            f"Furthest from settled is the link {link.describe(place)}, with a relative gap of "
            f"{gaps[entry]:.1e} and a last move of {moves[entry]:.1e}."
        )
    else:
        culprit = subproblems.names[_least_stationary(subproblems, kkt)]
        finding = f"The links agree, but subproblem {culprit!r} is not yet shown to be optimal."
    advice = "Run again to go on from here, or raise max_iterations."
    message = f"Stopped at the limit of {limit} iterations. {finding} {advice}"
    return Verdict(Outcome.ITERATION_LIMIT, culprit, message)


def _least_stationary(subproblems: Subproblems, kkt: KKT) -> int:
    """Return the place of the subproblem with the Lagrangian's largest derivative."""
    if not kkt.relative_gradient.size:
        return 0
    return subproblems.owner(subproblems.whole.columns, int(kkt.relative_gradient.argmax()))[0]


def unboundedness(
    subproblems: Subproblems, first: StackIterate, feasible: StackIterate
) -> Verdict | None:
    """Say whether a feasible point has followed a falling objective past any use."""
    growth, name, finding = _furthest_unbounded(subproblems, first, feasible)
    size = abs(first.values.objective) + first.scales.magnitude
    plunged = feasible.values.objective < min(
        SETTINGS.endless_fall, -SETTINGS.endless_growth * size
    )
    if growth > SETTINGS.endless_growth or (growth > SETTINGS.suspect_growth and plunged):
        return Verdict(Outcome.UNBOUNDED, name, f"The objective improves endlessly. {finding}")
    return None


def with_remark_on_growth(
    subproblems: Subproblems, first: StackIterate, iterate: StackIterate, verdict: Verdict
) -> Verdict:
    """Add to a failure that a variable with no bound has run far, if one has."""
    growth, _, finding = _furthest_unbounded(subproblems, first, iterate)
    suspect = growth > SETTINGS.suspect_growth
    return replace(verdict, message=f"{verdict.message} {finding}") if suspect else verdict


def _furthest_unbounded(
    subproblems: Subproblems, first: StackIterate, iterate: StackIterate
) -> tuple[float, str, str]:
    """Return the largest growth of a variable with no bound ahead, its owner, and a remark."""
    start, now, limits = first.values.x, iterate.values.x, iterate.limits
    open_ahead = np.isinf(np.where(now > start, limits.upper[: now.size], limits.lower[: now.size]))
    growth = np.where(open_ahead, np.abs(now - start), 0.0) / np.maximum(limits.nominal, 1.0)
    if not growth.any() or iterate.values.objective >= first.values.objective:
        return 0.0, "", ""
    column = int(growth.argmax())
    place, entry = subproblems.owner(subproblems.whole.columns, column)
    label = subproblems.statements[place].variables.labels[entry]
    finding = f"{label!r} has run to {now[column]:.3g}; it may need a bound."
    return growth[column], subproblems.names[place], finding
