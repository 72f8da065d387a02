"""How much two workers gain over one when subproblems are slow to solve.

Eight vehicles share one spring and each tunes its own damper, by simulating a bump.
Run with ``python -m atc_mdao.cases.benchmarks.workers`` on two idle cores.
"""

import argparse
from typing import Any

import openmdao.api as om

from atc_mdao import ATCDriver, Hierarchy

MASSES = (0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4)
DURATION = 20.0


class Ride(om.ExplicitComponent):
    """The integral of squared travel and acceleration after a bump, in ``steps`` time steps."""

    def initialize(self) -> None:
        self.options.declare("mass", types=float)
        self.options.declare("steps", types=int)

    def setup(self) -> None:
        self.add_input("stiffness", 2.0)
        self.add_input("damping", 2.0)
        self.add_output("discomfort")
        self.declare_partials("discomfort", "*", method="cs")

    def compute(self, inputs: Any, outputs: Any) -> None:
        spring, damper = (
            inputs[name].item() / self.options["mass"] for name in ("stiffness", "damping")
        )
        step = DURATION / self.options["steps"]
        travel, speed, total = 0.0, 1.0, 0.0
        for _ in range(self.options["steps"]):
            acceleration = -spring * travel - damper * speed
            speed += step * acceleration
            travel += step * speed
            total += travel * travel + acceleration * acceleration
        outputs["discomfort"] = step * total


def build(steps: int) -> Hierarchy:
    model = Hierarchy()
    platform = model.add_subproblem("platform", om.Group())
    platform.add_subsystem("spring", om.ExecComp("cost = 0.1*stiffness"), promotes=["*"])
    platform.add_design_var("stiffness", lower=0.1, upper=10.0)
    platform.add_objective("cost")
    for number, mass in enumerate(MASSES):
        vehicle = model.add_subproblem(f"vehicle_{number}", om.Group())
        vehicle.add_subsystem("ride", Ride(mass=mass, steps=steps), promotes=["*"])
        for name in ("stiffness", "damping"):
            vehicle.add_design_var(name, lower=0.1, upper=10.0)
        vehicle.add_objective("discomfort")
        model.add_link("platform.stiffness", f"vehicle_{number}.stiffness")
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200_000, help="time steps in a simulation")
    steps = parser.parse_args().steps
    print("workers  seconds  speed-up  seconds a solve  iterations  objective")
    seconds = []
    for workers in (1, 2):
        driver = ATCDriver(workers=workers, disp=False)
        problem = om.Problem(build(steps), driver=driver, reports=False)
        problem.setup()
        result = problem.run_driver()
        if not result.success:
            raise SystemExit(result.message)
        seconds.append(result.runtime)
        # The start of each subproblem counts as one more solve.
        each = result.model_time / (len(MASSES) * (result.iter_count + 1))
        print(
            f"{workers:7}  {result.runtime:7.1f}  {seconds[0] / result.runtime:8.2f}  {each:15.2f}"
            f"  {result.iter_count:10}  {problem.get_val('system.objective').item():.12g}"
        )


if __name__ == "__main__":
    main()
