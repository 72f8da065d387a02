"""Lets any OpenMDAO Driver solve a subproblem."""

import io
from contextlib import redirect_stdout

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.iterate import Iterate


class _Penalised(om.ExplicitComponent):
    """The penalised subproblem, in scaled variables that are zero where the last solve ended."""

    def __init__(self, iterate: Iterate[States]) -> None:
        super().__init__()
        self.iterate = iterate
        self.trial: States | None = None
        count, hard = iterate.quadratic.count, iterate.limits.weights == 0
        lowest, highest = iterate.limits.lower[count:], iterate.limits.upper[count:]
        equal = hard & (lowest == highest)
        # Drivers differ on two-sided and infinite limits, so give them g ≤ 0 and h = 0 only.
        # Each block has its rows, their limits and their signs, for sign·(row − limit).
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
        quadratic, count = self.iterate.quadratic, self.iterate.quadratic.count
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

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        iterate = self.iterate
        self.trial = iterate.try_step(inputs["u"])
        if self.trial is None:
            outputs.set_val(LOCAL.wall * (1 + inputs["u"] @ inputs["u"]))
            return
        outputs["f"] = -iterate.fall_at(self.trial)
        values = iterate.programme.values(self.trial).rows
        for name, (rows, limit, sign) in self.blocks.items():
            outputs[name] = sign * (values[rows] - limit) / iterate.scales.rows[rows]

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        iterate, scales, weights = self.iterate, self.iterate.scales, self.iterate.limits.weights
        there = iterate.programme.expand(_differentiated(iterate, self.trial) or iterate.state)
        misses = there.values.rows - iterate.limits.upper[iterate.quadratic.count :]
        multipliers = weights * np.where(weights > 0, misses, 0.0)
        gradient = there.gradient + there.jacobian.weighted_rows(multipliers)
        partials["f", "u"] = gradient * scales.variables / scales.magnitude
        normals = there.jacobian.scaled(1 / scales.rows, scales.variables).dense()
        for name, (rows, _, sign) in self.blocks.items():
            partials[name, "u"] = normals[rows] * sign[:, None]


def run_driver(iterate: Iterate[States], driver: compat.Driver) -> Iterate[States]:
    """Return the iterate at the Driver's answer, or as it was if the analysis fails there."""
    group = om.Group()
    group.add_subsystem("penalised", _Penalised(iterate), promotes=["*"])
    problem = compat.private_problem(group, compat.whole_copy(driver))
    problem.setup()
    # A Driver's closing message, at every solve, would bury the coordination's own.
    with redirect_stdout(io.StringIO()):
        problem.run_driver()
    found = _differentiated(iterate, iterate.try_step(np.nan_to_num(problem.get_val("u"))))
    return iterate.moved(found, iterate.radius) if found else iterate


def _differentiated(iterate: Iterate[States], trial: States | None) -> States | None:
    return trial and iterate.programme.differentiate(trial, iterate.state, iterate.scales.variables)
