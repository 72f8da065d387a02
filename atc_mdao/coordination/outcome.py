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


@dataclass(frozen=True)
class Progress:
    """One coordination iteration, as the driver's ``callback`` gets it.

    ``iteration`` counts from 1 in each run. ``gap`` and ``move`` are the largest relative ones.
    """

    stage: str
    iteration: int
    objective: float
    gap: float
    move: float
