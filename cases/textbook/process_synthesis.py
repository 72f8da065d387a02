"""``synthes2`` of MINLPLib, from Duran and Grossmann (1986): which of five units to build.

Each y is 1 if a unit is built, and each x is a flow. The relaxation is convex. The plant chooses
the units and balances the flows; each section has the costs and capacities of its own units.
"""

from typing import Any

import numpy as np

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 73.03531253
UNITS = ["y1", "y2", "y3", "y4", "y5"]
DISCRETE = {"integers": [f"plant.{unit}" for unit in UNITS]}
# The problem bounds x4 and x5 only through the capacity of unit 4.
HIGHEST = {"x1": 2, "x2": 2, "x3": 2, "x4": 10, "x5": 10, "x6": 3} | dict.fromkeys(UNITS, 1)


def plant(x1: Any, x2: Any, x3: Any, x4: Any, x6: Any, **built: Any) -> dict[str, Any]:
    y1, y2, y3, y4, y5 = (built[unit] for unit in UNITS)
    return {
        "f": 140 + 5 * y1 + 8 * y2 + 6 * y3 + 10 * y4 + 6 * y5 - 15 * x3 - 20 * x6,
        "g_supply": x4 + 2 * x6 - x1 - x2 - 2 * x3,
        "g_split": x4 + 2 * x6 - x1 - x2 - 0.75 * x3,
        "g_product": x3 - x6,
        "g_return": 2 * x3 - x4 - 2 * x6,
        "g_unit_3": 1.25 * x3 - 10 * y3,
        "g_unit_5": 2 * x6 - 2 * x3 - 10 * y5,
        "h_one_feed": y1 + y2 - 1,
        "g_one_finish": y4 + y5 - 1,
    }


def intake(x1: Any, x2: Any, y1: Any, y2: Any) -> dict[str, Any]:
    first, second = np.exp(x1), np.exp(x2 / 1.2)
    return {
        "f": first + second - 10 * x1 - 15 * x2,
        "g_unit_1": first - 1 - 10 * y1,
        "g_unit_2": second - 1 - 10 * y2,
    }


def finish(x4: Any, x5: Any, y4: Any) -> dict[str, Any]:
    made = np.log(x4 + x5 + 1)
    return {
        "f": 15 * x4 + 5 * x5 - 60 * made,
        "g_made": -made,
        "g_rich": x5 - 0.5 * x4,
        "g_lean": 0.2 * x4 - x5,
        "g_unit_4": x4 + x5 - 10 * y4,
    }


def build(partials: str = "cs") -> Hierarchy:
    def spans(names: list[str]) -> dict[str, tuple[float, float, float]]:
        return {name: (0, HIGHEST[name] / 2, HIGHEST[name]) for name in names}

    model, top = Hierarchy(), ["x1", "x2", "x3", "x4", "x6", *UNITS]
    model.add_subproblem("plant", element(plant, spans(top), partials))
    for section, own in ((intake, ["x1", "x2", "y1", "y2"]), (finish, ["x4", "x5", "y4"])):
        model.add_subproblem(section.__name__, element(section, spans(own), partials))
        for variable in (name for name in own if name in top):
            model.add_link(f"plant.{variable}", f"{section.__name__}.{variable}")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM, **DISCRETE)
