"""A geometric programme of seven variables: two siblings that share one."""

from typing import Any

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 2 + 4 * 3**0.5


def left(z3: Any, z4: Any, z5: Any) -> dict[str, Any]:
    return {"f": z3**2 + z4**-2 + z5**2, "g1": z3**-2 + z4**2 - z5**2}


def right(z5: Any, z6: Any, z7: Any) -> dict[str, Any]:
    return {"f": z5**2 + z6**2 + z7**2, "g2": z5**2 + z6**-2 - z7**2}


def build(partials: str = "cs") -> Hierarchy:
    span = (0.1, 1, 10)
    model = Hierarchy()
    model.add_subproblem("left", element(left, dict.fromkeys(["z3", "z4", "z5"], span), partials))
    model.add_subproblem("right", element(right, dict.fromkeys(["z5", "z6", "z7"], span), partials))
    model.add_link("left.z5", "right.z5")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM)
