"""Lets any OpenMDAO Driver solve a subproblem."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.kinks import settle_at_kink
from atc_mdao.coordination.local.memory import Memory, move_to
from atc_mdao.coordination.local.model import Goal, LocalModel
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.sqp import Descent, descend

# What a failed analysis looks like to a Driver, few of which can handle an exception.
_WALL = 1e6
# Global optimisers need finite bounds. In scaled variables; our own steps can go further.
_REACH = 100.0


class _Penalised(om.ExplicitComponent):
    """The penalised subproblem, in scaled variables that are zero where the last solve ended."""

    def __init__(self, model: LocalModel) -> None:
        super().__init__()
        self.model = model
        self.point: Point | None = None
        limits = model.problem.statement.constraints
        equal = limits.lower == limits.upper
        # Drivers differ on two-sided and infinite limits, so give them g ≤ 0 and h = 0 only.
        upper, lower = (
            np.flatnonzero(np.isfinite(x) & ~equal) for x in (limits.upper, limits.lower)
        )
        self.blocks = {
            "g": (
                np.concatenate([upper, lower]),
                np.concatenate([limits.upper[upper], limits.lower[lower]]),
                np.concatenate([np.ones(upper.size), -np.ones(lower.size)]),
            ),
            "h": (np.flatnonzero(equal), limits.upper[equal], np.ones(equal.sum())),
        }
        self.blocks = {name: block for name, block in self.blocks.items() if block[0].size}

    def setup(self) -> None:
        model, count = self.model, self.model.scales.size
        self.add_input("u", np.zeros(count))
        lower, upper = (limit[:count] for limit in (model.quadratic.lower, model.quadratic.upper))
        lower, upper = np.nan_to_num(lower, neginf=-_REACH), np.nan_to_num(upper, posinf=_REACH)
        self.add_design_var("u", lower=lower, upper=upper)
        self.add_output("f")
        self.add_objective("f")
        for name, (rows, _, _) in self.blocks.items():
            self.add_output(name, np.zeros(rows.size))
            self.add_constraint(name, **{"upper" if name == "g" else "equals": 0.0})
        self.declare_partials("*", "u")

    def compute(self, inputs: Any, outputs: Any) -> None:
        model, problem = self.model, self.model.problem
        self.point = point = model.try_step(inputs["u"])
        if point is None:
            outputs.set_val(_WALL * (1 + inputs["u"] @ inputs["u"]))
            return
        outputs["f"] = (model.objective_at(point) - model.objective_at(model.point)) / (
            model.goal.magnitude
        )
        for name, (rows, limit, sign) in self.blocks.items():
            values = point.rows[problem.constraint_rows][rows]
            outputs[name] = sign * (values - limit) / model.row_scales[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        model, problem, point = self.model, self.model.problem, self.point
        by_differences = bool(model.memory.derivative_error)
        if point is None or not problem.differentiate(point, model.scales, by_differences):
            point = model.point
        assert point.jacobian is not None
        partials["f", "u"] = model.gradient_at(point.ends, point.jacobian)
        normals = point.jacobian[problem.constraint_rows] * model.scales
        for name, (rows, _, sign) in self.blocks.items():
            partials[name, "u"] = normals[rows] * (sign / model.row_scales[rows])[:, None]


class ExternalOptimizer:
    """Runs a user's Driver, then checks and finishes its answer with our own steps.

    Coordination needs answers more exact than most Drivers give, and a Driver's own flag is no
    proof of an optimum. A step of ours is kept only where it improves on the Driver's point.
    """

    def __init__(self, problem: LocalProblem, driver: compat.Driver) -> None:
        self.problem, self.driver = problem, driver

    def descend(self, memory: Memory, goal: Goal) -> Descent:
        """Minimise the penalised subproblem from where the last solve ended."""
        if memory.scales.size:
            model = LocalModel(self.problem, memory, goal)
            found = model.try_step(self._run_driver(model))
            if found is not None and model.gain_at(found) > 0:
                move_to(self.problem, memory, found)
        descent = descend(self.problem, memory, goal)
        if descent.stuck and descent.remaining > goal.tolerance and not descent.blocked_by_failure:
            settled = settle_at_kink(self.problem, memory, goal)
            return settled or replace(descent, model=LocalModel(self.problem, memory, goal))
        return descent

    def _run_driver(self, model: LocalModel) -> np.ndarray:
        group = om.Group()
        group.add_subsystem("penalised", _Penalised(model), promotes=["*"])
        problem = compat.private_problem(group, compat.whole_copy(self.driver))
        problem.setup()
        # A Driver's closing message, at every solve, would bury the coordination's own.
        with redirect_stdout(io.StringIO()):
            problem.run_driver()
        return np.nan_to_num(problem.get_val("u"))
