"""Chooses few seeds, forward and in reverse, from which a sparse Jacobian can be read."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat


@dataclass(frozen=True)
class Seeds:
    """One direction's seeds, and the cells that they give.

    Each of the ``seeded`` columns (in reverse, rows) is set in the seed of its colour. The cell
    (``read``, ``owners``) is the entry ``read`` of the solution for its owner's colour.
    """

    reverse: bool
    seeded: np.ndarray
    colours: np.ndarray
    read: np.ndarray
    owners: np.ndarray

    @property
    def count(self) -> int:
        return int(self.colours.max(initial=-1)) + 1


def coloured_seeds(pattern: sparse.coo_array) -> list[Seeds]:
    """Return seeds for a Jacobian's pattern, or none if a seed a row or column is as good.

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
    own_colours = np.zeros(cells.shape[0], int)
    own_colours[wide] = np.arange(wide.size)
    both = (
        Seeds(reverse, np.unique(columns), compat.column_colours(narrow), rows, columns),
        Seeds(not reverse, wide, own_colours, cells.col[in_wide], cells.row[in_wide]),
    )
    return [each for each in both if each.seeded.size]
