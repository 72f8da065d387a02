"""Factorises the KKT matrix of a quadratic programme with equalities, and corrects its inertia."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy.linalg.lapack import dsytrf, dsytrs

from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets, largest

Solve = Callable[[np.ndarray], np.ndarray]
# Adds a diagonal to a matrix, and returns its solver and its number of positive eigenvalues.
Factorise = Callable[[np.ndarray], tuple[Solve, int]]


class KKTSystem:
    """The matrix [[H + δI, Aᵀ], [A, −diag(softness)]].

    ``damping`` δ is about the least for which H + δI is positive definite on the null space of A,
    which is when the matrix has one positive eigenvalue for each variable (inertia correction).
    With ``correct_inertia`` off, δ stays at its least, and only a convex system can be solved.
    """

    def __init__(
        self,
        hessian: Triplets,
        jacobian: Triplets,
        softness: np.ndarray,
        correct_inertia: bool = True,
    ) -> None:
        row_count, self._count = jacobian.shape
        size = self._count + row_count
        blocks = [
            (hessian, 0, 0),
            (jacobian, self._count, 0),
            (jacobian.transposed, 0, self._count),
        ]
        self._matrix = Triplets.assemble(blocks, (size, size))
        self._softness = softness
        if size <= SQP.largest_dense:
            self._factorise = _dense(self._matrix)
            self._least_damping, self._dual_damping = SQP.least_damping, SQP.dual_damping
        else:
            self._factorise = _sparse(self._matrix)
            self._least_damping, self._dual_damping = SQP.sparse_damping, SQP.sparse_dual_damping

        self.damping = self._least_damping
        self._solve = self._damped(self.damping)
        self.is_convex = self._solve is not None
        if correct_inertia and not self.is_convex:
            self.damping, self._solve = self._convexified(largest(hessian.values))

    def solve(self, forces: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the step and the multipliers for the two parts of a right-hand side.

        Iterative refinement takes out the dual damping, which only the factors have.
        """
        assert self._solve is not None
        right = np.concatenate([forces, targets])
        if not right.size:
            return forces, targets
        diagonal = np.concatenate([np.full(self._count, self.damping), -self._softness])
        solution, residual = np.zeros(right.size), right
        error = np.inf
        for _ in range(SQP.refinements):
            better = solution + self._solve(residual)
            residual = right - self._matrix.times(better) - diagonal * better
            # Redundant rows that disagree would only drive their multipliers apart.
            if not largest(residual) < error / 2:
                break
            solution, error = better, largest(residual)
            if error <= np.finfo(float).eps * largest(right):
                break
        return solution[: self._count], solution[self._count :]

    def _convexified(self, hessian_size: float) -> tuple[float, Solve]:
        """Raise the damping by decades until it is enough, and then try a third of that."""
        damping = max(SQP.first_damping * hessian_size, 10 * self._least_damping)
        while (solve := self._damped(damping)) is None:
            damping *= 10
            if not np.isfinite(damping):
                raise FloatingPointError("The derivatives overflow.")
        finer = self._damped(damping / 3)
        return (damping, solve) if finer is None else (damping / 3, finer)

    def _damped(self, damping: float) -> Solve | None:
        """Factorise with a damping, and return the solver if the inertia is right."""
        dual = np.maximum(self._softness, self._dual_damping)
        diagonal = np.concatenate([np.full(self._count, damping), -dual])
        if not diagonal.size:
            return np.copy
        solve, positive = self._factorise(diagonal)
        return solve if positive == self._count else None


def _dense(cells: Triplets) -> Factorise:
    """Use LAPACK's LDLᵀ, with Bunch and Kaufman's pivoting."""
    matrix = cells.dense()

    def factorise(diagonal: np.ndarray) -> tuple[Solve, int]:
        factor, pivots, singular = dsytrf(matrix + np.diag(diagonal))
        # Each 2 × 2 pivot has one eigenvalue of either sign.
        positive = np.sum((pivots > 0) & (factor.diagonal() > 0)) + np.sum(pivots < 0) // 2
        return lambda right: dsytrs(factor, pivots, right)[0], -1 if singular else positive

    return factorise


def _sparse(cells: Triplets) -> Factorise:
    """Use QDLDL, which does not pivot, and so relies on both dampings for its accuracy."""
    room = Triplets.of_diagonal(np.zeros(cells.shape[0]))
    blocks = [(cells.where(cells.rows <= cells.columns), 0, 0), (room, 0, 0)]
    upper = Triplets.assemble(blocks, cells.shape).compressed()
    on_diagonal = upper.indptr[1:] - 1
    undamped = upper.data[on_diagonal]

    def factorise(diagonal: np.ndarray) -> tuple[Solve, int]:
        upper.data[on_diagonal] = undamped + diagonal
        try:
            factor = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError):
            return np.copy, -1
        return factor.solve, int(np.sum(factor.factors()[1] > 0))

    return factorise
