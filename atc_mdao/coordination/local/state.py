"""All that is known of a subproblem at one point, kept from solve to solve."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.local.curvature import Curvature, curved_keys, measure
from atc_mdao.coordination.local.derivative_check import derivative_error
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.outcome import StartFailed
from atc_mdao.coordination.sqp.scaling import nominal_sizes
from atc_mdao.coordination.sqp.triplets import Triplets


@dataclass(frozen=True)
class LocalState:
    """A subproblem's solver state. It holds everything, so that any worker can go on from it.

    Attributes
    ----------
    multipliers, sides
        For each bound and then each row, the objective's first: the last multiplier, and the
        working set.
    nominal
        The variables' sizes as declared or started.
    derivative_error
        How far the model's derivatives were from its values, if too far to use them.
    has_kinks
        Whether a solve has met a kink. Then no curvature is kept, and the Jacobian is a mean.
    """

    point: Point
    curvature: Curvature
    multipliers: np.ndarray
    sides: np.ndarray
    nominal: np.ndarray
    radius: float = 1.0
    derivative_error: float = 0.0
    has_kinks: bool = False

    @property
    def row_multipliers(self) -> np.ndarray:
        return self.multipliers[self.nominal.size :]


def first_point(problem: LocalProblem, outputs: np.ndarray) -> tuple[Point, np.ndarray]:
    """Return the start, or failing that a point near it, with the variables' nominal sizes."""
    x = outputs[problem.statement.variables.positions]
    nominal = nominal_sizes(x, problem.statement.refs, problem.upper - problem.lower)
    random = np.random.default_rng(0)
    for distance in (0.0, *np.geomspace(*LOCAL.start_distances)):
        moved = x + distance * nominal * random.uniform(-1, 1, x.size)
        problem.possible_bug = None
        point = problem.evaluate(np.clip(moved, problem.lower, problem.upper), outputs)
        point = point and problem.differentiate(point, nominal, by_differences=False)
        if point and not problem.possible_bug:
            return point, nominal
    if problem.possible_bug:
        raise problem.possible_bug
    raise StartFailed(problem.name, problem.work.failure or "its derivatives are not finite")


def checked_start(problem: LocalProblem, outputs: np.ndarray) -> tuple[Point, np.ndarray, bool]:
    """Return ``first_point``, and whether the model's derivatives are wrong there."""
    point, nominal = first_point(problem, outputs)
    other = mixed_probe(problem, point, nominal, by_differences=False)
    return point, nominal, bool(other and derivative_error(problem, point, other, nominal))


def first_state(problem: LocalProblem, outputs: np.ndarray) -> LocalState:
    """Get to know a subproblem at its start."""
    point, nominal = first_point(problem, outputs)
    size = point.x.size + point.rows.size
    multipliers = np.eye(1, size, point.x.size)[0]
    state = LocalState(point, flat_curvature(point), multipliers, np.zeros(size, int), nominal)
    return measured(problem, state, nominal)


def mixed_probe(
    problem: LocalProblem, point: Point, scales: np.ndarray, by_differences: bool
) -> Point | None:
    """Differentiate after a small move of every variable, each by another share of its scale."""
    steps = LOCAL.probe_step * scales * np.random.default_rng(0).uniform(0.5, 1, scales.size)
    return problem.probe(point, steps, scales, by_differences) if scales.size else None


def measured(problem: LocalProblem, state: LocalState, scales: np.ndarray) -> LocalState:
    """Check the model's derivatives, find which of them vary, and difference those."""
    point, differenced = state.point, bool(state.derivative_error)
    if state.has_kinks or (other := mixed_probe(problem, point, scales, differenced)) is None:
        return replace(state, curvature=flat_curvature(point))
    if not differenced and (error := derivative_error(problem, point, other, scales)):
        mended = problem.differentiate(point, scales, by_differences=True)
        if mended is not None:
            state = replace(
                state, point=mended, curvature=flat_curvature(mended), derivative_error=error
            )
            return measured(problem, state, scales)

    def probe(variables: np.ndarray) -> tuple[np.ndarray, Triplets]:
        steps = np.zeros(scales.size)
        steps[variables] = np.abs(other.x - point.x)[variables]
        found = problem.probe(point, steps, scales, differenced) or point
        return found.x - point.x, found.slopes

    keys = np.union1d(curved_keys(point.slopes, other.slopes, scales), state.curvature.entries.keys)
    curvature = measure(point.slopes, keys, probe, state.row_multipliers, scales)
    return replace(state, curvature=curvature)


def flat_curvature(point: Point) -> Curvature:
    """Return a curvature of zero."""
    nothing, ones = np.zeros(0, int), np.ones(point.x.size)
    return measure(point.slopes, nothing, lambda _: (ones, point.slopes), point.rows, ones)
