"""Solves a convex quadratic programme with PIQP, to find which limits are active."""

import numpy as np
import piqp

from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets, largest


def solve_convex(quadratic: Quadratic, damping: float) -> Step | None:
    """Return the minimum with ``damping`` on the Hessian's diagonal, or None if PIQP finds none.

    The programme must be feasible, so None means numerical trouble and is never a diagnosis.
    """
    count, soft = quadratic.count, np.flatnonzero(quadratic.softness)
    size, rows = count + soft.size, quadratic.softness.size
    # A soft row gets a slack variable, scaled so that neither of its coefficients is large.
    reach = np.minimum(np.sqrt(quadratic.softness[soft]), 1.0)
    slacks = Triplets(soft, np.arange(soft.size), -reach, (rows, soft.size))
    diagonal = np.concatenate([np.full(count, damping), reach**2 / quadratic.softness[soft]])
    blocks = [(quadratic.hessian, 0, 0), (Triplets.of_diagonal(diagonal), 0, 0)]
    hessian = Triplets.assemble(blocks, (size, size))
    jacobian = Triplets.assemble([(quadratic.jacobian, 0, 0), (slacks, 0, count)], (rows, size))

    lower, upper = quadratic.lower[count:], quadratic.upper[count:]
    equal, every = lower == upper, np.ones(size, bool)
    # A limit that no step within the bounds can reach only makes the programme harder.
    longest = np.maximum(np.abs(quadratic.lower[:count]), np.abs(quadratic.upper[:count]))
    furthest = quadratic.jacobian.absolute().times(longest)
    lower = np.where(~equal & (lower < -furthest), -np.inf, lower)
    upper = np.where(~equal & (upper > furthest), np.inf, upper)
    ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    matrices = hessian, jacobian.select(equal, every), jacobian.select(ranged, every)
    dense = size + rows <= SQP.largest_dense // 2
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    cost, equalities, ranges = (
        np.asfortranarray(matrix.dense()) if dense else matrix.compressed() for matrix in matrices
    )
    settings = solver.settings
    free = np.full(soft.size, np.inf)
    settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_rel = SQP.qp_tolerance
    settings.eps_duality_gap_abs = SQP.qp_tolerance
    settings.max_iter = SQP.qp_iterations
    solver.setup(
        cost,
        np.concatenate([quadratic.gradient, np.zeros(soft.size)]),
        equalities,
        upper[equal],
        ranges,
        lower[ranged],
        upper[ranged],
        np.concatenate([quadratic.lower[:count], -free]),
        np.concatenate([quadratic.upper[:count], free]),
    )
    solver.solve()

    # Whatever the status, the last iterate serves if it is feasible: the caller tests the step.
    found = solver.result
    u = np.clip(found.x[:count], quadratic.lower[:count], quadratic.upper[:count])
    multipliers = np.concatenate([(found.z_bu - found.z_bl)[:count], np.zeros(rows)])
    multipliers[count:][equal], multipliers[count:][ranged] = found.y, found.z_u - found.z_l
    feasible = largest(quadratic.excess(u)) <= SQP.qp_tolerance**0.5
    if not (feasible and np.isfinite(multipliers).all()):
        return None
    values = quadratic.limited(u)
    room = np.where(multipliers > 0, quadratic.upper - values, values - quadratic.lower)
    sides = np.where(np.abs(multipliers) > room, np.sign(multipliers), 0).astype(int)
    sides[quadratic.lower == quadratic.upper] = 1
    return Step(u, multipliers * (sides != 0), sides)
