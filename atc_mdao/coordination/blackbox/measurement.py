"""A black box's first and second derivatives, from as few runs as will do.

Far from an optimum the differences are coarse: the user's own, or forward ones. Once their error
matters they are central, with steps that are sized by the noise (Shi, Xuan, Oztoprak and Nocedal,
2021). Between measurements, curvature comes from secant updates and costs no run.
"""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.blackbox.differences import Stencil, mixed_derivatives, run_stencil
from atc_mdao.coordination.blackbox.noise import Noise, measure_noise, stated_noise
from atc_mdao.coordination.blackbox.settings import BLACK_BOX
from atc_mdao.coordination.local.curvature import Curvature, Entries, places_of
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.runner import Procedure
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.sparsity import all_pairs
from atc_mdao.coordination.local.state import Differences, LocalState
from atc_mdao.coordination.sqp.triplets import Triplets


def started(problem: LocalProblem, state: LocalState) -> Procedure[LocalState | None]:
    """Measure a black box for the first time. Its differences will then be coarse."""
    found = yield from measured(problem, state, state.nominal)
    if found is None or found.differences is None:
        return None
    return replace(found, differences=replace(found.differences, is_coarse=True))


def differentiated(
    problem: LocalProblem, state: LocalState, point: Point, scales: np.ndarray
) -> Procedure[LocalState | None]:
    """Move a state to a point that has been run, and learn curvature from the step."""
    assert state.differences and state.noise
    is_coarse, scales = state.differences.is_coarse, _capped(scales, state)
    steps, count = _central_steps(state, scales), 2
    if is_coarse:
        # A forward difference balances its errors at the square root of the noise, not the cube.
        steps = scales * (steps / scales) ** 1.5
        stated = _stated_steps(problem, point)
        steps = np.where(np.isnan(stated), steps, stated)
        count = 2 if problem.approximation and problem.approximation.is_central else 1
    stencil = yield from run_stencil(problem, point, steps, count)
    if stencil is None:
        return None
    point = stencil.point
    noise = stated_noise(problem, point) or state.noise
    errors = stencil.jacobian_errors(noise)
    curvature = state.curvature
    if count == 2:
        curvature = _with_diagonals(curvature, stencil, noise)
    else:
        errors += np.abs(stencil.offsets[0]) * curvature.diagonals().dense() / 2
    step, jacobians = point.x - state.point.x, (state.point.jacobian, point.jacobian)
    # The errors are bounds, which two Jacobians seldom reach together.
    likely = (stencil.jacobian_errors(noise) + state.differences.errors) / 2
    # Over a step that is short beside the differences, their truncation would pass for curvature.
    if np.all(np.abs(step) < BLACK_BOX.shortest_secant * np.abs(stencil.offsets[0])):
        likely[:] = LOCAL.largest_value
    curvature = curvature.after_step(step, jacobians, state.row_multipliers, scales, likely)
    differences = Differences(errors, is_coarse)
    return replace(state, point=point, curvature=curvature, noise=noise, differences=differences)


def measured(
    problem: LocalProblem, state: LocalState, scales: np.ndarray
) -> Procedure[LocalState | None]:
    """Take central differences, with the noise and the second derivatives measured if need be."""
    point, scales = state.point, _capped(scales, state)
    is_first = not state.curvature.entries.keys.size
    is_afresh = is_first or _is_surprised(state)
    is_new_place = is_afresh or state.curvature.travel > LOCAL.least_travel
    noise = stated_noise(problem, point) or state.noise
    if noise is None or (problem.stated_noise is None and _is_in_doubt(state, noise, is_new_place)):
        least = noise.relative if noise else 0.0
        noise = yield from measure_noise(problem, point, scales)
        noise = replace(noise, relative=max(noise.relative, min(least, BLACK_BOX.longest_step)))
    steps = _central_steps(replace(state, noise=noise), scales)
    if is_first:
        steps = np.fmax(steps, _stated_steps(problem, point))
    stencil = yield from run_stencil(problem, point, steps, 2)
    if stencil is None:
        return None
    point = stencil.point
    noise = stated_noise(problem, point) or noise
    curvature = _full_pattern(problem, state, point) if is_afresh else state.curvature
    curvature = _with_diagonals(curvature, stencil, noise)
    # A variable that a bound holds leaves its mixed derivatives nothing to decide.
    free = np.flatnonzero(state.sides[: scales.size] == 0)
    if is_new_place and free.size <= BLACK_BOX.most_paired:
        first, second = (free[places] for places in np.triu_indices(free.size, 1))
        mixed = yield from mixed_derivatives(stencil, first, second, noise)
        curvature = _with_values(curvature, first, second, mixed)
    travel = 0.0 if is_new_place else curvature.travel
    curvature = replace(curvature, jacobian=point.jacobian, travel=travel, steps=0, surprises=0)
    differences = Differences(stencil.jacobian_errors(noise), is_coarse=False)
    return replace(state, point=point, curvature=curvature, noise=noise, differences=differences)


def refreshed(
    problem: LocalProblem, state: LocalState, scales: np.ndarray
) -> Procedure[LocalState | None]:
    """Measure again what has gone stale, and end coarse differences that no longer serve."""
    assert state.differences and state.noise
    if state.noise.is_stale(state.point) and problem.stated_noise is None:
        noise = yield from measure_noise(problem, state.point, _capped(scales, state))
        state = replace(state, noise=noise)
    if _is_surprised(state):
        return (yield from measured(problem, state, scales))
    assert state.differences
    if state.differences.is_coarse and is_too_coarse(state, scales):
        central = replace(state, differences=replace(state.differences, is_coarse=False))
        return (yield from differentiated(problem, central, state.point, scales))
    return state


def is_too_coarse(state: LocalState, scales: np.ndarray) -> bool:
    """Say whether the Jacobian's errors hide the gradient of an active row or the Lagrangian."""
    assert state.differences
    errors = state.differences.errors * scales
    jacobian = state.point.jacobian.dense() * scales
    row_errors, row_norms = (np.linalg.norm(matrix, axis=1) for matrix in (errors, jacobian))
    is_active = (state.sides[scales.size :] != 0) & (row_norms > 0)
    if np.any(row_errors[is_active] > BLACK_BOX.row_error * row_norms[is_active]):
        return True
    weights = np.abs(state.row_multipliers)
    gradient = state.row_multipliers @ jacobian + state.multipliers[: scales.size] * scales
    error = np.linalg.norm(weights @ errors)
    return bool(
        error > BLACK_BOX.coarse_error * np.linalg.norm(gradient)
        and error > BLACK_BOX.negligible_error * (weights @ row_norms)
    )


def _is_surprised(state: LocalState) -> bool:
    """Say whether steps are foreseen badly so often that secant updates cannot keep up."""
    curvature = state.curvature
    return (
        curvature.surprises
        > BLACK_BOX.most_surprises + BLACK_BOX.surprises_a_step * curvature.steps
    )


def _is_in_doubt(state: LocalState, noise: Noise, is_new_place: bool) -> bool:
    has_moved = is_new_place and state.curvature.steps > 0
    return _is_surprised(state) or noise.is_stale(state.point) or (noise.is_large and has_moved)


def _capped(scales: np.ndarray, state: LocalState) -> np.ndarray:
    """Keep steps near the variables' values, where little influence has inflated their scales."""
    return np.minimum(scales, np.maximum(np.abs(state.point.x), state.nominal))


def _stated_steps(problem: LocalProblem, point: Point) -> np.ndarray:
    if problem.approximation is None:
        return np.full(point.x.size, np.nan)
    return problem.approximation.steps_at(point.x)


def _central_steps(state: LocalState, scales: np.ndarray) -> np.ndarray:
    """Return L·∛(3η), which balances a central difference's errors of noise and of truncation.

    L is a variable's scale, and η the noise as a share of the change over L: that of the Lagrangian
    or of the mean row, whichever is more. Before there is a Jacobian, η is the relative noise.
    """
    assert state.noise
    point, relative = state.point, state.noise.relative
    shares, least = np.full(scales.size, relative), np.zeros(scales.size)
    if point.derivatives is not None:
        linear = point.jacobian.absolute().dense() * scales
        changes = linear + state.curvature.diagonals().dense() * scales**2
        errors, weights = state.noise.errors(point.rows), np.abs(state.row_multipliers)
        # A row that is itself a variable has no noise to average.
        totals = np.where(
            state.noise.levels + np.isfinite(state.noise.digits), changes.sum(axis=1), 0
        )
        of_mean_row = np.divide(errors, totals, out=np.zeros(totals.size), where=totals > 0).sum()
        of_mean_row /= max(np.count_nonzero(totals), 1)
        total = weights @ changes
        of_lagrangian = np.divide(
            weights @ errors, total, out=np.zeros(total.size), where=total > 0
        )
        # A variable that has shown no change at all may be hidden by the noise.
        shares = np.where(changes.any(axis=0), np.maximum(of_lagrangian, of_mean_row), 1.0)
        straightness = np.divide(weights @ linear, total, out=np.ones(total.size), where=total > 0)
        least = BLACK_BOX.relative_step * relative * straightness
    steps = np.cbrt(3 * np.maximum(shares, BLACK_BOX.least_for_steps))
    longest = BLACK_BOX.longest_step if state.noise.is_significant else LOCAL.difference_step
    steps = scales * np.minimum(np.maximum(steps, least), longest)
    # Rounded, so that differences that are taken again at one point need no new runs.
    return np.exp2(np.round(np.log2(steps)))


def _full_pattern(problem: LocalProblem, state: LocalState, point: Point) -> Curvature:
    """Return a curvature of zero, in which any computed row may curve along any variables."""
    cells = np.outer(problem.is_computed, np.ones(point.x.size, bool))
    if cells.sum() * point.x.size > LOCAL.most_second_derivatives:
        cells &= point.jacobian.dense() != 0
    entries = Entries.of(np.flatnonzero(cells), problem.shape)
    first, second = all_pairs(entries.rows)
    size = entries.rows.size
    pairs = Triplets(first, second, np.zeros(first.size), (size, size))
    elements = np.unique(entries.rows, return_inverse=True)[1]
    blend = state.row_multipliers[entries.blended]
    return Curvature(entries, pairs, elements, np.ones(size, bool), 1, point.jacobian, blend)


def _with_diagonals(curvature: Curvature, stencil: Stencil, noise: Noise) -> Curvature:
    """Move the second derivatives along each variable to within the errors of those measured."""
    entries, pairs = curvature.entries, curvature.pairs
    on_diagonal = np.flatnonzero(pairs.rows == pairs.columns)
    on_diagonal = on_diagonal[entries.rows[pairs.rows[on_diagonal]] < stencil.centre.rows.size]
    cells = entries.rows[pairs.rows[on_diagonal]], entries.columns[pairs.rows[on_diagonal]]
    found = stencil.second_derivatives[cells]
    margins = stencil.second_derivative_errors(noise)[cells] / 2
    values = pairs.values.copy()
    values[on_diagonal] = np.clip(values[on_diagonal], found - margins, found + margins)
    return replace(curvature, pairs=pairs.with_values(values))


def _with_values(
    curvature: Curvature, first: np.ndarray, second: np.ndarray, mixed: np.ndarray
) -> Curvature:
    """Put in each row's second derivatives for some pairs of variables, but for any NaN."""
    entries, pairs = curvature.entries, curvature.pairs
    count = curvature.jacobian.shape[1]
    low, high = np.sort([entries.columns[pairs.rows], entries.columns[pairs.columns]], axis=0)
    places, rows = places_of(first * count + second, low * count + high), entries.rows[pairs.rows]
    is_measured = (places >= 0) & (rows < len(mixed))
    found = np.full(pairs.values.size, np.nan)
    found[is_measured] = mixed[rows[is_measured], places[is_measured]]
    values = np.where(np.isnan(found), pairs.values, found)
    return replace(curvature, pairs=pairs.with_values(values))
