"""All-in-one solves of a Programme, by SciPy's SLSQP and COBYQA, and by IPOPT."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from atc_mdao.cases.outside.programme import Answer, Programme

_ITERATIONS = 500
# IPOPT's statuses for solved or acceptable, and for infeasible or diverging.
_SOLVED, _DENIED = (0, 1), (2, 4)


def slsqp(
    programme: Programme,
    sizes: np.ndarray | float = 1.0,
    magnitude: float = 1.0,
    tolerance: float = 1e-9,
    iterations: int = _ITERATIONS,
) -> Answer:
    """Solve in variables divided by ``sizes``, with the objective divided by ``magnitude``."""
    lower, upper = programme.limits
    equal = lower == upper

    def constraint(kind: str, chosen: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, Any]:
        rows = programme.constraints[chosen]
        return {
            "type": kind,
            "fun": lambda u: sign * (programme.values(u * sizes, rows) - limits[chosen]),
            "jac": lambda u: sign * programme.jacobian(u * sizes, rows) * sizes,
        }

    kinds = [
        ("eq", equal, lower, 1),
        ("ineq", ~equal & np.isfinite(lower), lower, 1),
        ("ineq", ~equal & np.isfinite(upper), upper, -1),
    ]
    found = minimize(
        lambda u: programme.objective(u * sizes) / magnitude,
        programme.start / sizes,
        jac=lambda u: programme.gradient(u * sizes) * sizes / magnitude,
        bounds=np.transpose([each / sizes for each in programme.bounds]),
        constraints=[constraint(*kind) for kind in kinds if kind[1].any()],
        method="SLSQP",
        options={"ftol": tolerance, "maxiter": iterations},
    )
    return Answer(found.x * sizes, bool(found.success), False, found.message)


def cobyqa(programme: Programme, noise: float) -> Answer:
    """Solve from values alone, down to a trust region that suits their relative noise."""
    rows, limits = programme.constraints, programme.limits
    constraint = NonlinearConstraint(lambda x: programme.values(x, rows), *limits)
    found = minimize(
        programme.objective,
        programme.start,
        method="COBYQA",
        bounds=np.transpose(programme.bounds),
        constraints=[constraint] if rows.size else [],
        options={"final_tr_radius": noise ** (1 / 3) / 100, "feasibility_tol": 10 * noise},
    )
    return Answer(found.x, bool(found.success), False, f"status {found.status}")


def ipopt(programme: Programme) -> Answer:
    """Solve with exact second derivatives if there are any, and else with limited memory."""
    import ipyopt

    rows, count = programme.constraints, programme.start.size
    triangle, curvature = np.tril_indices(count), programme.curvature

    def filling(function: Callable[..., np.ndarray]) -> Callable[..., None]:
        def fill(x: np.ndarray, *others: Any) -> None:
            others[-1][:] = np.ravel(function(x.copy(), *others[:-1]))

        return fill

    def hessian(x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        assert curvature is not None
        return curvature(x, np.append(np.full(programme.terms, weight), multipliers))[triangle]

    problem = ipyopt.Problem(
        count,
        *programme.bounds,
        rows.size,
        *programme.limits,
        np.divmod(np.arange(rows.size * count), count),
        triangle,
        lambda x: programme.objective(x.copy()),
        filling(programme.gradient),
        filling(lambda x: programme.values(x, rows)),
        filling(lambda x: programme.jacobian(x, rows)),
        filling(hessian) if curvature else None,
        ipopt_options={"print_level": 0, "sb": "yes", "max_iter": _ITERATIONS},
    )
    x, _, status = problem.solve(programme.start.copy())
    return Answer(x, status in _SOLVED, status in _DENIED, f"status {status}")
