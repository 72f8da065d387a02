"""Says when the central step is the barrier method's, and runs that on the whole.

Sweeps and SQP steps stay short on a large model that is far from feasible, and on a Lagrangian
that curves down steeply. The barrier method brings either near an optimum, where they finish.
"""

from collections.abc import Iterator

import numpy as np

from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.barrier import Barrier
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.triplets import largest, maxima
from atc_mdao.coordination.subproblems import StackIterate, Subproblems


def is_due(subproblems: Subproblems, iterate: StackIterate, iterations: int, is_cold: bool) -> bool:
    """Say whether to run the barrier method after so many iterations of the coordination.

    It is due at the start of a large model that breaks its constraints, unless that start is warm,
    and again each time that a slow run has doubled its iterations.
    """
    if any(subproblems.has_driver.values()):
        return False
    if any(local.noise and local.noise.is_significant for local in iterate.state):
        return False
    if iterations:
        rounds, rest = divmod(iterations, SETTINGS.slow_iterations)
        is_dear = any(local.is_black_box for local in iterate.state)
        return not is_dear and rest == 0 and rounds.bit_count() == 1
    violations = iterate.limits.violations(iterate.values.rows) / iterate.scales.rows
    is_broken = largest(violations[: subproblems.whole.constraints[-1]]) > SETTINGS.far_violation
    return is_cold and is_broken and iterate.values.x.size >= SETTINGS.large_model


def iterates(subproblems: Subproblems, start: StackIterate) -> Iterator[StackIterate]:
    """Yield an iterate after every few steps. The last is the start, if the method did no good."""
    is_linear = np.concatenate([local.curvature.is_linear for local in start.state])
    # Such a variable has no guess to keep near, and spoils no model however far it goes.
    is_loose = is_linear & (start.values.x == 0)
    barrier = Barrier(subproblems.whole, start.state, _sizes(subproblems, start), is_loose)
    while not barrier.is_finished:
        for _ in range(SETTINGS.barrier_steps):
            if not barrier.is_finished:
                barrier.step()
        has_helped = (
            barrier.has_converged or start.violation_at(barrier.state) < start.violation / 2
        )
        if barrier.is_finished and not has_helped:
            yield start
        else:
            yield Iterate(subproblems.whole, barrier.state, 1.0)


def _sizes(subproblems: Subproblems, iterate: StackIterate) -> np.ndarray:
    """Give all entries of an array the scale of its largest, and a copy that of its original.

    A state that starts at zero in some phase, or at some node, will not stay so small.
    """
    names = [
        f"{place} {label.partition('[')[0]}"
        for place, statement in enumerate(subproblems.statements)
        for label in statement.variables.labels
    ]
    arrays = np.unique(names, return_inverse=True)[1]
    sizes = maxima(arrays, iterate.scales.variables, arrays.size)[arrays]

    jacobian = iterate.expansion.jacobian.absolute()
    links = jacobian.where(jacobian.rows >= subproblems.whole.constraints[-1])
    owners = np.searchsorted(subproblems.whole.columns, links.columns, side="right")
    ends = np.unique(links.rows * (len(subproblems.names) + 1) + owners, return_inverse=True)[1]
    is_copy = np.bincount(ends)[ends] == 1
    # Twice, since an original may itself be linked to a larger one.
    for _ in range(2):
        changes = maxima(links.rows, links.values * sizes[links.columns], jacobian.shape[0])
        matching = np.where(is_copy, changes[links.rows] / links.values, 0.0)
        sizes = np.maximum(sizes, maxima(links.columns, matching, sizes.size))
    return sizes
