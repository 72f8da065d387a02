"""Finds early that a node has no feasible point.

A lone coordination takes that for unlikely, and looks long before it says so. Among nodes it is
common, and would take most of the search's runs.
"""

from collections.abc import Iterator
from dataclasses import replace

from atc_mdao.coordination.outcome import Outcome, Verdict
from atc_mdao.coordination.run import Iteration, Run
from atc_mdao.coordination.termination.residuals import row_violations
from atc_mdao.coordination.termination.restoration import restore

# If the relaxation is convex, one start settles it. These guard against a stationary point if not.
_RESTARTS = 2


def screened(run: Run, limit: int) -> Iterator[Iteration]:
    """Coordinate, but minimise the violation alone when a step first cannot meet the limits."""
    looked = False
    for iteration in run.iterate(limit):
        if not (looked or iteration.verdict) and run.kkt.iterate.step.relaxed:
            looked = True
            if verdict := _infeasibility(run):
                yield replace(iteration, verdict=verdict)
                return
        yield iteration


def _infeasibility(run: Run) -> Verdict | None:
    subproblems = run.subproblems
    least = restore(
        subproblems.feasibility(), [run.kkt.iterate.state], run.kkt.tolerance, _RESTARTS
    )
    if least.feasible or not least.settled:
        return None
    row, edges = int(row_violations(least.iterate).argmax()), subproblems.whole.constraints
    if row < edges[-1]:
        place, entry = subproblems.owner(edges, row)
        message = (
            f"The constraint {subproblems.statements[place].constraints.labels[entry]!r} is broken."
        )
        return Verdict(Outcome.INFEASIBLE_SUBPROBLEM, subproblems.names[place], message)
    link, entry = subproblems.layout.link_at(row - int(edges[-1]))
    return Verdict(Outcome.LINKS_DISAGREE, link.name, f"The link {link.describe(entry)} is open.")
