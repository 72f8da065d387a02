"""A nonlinear programme given as functions, and the same cut into a Hierarchy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver, Hierarchy

# What OpenMDAO takes for no limit.
_INFINITY = 1e30


@dataclass(frozen=True)
class Programme:
    """Minimise the sum of the first ``terms`` functions, with the others within their limits.

    ``values(x, rows)`` and ``jacobian(x, rows)`` give some of the functions and their gradients.
    ``lower`` and ``upper`` limit the variables and then the constraints. ``curvature(x, weights)``
    is the weighted sum of the functions' Hessians, and ``best`` a published optimum, if known.
    Of a black box, a solver may use only the values.
    """

    name: str
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    terms: int
    values: Callable[[np.ndarray, np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray, np.ndarray], np.ndarray]
    curvature: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    best: float = -np.inf
    is_black_box: bool = False

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower[: self.start.size], self.upper[: self.start.size]

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower[self.start.size :], self.upper[self.start.size :]

    @property
    def constraints(self) -> np.ndarray:
        """The constraints' rows."""
        return self.terms + np.arange(self.limits[0].size)

    def objective(self, x: np.ndarray) -> float:
        return float(self.values(x, np.arange(self.terms)).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.jacobian(x, np.arange(self.terms)).sum(axis=0)


class Part(NamedTuple):
    """The functions that one subproblem holds, and the variables that they need."""

    rows: np.ndarray
    columns: np.ndarray


class Answer(NamedTuple):
    """Where a solver stopped, and whether it claims an optimum, or that there is none."""

    x: np.ndarray
    success: bool
    denies_optimum: bool
    status: str


class _Functions(om.ExplicitComponent):
    def __init__(self, programme: Programme, part: Part) -> None:
        super().__init__()
        self.programme, self.part = programme, part
        self.is_term = part.rows < programme.terms

    def setup(self) -> None:
        programme, (rows, columns) = self.programme, self.part
        self.add_input("x", programme.start[columns])
        lower, upper = (np.clip(each[columns], -_INFINITY, _INFINITY) for each in programme.bounds)
        self.add_design_var("x", lower=lower, upper=upper)
        self.add_output("f")
        if self.is_term.any():
            self.add_objective("f")
        if (own := rows[~self.is_term] - programme.terms).size:
            self.add_output("g", np.zeros(own.size))
            lower, upper = (np.clip(each[own], -_INFINITY, _INFINITY) for each in programme.limits)
            self.add_constraint("g", lower=lower, upper=upper)
        self.declare_partials("*", "x", method="fd" if programme.is_black_box else "exact")

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = self.programme.values(self._whole(inputs), self.part.rows)
        outputs["f"] = values[self.is_term].sum()
        if not self.is_term.all():
            outputs["g"] = values[~self.is_term]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        if self.programme.is_black_box:
            return
        jacobian = self.programme.jacobian(self._whole(inputs), self.part.rows)[
            :, self.part.columns
        ]
        partials["f", "x"] = jacobian[self.is_term].sum(axis=0)
        if not self.is_term.all():
            partials["g", "x"] = jacobian[~self.is_term]

    def _whole(self, inputs: Any) -> np.ndarray:
        x = self.programme.start.copy()
        x[self.part.columns] = inputs["x"]
        return x


def _subproblem(programme: Programme, part: Part) -> om.Group:
    group = om.Group()
    group.add_subsystem("functions", _Functions(programme, part), promotes=["*"])
    return group


def coordinate(programme: Programme, parts: Sequence[Part]) -> Answer:
    """Solve with default options. Each variable is linked to the first part that holds it."""
    model, owners = Hierarchy(), np.full(programme.start.size, -1)
    for number, part in enumerate(parts):
        model.add_subproblem(f"part{number}", partial(_subproblem, programme, part))
        held = owners[part.columns]
        for owner in np.unique(held[held >= 0]):
            own = np.flatnonzero(held == owner)
            theirs = np.searchsorted(parts[owner].columns, part.columns[own])
            ends = f"part{owner}.x", f"part{number}.x"
            model.add_link(*ends, target_indices=theirs, response_indices=own)
        owners[part.columns[held < 0]] = number
    problem = om.Problem(model, driver=ATCDriver(disp=False), reports=False)
    problem.setup()
    result, x = problem.run_driver(), programme.start.copy()
    for number, part in reversed(list(enumerate(parts))):
        x[part.columns] = problem.get_val(f"part{number}.x")
    denials = "UNBOUNDED", "INFEASIBLE_SUBPROBLEM", "LINKS_DISAGREE"
    return Answer(x, result.success, result.outcome.name in denials, result.outcome.name)
