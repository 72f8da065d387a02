"""A quadratic programme in scaled variables, and a step that it suggests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atc_mdao.coordination.sqp.triplets import Triplets


@dataclass(frozen=True)
class Quadratic:
    """Minimise g·u + u·H·u/2, with ``lower`` ≤ (u, A·u) ≤ ``upper``.

    A row with ``softness`` c > 0 may miss its limits by s, at a cost of s²/2c. The objective is of
    order one, and no row of A is longer than one.
    """

    gradient: np.ndarray
    hessian: Triplets
    jacobian: Triplets
    lower: np.ndarray
    upper: np.ndarray
    softness: np.ndarray

    @property
    def count(self) -> int:
        """The number of variables."""
        return self.gradient.size

    @cached_property
    def hard(self) -> np.ndarray:
        """Which limits must hold: the bounds, and the rows that are not soft."""
        return np.concatenate([np.ones(self.count, bool), self.softness == 0])

    def limited(self, u: np.ndarray) -> np.ndarray:
        """Return the quantities that ``lower`` and ``upper`` limit."""
        return np.concatenate([u, self.jacobian.times(u)])

    def excess(self, u: np.ndarray) -> np.ndarray:
        """Return how far each hard limit is broken: negative below, positive above."""
        values = self.limited(u)
        return (values - np.clip(values, self.lower, self.upper)) * self.hard

    def value(self, u: np.ndarray) -> float:
        """Return the change in the objective, with the cost of the soft equalities."""
        change = u @ (self.gradient + 0.5 * self.hessian.times(u))
        return float(change) + self.soft_cost(self.jacobian.times(u))

    def soft_cost(self, moves: np.ndarray) -> float:
        """Return the change in the cost of the soft equalities when the rows move."""
        soft = self.softness > 0
        moves, targets = moves[soft], self.upper[self.count :][soft]
        return float(moves @ ((0.5 * moves - targets) / self.softness[soft]))

    def within(self, radius: float) -> "Quadratic":
        """Return the programme with a box for a trust region."""
        box = np.full(self.lower.size, np.inf)
        box[: self.count] = radius
        return replace(self, lower=np.maximum(self.lower, -box), upper=np.minimum(self.upper, box))


@dataclass(frozen=True)
class Step:
    """A step, and for each limit its multiplier and its side: -1 lower, 1 upper, 0 not active.

    A ``relaxed`` step could not meet the constraints, and gets as near as it can.
    """

    u: np.ndarray
    multipliers: np.ndarray
    sides: np.ndarray
    relaxed: bool = False
