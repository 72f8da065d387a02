"""The local optimiser's steps and the coordination's leaps, against direct solutions."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.optimize import LinearConstraint, minimize

from atc_mdao import CoordinationState, Sweep
from atc_mdao.coordination.local.curvature import Curvature
from atc_mdao.coordination.local.quadratic import Quadratic
from atc_mdao.coordination.local.step import Face, find_step
from atc_mdao.coordination.methods.newton import Linearised


@pytest.mark.parametrize("seed", range(10))
def test_a_step_solves_a_convex_quadratic_programme(seed):
    random = np.random.default_rng(seed)
    root, normals = random.normal(size=(6, 6)), random.normal(size=(3, 6))
    hessian = root @ root.T + np.eye(6)
    hessian[0, 1:] = hessian[1:, 0] = normals[:, 0] = 0.0
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    lower, upper = -random.uniform(0, 0.5, 9), random.uniform(0, 0.5, 9)
    quadratic = Quadratic(3 * random.normal(size=6), hessian, normals, lower, upper)

    step, _ = find_step(quadratic, Face(quadratic, np.zeros(9, int)), radius=1e6)

    limits = LinearConstraint(np.vstack([np.eye(6), normals]), lower, upper)
    best = minimize(quadratic.value, np.zeros(6), method="SLSQP", constraints=limits, tol=1e-13)
    assert step.u == pytest.approx(best.x, abs=1e-5)


def test_a_step_splits_the_difference_between_constraints_that_conflict():
    lower, upper = np.array([-9, 1.0, -np.inf]), np.array([9, np.inf, 0.0])
    quadratic = Quadratic(np.zeros(1), np.eye(1), np.ones((2, 1)), lower, upper)
    step, _ = find_step(quadratic, Face(quadratic, np.zeros(3, int)), radius=5.0)
    assert step.relaxed
    assert step.u == pytest.approx([0.5], abs=1e-5)


def test_secants_recover_an_indefinite_hessian():
    hessian = np.array([[2.0, 1.0, 0.0], [1.0, -3.0, 0.5], [0.0, 0.5, 1.0]])
    curvature = Curvature(np.arange(1), np.arange(3), np.zeros((1, 3, 3)), np.ones((1, 3)))
    for step in np.random.default_rng(0).normal(size=(8, 3)):
        curvature.update(step, (hessian @ step)[None], np.ones(3))
    assert curvature.lagrangian(np.ones(1)) == pytest.approx(hessian)


def swept(leader, follower, weight=2.0, anchor=0.3, multiplier=0.7):
    """One sweep of leader·(x − 1)²/2 and follower·(x − 5)²/2, worked by hand."""
    first = (leader - multiplier + weight * anchor) / (leader + weight)
    second = (5 * follower + multiplier + weight * first) / (follower + weight)
    compliance = sparse.diags_array([1 / (leader + weight), 1 / (follower + weight)])
    state = CoordinationState(*np.array([[anchor], [multiplier], [weight]]))
    return Linearised(state, Sweep(np.r_[first], np.r_[second], 0.0, np.ones(1), 1.0, compliance))


def test_an_undamped_leap_lands_on_the_optimum_of_two_quadratics():
    anchors, multipliers = swept(1.0, 3.0).leap(0.0)
    assert anchors == pytest.approx([4.0])
    assert multipliers == pytest.approx([-3.0])


def test_the_curvature_of_the_whole_is_the_sum_of_its_parts():
    assert swept(-1.0, 3.0).downward_bend(1e-3) is None
    assert swept(-1.0, 0.5).downward_bend(1e-3)[0] == pytest.approx(0.5 / 2.0, rel=1e-3)
