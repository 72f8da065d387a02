"""Keeps a level point that is no optimum from passing for one."""

import numpy as np

from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.newton import Linearised

_PUSH = 0.05


class SaddleWatch:
    """The weights can hold each subproblem steady at a point where the whole curves downward."""

    def __init__(self) -> None:
        self._left_at = np.inf

    def way_off(self, state: CoordinationState, sweep: Sweep) -> CoordinationState | None:
        """Return a start just off a settled sweep that is a saddle, or None to accept the sweep.

        A point that is no better than the last one left has been tried, and is accepted.
        """
        if sweep.objective > self._left_at - 1e-7 * sweep.magnitude:
            return None
        bend = Linearised(state, sweep).downward_bend()
        if bend is None:
            return None
        self._left_at = sweep.objective
        push = _PUSH * bend[1] / np.abs(bend[1] / sweep.scales).max()
        return CoordinationState(sweep.following + push, state.multipliers, state.weights)
