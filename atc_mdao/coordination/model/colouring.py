"""Finds a sparse matrix from few of its products with vectors, which are called seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

# A matrix's products with the columns of ``seeds``. If ``reverse``, those of its transpose.
Products = Callable[[sparse.csc_array, bool], np.ndarray]


@dataclass(frozen=True)
class Seeds:
    """One direction's seeds, and the cells that they give.

    Each column of the matrix (in reverse, each row) is set in the seed of its colour. The cell
    (``read``, ``owners``) is the entry ``read`` of the product with its owner's seed.
    """

    reverse: bool
    colours: np.ndarray
    read: np.ndarray
    owners: np.ndarray

    @property
    def matrix(self) -> sparse.csc_array:
        seeded = np.flatnonzero(self.colours >= 0)
        shape = self.colours.size, self.colours.max(initial=-1) + 1
        return sparse.csc_array((np.ones(seeded.size), (seeded, self.colours[seeded])), shape)


def colours_of(groups: np.ndarray, items: np.ndarray, count: int) -> np.ndarray:
    """Colour ``count`` items so that no two in one group match (Curtis, Powell and Reid).

    Item ``items[k]`` is in group ``groups[k]``. One that is in no group gets -1.
    """
    order = np.argsort(items, kind="stable")
    present, firsts = np.unique(items[order], return_index=True)
    members, edges = groups[order].tolist(), [*firsts.tolist(), items.size]
    colours, used = np.full(count, -1), dict.fromkeys(members, 0)
    for item, first, last in zip(present.tolist(), edges, edges[1:], strict=False):
        # Sets of colours are the bits of integers.
        taken = 0
        for group in members[first:last]:
            taken |= used[group]
        bit = ~taken & (taken + 1)
        for group in members[first:last]:
            used[group] |= bit
        colours[item] = bit.bit_length() - 1
    return colours


def one_way_seeds(cells: sparse.coo_array, reverse: bool) -> Seeds:
    """Return the seeds of one direction for a pattern, which in reverse is given transposed."""
    return Seeds(reverse, colours_of(cells.row, cells.col, cells.shape[1]), cells.row, cells.col)


def coloured_seeds(pattern: sparse.coo_array) -> list[Seeds]:
    """Return seeds for a matrix's pattern, or none if a seed a row or column is as good.

    A few full rows would give every column a colour of its own, so they are found in reverse.
    """
    choices = []
    for reverse, cells in ((False, pattern), (True, pattern.T)):
        widths = np.bincount(cells.row, minlength=cells.shape[0])
        widest = np.argsort(-widths, kind="stable")
        least_solves = np.append(widths[widest], 0) + np.arange(widths.size + 1)
        choices.append((least_solves.min(), reverse, cells, widest[: least_solves.argmin()]))
    least, reverse, cells, wide = min(choices, key=lambda choice: choice[0])
    if 2 * least > min(pattern.shape):
        return []
    in_wide = np.isin(cells.row, wide)
    rows, columns = cells.row[~in_wide], cells.col[~in_wide]
    narrow = sparse.coo_array((np.ones(rows.size, bool), (rows, columns)), cells.shape)
    wide_colours = np.full(cells.shape[0], -1)
    wide_colours[wide] = np.arange(wide.size)
    both = (
        one_way_seeds(narrow, reverse),
        Seeds(not reverse, wide_colours, cells.col[in_wide], cells.row[in_wide]),
    )
    return [seeds for seeds in both if seeds.read.size]


def recovered(
    colouring: Sequence[Seeds], products: Products, shape: tuple[int, int]
) -> sparse.coo_array:
    """Return the matrix whose products with the seeds of its colouring are given."""
    found = []
    for seeds in colouring:
        values = products(seeds.matrix, seeds.reverse)[seeds.read, seeds.colours[seeds.owners]]
        cells = (seeds.owners, seeds.read) if seeds.reverse else (seeds.read, seeds.owners)
        found.append((values, *cells))
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    kept = values != 0
    return sparse.coo_array((values[kept], (rows[kept], columns[kept])), shape)


class LearnedSparsity:
    """Colours a matrix that declares no pattern, by the cells that have been non-zero so far.

    Each result is checked by one more product, with a random vector. If that is off by more than
    ``accuracy`` of its terms, the matrix is found column by column, and the pattern grows.
    """

    def __init__(self, shape: tuple[int, int], reverse: bool, accuracy: float) -> None:
        self._shape, self._reverse, self._accuracy = shape, reverse, accuracy
        self.pattern = sparse.csr_array(shape[::-1] if reverse else shape, dtype=bool)
        self._seeds: Seeds | None = None

    def matrix(self, products: Products, rounding: np.ndarray | float = 0.0) -> sparse.coo_array:
        """Return the matrix now. A product's entries are uncertain by ``rounding``."""
        if self._seeds is not None:
            found = recovered([self._seeds], products, self._shape)
            if self._agrees(found.T if self._reverse else found, products, rounding):
                return found
        count = self.pattern.shape[1]
        found = sparse.coo_array(products(sparse.eye_array(count, format="csc"), self._reverse))
        self.pattern = self.pattern + found.astype(bool)
        seeds = one_way_seeds(self.pattern.tocoo(), self._reverse)
        self._seeds = seeds if 0 < 2 * (seeds.colours.max() + 1) < count else None
        return found.T if self._reverse else found

    def _agrees(
        self, found: sparse.coo_array, products: Products, rounding: np.ndarray | float
    ) -> bool:
        vector = np.random.default_rng(0).uniform(0.5, 1, found.shape[1])
        error = products(sparse.csc_array(vector[:, None]), self._reverse)[:, 0] - found @ vector
        return bool(np.all(np.abs(error) <= self._accuracy * (abs(found) @ vector) + rounding))
