"""Minimises the violation alone, which is the only ground for calling anything infeasible."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from atc_mdao.coordination.local.stack import Stack, States
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import descend
from atc_mdao.coordination.subproblems import Model
from atc_mdao.coordination.termination.residuals import row_violations
from atc_mdao.coordination.termination.resizing import sized_for_violation
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


@dataclass(frozen=True)
class Restoration:
    """Where an attempt ended. It is ``settled`` if the violation would fall no further."""

    model: Model
    feasible: bool
    settled: bool


def restore(
    stack: Stack, starts: Sequence[States], tolerance: float, restarts: int = SETTINGS.restarts
) -> Restoration:
    """Try from each start and from points around the first. Return the least violation found."""
    first = QuadraticModel(stack, starts[0], 1.0)
    attempts = []
    for state in chain(starts, islice(_scattered(first), restarts)):
        attempts.append(_attempt(QuadraticModel(stack, state, 1.0), tolerance))
        if attempts[-1].feasible:
            return attempts[-1]
    return min(attempts, key=lambda attempt: first.violation_at(attempt.model.state))


def _scattered(model: Model) -> Iterator[States]:
    random, limits, scales = np.random.default_rng(0), model.limits, model.scales.variables
    sizes = np.minimum(np.maximum(np.abs(model.values.x), limits.nominal), limits.spans) / scales
    for distance in SETTINGS.restart_distance * random.uniform(size=SETTINGS.restarts):
        trial = model.try_step(distance * sizes * random.uniform(-1, 1, sizes.size))
        if state := trial and model.programme.differentiate(trial, model.state, scales):
            yield state


def _attempt(model: Model, tolerance: float) -> Restoration:
    def is_feasible(model: Model) -> bool:
        return largest(row_violations(model)) <= tolerance

    resizings = SETTINGS.resizings
    for _ in range(SETTINGS.restoration_rounds):
        if is_feasible(model):
            break
        descent = descend(model, is_feasible, SETTINGS.restoration_steps)
        left = model.violation_at(descent.model.state) / model.violation
        model = descent.model
        if descent.stuck or left > 1 - SETTINGS.restoration_progress:
            resized = sized_for_violation(model, row_violations(model) > tolerance)
            if resizings and resized:
                model, resizings = resized, resizings - 1
            elif descent.stuck or _is_stationary(model):
                return Restoration(model, is_feasible(model), not descent.blocked)
    return Restoration(model, is_feasible(model), settled=False)


def _is_stationary(model: Model) -> bool:
    """Say whether even a long step promises little. Slow progress alone may be a curved valley."""
    bold = QuadraticModel(model.programme, model.state, 1.0)
    left = np.linalg.norm(bold.quadratic.excess(bold.step.u))
    return bool(left > (1 - SETTINGS.restoration_progress) * bold.violation)
