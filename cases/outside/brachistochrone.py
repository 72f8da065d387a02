"""Dymos's brachistochrone: the quickest slide under gravity from (0, 10) to (10, 5) metres.

Run it to solve a two-phase trajectory with a part for each phase. Only the driver is not Dymos's.
"""

from typing import Any

import dymos as dm
import numpy as np
import openmdao.api as om
from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE

from atc_mdao import ATCDriver, Hierarchy

# The time along the cycloid, in seconds.
OPTIMUM = 1.8016031
PHASES = {"early": (0.0, 0.5), "late": (0.5, 1.0)}
PARTS = [f"traj.phases.{name}" for name in PHASES]
CONTINUOUS = ["time", "x", "y", "v"]


class Slide(dm.Phase):
    """The stretch of the slide between two ``shares`` of the way. The last minimises the time."""

    def __init__(self, segments: int, shares: tuple[float, float] = (0.0, 1.0)) -> None:
        super().__init__(
            ode_class=BrachistochroneODE, transcription=dm.Radau(num_segments=segments)
        )
        self.shares, starts, ends = shares, shares[0] == 0, shares[1] == 1
        free_start = {} if starts else {"initial_bounds": (0, 10)}
        self.set_time_options(fix_initial=starts, duration_bounds=(0.1, 10), **free_start)
        for state, is_fixed_at_end in (("x", True), ("y", ends), ("v", False)):
            self.add_state(state, fix_initial=starts, fix_final=is_fixed_at_end)
        self.add_control("theta", units="deg", lower=0.01, upper=179.9)
        self.add_parameter("g", units="m/s**2", val=9.80665)
        if ends:
            self.add_objective("time", loc="final")


def guess(problem: om.Problem) -> None:
    """Start each phase of a Problem that is set up on its share of a straight line."""
    for phase in problem.model.system_iter(typ=Slide):
        early, late = np.multiply(phase.shares, 2.0)
        phase.set_time_val(initial=early, duration=late - early)
        for state, ends in (("x", (0, 10)), ("y", (10, 5)), ("v", (0, 9.9))):
            phase.set_state_val(state, np.interp(phase.shares, (0, 1), ends))
        phase.set_control_val("theta", np.interp(phase.shares, (0, 1), (5, 100)), units="deg")


def _trajectory(**phases: Any) -> om.Group:
    group = om.Group()
    trajectory = group.add_subsystem("traj", dm.Trajectory())
    for name, phase in phases.items():
        trajectory.add_phase(name, phase)
    return group


def ordinary(segments: int = 10, split: bool = True) -> om.Group:
    """Return the model as a Dymos user writes it, in two phases or in one."""
    if not split:
        return _trajectory(whole=Slide(segments))
    model = _trajectory(**{name: Slide(segments // 2, own) for name, own in PHASES.items()})
    model.traj.link_phases(list(PHASES), CONTINUOUS)
    return model


def hierarchy(segments: int = 10, split: bool = True) -> Hierarchy:
    """Return a subproblem for each phase, linked where one ends and the next starts."""
    model, phases = Hierarchy(), PHASES if split else {"whole": (0.0, 1.0)}
    for name, shares in phases.items():
        model.add_subproblem(name, _trajectory(slide=Slide(segments // len(phases), shares)))
    for variable in CONTINUOUS if split else ():
        ends = (f"{name}.traj.slide.timeseries.{variable}" for name in PHASES)
        model.add_link(*ends, target_indices=[-1], response_indices=[0], name=variable)
    return model


if __name__ == "__main__":
    problem = om.Problem(ordinary(), driver=ATCDriver(partition=PARTS), reports=False)
    problem.setup()
    guess(problem)
    problem.run_driver()
    print(problem.driver.partition)
    print(f"time {problem.get_val('traj.late.timeseries.time')[-1, 0]:.6f} s, known {OPTIMUM:.6f}")
