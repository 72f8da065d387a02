"""Golinski's speed reducer: the gears and two shafts share three variables."""

from typing import Any

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 2994.471066
BOUNDS = {
    "x1": (2.6, 3.6),
    "x2": (0.7, 0.8),
    "x3": (17, 28),
    "x4": (7.3, 8.3),
    "x5": (7.3, 8.3),
    "x6": (2.9, 3.9),
    "x7": (5, 5.5),
}


def gears(x1: Any, x2: Any, x3: Any) -> dict[str, Any]:
    return {
        "f": 0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934),
        "g_bending": 27 - x1 * x2**2 * x3,
        "g_contact": 397.5 - x1 * x2**2 * x3**2,
        "g_diameter": x2 * x3 - 40,
        "g_narrow": 5 - x1 / x2,
        "g_wide": x1 / x2 - 12,
    }


def shaft(x1: Any, pitch: Any, length: Any, diameter: Any, *data: float) -> dict[str, Any]:
    torsion, stress, clearance = data
    return {
        "f": diameter**2 * (-1.508 * x1 + 7.4777 * diameter + 0.7854 * length),
        "g_stress": ((745 * length / pitch) ** 2 + torsion) ** 0.5 - stress * diameter**3,
        "g_length": clearance * diameter + 1.9 - length,
        "g_deflection": 1.93 * length**3 - pitch * diameter**4,
    }


def first_shaft(x1: Any, x2: Any, x3: Any, x4: Any, x6: Any) -> dict[str, Any]:
    return shaft(x1, x2 * x3, x4, x6, 1.69e7, 110, 1.5)


def second_shaft(x1: Any, x2: Any, x3: Any, x5: Any, x7: Any) -> dict[str, Any]:
    return shaft(x1, x2 * x3, x5, x7, 1.575e8, 85, 1.1)


def build(partials: str = "cs") -> Hierarchy:
    spans = {name: (low, (low + high) / 2, high) for name, (low, high) in BOUNDS.items()}
    shared = ["x1", "x2", "x3"]
    model = Hierarchy()
    model.add_subproblem("gears", element(gears, {x: spans[x] for x in shared}, partials))
    for name, formulas, own in (
        ("shaft_1", first_shaft, ["x4", "x6"]),
        ("shaft_2", second_shaft, ["x5", "x7"]),
    ):
        model.add_subproblem(name, element(formulas, {x: spans[x] for x in shared + own}, partials))
        for variable in shared:
            model.add_link(f"gears.{variable}", f"{name}.{variable}")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM)
