"""Solves one subproblem, with any optimiser, and reports what we can confirm about the result."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.external import ExternalOptimizer
from atc_mdao.coordination.local.memory import (
    Memory,
    objective_variation,
    rescale,
    start_memory,
)
from atc_mdao.coordination.local.model import Goal
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.sqp import Descent, descend
from atc_mdao.coordination.outcome import StartFailed


class Compliance(NamedTuple):
    """The cells of a sparse matrix over one subproblem's link ends. Repeated cells add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Response:
    """A subproblem's answer.

    Attributes
    ----------
    ends, reach
        The value of each link end, and how far a typical move of the variables takes it.
    variation
        About how much the objective changes when the variables change by their own size.
    compliance
        How the ends move for a unit force on each: minus d(ends)/d(slopes).
    violation, worst_constraint
        The distance from feasible in scaled variables, and the constraint most to blame.
    remaining
        What is left to gain, as a share of the system objective's size.
    unmoved
        How much further each end would go if the solve took its next step.
    stuck, failure
        Whether steps stopped helping, and the analysis failure in the way, if any.
    multipliers
        For each bound and then each constraint, the fall in the optimum for a unit rise in it.
    """

    ends: np.ndarray
    reach: np.ndarray
    objective: float
    variation: float
    outputs: np.ndarray
    evaluations: int
    differentiations: int
    seconds: float
    compliance: Compliance | None = None
    violation: float = 0.0
    worst_constraint: str = ""
    remaining: float = np.inf
    unmoved: np.ndarray | float = 0.0
    stuck: bool = False
    failure: str = ""
    multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))


class LocalSolver:
    """Solves a LocalProblem. All state is in the Memory, so any process can do any solve."""

    def __init__(self, problem: LocalProblem, optimizer: compat.Driver | None) -> None:
        self.problem = problem
        self.external = None if optimizer is None else ExternalOptimizer(problem, optimizer)

    def start(self, outputs: np.ndarray) -> tuple[Memory, Response]:
        """Get to know the subproblem at its start, without moving."""
        began = self._begin()
        memory = start_memory(self.problem, outputs)
        if memory is None:
            raise StartFailed(self.problem.name, self.problem.failure)
        if variation := objective_variation(memory, memory.scales):
            rescale(self.problem, memory, np.zeros(memory.scales.size), variation)
        return memory, self._response(memory, began, variation)

    def solve(self, memory: Memory, goal: Goal) -> tuple[Memory, Response]:
        """Minimise the subproblem's objective plus the pull of its links."""
        problem, began = self.problem, self._begin()
        if self.external is None:
            descent = descend(problem, memory, goal)
        else:
            descent = self.external.descend(memory, goal)
        model = descent.model
        violations = problem.violations(memory.point.rows) / model.row_scales
        labels = problem.statement.constraints.labels
        limit_scales = np.concatenate([model.scales, model.row_scales])
        # A variable at zero keeps a little of its starting size, or an optimum at the origin would
        # leave nothing to measure against.
        sizes = np.abs(memory.point.x) + 1e-4 * memory.fallback_scales
        sizes = np.minimum(sizes, problem.upper - problem.lower)
        return memory, self._response(
            memory,
            began,
            objective_variation(memory, sizes),
            compliance=self._compliance(descent),
            violation=model.violation,
            worst_constraint=labels[violations.argmax()] if labels else "",
            remaining=descent.remaining,
            unmoved=0.0 if descent.stuck else model.ends_after(model.step) - model.point.ends,
            stuck=descent.stuck,
            failure=problem.failure if descent.blocked_by_failure else "",
            multipliers=model.step.multipliers * goal.magnitude / limit_scales,
        )

    def _begin(self) -> float:
        self.problem.evaluations = self.problem.differentiations = 0
        return time.perf_counter()

    def _response(self, memory: Memory, began: float, variation: float, **details: Any) -> Response:
        problem, point = self.problem, memory.point
        reach = np.empty(point.ends.size)
        reach[problem.direct] = (
            np.abs(problem.direct_factors) * memory.scales[problem.direct_columns]
        )
        reach[problem.computed] = np.linalg.norm(
            memory.jacobian[problem.end_rows] * memory.scales, axis=1
        )
        return Response(
            point.ends,
            reach,
            float(point.rows[0]),
            variation,
            point.outputs,
            problem.evaluations,
            problem.differentiations,
            time.perf_counter() - began,
            **details,
        )

    def _compliance(self, descent: Descent) -> Compliance:
        problem, model, face = self.problem, descent.model, descent.face
        slopes = np.zeros((model.point.ends.size, model.scales.size))
        slopes[problem.direct, problem.direct_columns] = problem.direct_factors
        slopes[problem.computed] = model.jacobian[problem.end_rows]
        units = model.scales / np.sqrt(model.goal.magnitude)
        among_coupled, of_lone = face.compliance()
        cells = []
        for variables, own in ((face.coupled, among_coupled), (face.lone, of_lone)):
            block = slopes[:, variables] * units[variables]
            ends = np.flatnonzero(block.any(axis=1))
            block = block[ends]
            product = (block @ own if own.ndim == 2 else block * own) @ block.T
            row, column = np.nonzero(product)
            cells.append((ends[row], ends[column], product[row, column]))
        return Compliance(*map(np.concatenate, zip(*cells, strict=True)))
