"""Runs one subproblem and takes its model's derivatives, as flat arrays."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from atc_mdao.coordination.blackbox.declared import Approximation, approximation_of
from atc_mdao.coordination.budget import Allowance
from atc_mdao.coordination.local.failures import is_numerical, may_be_numerical
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.model.differenced_partials import WrongPartials
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.model.totals import Totals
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
    """One run of a subproblem. ``rows`` are its objective, its constraints and its link ends."""

    x: np.ndarray
    outputs: np.ndarray
    rows: np.ndarray
    derivatives: Triplets | None = None

    @property
    def jacobian(self) -> Triplets:
        """The derivatives of a point that has them, with each cell once, in order."""
        assert self.derivatives is not None
        return self.derivatives


class LocalProblem:
    """Evaluates a Statement through its Subproblem, and adds up the ``work``.

    Attributes
    ----------
    stated_noise
        The relative noise that the user gave it, if any.
    is_computed
        Which rows come from its components. The others are variables themselves.
    allowance
        What the task in hand may spend.
    possible_bug
        The last failure, if that would be a bug should no point escape it.
    known_points
        The runs of a black box that this process remembers, by their variables.
    """

    def __init__(
        self, subproblem: Subproblem, statement: Statement, stated_noise: float | None = None
    ) -> None:
        subproblem.apply(statement.options, statement.discrete)
        self.subproblem, self.statement = subproblem, statement
        self.name = subproblem.blueprint.name
        self.stated_noise = stated_noise
        self.lower, self.upper = statement.variables.lower, statement.variables.upper
        self.work = Work()
        self.allowance = Allowance()
        self.possible_bug: Exception | None = None
        self.known_points: dict[bytes, Point] = {}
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
        column_at = np.full(subproblem.outputs.size, -1)
        column_at[statement.variables.positions] = np.arange(self.lower.size)
        columns = column_at[self._positions]
        self._computed = np.flatnonzero(columns < 0)
        self._direct = Triplets(self._rows, columns, self._factors, self.shape).where(columns >= 0)
        self.is_computed = np.bincount(self._rows[self._computed], minlength=count) > 0

    @cached_property
    def approximation(self) -> Approximation | None:
        """How the model approximates the derivatives that are needed, if it does."""
        if not (self.lower.size and self._computed.size):
            return None
        return approximation_of(self.subproblem, self.statement.variables.positions)

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        """Run at ``x``, with solvers starting from the outputs ``near``. None if the run fails."""
        self._spend(1)
        outputs = self.subproblem.outputs
        outputs[:] = near
        outputs[self.statement.variables.positions] = x
        self._last_run = self._unless_it_fails(lambda: self._run(x))
        return self._last_run

    def differentiate(self, point: Point, repairs: Sequence[WrongPartials] = ()) -> Point | None:
        """Return the point with the model's Jacobian, or None if that fails.

        The components in ``repairs`` are differenced, each by itself.
        """
        if not (point.x.size and self._computed.size):
            return replace(point, derivatives=self._direct.merged())
        began = time.perf_counter()
        if self._last_run is not point and self.evaluate(point.x, point.outputs) is None:
            return None
        self._spend(self.approximation.runs if self.approximation else 0)
        self.work.derivatives += 1
        jacobian = self._unless_it_fails(lambda: self._jacobian(repairs))
        self.work.derivative_seconds += time.perf_counter() - began
        if jacobian is None or not np.isfinite(jacobian.values).all():
            return None
        return replace(point, derivatives=jacobian)

    @property
    def totals(self) -> Totals:
        """What takes the model's derivatives, and holds its last partial ones."""
        return self.subproblem.totals(*self._of_and_wrt)

    @property
    def _of_and_wrt(self) -> tuple[np.ndarray, np.ndarray]:
        return self._positions[self._computed], self.statement.variables.positions

    def _spend(self, evaluations: int) -> None:
        self.allowance.check(self.work.evaluations + evaluations)
        self.work.evaluations += evaluations

    def _run(self, x: np.ndarray) -> Point:
        subproblem = self.subproblem
        subproblem.run()
        outputs = subproblem.outputs
        entries = self._factors * outputs[self._positions] + self._offsets
        if not (usable := np.abs(entries) < LOCAL.largest_value).all():
            position = self._positions[usable.argmin()]
            source = next(name for name, held in subproblem.positions.items() if position in held)
            name = subproblem.promoted_name(source)
            raise FloatingPointError(f"{name!r} is {outputs[position]:.3g}")
        rows = np.bincount(self._rows, entries, self.shape[0]).astype(float, copy=False)
        return Point(x, outputs.copy(), rows)

    def _jacobian(self, repairs: Sequence[WrongPartials]) -> Triplets:
        self.totals.system.difference(repairs)
        totals = Triplets.of(self.subproblem.derivatives(*self._of_and_wrt))
        entries = self._computed[totals.rows]
        values = self._factors[entries] * totals.values
        computed = Triplets(self._rows[entries], totals.columns, values, self.shape)
        return Triplets.assemble([(computed, 0, 0), (self._direct, 0, 0)], self.shape).merged()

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
