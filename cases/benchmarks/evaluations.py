"""Counts discipline calls on the textbook problems, with finite differences, for each method."""

from collections.abc import Callable
from typing import Any

import openmdao.api as om

from atc_mdao import AlternatingDirections, ATCDriver, AugmentedLagrangian, QuadraticPenalty
from atc_mdao.cases.textbook import beams, geometric_7, geometric_14, sellar, speed_reducer
from atc_mdao.cases.textbook.element import Discipline

PROBLEMS = {
    "Sellar": (sellar, {}),
    "Geometric, 7 variables": (geometric_7, {}),
    "Geometric, 14, three elements": (geometric_14, {}),
    "Geometric, 14, five elements": (geometric_14, {"elements": 5}),
    "Speed reducer": (speed_reducer, {}),
    "Beams": (beams, {}),
}
DRIVERS: dict[str, Callable[[], Any]] = {
    "default": lambda: ATCDriver(disp=False),
    "not accelerated": lambda: ATCDriver(
        method=AlternatingDirections(accelerate=False), disp=False
    ),
    "nested": lambda: ATCDriver(method=AugmentedLagrangian(), disp=False),
    "quadratic penalty": lambda: ATCDriver(method=QuadraticPenalty(), disp=False),
    "all-in-one SLSQP": lambda: om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-8, disp=False),
}


def main() -> None:
    print("Calls (iterations), and relative error; * stopped without success.\n")
    print("| Problem |", " | ".join(DRIVERS), "|")
    print("|---" * (1 + len(DRIVERS)) + "|")
    for name, (module, options) in PROBLEMS.items():
        cells = []
        for driver in DRIVERS.values():
            problem = om.Problem(module.build("fd", **options), driver=driver(), reports=False)
            problem.setup()
            Discipline.calls = 0
            result = problem.run_driver()
            error = abs(problem.get_val("system.objective").item() / module.OPTIMUM - 1)
            mark = "" if result.success else " *"
            cells.append(f"{Discipline.calls:,} ({result.iter_count}), {error:.0e}{mark}")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
