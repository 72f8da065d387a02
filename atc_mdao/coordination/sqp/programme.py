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
class Errors:
    """The most that noise adds to the objective, to each row, and to the Lagrangian's gradient."""

    objective: float
    rows: np.ndarray
    gradient: np.ndarray


@dataclass(frozen=True)
class Expansion:
    """A programme to second order.

    Attributes
    ----------
    hessian
        Of the Lagrangian, at ``multipliers``.
    objective_curvature, row_curvature
        The size of the second derivative along each variable, of the objective and of each row.
    multipliers, sides
        For each bound and then each row: the last estimate, and the working set.
    summands
        For each row, the total size of the values that were added to give it.
    noise
        None where values are exact but for rounding.
    """

    values: Values
    gradient: np.ndarray
    jacobian: Triplets
    hessian: Triplets
    objective_curvature: np.ndarray
    row_curvature: Triplets
    multipliers: np.ndarray
    sides: np.ndarray
    summands: np.ndarray
    noise: Errors | None = None


@dataclass(frozen=True)
class Limits:
    """``lower`` ≤ (x, rows) ≤ ``upper``.

    A row with a weight w > 0 is a soft equality, and missing it by s costs w·s²/2. ``nominal`` are
    the variables' sizes as declared or started. ``sizes`` are the rows' as declared, by a limit
    that is not zero or by a ``ref``, and otherwise NaN. The last ``link_count`` rows are links.
    """

    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    nominal: np.ndarray
    sizes: np.ndarray
    link_count: int = 0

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
        """Return the state with its derivatives measured again if stale, and otherwise itself."""
