"""How CPU time grows with the variables of a subproblem, and with the number of subproblems.

The chain is the optimal control of y' = u - y³, with its last state linked to a small top. The
star shares out a budget among leaves of two variables each. Times include set-up.
"""

import argparse
import time
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver, Hierarchy

DURATION, MOST_CONTROL, CONTROL_COST = 5.0, 1.5, 0.1


class Dynamics(om.ExplicitComponent):
    """The implicit Euler defects of the states, and the cost of missing a sine wave."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.step = DURATION / count
        self.wanted = 1.3 * np.sin(self.step * np.arange(1, count + 1))

    def setup(self) -> None:
        each = np.arange(self.wanted.size)
        self.add_input("y", np.zeros(each.size))
        self.add_input("u", np.zeros(each.size))
        self.add_output("defect", np.zeros(each.size))
        self.add_output("cost")
        self.declare_partials("defect", "y", rows=[*each, *each[1:]], cols=[*each, *each[:-1]])
        self.declare_partials("defect", "u", rows=each, cols=each, val=-self.step)
        self.declare_partials("cost", ["y", "u"])

    def compute(self, inputs: Any, outputs: Any) -> None:
        y, u = inputs["y"], inputs["u"]
        outputs["defect"] = np.diff(y, prepend=0) - self.step * (u - y**3)
        outputs["cost"] = self.step * np.sum((y - self.wanted) ** 2 + CONTROL_COST * u**2)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        y, u = inputs["y"], inputs["u"]
        partials["defect", "y"] = np.append(1 + 3 * self.step * y**2, -np.ones(y.size - 1))
        partials["cost", "y"] = 2 * self.step * (y - self.wanted)
        partials["cost", "u"] = 2 * self.step * CONTROL_COST * u


class Leaf(om.ExplicitComponent):
    """A cost that falls with each of two amounts, and what they use of the budget."""

    def __init__(self, need: float) -> None:
        super().__init__()
        self.need = need

    def setup(self) -> None:
        self.add_input("x", np.ones(2))
        self.add_output("cost")
        self.add_output("use")
        self.declare_partials("cost", "x")
        self.declare_partials("use", "x", val=1.0)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["cost"], outputs["use"] = np.sum(self.need / inputs["x"]), inputs["x"].sum()

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["cost", "x"] = -self.need / inputs["x"] ** 2


def _subproblem(model: Hierarchy, name: str, component: om.ExplicitComponent) -> om.Group:
    group = model.add_subproblem(name, om.Group())
    group.add_subsystem("analysis", component, promotes=["*"])
    return group


def chain(variables: int) -> Hierarchy:
    model = Hierarchy()
    top = _subproblem(model, "top", om.ExecComp("cost = (end - 1)**2", end=0.0))
    top.add_design_var("end", lower=-5, upper=5)
    top.add_objective("cost")
    path = _subproblem(model, "path", Dynamics(variables // 2))
    path.add_design_var("y", lower=-5, upper=5)
    path.add_design_var("u", lower=-MOST_CONTROL, upper=MOST_CONTROL)
    path.add_constraint("defect", equals=0.0)
    path.add_objective("cost")
    model.add_link("top.end", "path.y", response_indices=[-1])
    return model


def star(leaves: int) -> Hierarchy:
    model = Hierarchy()
    hub = _subproblem(model, "hub", om.ExecComp("total = sum(share)", share=np.full(leaves, 2.0)))
    hub.add_design_var("share", lower=0.1, upper=20)
    hub.add_constraint("total", upper=3.0 * leaves)
    for number, need in enumerate(np.random.default_rng(0).uniform(1, 4, leaves)):
        leaf = _subproblem(model, f"leaf{number}", Leaf(need))
        leaf.add_design_var("x", lower=0.05, upper=10)
        leaf.add_objective("cost")
        model.add_link("hub.share", f"leaf{number}.use", target_indices=[number])
    return model


def timed(model: Hierarchy) -> tuple[float, int]:
    """Return the CPU seconds and the iterations of a solve, which must succeed."""
    began = time.process_time()
    problem = om.Problem(model, driver=ATCDriver(disp=False), reports=False)
    problem.setup()
    result = problem.run_driver()
    if not result.success:
        raise SystemExit(result.message)
    return time.process_time() - began, result.iter_count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, nargs="*", default=[300, 1000], metavar="VARIABLES")
    parser.add_argument("--stars", type=int, nargs="*", default=[100], metavar="LEAVES")
    arguments = parser.parse_args()
    # The first solve pays for imports.
    timed(chain(10))
    print(
        "| Model | Size | CPU (iterations) | At ten times the size | Ratio |\n" + "|---" * 5 + "|"
    )
    for build, sizes in ((chain, arguments.chains), (star, arguments.stars)):
        for size in sizes:
            small, large = timed(build(size)), timed(build(10 * size))
            cells = " | ".join(f"{seconds:.2f} s ({count})" for seconds, count in (small, large))
            print(
                f"| {build.__name__} | {size:,} | {cells} | {large[0] / small[0]:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
