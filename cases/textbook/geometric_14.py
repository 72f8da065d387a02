"""The geometric programme of fourteen variables, after Kim and Tosserams, in two partitions."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 17.58871191


def cost(z1: Any, z2: Any) -> dict[str, Any]:
    return {"f": z1**2 + z2**2}


def middle_left(z3: Any, z4: Any, z5: Any) -> dict[str, Any]:
    return {"z1": (z3**2 + z4**-2 + z5**2) ** 0.5, "g1": z3**-2 + z4**2 - z5**2}


def middle_right(z5: Any, z6: Any, z7: Any) -> dict[str, Any]:
    return {"z2": (z5**2 + z6**2 + z7**2) ** 0.5, "g2": z5**2 + z6**-2 - z7**2}


def top(z3: Any, z4: Any, z5: Any, z6: Any, z7: Any) -> dict[str, Any]:
    outputs = middle_left(z3, z4, z5) | middle_right(z5, z6, z7)
    return outputs | cost(outputs["z1"], outputs["z2"])


def left(z8: Any, z9: Any, z10: Any, z11: Any) -> dict[str, Any]:
    return {
        "z3": (z8**2 + z9**-2 + z10**-2 + z11**2) ** 0.5,
        "g3": z8**2 + z9**2 - z11**2,
        "g4": z8**-2 + z10**2 - z11**2,
    }


def right(z11: Any, z12: Any, z13: Any, z14: Any) -> dict[str, Any]:
    return {
        "z6": (z11**2 + z12**2 + z13**2 + z14**2) ** 0.5,
        "g5": z11**2 + z12**-2 - z13**2,
        "g6": z11**2 + z12**2 - z14**2,
    }


def build(
    partials: str = "cs", elements: int = 3, bounds: tuple[float, float] = (0.1, 10)
) -> Hierarchy:
    model = Hierarchy()

    def add(name: str, formulas: Callable[..., dict[str, Any]]) -> None:
        variables = dict.fromkeys(signature(formulas).parameters, (bounds[0], 1, bounds[1]))
        model.add_subproblem(name, element(formulas, variables, partials))

    if elements == 3:
        add("top", top)
        links = [("top", "left", "z3"), ("top", "right", "z6")]
    else:
        add("top", cost)
        add("middle_left", middle_left)
        add("middle_right", middle_right)
        links = [
            ("top", "middle_left", "z1"),
            ("top", "middle_right", "z2"),
            ("middle_left", "middle_right", "z5"),
            ("middle_left", "left", "z3"),
            ("middle_right", "right", "z6"),
        ]
    add("left", left)
    add("right", right)
    for upper, lower, variable in [*links, ("left", "right", "z11")]:
        model.add_link(f"{upper}.{variable}", f"{lower}.{variable}")
    return model


if __name__ == "__main__":
    solve_and_print(build(elements=3), OPTIMUM)
    solve_and_print(build(elements=5), OPTIMUM)
