"""Tries both sides of a ridge on which a run began.

Which way such a run first goes depends on how its first gaps happen to close, and not on the
model. So once it has settled, it goes down the other side too, and ends at the better optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.coordinator import Coordinator, Snapshot
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.newton import Linearised
from atc_mdao.coordination.outcome import Outcome
from atc_mdao.coordination.stopping import Verdict

# As shares of the links' scales: gaps narrow enough to tell the shape of the whole, how near to
# the start a ridge must be, and how far past it the second descent begins.
_CALM, _NEAR, _PAST = 0.02, 0.1, 0.15
_LOOKS = 3
# Sweeps kept in hand for going back to the first optimum.
_RESERVE = 3


@dataclass(frozen=True)
class _Ridge:
    """A state on the ridge, and a move across it of one link scale."""

    top: CoordinationState
    across: np.ndarray


@dataclass(frozen=True)
class _Optimum:
    objective: float
    state: CoordinationState
    solvers: Snapshot


class RidgeWatch:
    """Watches one run, and may send it on a detour."""

    def __init__(self, coordinator: Coordinator, start: CoordinationState) -> None:
        self.coordinator, self._start = coordinator, start.anchors
        self._looks_left, self._sweeps, self._detour_left = _LOOKS, 0, 0
        self._ridge: _Ridge | None = None
        self._first: _Optimum | None = None

    def detour(
        self, verdict: Verdict | None, state: CoordinationState, sweep: Sweep, remaining: int
    ) -> CoordinationState | None:
        """Return a state to go on from, whatever the verdict, or None to let the run be."""
        self._sweeps += 1
        converged = verdict is not None and verdict.outcome is Outcome.CONVERGED
        if (first := self._first) is not None:
            self._detour_left -= 1
            if verdict is None and self._detour_left:
                return None
            self._first = None
            if converged and sweep.objective <= first.objective:
                return None
            self.coordinator.restore(first.solvers)
            return first.state
        if converged and self._ridge and remaining > self._sweeps + _RESERVE:
            self._detour_left = min(3 * self._sweeps, remaining - _RESERVE)
            self._first = _Optimum(sweep.objective, state, self.coordinator.snapshot())
            (top, across), self._ridge = (self._ridge.top, self._ridge.across), None
            went = np.sign((sweep.following - top.anchors) @ (across * top.weights))
            return replace(top, anchors=top.anchors - went * _PAST * across)
        if verdict is None and self._looks_left and np.all(abs(sweep.gaps) < _CALM * sweep.scales):
            self._ridge = self._find_ridge(state, sweep)
            self._looks_left = 0 if self._ridge else self._looks_left - 1
        return None

    def _find_ridge(self, state: CoordinationState, sweep: Sweep) -> _Ridge | None:
        if (bend := Linearised(state, sweep).downward_bend()) is None:
            return None
        sharpness, direction = bend
        along = direction * state.weights
        top = (state.anchors - sweep.following) @ along / sharpness
        start = (self._start - sweep.following) @ along
        length = np.abs(direction / sweep.scales).max()
        if abs(top - start) * length > _NEAR:
            return None
        prices = state.multipliers + state.weights * sweep.gaps
        on_top = CoordinationState(sweep.following + top * direction, prices, state.weights)
        return _Ridge(on_top, direction / length)
