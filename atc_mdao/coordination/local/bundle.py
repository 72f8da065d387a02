"""Finishes a solve at a kink, where one gradient always promises a gain that no step gives.

This is a proximal bundle method (Kiwiel, 1985). Gradients from around the point are cutting
planes. If no step is downhill for all of them at once, some mean of them is level.
"""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.blackbox.differences import central_jacobian
from atc_mdao.coordination.local.curvature import Curvature
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.interior_point import solve_convex
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets


def descend_along_kinks(
    problem: LocalProblem, iterate: Iterate[States]
) -> tuple[Iterate[States], bool]:
    """Go downhill along any kinks, and say whether that ends at an optimum.

    The Jacobian there is the bundle's mean, so that the optimality test sees it too.
    """
    iterate = _centred(iterate, iterate.state[0].point)
    random, count = np.random.default_rng(0), iterate.quadratic.count
    bundle: list[Point] = []
    u = np.zeros(count)
    proximity = 1.0
    centre = iterate.state[0].point
    for _ in range(LOCAL.bundle_steps + LOCAL.bundle_steps_a_variable * count):
        # Right on the kink, differences would mix the two sides into a gradient of neither.
        near = iterate.try_step(u + LOCAL.off_kink * random.uniform(-1, 1, count))
        steps = LOCAL.kink_difference_step * iterate.scales.variables
        point = central_jacobian(problem, near[0].point, steps) if near else None
        if point is None:
            break
        bundle.append(point)
        if (found := _bundle_step(iterate, bundle, proximity)) is None:
            break
        u, promise, shares = found
        centre = replace(iterate.state[0].point, derivatives=_mean(bundle, shares))
        if promise <= LOCAL.level**2:
            return _centred(iterate, centre), True
        trial = iterate.try_step(u)
        gain = iterate.gain_at(trial)
        if trial and gain > SQP.acceptable * promise:
            centre = replace(trial[0].point, derivatives=centre.derivatives)
            iterate = _centred(iterate, centre)
            u = np.zeros(count)
            if gain > SQP.good * promise:
                proximity /= SQP.radius_factor
        elif gain < -promise:
            proximity = min(2 * proximity, LOCAL.most_proximity)
    return _centred(iterate, centre), False


def _centred(iterate: Iterate[States], point: Point) -> Iterate[States]:
    """Move, and forget what was measured across the kink, which would shrink the scales."""
    flat = Curvature.zero((point.rows.size, point.x.size))
    state = replace(iterate.state[0], point=point, curvature=flat, has_kinks=True)
    return Iterate(iterate.programme, (state,), 1.0, iterate.given_magnitude)


def _mean(bundle: list[Point], shares: np.ndarray) -> Triplets:
    parts = [
        (point.jacobian.with_values(share * point.jacobian.values), 0, 0)
        for point, share in zip(bundle, shares, strict=True)
    ]
    return Triplets.assemble(parts, bundle[0].jacobian.shape).merged()


def _bundle_step(
    iterate: Iterate[States], bundle: list[Point], proximity: float
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """Return the best step for the highest cutting plane, its gain, and each plane's share."""
    quadratic, scales, state = iterate.quadratic, iterate.scales, iterate.state[0]
    count, cuts, rows = quadratic.count, len(bundle), quadratic.softness.size
    # The planes are of the Lagrangian, less what the programme's linearised rows account for.
    centre, multipliers = state.point, state.row_multipliers / scales.magnitude
    known = centre.jacobian.weighted_rows(np.append(0.0, multipliers[1:]))
    gradients = np.array([point.jacobian.weighted_rows(multipliers) for point in bundle])
    moves = np.array([point.x - centre.x for point in bundle])
    rises = np.array([point.rows - centre.rows for point in bundle]) @ multipliers
    errors = np.abs((gradients * moves).sum(axis=1) - rises)
    errors = np.maximum(errors, LOCAL.locality * ((moves / scales.variables) ** 2).sum(axis=1))

    # One more variable is the height of the highest plane.
    planes = Triplets.of(np.column_stack([(gradients - known) * scales.variables, -np.ones(cuts)]))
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
