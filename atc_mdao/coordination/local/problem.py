"""One subproblem as a nonlinear programme in flat arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination.model.analysis import Analysis
from atc_mdao.coordination.model.statement import Statement

_DIFFERENCE_STEP = 1e-4
# OpenMDAO's linear solvers and the math module report numerical trouble with general exceptions.
_NUMERICAL_WORDS = ("nan ", "nans", "singular", "math domain", "positive input", "negative input")


@dataclass(frozen=True)
class Pull:
    """What the links add to an objective: slope·d + weight·d²/2, where d = end − anchor."""

    anchors: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray

    def value(self, ends: np.ndarray) -> float:
        offset = ends - self.anchors
        return float(offset @ (self.slopes + 0.5 * self.weights * offset))

    def gradient(self, ends: np.ndarray) -> np.ndarray:
        return self.slopes + self.weights * (ends - self.anchors)


@dataclass
class Point:
    """One run of a subproblem. ``rows`` are its objective, constraints and computed link ends."""

    x: np.ndarray
    outputs: np.ndarray
    rows: np.ndarray
    ends: np.ndarray
    jacobian: np.ndarray | None = None


class LocalProblem:
    """Evaluates a Statement through its Analysis, and counts the evaluations.

    A link end that is itself a variable is *direct* and needs no derivative. Any other is
    *computed*, and has a row in the Jacobian.
    """

    def __init__(self, analysis: Analysis, statement: Statement) -> None:
        analysis.apply(statement.options, statement.discrete)
        self.analysis, self.statement = analysis, statement
        self.name = analysis.blueprint.name
        self.lower, self.upper = statement.variables.lower, statement.variables.upper

        ends, constraints = statement.ends, statement.constraints
        column_at = np.full(analysis.outputs.size, -1)
        column_at[statement.variables.positions] = np.arange(self.lower.size)
        columns = column_at[ends.positions]
        self.direct, self.computed = np.flatnonzero(columns >= 0), np.flatnonzero(columns < 0)
        self.direct_columns, self.direct_factors = columns[self.direct], ends.factor[self.direct]
        self.constraint_rows = slice(1, 1 + constraints.positions.size)
        self.end_rows = slice(self.constraint_rows.stop, None)
        self._differentiated = np.concatenate(
            [statement.objective.positions, constraints.positions, ends.positions[self.computed]]
        )

        self.evaluations = self.differentiations = 0
        self.failure = ""
        self._last_run: Point | None = None

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        """Run at ``x``, with solvers starting from the outputs ``near``. None if the run fails."""
        statement, outputs = self.statement, self.analysis.outputs
        outputs[:] = near
        outputs[statement.variables.positions] = x
        self.evaluations += 1
        self._last_run = None
        if self._fails(self.analysis.run):
            return None
        ends = statement.ends.read(outputs)
        objective = statement.objective.read(outputs).sum(keepdims=True)
        rows = np.concatenate(
            [objective, outputs[statement.constraints.positions], ends[self.computed]]
        )
        if not np.isfinite(rows).all():
            self.failure = f"{self._first_not_finite()} is not finite"
            return None
        self._last_run = Point(x, outputs.copy(), rows, ends)
        return self._last_run

    def differentiate(self, point: Point, scales: np.ndarray, by_differences: bool) -> bool:
        """Give ``point`` its Jacobian, and say whether that worked."""
        jacobian = None if by_differences else self._model_jacobian(point)
        if jacobian is None:
            jacobian = self._difference_jacobian(point, scales)
        point.jacobian = jacobian
        return jacobian is not None

    def violations(self, rows: np.ndarray) -> np.ndarray:
        """Return how far each constraint is outside its limits."""
        limits, values = self.statement.constraints, rows[self.constraint_rows]
        return np.maximum(np.maximum(limits.lower - values, values - limits.upper), 0.0)

    def nudge(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return ``steps``, each turned round if it would leave the bounds."""
        return np.where(x + steps > self.upper, -steps, steps)

    def _model_jacobian(self, point: Point) -> np.ndarray | None:
        statement = self.statement
        if not (point.x.size and self._differentiated.size):
            return np.zeros((point.rows.size, point.x.size))
        if self._last_run is not point and self.evaluate(point.x, point.outputs) is None:
            return None
        self.differentiations += 1
        found = []
        wrt = statement.variables.positions
        if self._fails(lambda: found.append(self.analysis.derivatives(self._differentiated, wrt))):
            return None
        terms = statement.objective.factor.size
        jacobian = np.vstack([statement.objective.factor @ found[0][:terms], found[0][terms:]])
        jacobian[self.end_rows] *= statement.ends.factor[self.computed, None]
        return jacobian if np.isfinite(jacobian).all() else None

    def _difference_jacobian(self, point: Point, scales: np.ndarray) -> np.ndarray | None:
        """Fit a parabola through three points, so that a step long enough for noise will do."""
        jacobian = np.empty((point.rows.size, point.x.size))
        for column, step in enumerate(_DIFFERENCE_STEP * scales):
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
            jacobian[:, column] = (b * slope_a - a * slope_b) / (b - a)
        return jacobian

    def _fails(self, action: Any) -> bool:
        try:
            with np.errstate(all="ignore"):
                action()
        except (om.AnalysisError, ArithmeticError, RuntimeError, ValueError) as error:
            numerical = any(word in str(error).lower() for word in _NUMERICAL_WORDS)
            if isinstance(error, RuntimeError | ValueError) and not numerical:
                raise
            self.failure = str(error) or type(error).__name__
            return True
        return False

    def _first_not_finite(self) -> str:
        analysis = self.analysis
        for source, positions in analysis.positions.items():
            used = positions[np.isin(positions, self._differentiated)]
            if not np.isfinite(analysis.outputs[used]).all():
                return repr(analysis.promoted_name(source))
        return "an output"
