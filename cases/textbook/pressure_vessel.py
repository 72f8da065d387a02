"""Sandgren's pressure vessel: a shell and two heads, of plate in sixteenths of an inch.

The relaxation is not convex, so branch and bound finds the known optimum without proving it.
"""

from math import pi
from typing import Any

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 6059.714335
PLATES = [sixteenths / 16 for sixteenths in range(1, 100)]
DISCRETE = {"choices": {"shell.shell_plate": PLATES, "heads.head_plate": PLATES}}


def shell(shell_plate: Any, radius: Any, length: Any) -> dict[str, Any]:
    welds = shell_plate**2 * (3.1661 * length + 19.84 * radius)
    return {
        "f": 0.6224 * shell_plate * radius * length + welds,
        "g_stress": 0.0193 * radius - shell_plate,
        "g_volume": 1_296_000 - pi * radius**2 * (length + 4 / 3 * radius),
    }


def heads(head_plate: Any, radius: Any) -> dict[str, Any]:
    return {"f": 1.7781 * head_plate * radius**2, "g_stress": 0.00954 * radius - head_plate}


def build(partials: str = "cs") -> Hierarchy:
    plate, size = (PLATES[0], 3.0, PLATES[-1]), (10.0, 105.0, 200.0)
    model = Hierarchy()
    variables = {"shell_plate": plate, "radius": size, "length": size}
    model.add_subproblem("shell", element(shell, variables, partials))
    model.add_subproblem("heads", element(heads, {"head_plate": plate, "radius": size}, partials))
    model.add_link("shell.radius", "heads.radius")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM, **DISCRETE)
