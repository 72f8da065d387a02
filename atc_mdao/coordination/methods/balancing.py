"""Chooses and adapts the penalty weights, entry by entry and within bounds."""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS


def first_weights(magnitude: float, sizes: np.ndarray) -> np.ndarray:
    """Return the weights to start with, for linked values of some sizes."""
    count, (shared, rooted) = max(sizes.size, 1), SETTINGS.first_weights
    return max(shared / count, rooted / count**0.5) * magnitude / sizes**2


def balanced_weights(state: CoordinationState, sweep: Sweep, sweeps: int) -> np.ndarray:
    """Residual balancing: raise a weight whose primal residual outweighs its dual, and conversely.

    ``sweeps`` is the number of sweeps so far.
    """
    residuals = np.abs([sweep.gaps, sweep.following - state.anchors]) * np.sqrt(state.weights)
    primal, dual = residuals + SETTINGS.quiet * residuals.max(initial=0.0) + np.finfo(float).tiny
    most = 1 + (SETTINGS.most_change - 1) / (1 + sweeps / SETTINGS.fading_sweeps) ** 2
    return changed_weights(state.weights, np.clip(np.sqrt(primal / dual), 1 / most, most), sweep)


def eased_weights(state: CoordinationState, sweep: Sweep) -> np.ndarray:
    """Halve the weight of an entry that creeps: one that moves far, next to its gap."""
    gaps, moves = np.abs([sweep.gaps, sweep.following - state.anchors]) / sweep.scales
    creeping = (moves > SETTINGS.creeping * gaps) & prominent(moves)
    return changed_weights(state.weights, np.where(creeping, 0.5, 1.0), sweep)


def tightened(state: CoordinationState, sweep: Sweep) -> CoordinationState:
    """Return the state with heavier weights, which keep the next sweep nearer."""
    return replace(state, weights=changed_weights(state.weights, SETTINGS.tightening, sweep))


def prominent(values: np.ndarray) -> np.ndarray:
    """Say which values are not far below the largest."""
    return values > SETTINGS.prominent * values.max(initial=0.0)


def changed_weights(weights: np.ndarray, factors: np.ndarray | float, sweep: Sweep) -> np.ndarray:
    """Return the weights times the factors, as far as that is safe."""
    natural = sweep.magnitude / sweep.scales**2
    lightest = np.minimum(SETTINGS.lightest * natural / max(weights.size, 1), weights)
    return np.clip(weights * factors, lightest, SETTINGS.heaviest * natural)
