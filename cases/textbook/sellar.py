"""Sellar's problem: two disciplines, each needing the other's output."""

from typing import Any

import numpy as np

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 3.183393952


def first(x: Any, z1: Any, z2: Any, y2: Any) -> dict[str, Any]:
    y1 = z1**2 + z2 + x - 0.2 * y2
    return {"y1": y1, "f": x**2 + z2 + y1 + np.exp(-y2), "g": 3.16 - y1}


def second(z1: Any, z2: Any, y1: Any) -> dict[str, Any]:
    y2 = np.sqrt(y1) + z1 + z2
    return {"y2": y2, "g": y2 - 24}


def build(partials: str = "cs") -> Hierarchy:
    shared = {"z1": (-10, 5, 10), "z2": (0, 2, 10)}
    model = Hierarchy()
    model.add_subproblem(
        "a", element(first, {"x": (0, 1, 10), **shared, "y2": (1.777639, 10, 24)}, partials)
    )
    model.add_subproblem("b", element(second, {**shared, "y1": (3.16, 10, 115.2)}, partials))
    for name in ("z1", "z2", "y1", "y2"):
        model.add_link(f"a.{name}", f"b.{name}")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM)
