"""Three cantilevers joined tip to tip by two rods, after Allison: a chain of three levels."""

from math import pi
from typing import Any

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element, solve_and_print

OPTIMUM = 7.001610
# SI units throughout; every member is one metre long.
MODULUS, DENSITY, STRESS_LIMIT, LOAD = 70e9, 2700.0, 127e6, 1000.0


def beam(d: Any, force: Any) -> dict[str, Any]:
    return {
        "f": pi * DENSITY * d**2 / 4,
        "w": 64 * force / (3 * pi * MODULUS * d**4),
        "g_bending": 32 * force / (pi * d**3) - STRESS_LIMIT,
        "g_force": force - 400,
    }


def beam_and_rod(d: Any, r: Any, above: Any, below: Any) -> dict[str, Any]:
    outputs = beam(d, above - below)
    outputs["f"] = outputs["f"] + pi * DENSITY * r**2 / 4
    outputs["w_below"] = outputs["w"] - 4 * below / (pi * MODULUS * r**2)
    outputs["g_tension"] = 4 * below / (pi * r**2) - STRESS_LIMIT
    return outputs


def upper(d: Any, r: Any, below: Any) -> dict[str, Any]:
    outputs = beam_and_rod(d, r, LOAD, below)
    return outputs | {"g_deflection": outputs["w"] - 0.027}


def lower(d: Any, above: Any) -> dict[str, Any]:
    return beam(d, above)


def build(partials: str = "cs") -> Hierarchy:
    thick, thin, rod = (0.001, 0.035, 0.06), (0.001, 0.03, 0.06), (0.0001, 0.003, 0.006)
    t1, t2 = (0, 600, LOAD), (0, 300, LOAD)
    model = Hierarchy()
    model.add_subproblem("upper", element(upper, {"d": thick, "r": rod, "below": t1}, partials))
    model.add_subproblem(
        "middle", element(beam_and_rod, {"d": thick, "r": rod, "above": t1, "below": t2}, partials)
    )
    model.add_subproblem("lower", element(lower, {"d": thin, "above": t2}, partials))
    for parent, child in (("upper", "middle"), ("middle", "lower")):
        model.add_link(f"{parent}.below", f"{child}.above")
        model.add_link(f"{parent}.w_below", f"{child}.w")
    return model


if __name__ == "__main__":
    solve_and_print(build(), OPTIMUM)
