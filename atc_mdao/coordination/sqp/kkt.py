"""Factorises the KKT matrix of a quadratic programme with equalities, and makes it convex."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy.linalg.lapack import dsytrf, dsytrs

from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets, largest

Solve = Callable[[np.ndarray], np.ndarray]


class KKTSystem:
    """The matrix [[H + δI, Aᵀ], [A, −diag(softness)]].

    ``damping`` δ is about the least for which H + δI is positive definite where A holds, which
    the matrix's inertia shows.
    """

    def __init__(self, hessian: Triplets, jacobian: Triplets, softness: np.ndarray) -> None:
        rows, self._count = jacobian.shape
        size = self._count + rows
        self._excess = np.where(softness < SQP.dual_damping, SQP.dual_damping, 0.0)
        blocks = [
            (hessian, 0, 0),
            (jacobian, self._count, 0),
            (jacobian.transposed, 0, self._count),
        ]
        self._matrix = Triplets.assemble(blocks, (size, size))
        self._diagonal = np.concatenate([np.zeros(self._count), -softness - self._excess])
        self._factorise = self._dense() if size <= SQP.largest_dense else self._sparse()

        self.damping = SQP.least_damping
        solve = self._damped(self.damping)
        if solve is None:
            self.damping, solve = self._convexified(largest(hessian.values))
        self._solve = solve

    @property
    def is_convex(self) -> bool:
        """Whether the Hessian needed no more than the least damping."""
        return self.damping == SQP.least_damping

    def solve(self, forces: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the step and the multipliers for the two parts of a right-hand side."""
        right = np.concatenate([forces, targets])
        exact = self._diagonal + np.concatenate([np.full(self._count, self.damping), self._excess])
        solution, residual, error = np.zeros(right.size), right, np.inf
        for _ in range(SQP.refinements if right.size else 0):
            better = solution + self._solve(residual)
            residual = right - self._matrix.times(better) - exact * better
            # Redundant rows that disagree would only drive their multipliers apart.
            if not largest(residual) < error / 2:
                break
            solution, error = better, largest(residual)
            if error <= np.finfo(float).eps * largest(right):
                break
        return solution[: self._count], solution[self._count :]

    def _convexified(self, size: float) -> tuple[float, Solve]:
        """Find the damping by decades, then to a third of one."""
        damping = max(SQP.first_damping * size, 10 * SQP.least_damping)
        while (solve := self._damped(damping)) is None:
            damping *= 10
            if not np.isfinite(damping):
                raise FloatingPointError("The derivatives overflow.")
        finer = self._damped(damping / 3)
        return (damping, solve) if finer is None else (damping / 3, finer)

    def _damped(self, damping: float) -> Solve | None:
        diagonal = self._diagonal.copy()
        diagonal[: self._count] = damping
        solve, positive = self._factorise(diagonal) if diagonal.size else (np.copy, 0)
        return solve if positive == self._count else None

    def _dense(self) -> Callable[[np.ndarray], tuple[Solve, int]]:
        matrix = self._matrix.dense()

        def factorise(diagonal: np.ndarray) -> tuple[Solve, int]:
            factor, pivots, singular = dsytrf(matrix + np.diag(diagonal))
            # Each 2 × 2 pivot has one eigenvalue of either sign.
            positive = np.sum((pivots > 0) & (factor.diagonal() > 0)) + np.sum(pivots < 0) // 2
            return lambda right: dsytrs(factor, pivots, right)[0], -1 if singular else positive

        return factorise

    def _sparse(self) -> Callable[[np.ndarray], tuple[Solve, int]]:
        cells = self._matrix.where(self._matrix.rows <= self._matrix.columns)
        room = Triplets.of_diagonal(np.zeros(self._diagonal.size))
        upper = Triplets.assemble([(cells, 0, 0), (room, 0, 0)], cells.shape).compressed()
        places = upper.indptr[1:] - 1
        own = upper.data[places]

        def factorise(diagonal: np.ndarray) -> tuple[Solve, int]:
            upper.data[places] = own + diagonal
            try:
                factor = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError):
                return np.copy, -1
            return factor.solve, int(np.sum(factor.factors()[1] > 0))

        return factorise
