"""The default local optimiser: trust-region SQP that keeps its curvature and active set."""

from dataclasses import dataclass

from atc_mdao.coordination.local.memory import Memory, measure_curvature, move_to
from atc_mdao.coordination.local.model import Goal, LocalModel
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.quadratic import Step
from atc_mdao.coordination.local.step import Face

_FEASIBLE = 1e-9
# The next sweep changes the pull anyway, so only a solve in trouble goes on for long.
_USUAL_STEPS, _MOST_STEPS = 5, 60
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-9, 1e4
# Over a step shorter than this, an error of this share in the gradient can hide the gain.
_BLIND_STEP = 1e-4


@dataclass(frozen=True)
class Descent:
    """Where a solve ended. It is ``stuck`` if no step that the model suggests helps."""

    model: LocalModel
    stuck: bool = False
    blocked_by_failure: bool = False

    @property
    def face(self) -> Face:
        return self.model.face

    @property
    def remaining(self) -> float:
        """What the model says is left to gain, as a share of the objective's size."""
        promised = max(self.model.gain, 0.0) / min(self.model.memory.radius, 1.0)
        # Curvature measured across a kink can be huge, and must not explain away a slope.
        return max(promised, self.model.slope() ** 2 * (1.0 if self.stuck else 1e-4))


@dataclass(frozen=True)
class _Attempt:
    """A step that was tried. It is ``blind`` if noise hides both what it promised and gained."""

    step: Step
    point: Point | None
    gain: float
    blind: bool


def descend(problem: LocalProblem, memory: Memory, goal: Goal) -> Descent:
    """Minimise the penalised subproblem from where the last solve ended."""
    first_radius = memory.radius = max(memory.radius, 0.1)
    blind_steps, moved, blocked = 0, False, False
    for number in range(_MOST_STEPS):
        if memory.is_stale:
            measure_curvature(problem, memory)
        model = LocalModel(problem, memory, goal)
        if _is_done(model, moved):
            model.keep(model.step)
            if moved or not _leave_saddle(model):
                return Descent(model)
            moved = True
            continue
        going_well = model.violation < 1e-3 and memory.radius > 1e-4 and not blocked
        if number >= _USUAL_STEPS and going_well:
            model.keep(model.step)
            return Descent(model)
        if blind_steps >= 2 or memory.radius < _SMALLEST_RADIUS:
            break

        attempt = _attempt(model)
        # A failure is to blame until the trust region has recovered from it.
        blocked = attempt.point is None or (blocked and memory.radius < 0.01 * first_radius)
        if _take(model, attempt):
            moved = True
            blind_steps += attempt.blind and attempt.gain < 0.1 * model.gain
    else:
        return Descent(LocalModel(problem, memory, goal), blocked_by_failure=blocked)
    memory.radius = 1.0
    return Descent(LocalModel(problem, memory, goal), stuck=True, blocked_by_failure=blocked)


def _is_done(model: LocalModel, moved: bool) -> bool:
    """Say whether to stop. However loose the goal, a solve takes one step if there is any."""
    feasible = model.violation <= max(_FEASIBLE, 0.1 * model.goal.tolerance**0.5)
    settled = feasible and Descent(model).remaining <= model.goal.tolerance
    return model.length <= 1e-15 or (settled and (moved or model.length <= 1e-13))


def _attempt(model: LocalModel) -> _Attempt:
    """Try the model's step and, if curved constraints spoil it, a second-order correction."""
    point = model.try_step(model.step.u)
    gain = model.gain_at(point)
    rounding = 1e-14 * (1 + abs(model.point.rows[0]) / model.goal.magnitude)
    noise = rounding + _BLIND_STEP * model.length * (model.length < _BLIND_STEP)
    first = _Attempt(model.step, point, gain, abs(model.gain) <= noise and gain >= -noise)
    if point is None or first.blind or gain >= 0.5 * model.gain or point.rows.size == 1:
        return first
    step = model.corrected(point)
    if abs(step.u - model.step.u).max() <= 1e-6 * model.length:
        return first
    point = model.try_step(step.u)
    return max(first, _Attempt(step, point, model.gain_at(point), False), key=lambda x: x.gain)


def _take(model: LocalModel, attempt: _Attempt) -> bool:
    """Move if the attempt helps, and size the trust region by how well it was foreseen."""
    memory = model.memory
    surprising = not attempt.blind and attempt.gain < 0.25 * model.gain
    memory.steps += 1
    memory.surprises += surprising
    helps = attempt.blind or attempt.gain > 0.01 * model.gain > 0
    if not (helps and attempt.point and move_to(model.problem, memory, attempt.point)):
        memory.radius = min(0.25 * memory.radius, 0.5 * model.length)
        return False
    model.keep(attempt.step)
    if attempt.gain > 0.7 * model.gain:
        memory.radius = min(4 * memory.radius, _LARGEST_RADIUS)
    elif surprising:
        memory.radius = min(0.5 * memory.radius, 2 * model.length)
    return True


def _leave_saddle(model: LocalModel) -> bool:
    """Step off a point that is level but curves down, as a symmetric start can be."""
    direction = model.face.downhill_bend()
    if direction is None:
        return False
    for length in (0.1, -0.1, 0.01):
        trial = model.try_step(length * direction)
        if trial is not None and model.gain_at(trial) > 1e-9:
            return move_to(model.problem, model.memory, trial)
    return False
