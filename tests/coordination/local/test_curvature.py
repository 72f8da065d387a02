"""Second derivatives from coloured probes and secants, against exact ones."""

import numpy as np
import pytest

from atc_mdao.coordination.local.curvature import curved_keys
from atc_mdao.coordination.local.sparsity import measure_curvature
from atc_mdao.coordination.sqp.triplets import Triplets


def measured(hessians):
    """Measure rows x·H·x/2 at x = 1, and count the probes."""
    ones, probes = np.ones(hessians.shape[1]), []

    def probe(variables):
        steps = np.zeros(ones.size)
        steps[variables] = 1e-3 * np.random.default_rng(0).uniform(1, 2, ones.size)[variables]
        probes.append(steps)
        return steps, Triplets.of(hessians @ (ones + steps))

    here = Triplets.of(hessians @ ones + 0.0)
    keys = curved_keys(here, probe(np.arange(ones.size))[1], ones)
    return measure_curvature(here, keys, probe, np.ones(len(hessians)), ones), len(probes)


def banded(count, width, seed=0):
    cells = np.random.default_rng(seed).uniform(1, 2, (count, count))
    return np.triu(np.tril(cells + cells.T, width), -width)


@pytest.mark.parametrize(("width", "most_probes"), [(0, 20), (2, 50), (300, 330)])
def test_one_wide_row_takes_probes_by_its_bandwidth(width, most_probes):
    hessian = banded(300, width)
    curvature, probes = measured(hessian[None])
    assert curvature.lagrangian(np.ones(1)).dense() == pytest.approx(hessian, abs=1e-7)
    assert probes <= most_probes


def test_narrow_rows_keep_their_own_hessians():
    hessians = np.zeros((58, 60, 60))
    for row, hessian in enumerate(hessians):
        hessian[row : row + 3, row : row + 3] = banded(3, 2, row)
    curvature, probes = measured(hessians)
    weights = np.random.default_rng(1).normal(size=58)
    expected = np.tensordot(weights, hessians, 1)
    assert curvature.lagrangian(weights).dense() == pytest.approx(expected, abs=1e-7)
    assert probes == 4


def test_secant_reproduces_the_change_in_slopes():
    curvature, _ = measured(banded(5, 4)[None])
    other, ones, step = banded(5, 4, seed=1)[None], np.ones(5), np.linspace(-1, 2, 5)
    jacobians = Triplets.of(other @ ones), Triplets.of(other @ (ones + step))
    updated = curvature.after_step(step, jacobians, np.ones(1), ones).lagrangian(np.ones(1))
    assert updated.times(step) == pytest.approx(other[0] @ step)
    assert updated.dense() == pytest.approx(updated.dense().T)
