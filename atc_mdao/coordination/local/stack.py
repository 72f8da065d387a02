"""One or more subproblems side by side, as a programme for SQP."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.state import LocalState, measured
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.sqp.programme import Expansion, Limits, Values
from atc_mdao.coordination.sqp.triplets import Triplets, sums

States = tuple[LocalState, ...]
# Calls function(problem, *arguments) for the subproblems at some places, and lists the results.
Caller = Callable[[Callable[..., Any], Mapping[int, tuple[Any, ...]]], list[Any]]


class Stack:
    """Subproblems whose objectives add up, with the constraints of each and then shared rows.

    Each link end, times its sign, is added to one shared row. So a gap is the sum of two ends, and
    one subproblem's augmented Lagrangian terms are a soft row for each of its ends.

    Parameters
    ----------
    end_rows, end_signs
        For every link end of every subproblem in turn.
    targets, weights
        The value that each shared row must have, and its weight if it is soft. A target of NaN
        leaves the row free.
    remote
        Whether calls may go to workers. A run and its derivatives then travel as one task.
    """

    def __init__(
        self,
        statements: Sequence[Statement],
        states: Sequence[LocalState],
        call: Caller,
        end_rows: np.ndarray,
        end_signs: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
        remote: bool = False,
    ) -> None:
        self.call, self.remote, self.objective_weight = call, remote, 1.0
        bounds, constraints = (
            [getattr(s, k) for s in statements] for k in ("variables", "constraints")
        )
        self.columns = np.cumsum([0, *(state.nominal.size for state in states)])
        self.rows = np.cumsum([0, *(state.point.rows.size for state in states)])
        self.constraints = np.cumsum([0, *(each.lower.size for each in constraints)])
        self._shape = int(self.constraints[-1] + targets.size), int(self.columns[-1])

        # Where each of the subproblems' own rows goes. Their objectives go past the end.
        self.is_end = np.ones(self.rows[-1], bool)
        for first, each in zip(self.rows, constraints, strict=False):
            self.is_end[first : first + 1 + each.lower.size] = False
        self._places, self._signs = np.zeros(self.rows[-1], int), np.ones(self.rows[-1])
        limited = ~self.is_end
        limited[self.rows[:-1]] = False
        self._places[self.rows[:-1]] = self._shape[0]
        self._places[limited] = np.arange(self.constraints[-1])
        self._places[self.is_end] = self.constraints[-1] + end_rows
        self._signs[self.is_end] = end_signs
        self._shares = self._signs / np.bincount(self._places)[self._places]

        own, free = [*bounds, *constraints], np.isnan(targets)
        self.limits = Limits(
            np.concatenate([*(each.lower for each in own), np.where(free, -np.inf, targets)]),
            np.concatenate([*(each.upper for each in own), np.where(free, np.inf, targets)]),
            np.concatenate([np.zeros(self.constraints[-1]), weights]),
            np.concatenate([state.nominal for state in states]),
        )

    def values(self, state: States) -> Values:
        rows = np.concatenate([each.point.rows for each in state])
        x = np.concatenate([each.point.x for each in state])
        terms = self.objective_weight * rows[self.rows[:-1]]
        return Values(x, terms, self._by_row(self._signs * rows))

    def expand(self, state: States) -> Expansion:
        weight, count = self.objective_weight, self._shape[1]
        gradient, jacobian = self._split([each.point.slopes for each in state], self._signs)
        bends, row_bends = self._split([each.curvature.bends() for each in state], self._signs**2)
        hessians = [
            (each.curvature.lagrangian(weight * each.row_multipliers), first, first)
            for each, first in zip(state, self.columns, strict=False)
        ]
        return Expansion(
            self.values(state),
            weight * gradient,
            jacobian,
            Triplets.assemble(hessians, (count, count)),
            weight * bends,
            row_bends,
            weight * self._by_limit([each.multipliers for each in state], self._shares),
            np.sign(self._by_limit([each.sides for each in state], self._signs)).astype(int),
        )

    def evaluate(self, x: np.ndarray, near: States) -> States | None:
        tasks = {
            place: (own, each.point.outputs, each.nominal, each.derivative_error, self.remote)
            for place, (each, own) in enumerate(zip(near, self.by_subproblem(x), strict=True))
            if not np.array_equal(own, each.point.x)
        }
        states = list(near)
        for place, point in zip(tasks, self.call(_evaluate, tasks), strict=True):
            if point is None:
                return None
            states[place] = replace(near[place], point=point)
        return tuple(states)

    def differentiate(self, trial: States, near: States, scales: np.ndarray) -> States | None:
        states, sizes = list(near), self.by_subproblem(scales)
        for place, (new, old) in enumerate(zip(trial, near, strict=True)):
            if (point := new.point) is old.point:
                continue
            if point.jacobian is None:
                task = point, sizes[place], bool(old.derivative_error)
                if (point := self.call(LocalProblem.differentiate, {place: task})[0]) is None:
                    return None
            step, jacobians = point.x - old.point.x, (old.point.slopes, point.slopes)
            curvature = old.curvature.after_step(step, jacobians, old.row_multipliers, sizes[place])
            states[place] = replace(old, point=point, curvature=curvature)
        return tuple(states)

    def with_estimates(self, state: States, multipliers: np.ndarray, sides: np.ndarray) -> States:
        own = self._spread(multipliers, 1.0), self._spread(sides, 0)
        return tuple(
            replace(
                each, multipliers=found if self.objective_weight else each.multipliers, sides=at
            )
            for each, found, at in zip(state, *own, strict=True)
        )

    def with_surprise(self, state: States) -> States:
        return tuple(
            replace(each, curvature=replace(each.curvature, surprises=each.curvature.surprises + 1))
            for each in state
        )

    def refreshed(self, state: States, scales: np.ndarray) -> States:
        stale = [
            place
            for place, (each, own) in enumerate(zip(state, self.by_subproblem(scales), strict=True))
            if self.objective_weight
            and each.curvature.is_stale(each.point.slopes, each.row_multipliers, own)
        ]
        return self.measured(state, scales, stale) if stale else state

    def measured(self, state: States, scales: np.ndarray, places: Sequence[int]) -> States:
        """Return the state with the curvature of some subproblems measured afresh."""
        sizes = self.by_subproblem(scales)
        tasks = {place: (state[place], sizes[place]) for place in places}
        found = dict(zip(tasks, self.call(measured, tasks), strict=True))
        return tuple(found.get(place, each) for place, each in enumerate(state))

    def by_subproblem(self, vector: np.ndarray) -> list[np.ndarray]:
        """Split a vector over the variables."""
        edges = self.columns.tolist()
        return [vector[first:last] for first, last in pairwise(edges)]

    def side_by_side(self, matrices: Sequence[Triplets]) -> Triplets:
        """Join the subproblems' matrices, each over its own rows and variables."""
        blocks = list(zip(matrices, self.rows, self.columns, strict=False))
        return Triplets.assemble(blocks, (self.rows[-1], self._shape[1]))

    def _by_row(self, own: np.ndarray) -> np.ndarray:
        return sums(self._places, own, self._shape[0] + 1)[:-1]

    def _by_limit(self, own: Sequence[np.ndarray], factors: np.ndarray) -> np.ndarray:
        counts = np.diff(self.columns).tolist()
        bounds = [each[:count] for each, count in zip(own, counts, strict=True)]
        rows = np.concatenate([each[count:] for each, count in zip(own, counts, strict=True)])
        return np.concatenate([*bounds, self._by_row(factors * rows)])

    def _spread(self, by_limit: np.ndarray, for_objective: float) -> list[np.ndarray]:
        rows = np.append(by_limit[self._shape[1] :], for_objective)[self._places] * self._signs
        edges = self.rows.tolist()
        return [
            np.concatenate([bounds, rows[first:last]])
            for bounds, first, last in zip(
                self.by_subproblem(by_limit), edges, edges[1:], strict=False
            )
        ]

    def _split(
        self, matrices: Sequence[Triplets], signs: np.ndarray
    ) -> tuple[np.ndarray, Triplets]:
        """Return the objective's row of the subproblems' matrices, and the programme's rows."""
        own = self.side_by_side(matrices)
        cells = Triplets(
            self._places[own.rows], own.columns, signs[own.rows] * own.values, self._shape
        )
        is_objective = cells.rows == self._shape[0]
        objective = sums(cells.columns, cells.values * is_objective, self._shape[1])
        return objective, cells.where(~is_objective)


def _evaluate(
    problem: LocalProblem,
    x: np.ndarray,
    near: np.ndarray,
    nominal: np.ndarray,
    derivative_error: float,
    with_derivatives: bool,
) -> Point | None:
    point = problem.evaluate(x, near)
    if point is None or not with_derivatives:
        return point
    return problem.differentiate(point, np.maximum(np.abs(x), nominal), bool(derivative_error))
