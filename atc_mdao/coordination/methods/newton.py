"""What the subproblems' compliances say about where the sweeps are heading."""

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import LinAlgError, cholesky, eigh
from scipy.sparse.linalg import splu

from atc_mdao.coordination.methods.interface import CoordinationState, Sweep

# An end that follows its pull by less than this share is held in place by a limit.
_HELD = 1e-6
# The downward curvature, as a share of the weights, that is more than the error of measuring it.
_CLEAR_BEND = 1e-3


class Linearised:
    """A sweep, to first order. Moves and forces are scaled by the roots of the weights."""

    def __init__(self, state: CoordinationState, sweep: Sweep) -> None:
        self.state, self.sweep, self.root = state, sweep, np.sqrt(state.weights)
        count, both = self.root.size, np.tile(self.root, 2)
        self.follow = follow = sparse.coo_array(sweep.compliance)
        follow.data = follow.data * both[follow.row] * both[follow.col]

        # The Newton matrix is linear in the damping, so keep its cells and their two parts.
        each, leads = np.arange(count), follow.col < count
        entry, sign = follow.col % count, np.where(leads, -1.0, 1.0)
        ones, zeros, trailing = np.ones(count), np.zeros(count), -follow.data * ~leads
        self._cells = (
            np.concatenate([each, each, count + each, follow.row, follow.row]),
            np.concatenate([each, count + each, each, entry, count + entry]),
        )
        self._undamped = np.concatenate([ones, zeros, ones, -follow.data, -sign * follow.data])
        self._per_damping = np.concatenate([ones, ones, ones, trailing, trailing])

    def leap(self, damping: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the anchors and multipliers at which the sweep should come to rest, if any.

        A sweep maps w = (anchors, multipliers) to G(w), and the compliances give G′. The step
        solves ((1 + μ)I − G′)δ = (1 + μ)(G(w) − w). It goes about as far as 1/μ plain sweeps
        would, so a large ``damping`` μ gives the plain step and a small one Newton's.
        """
        state, sweep, root, count = self.state, self.sweep, self.root, self.root.size
        following = -(1 + damping) * root * (sweep.following - state.anchors)
        leading = following - (1 + damping) * root * sweep.gaps
        right = self.follow @ np.append(np.zeros(count), leading) - np.append(leading, following)
        cells = self._undamped + damping * self._per_damping, self._cells
        if (step := _solve(sparse.csc_array(cells, shape=self.follow.shape), right)) is None:
            return None
        return state.anchors + step[:count] / root, state.multipliers + step[count:] * root

    def gain_left(self, furthest: float) -> float:
        """Return what Newton's step would gain, moving no entry by over ``furthest`` scales."""
        state, sweep = self.state, self.sweep
        if (leap := self.leap(1e-9)) is None:
            return 0.0
        moves = leap[0] - sweep.following
        length = np.abs(moves / sweep.scales).max(initial=0.0)
        forces = state.weights * (sweep.following - state.anchors)
        return float(0.5 * forces @ moves * furthest / max(length, furthest))

    def downward_bend(self, least: float = _CLEAR_BEND) -> tuple[float, np.ndarray] | None:
        """Return how sharply, and along what move of the links, the system objective curves down.

        The curvature is a share of the weights. None means that it is nowhere above ``least``.
        """
        count = self.root.size
        loose = self.follow.diagonal() > _HELD
        free = np.flatnonzero(loose[:count] & loose[count:])
        if not free.size:
            return None
        # Each end's stiffness is the inverse of its compliance, less the weight that pulls it.
        together = np.zeros((2 * count, free.size), order="F")
        together[free, np.arange(free.size)] = together[count + free, np.arange(free.size)] = 1.0
        held = sparse.csc_array(self.follow + _HELD * sparse.eye_array(2 * count))
        if (stiffness := _solve(held, together)) is None:
            return None
        stiffness = stiffness[free] + stiffness[count + free]
        stiffness = (stiffness + stiffness.T) / 2 - 2 * np.eye(free.size)
        try:
            cholesky(stiffness + least * np.eye(free.size), check_finite=False)
        except LinAlgError:
            values, vectors = eigh(stiffness, subset_by_index=[0, 0], check_finite=False)
            direction = np.zeros(count)
            direction[free] = vectors[:, 0] / self.root[free]
            return -float(values[0]), direction
        return None


def _solve(matrix: sparse.csc_array, right: np.ndarray) -> np.ndarray | None:
    """Return the solution, or None if the matrix is singular."""
    try:
        solution = splu(matrix).solve(right)
    except RuntimeError:
        return None
    return solution if np.isfinite(solution).all() else None
