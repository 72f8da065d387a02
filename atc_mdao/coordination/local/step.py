"""One step of sequential quadratic programming, in scaled variables."""

from dataclasses import dataclass, replace

import daqp
import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, qr, solve_triangular

_SLACK = 1e-10
_LEAST_DAMPING = 1e-9
_DAQP_EQUALITY = 5


@dataclass(frozen=True)
class Quadratic:
    """Minimise g·u + u·H·u/2, with ``lower`` ≤ (u, A·u) ≤ ``upper``.

    The objective is of order one, and the rows of A have unit length or none.
    """

    gradient: np.ndarray
    hessian: np.ndarray
    normals: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def limited(self, u: np.ndarray) -> np.ndarray:
        """Return the quantities that ``lower`` and ``upper`` limit."""
        return np.concatenate([u, self.normals @ u])

    def excess(self, u: np.ndarray) -> np.ndarray:
        """Return how far each limit is broken."""
        values = self.limited(u)
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)

    def value(self, u: np.ndarray) -> float:
        return float(u @ (self.gradient + 0.5 * (self.hessian @ u)))


@dataclass(frozen=True)
class Step:
    """A step, and for each limit its multiplier and its side: -1 lower, 1 upper, 0 not active.

    A ``relaxed`` step could not meet the constraints, and gets as near as it can.
    """

    u: np.ndarray
    multipliers: np.ndarray
    sides: np.ndarray
    relaxed: bool = False


class Face:
    """The quadratic with its active limits held as equalities.

    Variables that share no term with any other have a closed form, and stay out of the matrices.
    """

    def __init__(self, quadratic: Quadratic, sides: np.ndarray) -> None:
        self.quadratic, self.sides = quadratic, sides
        count = quadratic.gradient.size
        self.active = np.flatnonzero(sides[count:])
        normals = quadratic.normals[self.active]
        free = sides[:count] == 0
        lone = free & _lone(quadratic.hessian, normals)
        self.lone, self.coupled = np.flatnonzero(lone), np.flatnonzero(free & ~lone)

        basis, triangle, order = _pivoted_qr(normals[:, self.coupled].T)
        rank = int(np.sum(np.abs(np.diag(triangle)) > 1e-9))
        self.active = self.active[order[:rank]]
        self.range, self.null, self.triangle = (
            basis[:, :rank],
            basis[:, rank:],
            triangle[:rank, :rank],
        )
        coupled_hessian = quadratic.hessian[np.ix_(self.coupled, self.coupled)]
        self.reduced = self.null.T @ coupled_hessian @ self.null
        self.damping = _LEAST_DAMPING

    def step(self, radius: float) -> Step:
        """Return the Newton step, damped by its gradient so that it stays within ``radius``."""
        quadratic, count = self.quadratic, self.quadratic.gradient.size
        limit = np.where(self.sides > 0, quadratic.upper, quadratic.lower)
        u = np.where(self.sides[:count] != 0, limit[:count], 0.0)
        normals = quadratic.normals[self.active]
        missing = limit[count + self.active] - normals @ u
        u[self.coupled] = self.range @ _solve_triangular(self.triangle, missing, "T")

        gradient = quadratic.gradient + quadratic.hessian @ u
        along_face = self.null.T @ gradient[self.coupled]
        self.damping = max(float(np.linalg.norm(along_face)) / radius, _LEAST_DAMPING)
        u[self.coupled] -= self.null @ _solve_convex(self.reduced, self.damping, along_face)
        u[self.lone] = -gradient[self.lone] / np.maximum(
            self._lone_curvature(), np.abs(gradient[self.lone]) / radius
        )

        gradient = quadratic.gradient + quadratic.hessian @ u
        own = -_solve_triangular(self.triangle, self.range.T @ gradient[self.coupled], "N")
        multipliers = np.zeros(self.sides.size)
        multipliers[count + self.active] = own
        multipliers[:count] = -(gradient + own @ normals) * (self.sides[:count] != 0)
        return Step(u, multipliers, self.sides)

    def compliance(self) -> np.ndarray:
        """Return how the minimum on this face moves for a unit force on each variable."""
        count = self.quadratic.gradient.size
        compliance = np.zeros((count, count))
        solved = _solve_convex(self.reduced, self.damping, self.null.T)
        compliance[np.ix_(self.coupled, self.coupled)] = self.null @ solved
        compliance[self.lone, self.lone] = 1 / self._lone_curvature()
        return compliance

    def downhill_bend(self) -> np.ndarray | None:
        """Return a unit direction along this face in which the objective clearly curves down."""
        direction = np.zeros(self.quadratic.gradient.size)
        diagonal = np.diag(self.quadratic.hessian)[self.lone]
        if diagonal.min(initial=0.0) < -1e-4:
            direction[self.lone[diagonal.argmin()]] = 1.0
            return direction
        if _cholesky(self.reduced, 1e-4) is not None:
            return None
        direction[self.coupled] = self.null @ np.linalg.eigh(self.reduced)[1][:, 0]
        return direction

    def _lone_curvature(self) -> np.ndarray:
        return np.abs(np.diag(self.quadratic.hessian)[self.lone]) + _LEAST_DAMPING


def find_step(quadratic: Quadratic, sides: np.ndarray, radius: float) -> tuple[Step, Face]:
    """Take Newton's step on the last active set if it is still right, else find the new set."""
    face = Face(quadratic, sides)
    step = face.step(radius)
    if _is_valid(step, quadratic, radius):
        return step, face
    convex = _solve_qp(quadratic, radius, face.damping)
    if np.array_equal(convex.sides, sides):
        return convex, face
    face = Face(quadratic, convex.sides)
    step = face.step(radius)
    return (step if not convex.relaxed and _is_valid(step, quadratic, radius) else convex), face


def _is_valid(step: Step, quadratic: Quadratic, radius: float) -> bool:
    wrong_sign = (step.multipliers * step.sides < -_SLACK) & (quadratic.lower < quadratic.upper)
    return bool(
        np.abs(step.u).max(initial=0.0) <= 1.001 * radius
        and quadratic.excess(step.u).max(initial=0.0) <= _SLACK
        and not wrong_sign.any()
    )


def _solve_qp(quadratic: Quadratic, radius: float, damping: float) -> Step:
    """Solve a convex version of the quadratic inside a box, relaxing constraints if need be."""
    count = quadratic.gradient.size
    boxed = _boxed(quadratic, radius)
    lone = _lone(quadratic.hessian, quadratic.normals)
    rest = np.flatnonzero(~lone)
    kept = np.concatenate([rest, np.arange(count, boxed.lower.size)])

    curvature = np.abs(np.diag(quadratic.hessian)) + _LEAST_DAMPING
    u = np.clip(-quadratic.gradient / curvature, boxed.lower[:count], boxed.upper[:count])
    multipliers = np.zeros(boxed.lower.size)
    at_limit = (u == boxed.lower[:count]) | (u == boxed.upper[:count])
    multipliers[:count] = -(quadratic.gradient + curvature * u) * at_limit

    gradient = quadratic.gradient[rest]
    damping = max(damping, 1e-6 * np.abs(gradient).max(initial=0.0) / radius)
    hessian = _convex(quadratic.hessian[np.ix_(rest, rest)], damping)
    normals = quadratic.normals[:, rest]
    core = Quadratic(gradient, hessian, normals, boxed.lower[kept], boxed.upper[kept])
    solution = _daqp(core)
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


def _daqp(quadratic: Quadratic) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a convex quadratic's minimum and multipliers, or None if it has no feasible point."""
    count = quadratic.gradient.size
    empty = np.concatenate([np.zeros(count, bool), ~quadratic.normals.any(axis=1)])
    if np.any(quadratic.excess(np.zeros(count))[empty] > _SLACK):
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
    # Dependent equalities are refused as such, but pass as pairs of inequalities.
    for kinds in (_DAQP_EQUALITY * (lower == upper), np.zeros(lower.size)):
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


def _lone(hessian: np.ndarray, normals: np.ndarray) -> np.ndarray:
    off_diagonal = np.count_nonzero(hessian, axis=0) - (np.diag(hessian) != 0)
    return (off_diagonal == 0) & ~normals.any(axis=0)


def _cholesky(matrix: np.ndarray, damping: float) -> tuple[np.ndarray, bool] | None:
    try:
        return cho_factor(_damped(matrix, damping), check_finite=False)
    except LinAlgError:
        return None


def _damped(matrix: np.ndarray, damping: float) -> np.ndarray:
    return matrix + np.diag(damping + 1e-12 * np.abs(np.diag(matrix)))


def _convex(matrix: np.ndarray, damping: float) -> np.ndarray:
    """Return the matrix, with any downward curvature turned upward, plus damping."""
    if matrix.size and _cholesky(matrix, 0.1 * damping) is None:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.abs(values)) @ vectors.T
    return _damped(matrix, damping)


def _solve_convex(matrix: np.ndarray, damping: float, right: np.ndarray) -> np.ndarray:
    if not matrix.size:
        return right
    convex = _convex(matrix, damping)
    factor = _cholesky(convex, 0.0)
    if factor is None:
        return np.linalg.lstsq(convex, right, rcond=None)[0]
    return cho_solve(factor, right, check_finite=False)


def _pivoted_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not matrix.size:
        return np.eye(matrix.shape[0]), np.zeros((0, 0)), np.zeros(0, int)
    return qr(matrix, pivoting=True, check_finite=False)


def _solve_triangular(triangle: np.ndarray, right: np.ndarray, transpose: str) -> np.ndarray:
    if not right.size:
        return right
    return solve_triangular(triangle, right, trans=transpose, check_finite=False)
