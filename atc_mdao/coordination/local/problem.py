"""Runs and differentiates one subproblem, as flat arrays."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from atc_mdao.coordination.local.failures import is_numerical, may_be_numerical
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.sqp.triplets import Triplets

T = TypeVar("T")


@dataclass
class Work:
    """Runs and derivatives of subproblems, the seconds spent on them, and the last failure."""

    evaluations: int = 0
    derivatives: int = 0
    seconds: float = 0.0
    derivative_seconds: float = 0.0
    failure: str = ""

    def add(self, other: "Work") -> None:
        self.evaluations += other.evaluations
        self.derivatives += other.derivatives
        self.seconds += other.seconds
        self.derivative_seconds += other.derivative_seconds
        self.failure = other.failure or self.failure


@dataclass(frozen=True)
class Point:
    """One run of a subproblem. ``rows`` are its objective, its constraints and its link ends.

    The Jacobian has each cell once, in order.
    """

    x: np.ndarray
    outputs: np.ndarray
    rows: np.ndarray
    jacobian: Triplets | None = None

    @property
    def slopes(self) -> Triplets:
        """The Jacobian of a point that has been differentiated."""
        assert self.jacobian is not None
        return self.jacobian


class LocalProblem:
    """Evaluates a Statement through its Analysis, and adds up the ``work``.

    ``possible_bug`` is the last failure, if that would be a bug should no point escape it.
    """

    def __init__(self, analysis: Subproblem, statement: Statement) -> None:
        analysis.apply(statement.options, statement.discrete)
        self.analysis, self.statement = analysis, statement
        self.name = analysis.blueprint.name
        self.lower, self.upper = statement.variables.lower, statement.variables.upper
        self.work = Work()
        self.possible_bug: Exception | None = None
        self._last_run: Point | None = None

        objective, constraints, ends = statement.objective, statement.constraints, statement.ends
        limited = constraints.positions.size
        self.end_rows = slice(1 + limited, None)
        self._positions = np.concatenate(
            [objective.positions, constraints.positions, ends.positions]
        )
        self._factors = np.concatenate([objective.factor, np.ones(limited), ends.factor])
        self._offsets = np.concatenate([objective.offset, np.zeros(limited), ends.offset])
        count = 1 + limited + ends.positions.size
        self._rows = np.concatenate([np.zeros(objective.positions.size, int), np.arange(1, count)])
        self.shape = count, self.lower.size

        # An entry that is itself a variable needs no derivative from the model.
        column_at = np.full(analysis.outputs.size, -1)
        column_at[statement.variables.positions] = np.arange(self.lower.size)
        columns = column_at[self._positions]
        self._computed = np.flatnonzero(columns < 0)
        self._direct = Triplets(self._rows, columns, self._factors, self.shape).where(columns >= 0)

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        """Run at ``x``, with solvers starting from the outputs ``near``. None if the run fails."""
        outputs = self.analysis.outputs
        outputs[:] = near
        outputs[self.statement.variables.positions] = x
        self.work.evaluations += 1
        self._last_run = self._unless_it_fails(lambda: self._run(x))
        return self._last_run

    def differentiate(self, point: Point, scales: np.ndarray, by_differences: bool) -> Point | None:
        """Return the point with its Jacobian, or None if it has none."""
        began = time.perf_counter()
        jacobian = None if by_differences else self._model_jacobian(point)
        if jacobian is None:
            jacobian = self._difference_jacobian(point, scales)
        self.work.derivative_seconds += time.perf_counter() - began
        return None if jacobian is None else replace(point, jacobian=jacobian)

    def probe(
        self, point: Point, steps: np.ndarray, scales: np.ndarray, by_differences: bool
    ) -> Point | None:
        """Differentiate a short way off, on the other side if a bound or failure is in the way."""
        steps = np.where(point.x + steps > self.upper, -steps, steps)
        for sign in (1, -1):
            other = self.evaluate(
                np.clip(point.x + sign * steps, self.lower, self.upper), point.outputs
            )
            if other and (other := self.differentiate(other, scales, by_differences)):
                return other
        return None

    def _run(self, x: np.ndarray) -> Point:
        self.analysis.run()
        outputs = self.analysis.outputs
        entries = self._factors * outputs[self._positions] + self._offsets
        if not (usable := np.abs(entries) < LOCAL.largest_value).all():
            position = self._positions[usable.argmin()]
            source = next(k for k, own in self.analysis.positions.items() if position in own)
            name = self.analysis.promoted_name(source)
            raise FloatingPointError(f"{name!r} is {outputs[position]:.3g}")
        rows = np.bincount(self._rows, entries, self.shape[0]).astype(float, copy=False)
        return Point(x, outputs.copy(), rows)

    def _model_jacobian(self, point: Point) -> Triplets | None:
        if not (point.x.size and self._computed.size):
            return self._direct.merged()
        if self._last_run is not point and self.evaluate(point.x, point.outputs) is None:
            return None
        self.work.derivatives += 1
        of, wrt = self._positions[self._computed], self.statement.variables.positions
        found = self._unless_it_fails(lambda: Triplets.of(self.analysis.derivatives(of, wrt)))
        if found is None or not np.isfinite(found.values).all():
            return None
        entries = self._computed[found.rows]
        values = self._factors[entries] * found.values
        computed = Triplets(self._rows[entries], found.columns, values, self.shape)
        return Triplets.assemble([(computed, 0, 0), (self._direct, 0, 0)], self.shape).merged()

    def _difference_jacobian(self, point: Point, scales: np.ndarray) -> Triplets | None:
        """Fit a parabola through three points, so that a step long enough for noise will do."""
        columns = []
        for column, step in enumerate(LOCAL.difference_step * scales):
            slopes: dict[int, np.ndarray] = {}
            for multiple in (1, -1, 2, -2):
                x = point.x.copy()
                x[column] += multiple * step
                inside = self.lower[column] <= x[column] <= self.upper[column]
                if len(slopes) < 2 and inside and (other := self.evaluate(x, point.outputs)):
                    slopes[multiple] = (other.rows - point.rows) / (multiple * step)
            if len(slopes) < 2:
                return None
            (a, slope_a), (b, slope_b) = slopes.items()
            columns.append(
                (Triplets.of(((b * slope_a - a * slope_b) / (b - a))[:, None]), 0, column)
            )
        return Triplets.assemble(columns, self.shape).merged() if columns else self._direct

    def _unless_it_fails(self, action: Callable[[], T]) -> T | None:
        try:
            with np.errstate(all="ignore"):
                return action()
        except Exception as error:
            if not may_be_numerical(error):
                raise
            self.possible_bug = None if is_numerical(error) else error
            self.work.failure = str(error) or type(error).__name__
            return None
