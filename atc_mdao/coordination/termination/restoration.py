"""Feasibility restoration: minimises the violation alone, the only ground for "infeasible"."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from atc_mdao.coordination.local.stack import Stack, States
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.scaling import typical_sizes
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import descend
from atc_mdao.coordination.subproblems import StackIterate
from atc_mdao.coordination.termination.residuals import row_violations
from atc_mdao.coordination.termination.resizing import sized_for_violation
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


@dataclass(frozen=True)
class Restoration:
    """Where an attempt ended. It is ``settled`` if the violation would fall no further."""

    iterate: StackIterate
    feasible: bool
    settled: bool


def restore(
    stack: Stack, starts: Sequence[States], tolerance: float, restarts: int = SETTINGS.restarts
) -> Restoration:
    """Try from each start and from points around the first. Return the least violation found."""
    first = Iterate(stack, starts[0], 1.0)
    attempts = []
    for state in chain(starts, islice(_scattered(first), restarts)):
        attempts.append(_attempt(Iterate(stack, state, 1.0), tolerance))
        if attempts[-1].feasible:
            return attempts[-1]
    return min(attempts, key=lambda attempt: first.violation_at(attempt.iterate.state))


def _scattered(iterate: StackIterate) -> Iterator[States]:
    """Yield states at random points around an iterate."""
    random, scales = np.random.default_rng(0), iterate.scales.variables
    sizes = typical_sizes(iterate.values.x, iterate.limits) / scales
    for distance in SETTINGS.restart_distance * random.uniform(size=SETTINGS.restarts):
        trial = iterate.try_step(distance * sizes * random.uniform(-1, 1, sizes.size))
        if trial and (state := iterate.programme.differentiate(trial, iterate.state, scales)):
            yield state


def _attempt(iterate: StackIterate, tolerance: float) -> Restoration:
    """Descend in rounds. When a round does little, try other scales before calling it settled."""

    def is_feasible(iterate: StackIterate) -> bool:
        return largest(row_violations(iterate)) <= tolerance

    resizings = SETTINGS.resizings
    for _ in range(SETTINGS.restoration_rounds):
        if is_feasible(iterate):
            break
        descent = descend(iterate, is_feasible, SETTINGS.restoration_steps)
        left = iterate.violation_at(descent.iterate.state) / iterate.violation
        iterate = descent.iterate
        if descent.stuck or left > 1 - SETTINGS.restoration_progress:
            resized = sized_for_violation(iterate, row_violations(iterate) > tolerance)
            if resizings and resized:
                iterate = resized
                resizings -= 1
            elif descent.stuck or _is_stationary(iterate):
                is_settled = not descent.blocked and _exceeds_noise(iterate)
                return Restoration(iterate, is_feasible(iterate), is_settled)
    return Restoration(iterate, is_feasible(iterate), settled=False)


def _is_stationary(iterate: StackIterate) -> bool:
    """Say whether even a long step promises little. Slow progress alone may be a curved valley."""
    bold = Iterate(iterate.programme, iterate.state, 1.0)
    left = np.linalg.norm(bold.quadratic.excess(bold.step.u))
    return bool(left > (1 - SETTINGS.restoration_progress) * bold.violation)


def _exceeds_noise(iterate: StackIterate) -> bool:
    """Say whether the violation that is left is too large to be blamed on noisy derivatives."""
    if not any(local.is_noisy for local in iterate.state):
        return True
    return _is_stationary(iterate) and largest(row_violations(iterate)) > SETTINGS.clear_violation
