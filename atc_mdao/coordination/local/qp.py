"""Finds which limits are active, by solving a convex quadratic programme with DAQP."""

from dataclasses import replace

import daqp
import numpy as np

from atc_mdao.coordination.local.quadratic import (
    LEAST_DAMPING,
    SLACK,
    Quadratic,
    Step,
    convex,
    damped,
)

_AT_UPPER, _AT_LOWER, _EQUALITY = 1, 3, 5


def solve_qp(quadratic: Quadratic, radius: float, damping: float, guess: np.ndarray) -> Step:
    """Solve a convex version of the quadratic inside a box, relaxing constraints if need be.

    ``guess`` holds the sides at which the limits are likely to be active.
    """
    count = quadratic.gradient.size
    boxed = _boxed(quadratic, radius)
    lone = quadratic.uncoupled & ~quadratic.normals.any(axis=0)
    rest = np.flatnonzero(~lone)
    kept = np.concatenate([rest, np.arange(count, boxed.lower.size)])

    curvature = np.abs(np.diag(quadratic.hessian)) + LEAST_DAMPING
    u = np.clip(-quadratic.gradient / curvature, boxed.lower[:count], boxed.upper[:count])
    multipliers = np.zeros(boxed.lower.size)
    at_limit = (u == boxed.lower[:count]) | (u == boxed.upper[:count])
    multipliers[:count] = -(quadratic.gradient + curvature * u) * at_limit

    gradient = quadratic.gradient[rest]
    damping = max(damping, 1e-6 * np.abs(gradient).max(initial=0.0) / radius)
    hessian = damped(convex(quadratic.hessian[np.ix_(rest, rest)], 0.1 * damping), damping)
    normals = quadratic.normals[:, rest]
    core = Quadratic(gradient, hessian, normals, boxed.lower[kept], boxed.upper[kept])
    solution = _daqp(core, guess[kept])
    relaxed = solution is None
    u[rest], multipliers[kept] = _solve_relaxed(core, radius) if solution is None else solution

    sides = np.sign(multipliers).astype(int)
    on_box = np.where(sides > 0, boxed.upper < quadratic.upper, boxed.lower > quadratic.lower)
    sides[on_box], multipliers[on_box] = 0, 0.0
    sides[quadratic.lower == quadratic.upper] = 1
    return Step(u, multipliers, sides, relaxed)


def _solve_relaxed(quadratic: Quadratic, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Get as near to the constraints as most of the box allows, then minimise from there."""
    count, rows = quadratic.gradient.size, quadratic.normals.shape[0]
    inner = _boxed(quadratic, 0.8 * radius)
    unlimited = np.full(rows, np.inf)
    nearest = _daqp(
        Quadratic(
            np.zeros(count + rows),
            np.diag(np.concatenate([np.full(count, 1e-6), np.ones(rows)])),
            np.hstack([quadratic.normals, np.eye(rows)]),
            np.concatenate([inner.lower[:count], -unlimited, inner.lower[count:]]),
            np.concatenate([inner.upper[:count], unlimited, inner.upper[count:]]),
        )
    )
    u = np.zeros(count) if nearest is None else nearest[0][:count]
    reached = quadratic.limited(u)
    lower, upper = np.minimum(quadratic.lower, reached), np.maximum(quadratic.upper, reached)
    return _daqp(replace(quadratic, lower=lower, upper=upper)) or (u, np.zeros(count + rows))


def _daqp(
    quadratic: Quadratic, guess: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a convex quadratic's minimum and multipliers, or None if it has no feasible point."""
    count = quadratic.gradient.size
    empty = np.concatenate([np.zeros(count, bool), ~quadratic.normals.any(axis=1)])
    if np.any(quadratic.excess(np.zeros(count))[empty] > SLACK):
        return None
    multipliers = np.zeros(empty.size)
    if count == 0:
        return np.zeros(0), multipliers
    # DAQP's tolerances are absolute, so give it a unit diagonal.
    scale = 1 / np.sqrt(np.diag(quadratic.hessian))
    normals = quadratic.normals[~empty[count:]] * scale
    row_scale = np.concatenate([scale, np.linalg.norm(normals, axis=1)])
    lower, upper = (
        np.clip(limit[~empty] / row_scale, -1e30, 1e30)
        for limit in (quadratic.lower, quadratic.upper)
    )
    arrays = (
        np.ascontiguousarray(quadratic.hessian * scale * scale[:, None]),
        quadratic.gradient * scale,
        np.ascontiguousarray(normals / row_scale[count:, None]),
        upper,
        lower,
    )
    # A dependent set of equalities or of guesses is refused, but a cold start gets past it.
    sides = np.zeros(lower.size) if guess is None else guess[~empty]
    warm = np.select([lower == upper, sides > 0, sides < 0], [_EQUALITY, _AT_UPPER, _AT_LOWER])
    for kinds in (warm, np.zeros(lower.size)):
        u, _, status, details = daqp.solve(*arrays, kinds.astype(np.intc), primal_tol=1e-12)
        if status > 0 and np.isfinite(u).all():
            multipliers[~empty] = details["lam"] / row_scale
            return np.clip(u * scale, quadratic.lower[:count], quadratic.upper[:count]), multipliers
    return None


def _boxed(quadratic: Quadratic, radius: float) -> Quadratic:
    box = np.full(quadratic.lower.size, np.inf)
    box[: quadratic.gradient.size] = radius
    lower, upper = np.maximum(quadratic.lower, -box), np.minimum(quadratic.upper, box)
    return replace(quadratic, lower=lower, upper=upper)
