"""The two classical methods, in which sweeps repeat until they settle before anything changes."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.methods.balancing import eased_weights, prominent
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep


def _settled(state: CoordinationState, sweep: Sweep, share: float) -> bool:
    """Say whether the ends have all but stopped moving, next to how far apart they are."""
    moves = sweep.following - state.anchors
    return bool(state.weights @ moves**2 <= share**2 * (state.weights @ sweep.gaps**2))


def _wide(sweep: Sweep) -> np.ndarray:
    return prominent(np.abs(sweep.gaps) / sweep.scales)


@dataclass(frozen=True)
class AugmentedLagrangian:
    """The nested method of multipliers, after Tosserams, Etman, Papalambros and Rooda (2006).

    Sweeps repeat until moves are below ``inner_share`` of the gaps. Then v ← v + w·d, and each
    weight whose gap did not fall to ``wanted_fall`` of what it was grows by ``growth``. Within the
    inner loop a weight is eased if its entry creeps, since ever heavier ones would stall it.
    """

    growth: float = 2.0
    wanted_fall: float = 0.5
    inner_share: float = 0.1

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        gaps_before = np.inf if state.memory is None else state.memory
        if not _settled(state, sweep, self.inner_share):
            return replace(state, anchors=sweep.following, weights=eased_weights(state, sweep))
        gaps = np.abs(sweep.gaps)
        slow = _wide(sweep) & (gaps > self.wanted_fall * gaps_before)
        return CoordinationState(
            sweep.following,
            state.multipliers + state.weights * sweep.gaps,
            np.where(slow, self.growth * state.weights, state.weights),
            gaps,
        )


@dataclass(frozen=True)
class QuadraticPenalty:
    """The original ATC (Kim and others, 2003): no multipliers, and weights that keep growing.

    Sweeps repeat until moves are below ``inner_share`` of the gaps. Then the weights of the wider
    gaps grow by ``growth``. Each digit of accuracy costs ten or more times the sweeps of the last.
    """

    growth: float = 2.0
    inner_share: float = 1e-2

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        weights, growing = state.weights, bool(state.memory)
        if _settled(state, sweep, self.inner_share):
            weights, growing = np.where(_wide(sweep), self.growth * weights, weights), True
        elif not growing:
            # The method has to start from weights light enough for the targets to travel.
            weights = eased_weights(state, sweep)
        return CoordinationState(sweep.following, np.zeros_like(weights), weights, growing)
