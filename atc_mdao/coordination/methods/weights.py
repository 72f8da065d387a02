"""Adapts the penalty weights entry by entry."""

import numpy as np

from atc_mdao.coordination.methods.interface import CoordinationState, Sweep

# A weight changes by at most this factor a sweep, and by less after _FADING_SWEEPS, so that the
# total change is bounded and convergence is kept.
_MOST_CHANGE, _FADING_SWEEPS = 3.0, 30
# An entry this far below the largest residual has nothing to say about its weight.
_QUIET = 0.003
# A relative gap this wide is no time to pull less.
_APART = 0.05
# An end that moves further than it is pulled curves downward, and only weight keeps it steady.
_UNSTEADY, _VERY_UNSTEADY = 1.1, 1.5
# The range of weights, in objectives for a gap of the link's own size.
_LIGHTEST, _HEAVIEST = 1e-2, 1e4


def balanced_weights(state: CoordinationState, sweep: Sweep, sweeps: int) -> np.ndarray:
    """Raise the weight of an entry whose gap outweighs its move, and lower it in the reverse case.

    ``sweeps`` is the number of sweeps so far.
    """
    weights = state.weights
    gaps, moves = sizes = np.abs([sweep.gaps, sweep.following - state.anchors]) * np.sqrt(weights)
    quiet = _QUIET * sizes.max(initial=0.0) + 1e-300
    most = 1 + (_MOST_CHANGE - 1) / (1 + sweeps / _FADING_SWEEPS) ** 2
    factors = np.clip(np.sqrt((gaps + quiet) / (moves + quiet)), 1 / most, most)
    return _changed(weights, factors, sweep)


def eased_weights(state: CoordinationState, sweep: Sweep) -> np.ndarray:
    """Halve the weight of an entry that creeps: one that moves by more than half of its gap."""
    gaps, moves = np.abs([sweep.gaps, sweep.following - state.anchors]) / sweep.scales
    creeping = (moves > 0.5 * gaps) & (moves > 0.1 * moves.max(initial=0.0))
    return _changed(state.weights, np.where(creeping, 0.5, 1.0), sweep)


def _changed(weights: np.ndarray, factors: np.ndarray, sweep: Sweep) -> np.ndarray:
    """Return the weights times the factors, as far as that is safe."""
    follows = sweep.compliance.diagonal().reshape(2, -1).max(axis=0) * weights
    apart = np.abs(sweep.gaps) > _APART * sweep.scales
    least_factors = np.select([follows > _VERY_UNSTEADY, apart | (follows > _UNSTEADY)], [2, 1], 0)

    natural = sweep.magnitude / sweep.scales**2
    lightest = _LIGHTEST * natural / max(weights.size, 1)
    lightest = np.where(apart, lightest, np.minimum(lightest, weights))
    return np.clip(weights * np.maximum(factors, least_factors), lightest, _HEAVIEST * natural)
