"""Minimises one subproblem's augmented Lagrangian, with any optimiser."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.bundle import descend_along_kinks
from atc_mdao.coordination.local.external import run_driver
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.runner import InProcess
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import SharedRows, Stack, States
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import Descent, descend


class Status(StrEnum):
    """How a subproblem's solve ended. An ``INEXACT`` one was stopped before it had to be."""

    OPTIMAL = "optimal"
    INEXACT = "inexact"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    FAILED = "failed"


@dataclass(frozen=True)
class Goal:
    """What the links add to an objective: multiplier·d + weight·d²/2, for d = end − consensus.

    ``magnitude`` is the size of the system objective. A solve stops when less than ``tolerance``
    of that is left to gain, and does not begin for less than ``negligible``.
    """

    consensus: np.ndarray
    multipliers: np.ndarray
    weights: np.ndarray
    magnitude: float
    tolerance: float
    negligible: float = 0.0


def penalised(problem: LocalProblem, state: LocalState, goal: Goal) -> Iterate[States]:
    """Return the iterate of a subproblem's augmented Lagrangian."""
    targets = goal.consensus - goal.multipliers / goal.weights
    stack = Stack(InProcess([problem]), (state,), SharedRows.one_each(targets, goal.weights))
    radius = max(state.radius, SQP.least_first_radius)
    return Iterate(stack, (state,), radius, goal.magnitude)


def solve(
    problem: LocalProblem, state: LocalState, goal: Goal, driver: compat.Driver | None
) -> tuple[LocalState, Status]:
    """Go on from where the last solve ended, and return the new state and its status.

    A user's Driver goes first. Our own steps then finish its answer, since coordination needs more
    exact ones than most Drivers give, and a Driver's own flag is no proof of an optimum.
    """
    iterate = penalised(problem, state, goal)

    def is_done(iterate: Iterate[States], tolerance: float = goal.tolerance) -> bool:
        is_feasible = iterate.violation <= max(SQP.slack, LOCAL.violation_share * tolerance**0.5)
        return is_feasible and iterate.gain <= tolerance * min(iterate.radius, 1.0)

    if driver is not None and state.nominal.size:
        # A rough answer in a better valley beats the last one only once it is finished.
        found = descend(run_driver(iterate, driver), is_done, LOCAL.most_steps).iterate
        if iterate.gain_at(found.state) > 0:
            iterate = found
    descent = Descent(iterate)
    if not (goal.negligible and is_done(iterate, goal.negligible)):
        descent = descend(iterate, is_done, LOCAL.most_steps)
    iterate = descent.iterate
    status = Status.OPTIMAL if is_done(iterate) else _trouble(descent)
    if driver is not None and status != Status.FAILED and _may_be_at_kink(descent, state):
        iterate, is_level = descend_along_kinks(problem, iterate)
        status = Status.OPTIMAL if is_level else Status.INEXACT
    (state,) = iterate.with_estimates(iterate.state, iterate.step)
    return replace(state, radius=iterate.radius), status


def _trouble(descent: Descent[States]) -> Status:
    if not descent.stuck:
        return Status.INEXACT
    if descent.blocked:
        return Status.FAILED
    if descent.iterate.step.relaxed:
        return Status.INFEASIBLE
    return Status.OPTIMAL if _stationarity(descent.iterate) <= LOCAL.level else Status.STALLED


def _may_be_at_kink(descent: Descent[States], before: LocalState) -> bool:
    """Say whether steps have become short, although the gradient has not and noise is no cause."""
    iterate = descent.iterate
    if before.is_noisy:
        return False
    is_short = descent.stuck or iterate.length < LOCAL.kink_step
    return before.has_kinks or (
        is_short and not iterate.step.relaxed and _stationarity(iterate) > LOCAL.kink_gradient
    )


def _stationarity(iterate: Iterate[States]) -> float:
    """Return the Lagrangian's largest derivative, for a move of a variable's own size."""
    sizes = np.maximum(np.abs(iterate.values.x) / iterate.scales.variables, 1.0)
    return largest(iterate.lagrangian_gradient * sizes)
