"""The interface of a coordination method.

Arrays here hold one number for each linked entry. In a sweep, the end of a link that is solved
first *leads* and the other *follows*. With d = leading − following, both subproblems add
``multiplier * d + weight * d**2 / 2`` to their objectives.
"""

from dataclasses import dataclass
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
    """A coordination method: a rule for the state after a sweep. The driver says when to stop."""

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        """Return the state for the next sweep, given the last one and what it led to."""
        ...
