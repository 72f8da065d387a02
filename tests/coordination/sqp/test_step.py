"""The quadratic programme's step, against the conditions that define it."""

import numpy as np
import pytest

from atc_mdao.coordination.sqp.quadratic import Quadratic
from atc_mdao.coordination.sqp.step import WorkingSet, find_step
from atc_mdao.coordination.sqp.triplets import Triplets


def step_of(gradient, hessian, jacobian, lower, upper, radius=1e3):
    gradient, hessian, jacobian, lower, upper = (
        np.array(each, float) for each in (gradient, hessian, jacobian, lower, upper)
    )
    matrices = Triplets.of(hessian), Triplets.of(jacobian)
    quadratic = Quadratic(gradient, *matrices, lower, upper, np.zeros(len(jacobian)))
    working = WorkingSet(quadratic, 1 * (lower == upper))
    return find_step(quadratic, working, np.zeros(lower.size), radius)[0]


@pytest.mark.parametrize("count", [3, 20, 200])
@pytest.mark.parametrize("seed", range(3))
def test_convex_step_meets_the_kkt_conditions(count, seed):
    random, rows = np.random.default_rng(seed), count // 2
    root, jacobian = (random.normal(size=(n, count)) / count**0.5 for n in (count - 1, rows))
    gradient, normals = random.normal(size=count), np.vstack([np.eye(count), jacobian])
    inside, room = normals @ random.uniform(-1, 1, count), random.uniform(0.1, 1, count + rows)
    room[count::3] = 0
    step = step_of(gradient, root.T @ root, jacobian, inside - room, inside + room)

    off = normals @ step.u - inside
    assert np.all(np.abs(off) <= room + 1e-9)
    assert gradient + root.T @ root @ step.u == pytest.approx(-step.multipliers @ normals, abs=1e-7)
    assert step.multipliers * off == pytest.approx(np.abs(step.multipliers) * room, abs=1e-8)


def test_negative_curvature_leads_downhill_and_not_to_the_maximum():
    step = step_of([0.1, 0], [[-1, 0], [0, 1]], np.zeros((0, 2)), [-9, -9], [9, 9], radius=0.1)
    assert -0.1 <= step.u[0] < 0
    assert not step.multipliers.any()


def test_rows_that_contradict_each_other_are_met_half_way():
    step = step_of([0], [[1]], [[1], [1]], [-9, 1, 3], [9, 1, 3])
    assert step.relaxed
    assert step.u == pytest.approx([2], abs=1e-5)
