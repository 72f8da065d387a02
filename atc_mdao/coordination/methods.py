"""The interface of a coordination method, and the two classical methods.

Arrays here hold one number for each linked entry. In a sweep, the end of a link that is solved
first *leads* and the other *follows*. With d = leading − following, both subproblems add
``multiplier * d + weight * d**2 / 2`` to their objectives.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class CoordinationState:
    """What the next sweep starts from.

    Attributes
    ----------
    anchors
        The values that the leading ends take the following ends to have.
    multipliers, weights
        v and w, in the physical units of the objective and the links.
    memory
        Whatever else the method keeps. It is None at the start of a run, resumed or not.
    """

    anchors: np.ndarray
    multipliers: np.ndarray
    weights: np.ndarray
    memory: Any = None


@dataclass(frozen=True)
class Sweep:
    """The result of solving every subproblem once.

    Attributes
    ----------
    leading, following
        The values of the two ends.
    objective
        The sum of the subproblems' own objectives, signed so that less is better.
    scales, magnitude
        The size of each linked value, and of the system objective.
    compliance
        A sparse matrix: how the ends, leading then following, move for a unit force on each.
    """

    leading: np.ndarray
    following: np.ndarray
    objective: float
    scales: np.ndarray
    magnitude: float
    compliance: Any

    @property
    def gaps(self) -> np.ndarray:
        """Leading minus following."""
        return self.leading - self.following


class Method(Protocol):
    """A coordination method: a rule for the state after a sweep. The driver decides when to stop."""

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        """Return the state for the next sweep, given the last one and what it led to."""
        ...


def _inner_loop_settled(state: CoordinationState, sweep: Sweep, share: float) -> bool:
    """Say whether the ends have all but stopped moving, next to how far apart they are."""
    moves = sweep.following - state.anchors
    return bool(state.weights @ moves**2 <= share**2 * (state.weights @ sweep.gaps**2))


def _eased(state: CoordinationState, sweep: Sweep, factor: float) -> np.ndarray:
    """Return the weights, lowered where an entry moves by more than its gap."""
    moves = np.abs(sweep.following - state.anchors) / sweep.scales
    creeping = (moves > np.abs(sweep.gaps) / sweep.scales) & (moves > 0.1 * moves.max(initial=0.0))
    heavy = state.weights * sweep.scales**2 > 1e-2 * sweep.magnitude
    return np.where(creeping & heavy, state.weights / factor, state.weights)


@dataclass(frozen=True)
class AugmentedLagrangian:
    """The nested method of multipliers, after Tosserams, Etman, Papalambros and Rooda (2006).

    Sweeps repeat until moves are below ``inner_share`` of the gaps. Then v ← v + w·d, and each
    weight whose gap did not fall to ``wanted_fall`` of what it was grows by ``growth``. A weight
    so heavy that its entry creeps, moving more than its gap, shrinks by the same factor.
    """

    growth: float = 2.0
    wanted_fall: float = 0.5
    inner_share: float = 0.1

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        if not _inner_loop_settled(state, sweep, self.inner_share):
            return replace(
                state, anchors=sweep.following, weights=_eased(state, sweep, self.growth)
            )
        gaps = np.abs(sweep.gaps) / sweep.scales
        before = np.inf if state.memory is None else state.memory
        slow = (gaps > self.wanted_fall * before) & (gaps > 0.1 * gaps.max(initial=0.0))
        return CoordinationState(
            sweep.following,
            state.multipliers + state.weights * sweep.gaps,
            np.where(slow, self.growth * state.weights, state.weights),
            gaps,
        )


@dataclass(frozen=True)
class QuadraticPenalty:
    """The original ATC: no multipliers, and weights that grow until the gaps close.

    Sweeps repeat until moves are below ``inner_share`` of the gaps. Then the weights of the wider
    gaps grow by ``growth``. Each digit of accuracy costs about ten times the sweeps of the last.
    """

    growth: float = 2.0
    inner_share: float = 1e-3

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        weights = state.weights
        if _inner_loop_settled(state, sweep, self.inner_share):
            gaps = np.abs(sweep.gaps) / sweep.scales
            weights = np.where(gaps > 0.1 * gaps.max(initial=0.0), self.growth * weights, weights)
        return CoordinationState(sweep.following, np.zeros_like(weights), weights)
