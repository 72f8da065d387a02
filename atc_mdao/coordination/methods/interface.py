"""The interface of a coordination method.

Arrays here hold one number for each linked entry. In a sweep, the end of a link that is solved
first *leads* and the other *follows*. With d = leading − following, both subproblems add
``multiplier * d + weight * d**2 / 2`` to their objectives.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from atc_mdao.errors import InputError


@dataclass(frozen=True)
class CoordinationState:
    """What the next sweep starts from.

    Attributes
    ----------
    anchors
        The consensus values: those that the leading ends take the following ends to have.
    multipliers, weights
        v and w, in the physical units of the objective and the links.
    memory
        Whatever else the method keeps. It is None at the start of a run, resumed or not.
    accelerate
        Whether the driver takes a Newton step on the whole before the sweep. That replaces the
        anchors and multipliers.
    """

    anchors: np.ndarray
    multipliers: np.ndarray
    weights: np.ndarray
    memory: Any = None
    accelerate: bool = False


def checked(state: Any, count: int, whose: str) -> CoordinationState:
    """Return a state for ``count`` linked entries, or say what is wrong with it."""
    if not isinstance(state, CoordinationState):
        raise InputError(f"{whose} update must return a CoordinationState.")
    arrays = state.anchors, state.multipliers, state.weights
    sound = all(np.shape(array) == (count,) and np.isfinite(array).all() for array in arrays)
    if not sound or np.any(state.weights <= 0):
        raise InputError(
            f"{whose} anchors, multipliers and weights must each be {count} finite "
            "numbers, with the weights above zero."
        )
    return state


class _OnDemand:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, _owner: type, name: str) -> None:
        self._key = f"_{name}"

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._key] = value

    def __get__(self, instance: Any, _owner: type) -> Any:
        if instance is None:
            return None
        if callable(value := vars(instance)[self._key]):
            value = vars(instance)[self._key] = value()
        return value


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
        The parametric sensitivities, as a sparse matrix: how far the ends, leading then following,
        move for a unit fall in the price of each. It is worked out when first read.
    """

    leading: np.ndarray
    following: np.ndarray
    objective: float
    scales: np.ndarray
    magnitude: float
    compliance: _OnDemand = _OnDemand()

    @property
    def gaps(self) -> np.ndarray:
        """The primal residuals: leading minus following."""
        return self.leading - self.following


class Method(Protocol):
    """A coordination method: a rule for the state after a sweep. The driver says when to stop."""

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        """Return the state for the next sweep, given the last one and what it led to."""
        ...
