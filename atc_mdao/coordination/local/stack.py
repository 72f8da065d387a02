"""One or more subproblems side by side, as a programme for SQP."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from atc_mdao.coordination.local import updates
from atc_mdao.coordination.local.runner import Runner
from atc_mdao.coordination.local.updates import States
from atc_mdao.coordination.sqp.programme import Errors, Expansion, Limits, Values
from atc_mdao.coordination.sqp.triplets import Triplets, sums

__all__ = ["SharedRows", "Stack", "States"]


class SharedRows(NamedTuple):
    """Rows to which link ends, each times its sign, add up.

    ``of_ends`` and ``signs`` are for every end of every subproblem in turn. Each row must have its
    target, or is soft if it has a weight. A target of NaN leaves it free.
    """

    of_ends: np.ndarray
    signs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def one_each(cls, targets: np.ndarray, weights: np.ndarray) -> "SharedRows":
        """Give every end a row of its own."""
        return cls(np.arange(targets.size), np.ones(targets.size), targets, weights)


class Stack:
    """Subproblems whose objectives add up, with the constraints of each and then shared rows.

    A link's gap is a shared row of two ends. One subproblem's augmented Lagrangian terms are a soft
    row for each of its ends. ``refs`` are the declared sizes of the constraints, NaN where none is.

    Attributes
    ----------
    columns, rows, constraints
        Where each subproblem's variables, own rows and constraints begin.
    is_end
        Which of the subproblems' own rows are link ends.
    """

    def __init__(
        self,
        runner: Runner,
        states: States,
        shared: SharedRows,
        refs: np.ndarray | float = np.nan,
    ) -> None:
        self.runner = runner
        self.objective_weight = 1.0
        bounds = [problem.statement.variables for problem in runner.problems]
        constraints = [problem.statement.constraints for problem in runner.problems]
        self.columns = np.cumsum([0, *(state.nominal.size for state in states)])
        self.rows = np.cumsum([0, *(state.point.rows.size for state in states)])
        self.constraints = np.cumsum([0, *(limits.lower.size for limits in constraints)])
        constraint_count, variable_count = int(self.constraints[-1]), int(self.columns[-1])
        self._shape = constraint_count + shared.targets.size, variable_count

        self.is_end = np.ones(self.rows[-1], bool)
        for first, limits in zip(self.rows, constraints, strict=False):
            self.is_end[first : first + 1 + limits.lower.size] = False
        is_constraint = ~self.is_end
        is_constraint[self.rows[:-1]] = False
        # Where each of the subproblems' own rows goes. Their objectives go past the end.
        self._places = np.full(self.rows[-1], self._shape[0])
        self._places[is_constraint] = np.arange(constraint_count)
        self._places[self.is_end] = constraint_count + shared.of_ends
        self._signs = np.ones(self.rows[-1])
        self._signs[self.is_end] = shared.signs
        self._shares = self._signs / np.bincount(self._places)[self._places]

        is_free = np.isnan(shared.targets)
        lower = np.concatenate([limits.lower for limits in (*bounds, *constraints)])
        upper = np.concatenate([limits.upper for limits in (*bounds, *constraints)])
        sizes = np.fmax(refs, _limit_sizes(lower[variable_count:], upper[variable_count:]))
        self.limits = Limits(
            np.append(lower, np.where(is_free, -np.inf, shared.targets)),
            np.append(upper, np.where(is_free, np.inf, shared.targets)),
            np.append(np.zeros(constraint_count), shared.weights),
            np.concatenate([state.nominal for state in states]),
            np.append(sizes, np.full(shared.targets.size, np.nan)),
            shared.targets.size,
        )

    def values(self, state: States) -> Values:
        rows = np.concatenate([local.point.rows for local in state])
        x = np.concatenate([local.point.x for local in state])
        terms = self.objective_weight * rows[self.rows[:-1]]
        return Values(x, terms, self._by_row(self._signs * rows))

    def expand(self, state: States) -> Expansion:
        weight, count = self.objective_weight, self._shape[1]
        gradient, jacobian = self._split([local.point.jacobian for local in state], self._signs)
        diagonals = [local.curvature.diagonals() for local in state]
        objective_curvature, row_curvature = self._split(diagonals, self._signs**2)
        hessians = [
            (local.curvature.lagrangian(weight * local.row_multipliers), first, first)
            for local, first in zip(state, self.columns, strict=False)
        ]
        return Expansion(
            self.values(state),
            weight * gradient,
            jacobian,
            Triplets.assemble(hessians, (count, count)),
            weight * objective_curvature,
            row_curvature,
            weight * self._by_limit([local.multipliers for local in state], self._shares),
            np.sign(self._by_limit([local.sides for local in state], self._signs)).astype(int),
            self._by_row(np.abs(np.concatenate([local.point.rows for local in state]))),
            self._errors(state) if any(local.noise for local in state) else None,
        )

    def evaluate(self, x: np.ndarray, near: States) -> States | None:
        moved = {
            place: variables
            for place, variables in enumerate(self.by_subproblem(x))
            if not np.array_equal(variables, near[place].point.x)
        }
        return updates.evaluated(self.runner, near, moved, with_jacobians=len(near) > 1)

    def differentiate(self, trial: States, near: States, scales: np.ndarray) -> States | None:
        return updates.differentiated(self.runner, trial, near, self.by_subproblem(scales))

    def with_estimates(self, state: States, multipliers: np.ndarray, sides: np.ndarray) -> States:
        """Without an objective the multipliers mean nothing, so only the working set is taken."""
        estimates = zip(state, self._spread(multipliers, 1.0), self._spread(sides, 0), strict=True)
        if not self.objective_weight:
            return tuple(replace(local, sides=active) for local, _, active in estimates)
        return tuple(
            replace(local, multipliers=found, sides=active) for local, found, active in estimates
        )

    def with_surprise(self, state: States) -> States:
        return tuple(replace(local, curvature=local.curvature.surprised()) for local in state)

    def refreshed(self, state: States, scales: np.ndarray) -> States:
        with_curvature = bool(self.objective_weight)
        return updates.refreshed(self.runner, state, self.by_subproblem(scales), with_curvature)

    def measured(self, state: States, scales: np.ndarray, places: Sequence[int]) -> States:
        """Return the state with some subproblems' derivatives checked and measured afresh."""
        repair = dict.fromkeys(places, True)
        return updates.measured(self.runner, state, self.by_subproblem(scales), repair)

    def by_subproblem(self, vector: np.ndarray) -> list[np.ndarray]:
        """Split a vector over the variables."""
        return [vector[first:last] for first, last in pairwise(self.columns.tolist())]

    def side_by_side(self, matrices: Sequence[Triplets]) -> Triplets:
        """Join the subproblems' matrices, each over its own rows and variables."""
        blocks = list(zip(matrices, self.rows, self.columns, strict=False))
        return Triplets.assemble(blocks, (self.rows[-1], self._shape[1]))

    def _errors(self, state: States) -> Errors:
        of_rows, of_gradient = [], []
        for local in state:
            rows, differences = local.point.rows, local.differences
            of_rows.append(local.noise.errors(rows) if local.noise else np.zeros(rows.size))
            errors = differences.errors if differences else np.zeros((rows.size, 0))
            weighted = np.abs(local.row_multipliers) @ errors
            of_gradient.append(weighted if differences else np.zeros(local.nominal.size))
        rows, weight = np.concatenate(of_rows), self.objective_weight
        objective = weight * float(rows[self.rows[:-1]].sum())
        return Errors(objective, self._by_row(rows), weight * np.concatenate(of_gradient))

    def _by_row(self, local_rows: np.ndarray) -> np.ndarray:
        return sums(self._places, local_rows, self._shape[0] + 1)[:-1]

    def _by_limit(self, vectors: Sequence[np.ndarray], factors: np.ndarray) -> np.ndarray:
        """Join each subproblem's vector over its bounds and rows into one over the programme's."""
        counts = np.diff(self.columns).tolist()
        bounds = [vector[:count] for vector, count in zip(vectors, counts, strict=True)]
        rows = [vector[count:] for vector, count in zip(vectors, counts, strict=True)]
        return np.concatenate([*bounds, self._by_row(factors * np.concatenate(rows))])

    def _spread(self, by_limit: np.ndarray, for_objective: float) -> list[np.ndarray]:
        """Split a vector over the programme's bounds and rows into one for each subproblem."""
        rows = np.append(by_limit[self._shape[1] :], for_objective)[self._places] * self._signs
        parts = zip(self.by_subproblem(by_limit), pairwise(self.rows.tolist()), strict=True)
        return [np.concatenate([bounds, rows[first:last]]) for bounds, (first, last) in parts]

    def _split(
        self, matrices: Sequence[Triplets], signs: np.ndarray
    ) -> tuple[np.ndarray, Triplets]:
        """Return the objective's row of the subproblems' matrices, and the programme's rows."""
        joined = self.side_by_side(matrices)
        values = signs[joined.rows] * joined.values
        cells = Triplets(self._places[joined.rows], joined.columns, values, self._shape)
        is_objective = cells.rows == self._shape[0]
        objective = sums(cells.columns, np.where(is_objective, values, 0.0), self._shape[1])
        return objective, cells.where(~is_objective)


def _limit_sizes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the size of each row's lesser limit that is finite and not zero, or else NaN."""
    sizes = np.abs([lower, upper])
    return np.fmin(*np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan))
