"""Finishes a solve at a kink, where one gradient always promises a gain that no step gives.

Gradients are sampled around the point. If no direction is downhill for all of them at once, the
point is an optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from atc_mdao.coordination.local.memory import Memory, move_to
from atc_mdao.coordination.local.model import Goal, LocalModel
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.sqp import Descent

# In scaled variables: how far off gradients are sampled, and the slope that counts as level.
_SAMPLE_STEP, _LEVEL = 1e-6, 1e-5
# Differences are taken in variables this much smaller, so that they stay on one side of the kink.
_DIFFERENCE_SHARE = 1e-5
_STEPS = np.geomspace(1.0, _SAMPLE_STEP, 13)


@dataclass(frozen=True)
class _AtKink(Descent):
    slope: float = 0.0

    @property
    def remaining(self) -> float:
        """What the slope would yield against a hundredth of the usual curvature."""
        return 100 * self.slope**2


def settle_at_kink(problem: LocalProblem, memory: Memory, goal: Goal) -> Descent | None:
    """Go downhill along any kinks. None if the end cannot be shown to be an optimum."""
    model = _without_curvature(problem, memory, goal)
    random = np.random.default_rng(0)
    gradients: list[np.ndarray] = []
    direction = np.zeros(model.scales.size)
    for _ in range(20 + 4 * direction.size):
        # Right on the kink, differences would mix the two sides into a gradient of neither.
        point = model.try_step(_SAMPLE_STEP * (direction + random.uniform(-1, 1, direction.size)))
        scales = _DIFFERENCE_SHARE * model.scales
        if point is None or not problem.differentiate(point, scales, by_differences=True):
            return None
        assert point.jacobian is not None
        gradients.append(model.gradient_at(point.ends, point.jacobian))
        found = _steepest(model, np.array(gradients))
        if found is None:
            return None
        direction, slope = found
        if slope <= _LEVEL:
            return _AtKink(model, stuck=True, slope=slope)
        trials = [model.try_step(step * direction) for step in _STEPS]
        best = max(trials, key=model.gain_at)
        helps = model.gain_at(best) > 0.1 * _SAMPLE_STEP * slope
        if best is not None and helps and move_to(problem, memory, best):
            model, gradients = _without_curvature(problem, memory, goal), []
            direction = np.zeros(direction.size)
    return None


def _without_curvature(problem: LocalProblem, memory: Memory, goal: Goal) -> LocalModel:
    """Forget what was measured across the kink, which would shrink the variables' scales."""
    memory.curvature.hessians[:] = 0.0
    return LocalModel(problem, memory, goal)


def _steepest(model: LocalModel, gradients: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the step, within the binding limits, whose least fall is greatest, and that fall."""
    count, limits = gradients.shape[1], model.quadratic
    normals = np.vstack([np.eye(count), model.normals])
    binding = np.vstack(
        [normals[limits.upper <= _SAMPLE_STEP], -normals[limits.lower >= -_SAMPLE_STEP]]
    )
    rows = np.block(
        [[gradients, np.ones((len(gradients), 1))], [binding, np.zeros((len(binding), 1))]]
    )
    bounds = [(-1, 1)] * count + [(0, None)]
    found = linprog(np.append(np.zeros(count), -1.0), rows, np.zeros(len(rows)), bounds=bounds)
    return (found.x[:-1], float(found.x[-1])) if found.success else None
