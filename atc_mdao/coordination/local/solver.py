"""Minimises one subproblem's augmented Lagrangian, with any optimiser."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.bundle import descend_along_kinks
from atc_mdao.coordination.local.external import run_driver
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import Stack, States
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.trust_region import Descent, descend


@dataclass(frozen=True)
class Goal:
    """What the links add to an objective: slope·d + weight·d²/2, where d = end − consensus.

    ``magnitude`` is the size of the system objective. A solve stops when less than ``tolerance``
    of that is left to gain, and does not begin for less than ``negligible``.
    """

    consensus: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray
    magnitude: float
    tolerance: float
    negligible: float = 0.0


def penalised_model(problem: LocalProblem, state: LocalState, goal: Goal) -> QuadraticModel[States]:
    """Return the model of a subproblem's augmented Lagrangian."""
    stack = Stack(
        [problem.statement],
        [state],
        lambda function, tasks: [function(problem, *task) for task in tasks.values()],
        np.arange(goal.weights.size),
        np.ones(goal.weights.size),
        goal.consensus - goal.slopes / goal.weights,
        goal.weights,
    )
    radius = max(state.radius, SQP.least_first_radius)
    return QuadraticModel(stack, (state,), radius, goal.magnitude)


def solve(
    problem: LocalProblem, driver: compat.Driver | None, state: LocalState, goal: Goal
) -> tuple[LocalState, str]:
    """Go on from where the last solve ended, and return the new state and its status.

    A user's Driver goes first. Our own steps then finish its answer, since coordination needs more
    exact ones than most Drivers give, and a Driver's own flag is no proof of an optimum.
    """
    model = penalised_model(problem, state, goal)

    def is_done(model: QuadraticModel[States], tolerance: float = goal.tolerance) -> bool:
        feasible = model.violation <= max(SQP.slack, LOCAL.violation_share * tolerance**0.5)
        return feasible and model.gain <= tolerance * min(model.radius, 1.0)

    if driver is not None and state.nominal.size:
        # A rough answer in a better valley beats the last one only once it is finished.
        found = descend(run_driver(model, driver), is_done, LOCAL.most_steps).model
        model = found if model.gain_at(found.state) > 0 else model
    descent = Descent(model)
    if not (goal.negligible and is_done(model, goal.negligible)):
        descent = descend(model, is_done, LOCAL.most_steps)
    model = descent.model
    status = "optimal" if is_done(model) else _trouble(descent)
    if driver is not None and status != "failed" and _may_be_at_kink(descent, state):
        model, level = descend_along_kinks(problem, model)
        status = "optimal" if level else "inexact"
    return replace(model.with_estimates(model.state, model.step)[0], radius=model.radius), status


def _trouble(descent: Descent[States]) -> str:
    model = descent.model
    if not descent.stuck:
        return "inexact"
    if descent.blocked:
        return "failed"
    if model.step.relaxed:
        return "infeasible"
    return "optimal" if _slope(model) <= LOCAL.level else "stalled"


def _may_be_at_kink(descent: Descent[States], before: LocalState) -> bool:
    """Say whether steps have become short, although the slope has not."""
    model = descent.model
    short = descent.stuck or model.length < LOCAL.kink_step
    return before.has_kinks or (
        short and not model.step.relaxed and _slope(model) > LOCAL.kink_slope
    )


def _slope(model: QuadraticModel[States]) -> float:
    """Return the steepest slope that no limit balances, for a move of a variable's own size."""
    sizes = np.maximum(np.abs(model.values.x) / model.scales.variables, 1.0)
    return float(np.abs(model.lagrangian_slopes * sizes).max(initial=0.0))
