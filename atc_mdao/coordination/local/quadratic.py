"""A quadratic model in scaled variables, and a step that it suggests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf

# How far a limit may be broken, and the least curvature that any direction is given.
SLACK, LEAST_DAMPING = 1e-10, 1e-9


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

    @cached_property
    def uncoupled(self) -> np.ndarray:
        """Which variables share no term of the objective with any other."""
        return np.count_nonzero(self.hessian, axis=0) == (self.hessian.diagonal() != 0)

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


def damped(matrix: np.ndarray, damping: float) -> np.ndarray:
    """Return a copy with ``damping``, and a little for rounding, added to the diagonal."""
    matrix = matrix.copy()
    matrix.flat[:: len(matrix) + 1] += damping + 1e-12 * np.abs(matrix.diagonal())
    return matrix


def cholesky(matrix: np.ndarray, damping: float) -> np.ndarray | None:
    """Return the upper factor of the damped matrix, or None if that is not positive definite."""
    factor, failed = dpotrf(damped(matrix, damping).T, overwrite_a=True)
    return None if failed else factor


def convex(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the matrix, with its downward curvature turned upward if any is past ``tolerance``."""
    if not matrix.size or cholesky(matrix, tolerance) is not None:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.T
