"""Counts discipline calls on the textbook problems, with finite differences, for each method."""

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
METHODS = {
    "default": AlternatingDirections(),
    "not accelerated": AlternatingDirections(accelerate=False),
    "nested": AugmentedLagrangian(),
    "quadratic penalty": QuadraticPenalty(),
}


def main() -> None:
    print("Calls (iterations), and relative error; * stopped without success.\n")
    print("| Problem |", " | ".join(METHODS), "|")
    print("|---" * (1 + len(METHODS)) + "|")
    for name, (module, options) in PROBLEMS.items():
        cells = []
        for method in METHODS.values():
            driver = ATCDriver(method=method, disp=False)
            problem = om.Problem(module.build("fd", **options), driver=driver, reports=False)
            problem.setup()
            Discipline.calls = 0
            result = problem.run_driver()
            error = abs(problem.get_val("system.objective").item() / module.OPTIMUM - 1)
            mark = "" if result.success else " *"
            cells.append(f"{Discipline.calls:,} ({result.iter_count}), {error:.0e}{mark}")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
