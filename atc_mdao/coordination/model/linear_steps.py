"""The steps in which a model's linearised equations are solved, for many seeds at once."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from atc_mdao.coordination import openmdao_compat as compat

# A dense factorisation is the quicker one up to this many cells, and this many for each nonzero.
_DENSE_CELLS, _DENSE_FILL = 2500, 3


class ChainRuleProduct:
    """Adds to the ``rows`` of a solution what the chain rule brings them from earlier rows."""

    def __init__(self, at: np.ndarray, cells: np.ndarray, size: int) -> None:
        rows, columns = at
        order = np.argsort(rows, kind="stable")
        self.rows, counts = np.unique(rows, return_counts=True)
        starts, self._cells = np.append(0, counts.cumsum()), cells[order]
        self._matrix = sparse.csr_array(
            (np.ones(rows.size), columns[order], starts), (self.rows.size, size)
        )
        self._transposed = self._matrix.T

    def update(self, values: np.ndarray) -> None:
        self._matrix.data = self._transposed.data = values[self._cells]

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        if reverse:
            x += self._transposed @ x[self.rows]
        else:
            x[self.rows] += self._matrix @ x

    def reach(self) -> list[sparse.csr_array]:
        cells, size = self._matrix.tocoo(), self._matrix.shape[1]
        return [_pattern(self.rows[cells.row], cells.col, size)]


class Loops:
    """Solves (E − P) x = b on the ``rows`` of loops and states. E is 1 for explicit outputs."""

    def __init__(
        self, rows: np.ndarray, explicit: np.ndarray, at: np.ndarray, cells: np.ndarray, size: int
    ) -> None:
        self.rows, self._cells, self._size = np.sort(rows), cells, size
        self._ones = np.ones(explicit.size)
        self._at = [np.searchsorted(self.rows, np.append(side, explicit)) for side in at]
        self._is_dense = rows.size**2 < _DENSE_CELLS + _DENSE_FILL * cells.size

    def update(self, values: np.ndarray) -> None:
        values, count = np.append(-values[self._cells], self._ones), self.rows.size
        if self._is_dense:
            matrix = np.bincount(self._at[0] * count + self._at[1], values, count**2)
            self._factors = dgetrf(matrix.reshape(count, count))[:2]
        else:
            cells = sparse.csc_matrix((values, tuple(self._at)), (count, count))
            cells.eliminate_zeros()
            self._factors = splu(cells)

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        if self._is_dense:
            x[self.rows] = dgetrs(*self._factors, x[self.rows], trans=reverse)[0]
        else:
            x[self.rows] = self._factors.solve(x[self.rows], "T" if reverse else "N")

    def reach(self) -> list[sparse.csr_array]:
        """Let each entry reach all that it is joined to, by way of the first of them."""
        labels = connected_components(_pattern(self._at[0], self._at[1], self.rows.size))[1]
        firsts = self.rows[np.unique(labels, return_index=True)[1][labels]]
        gather = _pattern(firsts, self.rows, self._size)
        return [gather, gather.T]


class OwnSolver:
    """Passes seeds, one at a time, through a system's own products and linear solver."""

    def __init__(
        self, system: compat.System, rows: np.ndarray, read: np.ndarray, factors: np.ndarray
    ) -> None:
        """Its outputs are at ``rows``, and its inputs are ``factors`` times what is at ``read``."""
        self.system, self.rows, self._read = system, rows, read
        self._factors = np.where(np.isin(read, rows), 0.0, factors)

    def reach(self) -> list[sparse.csr_array]:
        raise NotImplementedError("A system's own solver declares no pattern.")

    def update(self, _values: np.ndarray) -> None:
        self.system.run_linearize()

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        system, mode = self.system, "rev" if reverse else "fwd"
        inputs, outputs, residuals = (vector.asarray() for vector in system.get_linear_vectors())
        for column in x.T:
            seed = column[self.rows]
            if reverse and seed.any():
                inputs[:], outputs[:], residuals[:] = 0.0, seed, 0.0
                system.run_solve_linear(mode)
                residuals *= -1
                column[self.rows] += residuals
                inputs[:], outputs[:] = 0.0, 0.0
                system.run_apply_linear(mode)
                column[self.rows] += outputs
                np.add.at(column, self._read, self._factors * inputs)
            elif not reverse and (seed.any() or column[self._read].any()):
                inputs[:], outputs[:] = self._factors * column[self._read], seed
                system.run_apply_linear(mode)
                # An independent variable's residual is minus its value.
                inputs[:], outputs[:], residuals[:] = 0.0, 0.0, -residuals - seed
                system.run_solve_linear(mode)
                column[self.rows] += outputs


def _pattern(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(rows.size, bool), (rows, columns)), (size, size))
