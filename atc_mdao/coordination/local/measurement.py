"""Starts a subproblem, and measures its second derivatives by differences of the model's first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.blackbox.differences import central_jacobian
from atc_mdao.coordination.blackbox.noise import measure_noise, stated_noise
from atc_mdao.coordination.local.curvature import Curvature, curved_keys
from atc_mdao.coordination.local.derivative_check import derivative_error, wrong_partials
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.runner import run_alone
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.sparsity import measure_curvature
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.model.differenced_partials import WrongPartials
from atc_mdao.coordination.outcome import StartFailed
from atc_mdao.coordination.sqp.scaling import nominal_sizes
from atc_mdao.coordination.sqp.triplets import Triplets


def first_state(problem: LocalProblem, outputs: np.ndarray) -> LocalState:
    """Get to know a subproblem at its start. A black box is only run, and is measured later."""
    x = outputs[problem.statement.variables.positions]
    nominal = nominal_sizes(x, problem.statement.refs, problem.upper - problem.lower)
    approximation = problem.approximation
    if approximation and approximation.is_black_box:
        point = _first_point(problem, outputs, nominal, with_jacobian=False)
        return LocalState.at_start(point, nominal).as_black_box()
    point = _first_point(problem, outputs, nominal, with_jacobian=True)
    state = replace(LocalState.at_start(point, nominal), noise=stated_noise(problem, point))
    if approximation:
        # The model's own differences take no account of noise.
        noise = state.noise or run_alone(problem, measure_noise(problem, point, nominal))
        if noise.is_significant:
            return replace(state, noise=noise).as_black_box()
    return measured(problem, state, nominal)


def _first_point(
    problem: LocalProblem, outputs: np.ndarray, nominal: np.ndarray, with_jacobian: bool
) -> Point:
    """Run the start, twice if need be, and failing that look for a point near it."""
    x = outputs[problem.statement.variables.positions]
    random = np.random.default_rng(0)
    for distance in (0.0, 0.0, *np.geomspace(*LOCAL.start_distances)):
        moved = x + distance * nominal * random.uniform(-1, 1, x.size)
        problem.possible_bug = None
        point = problem.evaluate(np.clip(moved, problem.lower, problem.upper), outputs)
        if point and with_jacobian:
            point = differentiated(problem, point, nominal, ())
        if point and not problem.possible_bug:
            return point
    if problem.possible_bug:
        raise problem.possible_bug
    raise StartFailed(problem.name, problem.work.failure or "its derivatives are not finite")


def differentiated(
    problem: LocalProblem, point: Point, scales: np.ndarray, repairs: Sequence[WrongPartials]
) -> Point | None:
    """Return a point with the model's Jacobian or, where that fails, with differences."""
    steps = LOCAL.difference_step * scales
    return problem.differentiate(point, repairs) or central_jacobian(problem, point, steps)


def measured(
    problem: LocalProblem, state: LocalState, scales: np.ndarray, repair: bool = False
) -> LocalState:
    """Check the model's derivatives, find which of them vary, and difference those.

    Wrong derivatives are used for as long as they are nearly right, unless told to ``repair``. If
    no component can be repaired, the state that is returned is marked as a black box.
    """
    point = state.point

    def probe(steps: np.ndarray) -> Point | None:
        return _probed(problem, state, steps, scales)

    mixed = LOCAL.probe_step * scales * np.random.default_rng(0).uniform(0.5, 1, scales.size)
    other = probe(mixed) if scales.size and not state.has_kinks else None
    if other is None:
        return replace(state, curvature=Curvature.zero(problem.shape))
    if (repair or not state.has_unrepaired_faults) and (
        error := derivative_error(point, other, probe)
    ):
        faults = wrong_partials(problem, state, other.x - point.x, error)
        state = replace(state, faults=(*state.repairs, *faults))
        if repair or error > LOCAL.gross_error:
            return _repaired(problem, state, scales)
    elif repair:
        state = replace(state, faults=state.repairs)

    def moved(variables: np.ndarray) -> tuple[np.ndarray, Triplets]:
        steps = np.zeros(scales.size)
        steps[variables] = np.abs(other.x - point.x)[variables]
        found = probe(steps) or point
        return found.x - point.x, found.jacobian

    changed = curved_keys(point.jacobian, other.jacobian, scales)
    keys = np.union1d(changed, state.curvature.entries.keys)
    curvature = measure_curvature(point.jacobian, keys, moved, state.row_multipliers, scales)
    return replace(state, curvature=curvature)


def _repaired(problem: LocalProblem, state: LocalState, scales: np.ndarray) -> LocalState:
    """Difference the components that are at fault or, failing that, the whole subproblem."""
    if all(fault.can_be_differenced for fault in state.faults) and (
        point := problem.differentiate(state.point, state.faults)
    ):
        return measured(problem, replace(state, point=point, repairs=state.faults), scales, True)
    return state.as_black_box()


def _probed(
    problem: LocalProblem, state: LocalState, steps: np.ndarray, scales: np.ndarray
) -> Point | None:
    """Differentiate a short way off, on the other side if a bound or a failure is in the way."""
    point = state.point
    steps = np.where(point.x + steps > problem.upper, -steps, steps)
    for sign in (1, -1):
        x = np.clip(point.x + sign * steps, problem.lower, problem.upper)
        other = problem.evaluate(x, point.outputs)
        if other and (other := differentiated(problem, other, scales, state.repairs)):
            return other
    return None
