"""Models on which sweeps and Newton steps alone stay short."""

import numpy as np
import openmdao.api as om
import pytest
from scipy.optimize import linprog

from ..models import hierarchy, objective, part, solve

NODES = 40


class Phase(om.ExplicitComponent):
    """Euler's rule for dx/dt = u and dJ/dt = u², over half a unit of time."""

    def setup(self):
        for name in ("x", "J"):
            self.add_input(name, np.zeros(NODES + 1))
        self.add_input("u", np.ones(NODES))
        self.add_output("defects", np.zeros(2 * NODES))
        self.declare_coloring(method="cs", show_summary=False)

    def compute(self, inputs, outputs):
        u, step = inputs["u"], 0.5 / NODES
        outputs["defects"] = np.r_[
            np.diff(inputs["x"]) - step * u, np.diff(inputs["J"]) - step * u**2
        ]


def phase(is_first, distance):
    group = om.Group()
    group.add_subsystem("phase", Phase(), promotes=["*"])
    for name in ("x", "J"):
        group.add_design_var(name, indices=slice(int(is_first), None))
    group.add_design_var("u", lower=-10 * distance, upper=10 * distance)
    group.add_constraint("defects", equals=0.0)
    if not is_first:
        group.add_constraint("x", indices=[-1], equals=distance)
        group.add_objective("J", index=-1)
    return group


@pytest.mark.parametrize("distance", [3.0, 500.0])
def test_far_from_feasible_no_iteration_buys_objective_with_violation(distance):
    """The least effort is at a constant speed, and is the distance squared."""
    model, steps = hierarchy(a=phase(True, distance), b=phase(False, distance)), []
    for name in ("x", "J"):
        model.add_link(f"a.{name}", f"b.{name}", target_indices=[-1], response_indices=[0])
    problem = solve(model, callback=steps.append)
    assert objective(problem) == pytest.approx(distance**2, rel=1e-6)
    assert len(steps) <= 10 and min(step.objective for step in steps) > 0


def test_an_aggregate_of_many_limits_that_is_nearly_a_maximum():
    random, count, sharpness = np.random.default_rng(0), 6, 1e3
    loads = random.uniform(0, 1, (25, count))
    group = om.Group()
    stresses = om.ExecComp(
        "g = dot(loads, x) - 1", loads=loads, x=np.zeros(count), g=np.zeros((1, 25))
    )
    group.add_subsystem("stresses", stresses, promotes=["*"])
    group.add_subsystem("aggregate", om.KSComp(width=25, rho=sharpness), promotes=["*"])
    group.add_subsystem("gain", om.ExecComp("f = -sum(x)", x=np.zeros(count)), promotes=["*"])
    group.add_design_var("x", lower=-1, upper=1)
    group.add_constraint("KS", upper=0.0)
    group.add_objective("f")
    problem = solve(hierarchy(a=group))
    # The aggregate exceeds the maximum by at most ln(25) / sharpness.
    least, most = (
        linprog(-np.ones(count), loads, np.full(25, room), bounds=(-1, 1)).fun
        for room in (1, 1 - np.log(25) / sharpness)
    )
    assert least <= objective(problem) <= most
    assert problem.driver.result.iter_count <= 25


def test_steady_steps_towards_a_cusp_are_left_to_finish():
    """Hock and Schittkowski's problem 13. Its optimum, at (1, 0), has no multipliers."""
    free = {name: {"lower": 0.0} for name in "xy"}
    cusp = part("f = (x - 2)**2 + y**2; g = y - (1 - x)**3", free, x=0.0, y=0.0)
    assert objective(solve(hierarchy(cusp=cusp))) == pytest.approx(1, abs=1e-6)
