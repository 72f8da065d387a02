"""What SQP needs of a nonlinear programme."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from atc_mdao.coordination.sqp.triplets import Triplets

State = TypeVar("State")


@dataclass(frozen=True)
class Values:
    """The variables, the objective's terms and the constraints at one point."""

    x: np.ndarray
    terms: np.ndarray
    rows: np.ndarray

    @property
    def objective(self) -> float:
        return float(self.terms.sum())


@dataclass(frozen=True)
class Expansion:
    """A programme to second order.

    Attributes
    ----------
    hessian
        Of the Lagrangian, at ``multipliers``.
    objective_bends, row_bends
        The size of the second derivative along each variable, of the objective and of each row.
    multipliers, sides
        For each bound and then each row: the last estimate, and the working set.
    """

    values: Values
    gradient: np.ndarray
    jacobian: Triplets
    hessian: Triplets
    objective_bends: np.ndarray
    row_bends: Triplets
    multipliers: np.ndarray
    sides: np.ndarray


@dataclass(frozen=True)
class Limits:
    """``lower`` ≤ (x, rows) ≤ ``upper``, and the variables' sizes as declared or started.

    A row with a weight w > 0 is a soft equality, and missing it by s costs w·s²/2.
    """

    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    nominal: np.ndarray

    @property
    def spans(self) -> np.ndarray:
        return (self.upper - self.lower)[: self.nominal.size]

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower[: x.size], self.upper[: x.size])

    def violations(self, rows: np.ndarray) -> np.ndarray:
        """Return how far each hard row is outside its limits."""
        lower, upper = self.lower[self.nominal.size :], self.upper[self.nominal.size :]
        return np.abs(rows - np.clip(rows, lower, upper)) * (self.weights == 0)


class Programme(Protocol[State]):
    """A nonlinear programme. A State is a point with all that is known there, and never changes."""

    limits: Limits

    def values(self, state: State) -> Values: ...

    def expand(self, state: State) -> Expansion: ...

    def evaluate(self, x: np.ndarray, near: State) -> State | None:
        """Run at ``x``. None if that fails."""

    def differentiate(self, trial: State, near: State, scales: np.ndarray) -> State | None:
        """Complete a state from ``evaluate``, and learn from the step. None if that fails."""

    def with_estimates(self, state: State, multipliers: np.ndarray, sides: np.ndarray) -> State:
        """Return the state with new multipliers and a new working set."""

    def with_surprise(self, state: State) -> State:
        """Return the state, knowing that its curvature foresaw a step badly."""

    def refreshed(self, state: State, scales: np.ndarray) -> State:
        """Return the state with its curvature measured again if stale, and otherwise itself."""
