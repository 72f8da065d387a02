"""One step of sequential quadratic programming: Newton's, on the right set of active limits."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrs, dtrtrs

from atc_mdao.coordination.local.qp import solve_qp
from atc_mdao.coordination.local.quadratic import (
    LEAST_DAMPING,
    SLACK,
    Quadratic,
    Step,
    cholesky,
    convex,
    damped,
)

_CLEAR_BEND = 1e-4


class Face:
    """A quadratic's curvature with its active limits held as equalities.

    Variables that share no term with any other have a closed form, and stay out of the matrices.
    """

    def __init__(self, quadratic: Quadratic, sides: np.ndarray) -> None:
        self.sides, self.count = sides, quadratic.gradient.size
        active = np.flatnonzero(sides[self.count :])
        normals = quadratic.normals[active]
        free = sides[: self.count] == 0
        lone = free & quadratic.uncoupled & ~normals.any(axis=0)
        self.lone, self.coupled = np.flatnonzero(lone), np.flatnonzero(free & ~lone)
        self.lone_curvature = quadratic.hessian.diagonal()[self.lone]

        basis, triangle, order = _pivoted_qr(normals[:, self.coupled].T)
        rank = int(np.sum(np.abs(triangle.diagonal()) > 1e-9))
        self.active, self.triangle = active[order[:rank]], triangle[:rank, :rank]
        self.range, self.null = basis[:, :rank], basis[:, rank:]
        self.reduced = self.null.T @ quadratic.hessian[self.coupled][:, self.coupled] @ self.null
        self.damping = LEAST_DAMPING
        self._convex: np.ndarray | None = None

    def step(self, quadratic: Quadratic, radius: float) -> Step:
        """Return the Newton step, damped by its gradient so that it stays within ``radius``."""
        count, at_bound = self.count, self.sides[: self.count] != 0
        limit = np.where(self.sides > 0, quadratic.upper, quadratic.lower)
        u = np.where(at_bound, limit[:count], 0.0)
        normals = quadratic.normals[self.active]
        missing = limit[count + self.active] - normals @ u
        u[self.coupled] = self.range @ self._solve_triangle(missing, transpose=True)

        gradient = quadratic.gradient + quadratic.hessian @ u
        along_face = self.null.T @ gradient[self.coupled]
        self.damping = max(float(np.linalg.norm(along_face)) / radius, LEAST_DAMPING)
        u[self.coupled] -= self.null @ self._solve_reduced(along_face)
        slopes = gradient[self.lone]
        u[self.lone] = -slopes / np.maximum(self._lone_stiffness(), np.abs(slopes) / radius)

        gradient = quadratic.gradient + quadratic.hessian @ u
        own = -self._solve_triangle(self.range.T @ gradient[self.coupled], transpose=False)
        multipliers = np.zeros(self.sides.size)
        multipliers[count + self.active] = own
        multipliers[:count] = -(gradient + own @ normals) * at_bound
        return Step(u, multipliers, self.sides)

    def compliance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how the minimum moves for unit forces: among the coupled, and for each lone."""
        return self.null @ self._solve_reduced(self.null.T), 1 / self._lone_stiffness()

    def downhill_bend(self) -> np.ndarray | None:
        """Return a unit direction along this face in which the objective clearly curves down."""
        direction = np.zeros(self.count)
        if self.lone_curvature.min(initial=0.0) < -_CLEAR_BEND:
            direction[self.lone[self.lone_curvature.argmin()]] = 1.0
            return direction
        if not self.reduced.size or cholesky(self.reduced, _CLEAR_BEND) is not None:
            return None
        direction[self.coupled] = self.null @ np.linalg.eigh(self.reduced)[1][:, 0]
        return direction

    def _lone_stiffness(self) -> np.ndarray:
        return np.abs(self.lone_curvature) + LEAST_DAMPING

    def _solve_triangle(self, right: np.ndarray, transpose: bool) -> np.ndarray:
        return dtrtrs(self.triangle, right, trans=int(transpose))[0] if right.size else right

    def _solve_reduced(self, right: np.ndarray) -> np.ndarray:
        if not right.size:
            return right
        factor = None if self._convex is None else cholesky(self._convex, self.damping)
        if factor is None:
            self._convex = convex(self.reduced, 0.1 * self.damping)
            factor = cholesky(self._convex, self.damping)
        if factor is None:
            return np.linalg.lstsq(damped(self.reduced, self.damping), right, rcond=None)[0]
        return dpotrs(factor, right)[0]


def find_step(quadratic: Quadratic, face: Face, radius: float) -> tuple[Step, Face]:
    """Take Newton's step on a face if its limits are still the active ones, else find those."""
    step = face.step(quadratic, radius)
    if _is_valid(step, quadratic, radius):
        return step, face
    safe = solve_qp(quadratic, radius, face.damping, face.sides)
    if np.array_equal(safe.sides, face.sides):
        return safe, face
    face = Face(quadratic, safe.sides)
    step = face.step(quadratic, radius)
    return (step if not safe.relaxed and _is_valid(step, quadratic, radius) else safe), face


def _is_valid(step: Step, quadratic: Quadratic, radius: float) -> bool:
    wrong_sign = (step.multipliers * step.sides < -SLACK) & (quadratic.lower < quadratic.upper)
    return bool(
        np.abs(step.u).max(initial=0.0) <= 1.001 * radius
        and quadratic.excess(step.u).max(initial=0.0) <= SLACK
        and not wrong_sign.any()
    )


def _pivoted_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not matrix.size:
        return np.eye(matrix.shape[0]), np.zeros((0, 0)), np.zeros(0, int)
    return qr(matrix, pivoting=True, check_finite=False)
