"""Solves the whole by another method, where sweeps and Newton steps would be slow.

Their steps stay short on a large model that is far from feasible, and on a Lagrangian that curves
down steeply. The barrier method serves there. They are also short where second derivatives change
abruptly, as in an aggregated constraint. BFGS updates average those, so SciPy's SLSQP serves a
small model. Either brings the whole near an optimum, and the coordination finishes.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import openmdao.api as om

from atc_mdao.coordination.local.external import run_driver
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.barrier import Barrier
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.triplets import largest, maxima
from atc_mdao.coordination.subproblems import StackIterate, Subproblems
from atc_mdao.coordination.termination.residuals import KKT


def is_due(subproblems: Subproblems, kkt: KKT, iterations: int, is_cold: bool) -> bool:
    """Say whether to solve the whole after so many iterations of the coordination.

    It is due at the start of a large model that is far from feasible, unless that start is warm,
    and again each time that a slow run has doubled its iterations.
    """
    iterate = kkt.iterate
    if any(subproblems.has_driver.values()):
        return False
    if any(local.is_noisy for local in iterate.state):
        return False
    if iterations:
        rounds, rest = divmod(iterations, SETTINGS.slow_iterations)
        if rest or rounds.bit_count() > 1 or any(local.is_black_box for local in iterate.state):
            return False
        if kkt.feasibility > SETTINGS.far_violation:
            return True
        if _is_turn_of_slsqp(iterate, iterations):
            # SLSQP begins afresh, so it must wait until the run has cost as much as it will.
            jacobians = max(work.derivatives for work in subproblems.work)
            if jacobians < SETTINGS.slsqp_steps_a_variable * iterate.values.x.size:
                return False
        return not kkt.is_gain_negligible and (rounds > 1 or iterate.gain > SETTINGS.far_gain)
    is_large = iterate.values.x.size >= SETTINGS.large_model
    return is_cold and is_large and _is_far_from_feasible(subproblems, iterate)


def _is_far_from_feasible(subproblems: Subproblems, iterate: StackIterate) -> bool:
    """Say whether a constraint is broken grossly, or many are broken at all."""
    violations = iterate.limits.violations(iterate.values.rows) / iterate.scales.rows
    violations = violations[: subproblems.whole.constraints[-1]]
    broken = np.count_nonzero(violations > SETTINGS.far_violation)
    is_gross = largest(violations) > SETTINGS.gross_violation
    return is_gross or broken > SETTINGS.broken_share * violations.size


def _is_turn_of_slsqp(iterate: StackIterate, iterations: int) -> bool:
    """A small model gets each method in turn."""
    is_turn = (iterations // SETTINGS.slow_iterations).bit_length() % 2 == 1
    return is_turn and iterate.values.x.size <= SETTINGS.most_for_slsqp


def iterates(
    subproblems: Subproblems, start: StackIterate, iterations: int
) -> Iterator[StackIterate]:
    """Yield an iterate after every few steps. The last is the start, if the solve did no good."""
    if _is_turn_of_slsqp(start, iterations):
        return iter([_by_slsqp(subproblems, start)])
    return _by_barrier(subproblems, start)


def is_steady(gains: Sequence[float]) -> bool:
    """Say whether the Newton steps' gains fall geometrically, as they do near a flat optimum."""
    last = gains[-SETTINGS.steady_steps :]
    is_falling = all(0 < after < SETTINGS.steady_rate * before for before, after in pairwise(last))
    return len(last) == SETTINGS.steady_steps and is_falling


def _by_slsqp(subproblems: Subproblems, start: StackIterate) -> StackIterate:
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", singular_jac_behavior="ignore")
    driver.options.set(tol=SETTINGS.slsqp_tolerance, maxiter=SETTINGS.slsqp_steps)
    found = run_driver(start, driver)
    # Steps towards feasibility may cost objective, but none may only lose.
    if found.violation > SETTINGS.far_violation and found.violation > start.violation / 2:
        return start
    if start.violation <= found.violation and start.fall_at(found.state) <= 0:
        return start
    every = range(len(found.state))
    state = subproblems.whole.measured(found.state, found.scales.variables, every)
    return Iterate(subproblems.whole, state, SETTINGS.first_radius)


def _by_barrier(subproblems: Subproblems, start: StackIterate) -> Iterator[StackIterate]:
    is_linear = np.concatenate([local.curvature.is_linear for local in start.state])
    # A start of zero, or of OpenMDAO's default, is no guess to keep near.
    is_loose = is_linear & np.isin(start.values.x, (0.0, 1.0))
    barrier = Barrier(subproblems.whole, start.state, _sizes(subproblems, start), is_loose)
    rescalings = SETTINGS.most_rescalings
    while not barrier.is_finished:
        for _ in range(SETTINGS.barrier_steps):
            if not barrier.is_finished:
                barrier.step()
        reached = Iterate(subproblems.whole, barrier.state, 1.0)
        if rescalings and barrier.growth > SETTINGS.outgrown and not barrier.has_converged:
            barrier = Barrier(
                subproblems.whole, reached.state, _sizes(subproblems, reached), is_loose
            )
            rescalings -= 1
        has_helped = (
            barrier.has_converged or start.violation_at(reached.state) < start.violation / 2
        )
        yield start if barrier.is_finished and not has_helped else reached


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
    refs = np.concatenate([statement.refs for statement in subproblems.statements])
    sizes = np.where(sizes < SETTINGS.least_of_ref * refs, refs, sizes)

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
