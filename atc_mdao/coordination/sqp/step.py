"""The step of SQP: Newton's, on a working set that a convex quadratic programme finds."""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.sqp.interior_point import solve_convex
from atc_mdao.coordination.sqp.kkt import KKTSystem
from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets, largest


class WorkingSet:
    """A quadratic programme with the limits at ``sides`` held as equalities, factorised."""

    def __init__(self, quadratic: Quadratic, sides: np.ndarray) -> None:
        self.sides = sides
        self.free = sides[: quadratic.count] == 0
        self.active = sides[quadratic.count :] != 0
        self.system = KKTSystem(
            quadratic.hessian.select(self.free, self.free),
            quadratic.jacobian.select(self.active, self.free),
            quadratic.softness[self.active],
        )

    def step(self, quadratic: Quadratic, guess: np.ndarray) -> Step:
        """Return Newton's step. Where multipliers are not unique, they stay near ``guess``."""
        count, jacobian = quadratic.count, quadratic.jacobian
        limits = np.where(self.sides > 0, quadratic.upper, quadratic.lower)
        u = np.where(self.free, 0.0, limits[:count])
        of_rows = guess[count:] * self.active

        def lagrangian_gradient() -> np.ndarray:
            return quadratic.gradient + quadratic.hessian.times(u) + jacobian.weighted_rows(of_rows)

        missing = limits[count:] - jacobian.times(u) + quadratic.softness * of_rows
        forces = -lagrangian_gradient()[self.free]
        u[self.free], change = self.system.solve(forces, missing[self.active])
        of_rows[self.active] += change
        multipliers = np.concatenate([-lagrangian_gradient() * ~self.free, of_rows])
        return Step(u, multipliers, self.sides)

    def response(self, forces: np.ndarray) -> np.ndarray:
        """Return how far the minimum moves when ``forces`` are taken from the gradient."""
        u = np.zeros(forces.size)
        u[self.free] = self.system.solve(forces[self.free], np.zeros(self.active.sum()))[0]
        return u


def find_step(
    quadratic: Quadratic, working: WorkingSet, guess: np.ndarray, radius: float
) -> tuple[Step, WorkingSet]:
    """Take Newton's step if the working set is still right, and otherwise find the right one.

    Limits that the trust region cannot meet are relaxed to what a normal step reaches (Byrd and
    Omojokun). A convexified programme within those limits then shows which are active.
    """
    boxed = quadratic.within(radius)
    step = working.step(quadratic, guess)
    if _is_feasible(step, boxed) and _has_right_signs(step, boxed):
        return step, working

    normal = _normal_step(quadratic.within(SQP.normal_share * radius))
    left = boxed.excess(normal)
    reached = boxed.limited(normal)
    violation = largest(boxed.excess(np.zeros(boxed.count)))
    relaxed = largest(left) > max(SQP.relaxed_share * violation, SQP.slack)
    # An equality moves to where the normal step gets, since a sliver would upset the solver.
    moved = (left != 0) & (boxed.lower == boxed.upper)
    lower = np.where(moved | (left < 0), reached, boxed.lower)
    upper = np.where(moved | (left > 0), reached, boxed.upper)
    reachable = replace(boxed, lower=lower, upper=upper)

    damping = _damping(reachable)
    safe = solve_convex(reachable, damping) or solve_convex(reachable, damping + SQP.rescue_damping)
    if safe is None:
        return Step(normal, guess, working.sides, relaxed=True), working
    step, working = _polished(safe, reachable if relaxed else boxed)
    # The box is no limit of the problem.
    on_box = np.where(step.sides > 0, boxed.upper < quadratic.upper, boxed.lower > quadratic.lower)
    sides = np.where(on_box, 0, step.sides)
    multipliers = np.where(on_box, 0.0, step.multipliers)
    if on_box.any():
        working = WorkingSet(quadratic, sides)
    return replace(step, multipliers=multipliers, sides=sides, relaxed=relaxed), working


def _normal_step(quadratic: Quadratic) -> np.ndarray:
    """Return the step of least squared violation."""
    count, zeros = quadratic.count, np.zeros(quadratic.count)
    violation = largest(quadratic.excess(zeros))
    if violation <= SQP.slack:
        return zeros
    # In units of the violation, so that the solver's tolerance is relative to it.
    lower = np.where(quadratic.hard, quadratic.lower, -np.inf) / violation
    upper = np.where(quadratic.hard, quadratic.upper, np.inf) / violation
    flat = Triplets.of_diagonal(zeros)
    softness = quadratic.hard[count:].astype(float)
    squares = Quadratic(zeros, flat, quadratic.jacobian, lower, upper, softness)
    found = solve_convex(squares, SQP.normal_damping)
    return zeros if found is None else violation * found.u


def _damping(quadratic: Quadratic) -> float:
    """Return the damping that makes the programme convex where its equalities hold."""
    equal = (quadratic.lower == quadratic.upper)[quadratic.count :]
    jacobian = quadratic.jacobian.select(equal, np.ones(quadratic.count, bool))
    softness = np.maximum(quadratic.softness[equal], SQP.qp_softness)
    return KKTSystem(quadratic.hessian, jacobian, softness).damping


def _polished(safe: Step, quadratic: Quadratic) -> tuple[Step, WorkingSet]:
    """Go from the convex programme's step, ``safe``, towards Newton's on its working set.

    The step is safe + share·(newton − safe), with the largest share that breaks no linearised
    limit. It is kept only if the quadratic objective is no worse there.
    """
    working = WorkingSet(quadratic, safe.sides)
    newton = working.step(quadratic, safe.multipliers)
    if _is_feasible(newton, quadratic):
        if _has_right_signs(newton, quadratic):
            return newton, working
        share = 1.0
    else:
        excess = np.abs(quadratic.excess(newton.u))
        broken = excess > SQP.slack
        moves = np.abs(quadratic.limited(newton.u - safe.u))[broken]
        share = 1 - float(np.max(excess[broken] / np.maximum(moves, excess[broken]), initial=0.0))
    u = safe.u + share * (newton.u - safe.u)
    if share and quadratic.value(u) <= quadratic.value(safe.u) + SQP.slack:
        return replace(safe, u=u), working
    return safe, working


def _is_feasible(step: Step, quadratic: Quadratic) -> bool:
    return largest(quadratic.excess(step.u)) <= SQP.slack


def _has_right_signs(step: Step, quadratic: Quadratic) -> bool:
    wrong = (step.multipliers * step.sides < -SQP.slack) & (quadratic.lower < quadratic.upper)
    return not wrong.any()
