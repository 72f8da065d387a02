"""Finishes a solve at a kink, where one gradient always promises a gain that no step gives.

This is a proximal bundle method (Kiwiel, 1985). Gradients from around the point are cutting
planes. If no step is downhill for all of them at once, some mean of them is level.
"""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.local.state import flat_curvature
from atc_mdao.coordination.sqp.interior_point import solve_convex
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets

Model = QuadraticModel[States]


def descend_along_kinks(problem: LocalProblem, model: Model) -> tuple[Model, bool]:
    """Go downhill along any kinks, and say whether that ends at an optimum.

    The Jacobian there is the bundle's mean, so that the optimality test sees it too.
    """
    model = _centred(model, model.state[0].point)
    random, count = np.random.default_rng(0), model.quadratic.count
    bundle: list[Point] = []
    u, proximity, centre = np.zeros(count), 1.0, model.state[0].point
    for _ in range(LOCAL.bundle_steps[0] + LOCAL.bundle_steps[1] * count):
        # Right on the kink, differences would mix the two sides into a gradient of neither.
        near = model.try_step(u + LOCAL.off_kink * random.uniform(-1, 1, count))
        scales = LOCAL.kink_differences * model.scales.variables
        if not (point := near and problem.differentiate(near[0].point, scales, True)):
            break
        bundle.append(point)
        if (found := _bundle_step(model, bundle, proximity)) is None:
            break
        u, promise, shares = found
        centre = replace(model.state[0].point, jacobian=_mean(bundle, shares))
        if promise <= LOCAL.level**2:
            return _centred(model, centre), True
        trial = model.try_step(u)
        gain = model.gain_at(trial)
        if trial and gain > SQP.acceptable * promise:
            centre = replace(trial[0].point, jacobian=centre.jacobian)
            model, u = _centred(model, centre), 0 * u
            proximity /= SQP.radius_factor if gain > SQP.good * promise else 1
        elif gain < -promise:
            proximity = min(2 * proximity, LOCAL.most_proximity)
    return _centred(model, centre), False


def _centred(model: Model, point: Point) -> Model:
    """Move, and forget what was measured across the kink, which would shrink the scales."""
    state = replace(model.state[0], point=point, curvature=flat_curvature(point), has_kinks=True)
    return QuadraticModel(model.programme, (state,), 1.0, model.given_magnitude)


def _mean(bundle: list[Point], shares: np.ndarray) -> Triplets:
    parts = [
        (point.slopes.with_values(share * point.slopes.values), 0, 0)
        for point, share in zip(bundle, shares, strict=True)
    ]
    return Triplets.assemble(parts, bundle[0].slopes.shape).merged()


def _bundle_step(
    model: Model, bundle: list[Point], proximity: float
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """Return the best step for the highest cutting plane, its gain, and each plane's share."""
    quadratic, scales, state = model.quadratic, model.scales, model.state[0]
    count, cuts, rows = quadratic.count, len(bundle), quadratic.softness.size
    # The planes are of the Lagrangian, less what the programme's linearised rows account for.
    centre, prices = state.point, state.row_multipliers / scales.magnitude
    known = centre.slopes.weighted_rows(np.append(0.0, prices[1:]))
    slopes = np.array([point.slopes.weighted_rows(prices) for point in bundle])
    moves = np.array([point.x - centre.x for point in bundle])
    rises = np.array([point.rows - centre.rows for point in bundle]) @ prices
    errors = np.abs((slopes * moves).sum(axis=1) - rises)
    errors = np.maximum(errors, LOCAL.locality * ((moves / scales.variables) ** 2).sum(axis=1))

    # One more variable is the height of the highest plane.
    planes = Triplets.of(np.column_stack([(slopes - known) * scales.variables, -np.ones(cuts)]))
    blocks = [(quadratic.jacobian, 0, 0), (planes, rows, 0)]
    programme = Quadratic(
        np.eye(1, count + 1, count)[0],
        Triplets.of_diagonal(np.append(np.full(count, proximity), 0.0)),
        Triplets.assemble(blocks, (rows + cuts, count + 1)),
        np.append(np.insert(quadratic.lower, count, -np.inf), np.full(cuts, -np.inf)),
        np.append(np.insert(quadratic.upper, count, np.inf), errors),
        np.append(quadratic.softness, np.zeros(cuts)),
    )
    step: Step | None = solve_convex(programme, 0.0)
    if step is None or not (shares := np.maximum(step.multipliers[-cuts:], 0.0)).any():
        return None
    u = step.u[:count]
    promise = abs(step.u[count] + quadratic.soft_cost(quadratic.jacobian.times(u)))
    return u, promise, shares / shares.sum()
