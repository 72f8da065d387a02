"""Second derivatives of a subproblem's rows, measured once and then kept up by secants."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

# A change in a derivative below this share of its row is rounding, not curvature.
_ROUNDING = 1e-11
_SHORTEST_SECANT = 1e-6
_MOST_ENTRIES = 20_000_000


def curved_entries(before: np.ndarray, after: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return which entries of a Jacobian changed between two points."""
    size = np.abs(before * scales).max(axis=1, keepdims=True, initial=0.0)
    return np.abs(after - before) * scales > _ROUNDING * size


@dataclass
class Curvature:
    """One Hessian for each curved row, over the curved columns only.

    Keeping the rows apart lets the Hessian of the Lagrangian follow the multipliers, which change
    at every coordination iteration. Where that would take too much memory, ``blend`` holds the
    multipliers that sum the rows into one. ``slopes`` are the sizes of those rows' derivatives
    where the curvature was measured.
    """

    rows: np.ndarray
    columns: np.ndarray
    hessians: np.ndarray
    slopes: np.ndarray
    blend: np.ndarray | None = None

    @classmethod
    def measure(
        cls,
        jacobian: np.ndarray,
        curved: np.ndarray,
        slope_change: Callable[[int], np.ndarray],
        multipliers: np.ndarray,
    ) -> "Curvature":
        """Build from ``slope_change(column)``: the Jacobian's derivative along one variable."""
        rows, columns = np.flatnonzero(curved.any(axis=1)), np.flatnonzero(curved.any(axis=0))
        blend = multipliers[rows] if rows.size * columns.size**2 > _MOST_ENTRIES else None
        count = rows.size if blend is None else 1
        hessians = np.empty((count, columns.size, columns.size))
        self = cls(rows, columns, hessians, np.abs(jacobian[rows]), blend)
        for place, column in enumerate(columns.tolist()):
            self.hessians[:, place] = self._own(slope_change(column))
        for hessian in self.hessians:
            hessian[:] = 0.5 * (hessian + hessian.T)
        return self

    def lagrangian(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the sum of the rows' Hessians times their multipliers, over ``columns``."""
        if self.blend is not None:
            self.blend = multipliers[self.rows]
            return self.hessians[0]
        return np.tensordot(multipliers[self.rows], self.hessians, 1)

    def diagonal(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the diagonal of ``lagrangian``."""
        diagonals = self.hessians.diagonal(0, 1, 2)
        return multipliers[self.rows] @ diagonals if self.blend is None else diagonals[0]

    def diagonals(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the size of each row's second derivative along each variable, where it is kept."""
        diagonals = np.zeros(shape)
        if self.blend is None:
            diagonals[np.ix_(self.rows, self.columns)] = np.abs(self.hessians.diagonal(0, 1, 2))
        return diagonals

    def covers(self, curved: np.ndarray) -> bool:
        """Say whether every ``curved`` entry lies in our rows and columns."""
        return bool(curved.sum() == curved[np.ix_(self.rows, self.columns)].sum())

    def update(self, step: np.ndarray, slope_change: np.ndarray, scales: np.ndarray) -> None:
        """Make each Hessian reproduce the change in its row's gradient over ``step``.

        The update is the symmetric rank-one where that is stable, else Powell's symmetric one.
        """
        step, scales = step[self.columns], scales[self.columns]
        length = np.linalg.norm(step / scales)
        if length < _SHORTEST_SECANT:
            return
        change = self._own(slope_change)
        error = change - self.hessians @ step
        along = error @ step
        stable = np.abs(along) > 0.05 * length * np.linalg.norm(error * scales, axis=1)
        direction = np.where(stable[:, None], error, (change != 0) * step / scales**2)
        reach = direction @ step
        usable = stable | (reach > 1e-4 * length**2)
        direction *= np.divide(1.0, reach, out=np.zeros_like(reach), where=usable)[:, None]
        half = error - 0.5 * along[:, None] * direction
        left, right = np.stack([half, direction], 2), np.stack([direction, half], 1)
        for hessian, one, other in zip(self.hessians, left, right, strict=True):
            dgemm(1.0, one, other, 1.0, hessian.T, overwrite_c=True)

    def _own(self, jacobian: np.ndarray) -> np.ndarray:
        block = jacobian[np.ix_(self.rows, self.columns)]
        return block if self.blend is None else (self.blend @ block)[None]
