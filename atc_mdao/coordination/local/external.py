"""Lets any OpenMDAO Driver solve a subproblem."""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.model import QuadraticModel


class _Penalised(om.ExplicitComponent):
    """The penalised subproblem, in scaled variables that are zero where the last solve ended."""

    def __init__(self, model: QuadraticModel[States]) -> None:
        super().__init__()
        self.model = model
        self.trial: States | None = None
        count, hard = model.quadratic.count, model.limits.weights == 0
        lowest, highest = model.limits.lower[count:], model.limits.upper[count:]
        equal = hard & (lowest == highest)
        # Drivers differ on two-sided and infinite limits, so give them g ≤ 0 and h = 0 only.
        upper, lower = (np.flatnonzero(np.isfinite(x) & hard & ~equal) for x in (highest, lowest))
        blocks = {
            "g": (
                np.concatenate([upper, lower]),
                np.concatenate([highest[upper], lowest[lower]]),
                np.concatenate([np.ones(upper.size), -np.ones(lower.size)]),
            ),
            "h": (np.flatnonzero(equal), highest[equal], np.ones(equal.sum())),
        }
        self.blocks = {name: block for name, block in blocks.items() if block[0].size}

    def setup(self) -> None:
        quadratic, count = self.model.quadratic, self.model.quadratic.count
        self.add_input("u", np.zeros(count))
        lower = np.nan_to_num(quadratic.lower[:count], neginf=-LOCAL.external_reach)
        upper = np.nan_to_num(quadratic.upper[:count], posinf=LOCAL.external_reach)
        self.add_design_var("u", lower=lower, upper=upper)
        self.add_output("f")
        self.add_objective("f")
        for name, (rows, _, _) in self.blocks.items():
            self.add_output(name, np.zeros(rows.size))
            self.add_constraint(name, **{"upper" if name == "g" else "equals": 0.0})
        self.declare_partials("*", "u")

    def compute(self, inputs: Any, outputs: Any) -> None:
        model = self.model
        self.trial = model.try_step(inputs["u"])
        if self.trial is None:
            outputs.set_val(LOCAL.wall * (1 + inputs["u"] @ inputs["u"]))
            return
        outputs["f"] = -model.fall_at(self.trial)
        values = model.programme.values(self.trial).rows
        for name, (rows, limit, sign) in self.blocks.items():
            outputs[name] = sign * (values[rows] - limit) / model.scales.rows[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        model, scales, weights = self.model, self.model.scales, self.model.limits.weights
        there = model.programme.expand(_differentiated(model, self.trial) or model.state)
        misses = there.values.rows - model.limits.upper[model.quadratic.count :]
        prices = weights * np.where(weights > 0, misses, 0.0)
        gradient = there.gradient + there.jacobian.weighted_rows(prices)
        partials["f", "u"] = gradient * scales.variables / scales.magnitude
        normals = there.jacobian.scaled(1 / scales.rows, scales.variables).dense()
        for name, (rows, _, sign) in self.blocks.items():
            partials[name, "u"] = normals[rows] * sign[:, None]


def run_driver(model: QuadraticModel[States], driver: compat.Driver) -> QuadraticModel[States]:
    """Return the model at the Driver's answer, or as it was if the analysis fails there."""
    group = om.Group()
    group.add_subsystem("penalised", _Penalised(model), promotes=["*"])
    problem = compat.private_problem(group, compat.whole_copy(driver))
    problem.setup()
    # A Driver's closing message, at every solve, would bury the coordination's own.
    with redirect_stdout(io.StringIO()):
        problem.run_driver()
    found = _differentiated(model, model.try_step(np.nan_to_num(problem.get_val("u"))))
    return model.moved(found, model.radius) if found else model


def _differentiated(model: QuadraticModel[States], trial: States | None) -> States | None:
    return trial and model.programme.differentiate(trial, model.state, model.scales.variables)
