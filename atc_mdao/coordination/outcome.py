"""How a coordination is going, and how it ends."""

from dataclasses import dataclass
from enum import StrEnum


class Outcome(StrEnum):
    """Why the driver stopped. Only ``CONVERGED`` is a success."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    LINKS_DISAGREE = "links cannot agree"
    INFEASIBLE_SUBPROBLEM = "infeasible subproblem"
    FAILED_ANALYSIS = "failed analysis"
    STALLED_SUBPROBLEM = "stalled subproblem"
    UNBOUNDED = "unbounded"
    NODE_LIMIT = "node limit"
    NO_ALLOWED_POINT = "no allowed point"
    BUDGET_SPENT = "budget spent"


@dataclass(frozen=True)
class Progress:
    """One coordination iteration, as the driver's ``callback`` gets it.

    ``iteration`` counts from 1 in each run. ``gap`` and ``move`` are the largest relative ones,
    and ``violation`` is the largest relative violation of any constraint.
    With ``integers`` or ``choices``, ``node`` is the number of the node in hand, ``best`` the
    objective of the best allowed point so far, and ``bound`` the best that is not yet ruled out.
    """

    stage: str
    iteration: int
    objective: float
    gap: float
    move: float
    node: int | None = None
    best: float | None = None
    bound: float | None = None
    violation: float = 0.0


@dataclass(frozen=True)
class Residuals:
    """The KKT residuals of the whole. Each is relative, and zero at an optimum.

    Attributes
    ----------
    feasibility
        The largest violation of a constraint or a link, next to the size of its terms.
    stationarity
        The largest change in the Lagrangian for a move of a variable's own size, to first order.
    complementarity
        The multipliers times the distances from their limits.
    gain
        What a Newton step on the whole would still gain. These three are next to the objective.
    """

    feasibility: float
    stationarity: float
    complementarity: float
    gain: float


@dataclass(frozen=True)
class Verdict:
    """An outcome, the link or subproblem at fault if any, and a sentence for the user."""

    outcome: Outcome
    culprit: str | None
    message: str


class StartFailed(Exception):
    """A subproblem cannot be run at its start or near it. The arguments are its name and why."""

    @property
    def verdict(self) -> Verdict:
        return failed_analysis(self.args[0], "at and near its start", self.args[1])


def breakdown(error: Exception) -> Verdict:
    """Return the verdict on a run whose own arithmetic has failed."""
    return Verdict(
        Outcome.STALLED_SUBPROBLEM,
        None,
        f"The coordination's arithmetic broke down ({type(error).__name__}: {error}). Bound or "
        "scale the variables, or start elsewhere.",
    )


def failed_analysis(name: str, where: str, cause: str) -> Verdict:
    """Return the verdict on a subproblem whose analysis fails."""
    return Verdict(
        Outcome.FAILED_ANALYSIS,
        name,
        f"The analysis of subproblem {name!r} fails {where}: {cause.rstrip('.')}. Start it "
        "elsewhere, or keep it out of that region with bounds or a constraint.",
    )
