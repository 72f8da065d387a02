"""A sparse matrix that is cheap to make.

Each operation on a SciPy sparse array costs tens of microseconds, which would be most of the time
of a small subproblem's step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Triplets(NamedTuple):
    """The cells of a matrix. Repeated cells add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: np.ndarray | sparse.sparray) -> "Triplets":
        """Take a dense or a SciPy sparse matrix."""
        if sparse.issparse(matrix):
            cells = sparse.coo_array(matrix)
            return cls(cells.row.astype(int), cells.col.astype(int), cells.data, cells.shape)
        rows, columns = np.nonzero(matrix)
        return cls(rows, columns, matrix[rows, columns], matrix.shape)

    @classmethod
    def of_diagonal(cls, values: np.ndarray) -> "Triplets":
        places = np.arange(values.size)
        return cls(places, places, values, (values.size, values.size))

    @classmethod
    def assemble(
        cls, blocks: Sequence[tuple["Triplets", int, int]], shape: tuple[int, int]
    ) -> "Triplets":
        """Add up blocks, each given with its first row and column."""
        return cls(
            np.concatenate([block.rows + row for block, row, _ in blocks]),
            np.concatenate([block.columns + column for block, _, column in blocks]),
            np.concatenate([block.values for block, _, _ in blocks]),
            shape,
        )

    @property
    def keys(self) -> np.ndarray:
        """Each cell's place in the flattened matrix."""
        return self.rows * self.shape[1] + self.columns

    @property
    def transposed(self) -> "Triplets":
        return Triplets(self.columns, self.rows, self.values, self.shape[::-1])

    def with_values(self, values: np.ndarray) -> "Triplets":
        return Triplets(self.rows, self.columns, values, self.shape)

    def absolute(self) -> "Triplets":
        return self.with_values(np.abs(self.values))

    def scaled(self, by_row: np.ndarray, by_column: np.ndarray) -> "Triplets":
        return self.with_values(self.values * by_row[self.rows] * by_column[self.columns])

    def times(self, vector: np.ndarray) -> np.ndarray:
        return sums(self.rows, self.values * vector[self.columns], self.shape[0])

    def weighted_rows(self, weights: np.ndarray) -> np.ndarray:
        """Return the sum of the rows, each times its weight."""
        return sums(self.columns, self.values * weights[self.rows], self.shape[1])

    def row_norms(self) -> np.ndarray:
        return np.sqrt(sums(self.rows, self.values**2, self.shape[0]))

    def diagonal(self) -> np.ndarray:
        return sums(self.rows, self.values * (self.rows == self.columns), self.shape[0])

    def where(self, kept: np.ndarray) -> "Triplets":
        """Return the matrix with only some of its cells."""
        return Triplets(self.rows[kept], self.columns[kept], self.values[kept], self.shape)

    def select(self, rows: np.ndarray, columns: np.ndarray) -> "Triplets":
        """Return the smaller matrix of the rows and columns that two masks choose."""
        cells = self.where(rows[self.rows] & columns[self.columns])
        new_rows, new_columns = rows.cumsum() - 1, columns.cumsum() - 1
        shape = int(np.count_nonzero(rows)), int(np.count_nonzero(columns))
        return Triplets(new_rows[cells.rows], new_columns[cells.columns], cells.values, shape)

    def merged(self) -> "Triplets":
        """Return the matrix with each cell once, in the order of ``keys``."""
        keys, places = np.unique(self.keys, return_inverse=True)
        rows, columns = np.divmod(keys, max(self.shape[1], 1))
        return Triplets(rows, columns, sums(places, self.values, keys.size), self.shape)

    def dense(self) -> np.ndarray:
        return sums(self.keys, self.values, self.shape[0] * self.shape[1]).reshape(self.shape)

    def compressed(self) -> sparse.csc_matrix:
        return sparse.csc_matrix((self.values, (self.rows, self.columns)), self.shape)


def sums(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of the values in each of ``count`` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def maxima(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return the largest value in each of ``count`` groups, or zero if that is more."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def largest(values: np.ndarray) -> float:
    """Return the largest absolute value, however few there are."""
    return float(np.abs(values).max(initial=0.0))
