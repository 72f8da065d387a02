"""What a subproblem's optimiser knows about it, and keeps from one solve to the next."""

from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.curvature import Curvature, curved_entries
from atc_mdao.coordination.local.problem import LocalProblem, Point

_PROBE_STEP = 1e-4
_LONG_PROBE_STEP = 1e-2
# Leaves room below overflow for the weights that follow from it.
_LARGEST_VARIATION = 1e150


@dataclass
class Memory:
    """The state of a local optimiser.

    Attributes
    ----------
    point
        Where it stands, with the Jacobian there.
    fallback_scales, scales
        The variables' sizes as declared or started, and as the model now shows them to be.
    multipliers
        For each row, the slope of the local optimum with respect to it.
    sides
        The active bounds and constraints: -1 lower, 1 upper.
    derivative_error
        How far the model's derivatives were from its values, if too far to use them.
    travel, steps, surprises
        Since curvature was measured: the distance moved, in scaled variables, the steps tried,
        and how many of them the model foresaw badly.
    """

    point: Point
    fallback_scales: np.ndarray
    scales: np.ndarray
    multipliers: np.ndarray
    sides: np.ndarray
    curvature: Curvature
    radius: float = 1.0
    derivative_error: float = 0.0
    largest_objective: float = 0.0
    travel: float = 0.0
    steps: int = 0
    surprises: int = 0

    @property
    def is_stale(self) -> bool:
        """Whether measuring the curvature again is likely to cost less than it saves."""
        cost = self.curvature.columns.size
        # Secants cannot wear down what was measured where the slopes were far steeper.
        slopes = np.abs(self.jacobian[self.curvature.rows]) @ self.scales
        flattened = bool(np.any(slopes < 1e-4 * (self.curvature.slopes @ self.scales)))
        worn = self.steps > 2 * cost + 2 or self.surprises > 3 + cost / 30
        return self.travel > 0.1 and (worn or flattened)

    @property
    def jacobian(self) -> np.ndarray:
        assert self.point.jacobian is not None
        return self.point.jacobian


def start_memory(problem: LocalProblem, outputs: np.ndarray) -> Memory | None:
    """Evaluate the start, or failing that a point near it. None if every run fails."""
    statement = problem.statement
    x = outputs[statement.variables.positions]
    span = problem.upper - problem.lower
    unknown = np.where(np.isfinite(span), np.sqrt(span), 1.0)
    declared = np.where(np.isnan(statement.refs), unknown, statement.refs)
    at_zero = np.abs(x) <= 1e-9 * declared
    scales = np.minimum(np.where(at_zero, declared, np.abs(x)), span)

    random = np.random.default_rng(0)
    for distance in (0.0, *np.geomspace(1e-3, 10, 24)):
        moved = x + distance * scales * random.uniform(-1, 1, x.size)
        point = problem.evaluate(np.clip(moved, problem.lower, problem.upper), outputs)
        if point is not None and problem.differentiate(point, scales, by_differences=False):
            break
    else:
        return None
    limits = statement.constraints
    sides = np.concatenate([np.zeros(x.size, int), limits.lower == limits.upper])
    multipliers = np.eye(1, point.rows.size)[0]
    flat = Curvature(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 0, 0)), np.zeros((0, x.size)))
    memory = Memory(point, scales, scales, multipliers, sides, flat)
    measure_curvature(problem, memory)

    # A variable that starts at zero with no ref has only its effects to show its size.
    values = point.rows[problem.constraint_rows]
    room = np.minimum(np.abs(values - limits.lower), np.abs(values - limits.upper))
    slope, bend = memory.jacobian[0], own_curvature(memory, multipliers)
    newton_gain = np.sum(np.divide(slope**2, bend, out=np.zeros(x.size), where=bend > 0))
    shown = _telling_moves(memory, np.append(abs(point.rows[0]) or newton_gain, room))
    guessed = at_zero & np.isnan(statement.refs) & np.isfinite(shown)
    memory.scales = memory.fallback_scales = np.where(guessed, np.minimum(shown, span), scales)
    if np.abs(np.log10(memory.scales / scales)).max(initial=0.0) > 2:
        measure_curvature(problem, memory)
    return memory


def _telling_moves(memory: Memory, changes: np.ndarray) -> np.ndarray:
    """Return the least move of each variable that changes one of the first rows by ``changes``."""
    rows = np.flatnonzero((changes > 0) & np.isfinite(changes))
    slopes = np.abs(memory.jacobian[rows]) / changes[rows, None]
    bends = memory.curvature.diagonals(memory.jacobian.shape)[rows] / changes[rows, None]
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(slopes, np.sqrt(bends)).max(axis=0, initial=0.0)


def measure_curvature(problem: LocalProblem, memory: Memory) -> None:
    """Check the model's derivatives, find which entries of them vary, and difference those."""
    point, scales = memory.point, memory.scales
    memory.travel, memory.steps, memory.surprises = 0.0, 0, 0
    mixed = scales * np.random.default_rng(0).uniform(0.5, 1, scales.size)
    probe = _probe(problem, memory, _PROBE_STEP * mixed)
    if probe is None:
        return
    if not memory.derivative_error and (error := _derivative_error(point, probe)) > 1e-4:
        # Noise in the values, unlike a wrong derivative, fades over a longer step.
        far = _probe(problem, memory, _LONG_PROBE_STEP * mixed)
        wrong = far is None or _derivative_error(point, far) > 0.1 * error
        known = point.jacobian
        if wrong and problem.differentiate(point, scales, by_differences=True):
            memory.derivative_error = error
            return measure_curvature(problem, memory)
        point.jacobian = known

    assert probe.jacobian is not None
    curved = curved_entries(memory.jacobian, probe.jacobian, scales)
    curved[np.ix_(memory.curvature.rows, memory.curvature.columns)] = True

    def slope_change(column: int) -> np.ndarray:
        other = _probe(problem, memory, _PROBE_STEP * scales * np.eye(1, scales.size, column)[0])
        if other is None or other.x[column] == point.x[column]:
            return np.zeros_like(memory.jacobian)
        return (other.jacobian - memory.jacobian) / (other.x[column] - point.x[column])

    memory.curvature = Curvature.measure(memory.jacobian, curved, slope_change, memory.multipliers)


def move_to(problem: LocalProblem, memory: Memory, point: Point) -> bool:
    """Stand at ``point`` and learn from the step. False if it has no derivatives."""
    if not problem.differentiate(point, memory.scales, bool(memory.derivative_error)):
        return False
    before, step = memory.jacobian, point.x - memory.point.x
    memory.point = point
    memory.travel += float(np.abs(step / memory.scales).max(initial=0.0))
    if memory.curvature.covers(curved_entries(before, memory.jacobian, 1e-3 * memory.scales)):
        memory.curvature.update(step, memory.jacobian - before, memory.scales)
    else:
        memory.travel = np.inf
    return True


def own_curvature(memory: Memory, multipliers: np.ndarray) -> np.ndarray:
    """Return the size of the Lagrangian's second derivative along each variable."""
    diagonal = np.zeros(memory.scales.size)
    diagonal[memory.curvature.columns] = np.abs(memory.curvature.diagonal(multipliers))
    return diagonal


def objective_variation(memory: Memory, sizes: np.ndarray) -> float:
    """Return about how much the objective changes when the variables change by ``sizes``."""
    bend = own_curvature(memory, np.eye(1, memory.multipliers.size)[0])
    slope, objective = np.abs(memory.jacobian[0]), abs(float(memory.point.rows[0]))
    memory.largest_objective = max(memory.largest_objective, objective)
    # A variable may be mostly an offset, as a temperature is, with all that matters in its last
    # digits. Then a move of its own size would dwarf any objective that the run will see.
    with np.errstate(divide="ignore", invalid="ignore"):
        telling = slope / bend + np.sqrt(max(objective, 1e-6 * memory.largest_objective) / bend)
    sizes = np.fmin(sizes, np.maximum(30 * telling, 1e-4 * sizes))
    return float(np.fmin(slope @ sizes + bend @ sizes**2, _LARGEST_VARIATION))


def rescale(problem: LocalProblem, memory: Memory, stiffness: np.ndarray, magnitude: float) -> None:
    """Size each variable by its value, or by the move that would matter to the objective.

    ``stiffness`` is the curvature that the links add to each variable.
    """
    # Multipliers left from a far larger objective would shrink every scale to nothing.
    sizes = np.maximum(np.abs(memory.point.x), memory.scales)
    worth = np.abs(memory.multipliers[1:]) * (np.abs(memory.jacobian[1:]) @ sizes)
    memory.multipliers[1:] /= np.maximum(worth / (1e7 * magnitude), 1.0)

    bend = own_curvature(memory, memory.multipliers)
    slope = np.abs(memory.multipliers) @ np.abs(memory.jacobian)
    with np.errstate(divide="ignore"):
        telling = np.minimum(magnitude / slope, np.sqrt(magnitude / (bend + stiffness)))
        largest = np.minimum(problem.upper - problem.lower, 30 * np.sqrt(magnitude / bend))
    # An influence that has all but vanished says nothing about size.
    smallest = np.where(np.isfinite(telling), 0.1 * telling, memory.fallback_scales)
    if (violations := problem.violations(memory.point.rows)).any():
        mending = _telling_moves(memory, np.append(0.0, violations))
        smallest = np.maximum(smallest, np.where(np.isfinite(mending), 0.1 * mending, 0.0))
        largest = np.minimum(largest, 3 * _straight_moves(problem, memory, violations))
    smallest = np.minimum(smallest, 100 * np.maximum(memory.scales, memory.fallback_scales))
    largest = np.maximum(largest, 1e-9 * np.abs(memory.point.x))
    memory.scales = np.minimum(np.maximum(np.abs(memory.point.x), smallest), largest)


def _straight_moves(problem: LocalProblem, memory: Memory, violations: np.ndarray) -> np.ndarray:
    """Return how far each variable can move before a broken constraint's curvature takes over."""
    broken = np.flatnonzero(violations)
    rows = problem.constraint_rows.start + broken
    typical = np.maximum(np.abs(memory.point.x), 0.1 * memory.scales)
    sizes = violations[broken] + np.abs(memory.jacobian[rows]) @ typical
    bends = memory.curvature.diagonals(memory.jacobian.shape)[rows] / sizes[:, None]
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(bends.max(axis=0))


def _probe(problem: LocalProblem, memory: Memory, steps: np.ndarray) -> Point | None:
    point = memory.point
    for sign in (1, -1):
        x = np.clip(point.x + sign * problem.nudge(point.x, steps), problem.lower, problem.upper)
        other = problem.evaluate(x, point.outputs)
        if other and problem.differentiate(other, memory.scales, bool(memory.derivative_error)):
            return other
    return None


def _derivative_error(start: Point, end: Point) -> float:
    """Return the worst relative error of the trapezium rule between two points."""
    assert start.jacobian is not None and end.jacobian is not None
    step, change = end.x - start.x, end.rows - start.rows
    expected = 0.5 * (start.jacobian + end.jacobian) @ step
    size = (np.abs(start.jacobian) + np.abs(end.jacobian)) @ np.abs(step) + np.abs(change)
    size += 1e-6 * (np.abs(start.rows) + np.abs(start.jacobian) @ np.abs(start.x))
    # A row that is flat at the start changes at higher order, where the rule is not exact.
    allowed = 0.5 * np.abs(end.jacobian - start.jacobian) @ np.abs(step)
    error = np.maximum(np.abs(change - expected) - allowed * (allowed > 0.1 * size), 0.0)
    return float(np.max(np.divide(error, size, out=np.zeros_like(size), where=size > 0)))
