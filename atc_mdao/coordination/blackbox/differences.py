"""Finite differences of a whole subproblem, within its bounds and around runs that fail."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.blackbox.noise import Noise
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.runner import Batch, Procedure, run_alone
from atc_mdao.coordination.sqp.triplets import Triplets

# The multiples of a step that are tried, in turn, until enough lie within the bounds and run.
_MULTIPLES = (1.0, -1.0, 2.0, -2.0, 0.1, -0.1, 0.2, -0.2)


@dataclass(frozen=True)
class Stencil:
    """One or two runs along each variable from a ``centre``.

    ``offsets`` is indexed by run and variable, and ``rows`` by run, variable and row.
    """

    centre: Point
    offsets: np.ndarray
    rows: np.ndarray

    @property
    def jacobian(self) -> np.ndarray:
        """The slope at the centre of the line or the parabola through the runs."""
        return self._combined(self._first_weights)

    @property
    def second_derivatives(self) -> np.ndarray:
        """The parabola's second derivative, for each row and variable."""
        return self._combined(self._second_weights)

    @property
    def point(self) -> Point:
        """The centre, with its Jacobian."""
        return replace(self.centre, derivatives=Triplets.of(self.jacobian))

    def jacobian_errors(self, noise: Noise) -> np.ndarray:
        return self._errors(self._first_weights, noise)

    def second_derivative_errors(self, noise: Noise) -> np.ndarray:
        return self._errors(self._second_weights, noise)

    @property
    def _first_weights(self) -> np.ndarray:
        if len(self.offsets) == 1:
            return 1 / self.offsets
        a, b = self.offsets
        return np.array([b / (a * (b - a)), a / (b * (a - b))])

    @property
    def _second_weights(self) -> np.ndarray:
        a, b = self.offsets
        return np.array([2 / (a * (a - b)), 2 / (b * (b - a))])

    def _combined(self, weights: np.ndarray) -> np.ndarray:
        return np.einsum("kv,kvr->rv", weights, self.rows - self.centre.rows)

    def _errors(self, weights: np.ndarray, noise: Noise) -> np.ndarray:
        of_runs = np.einsum("kv,kvr->rv", np.abs(weights), noise.errors(self.rows))
        return of_runs + np.outer(noise.errors(self.centre.rows), np.abs(weights.sum(axis=0)))


def run_stencil(
    problem: LocalProblem, centre: Point, steps: np.ndarray, count: int
) -> Procedure[Stencil | None]:
    """Make ``count`` runs along each variable. None if some variable has too few that work."""
    # A step must change the variable by many of its last digits, and fit twice within its bounds.
    steps = np.maximum(steps, np.spacing(np.abs(centre.x)) / np.finfo(float).eps ** 0.25)
    steps = np.minimum(steps, (problem.upper - problem.lower) / 4)
    untried = [
        [value for value in x + step * np.array(_MULTIPLES) if lower <= value <= upper]
        for x, step, lower, upper in zip(centre.x, steps, problem.lower, problem.upper, strict=True)
    ]
    found: list[list[Point]] = [[] for _ in untried]
    while columns := [n for n, runs in enumerate(found) for _ in range(count - len(runs))]:
        points = []
        for column in columns:
            if not untried[column]:
                return None
            points.append(centre.x.copy())
            points[-1][column] = untried[column].pop(0)
        for column, run in zip(columns, (yield Batch(points, centre.outputs)), strict=True):
            if run is not None:
                found[column].append(run)
    offsets = [[run.x[n] - centre.x[n] for run in runs] for n, runs in enumerate(found)]
    rows = [[run.rows for run in runs] for runs in found]
    return Stencil(centre, np.transpose(offsets), np.swapaxes(rows, 0, 1))


def mixed_derivatives(
    stencil: Stencil, first: np.ndarray, second: np.ndarray, noise: Noise
) -> Procedure[np.ndarray]:
    """Return (f(x + a + b) − f(x + a) − f(x + b) + f(x)) / ab for pairs of variables, by row.

    a and b are the stencil's first offsets. What noise could explain is zero, and a failed run NaN.
    """
    centre, offsets = stencil.centre, stencil.offsets[0]
    points = np.tile(centre.x, (first.size, 1))
    for variables in (first, second):
        points[np.arange(first.size), variables] += offsets[variables]
    runs = yield Batch(list(points), centre.outputs)
    failed = np.full(centre.rows.size, np.nan)
    corners = np.reshape([run.rows if run else failed for run in runs], (-1, centre.rows.size))
    changes = corners - stencil.rows[0, first] - stencil.rows[0, second] + centre.rows
    changes[np.abs(changes) <= noise.errors(corners) + noise.errors(centre.rows)] = 0.0
    return changes.T / (offsets[first] * offsets[second])


def central_jacobian(problem: LocalProblem, point: Point, steps: np.ndarray) -> Point | None:
    """Return a point with central differences that are run in this process, unless they fail."""
    stencil = run_alone(problem, run_stencil(problem, point, steps, 2))
    return stencil.point if stencil else None
