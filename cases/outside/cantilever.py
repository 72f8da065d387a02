"""OpenMDAO's multipoint cantilever, whose depth is a spline, under several loads.

It has the least compliance for its volume or, with ``stress``, the least volume for its strength.
"""

from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.test_suite.test_examples.beam_optimization import (
    multipoint_beam_group,
    multipoint_beam_stress,
)

from atc_mdao import Hierarchy

ELEMENTS = 50


def _arguments(cases: int, stress: bool, control_points: int) -> tuple[Any, dict[str, Any]]:
    options = {"E": 1.0, "L": 1.0, "b": 0.1, "volume": 0.01}
    options |= {"num_elements": ELEMENTS, "num_cp": control_points, "num_load_cases": cases}
    if stress:
        return multipoint_beam_stress.MultipointBeamGroup, options | {"max_bending": 100.0}
    return multipoint_beam_group.MultipointBeamGroup, options


def ordinary(cases: int = 2, stress: bool = False, control_points: int = 5) -> om.Group:
    """Return OpenMDAO's own Group, in which one component solves all load cases."""
    group, options = _arguments(cases, stress, control_points)
    return group(**options)


def hierarchy(cases: int = 2, stress: bool = False, control_points: int = 5) -> Hierarchy:
    """Return a beam for each load case, with the control points linked.

    With ``stress`` each minimises its volume, so the system's objective is ``cases`` volumes.
    """
    group, options = _arguments(1, stress, control_points)

    class Loaded(group):  # type: ignore[valid-type, misc]
        def initialize(self) -> None:
            super().initialize()
            self.options.declare("phase", desc="The angle of the sinusoidal load at the tip")

        def configure(self) -> None:
            # The Group has no option for its load, but its components share this array.
            forces = self.parallel.sub_0.states_comp.options["force_vector"]
            forces[::2, 0] = -np.sin(np.linspace(0, self.options["phase"], ELEMENTS + 1))

    model = Hierarchy()
    for case, phase in enumerate(np.linspace(1.5 * np.pi, 2 * np.pi, cases)):
        model.add_subproblem(f"case{case}", Loaded(phase=phase, **options))
        if case:
            model.add_link("case0.interp.h_cp", f"case{case}.interp.h_cp")
    return model
