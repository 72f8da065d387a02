"""The inertia of the KKT matrix, against the eigenvalues of the reduced Hessian."""

import numpy as np
import pytest
from scipy.linalg import null_space

from atc_mdao.coordination.sqp.kkt import KKTSystem
from atc_mdao.coordination.sqp.triplets import Triplets


@pytest.mark.parametrize("half", [10, 80], ids=["dense", "sparse"])
@pytest.mark.parametrize("shift", [1.0, -1.0])
@pytest.mark.parametrize("seed", range(4))
def test_variables_with_no_curvature_that_equalities_determine(half, shift, seed):
    random = np.random.default_rng(seed)
    controls, root = random.normal(size=(2, half, half)) * (random.random((half, half)) < 3 / half)
    jacobian = np.hstack([controls, np.eye(half) + 0.3 * np.eye(half, k=1)])
    hessian = np.zeros((2 * half, 2 * half))
    hessian[:half, :half] = root @ root.T + shift * np.eye(half)
    null = null_space(jacobian)
    least = np.linalg.eigvalsh(null.T @ hessian @ null).min()

    system = KKTSystem(Triplets.of(hessian), Triplets.of(jacobian), np.zeros(half))
    assert system.is_convex == (least > 0)
    assert -least < system.damping < max(-10 * least, 1e-6)
