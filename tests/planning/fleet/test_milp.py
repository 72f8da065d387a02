import sys

import numpy as np
import pytest

from atc_mdao.planning.fleet.milp import Milp


def knapsack():
    milp = Milp()
    taken = milp.variables([10, 13, 7], upper=1, whole=True)
    milp.limits((taken, [4, 6, 3]), high=9)
    return milp


def test_the_optimum_is_found_with_no_standard_output(monkeypatch, capfd):
    monkeypatch.setattr(sys, "stdout", None)
    values, gain, proven = knapsack().solve(0.0, 100, -np.inf)
    assert proven
    assert (values.tolist(), gain) == ([0, 1, 1], pytest.approx(20))
    assert capfd.readouterr().out == ""


def test_none_means_that_nothing_gains_enough():
    assert knapsack().solve(0.0, 100, 20.5) is None


def test_a_node_limit_with_no_incumbent_is_not_infeasibility():
    # Market split: feasible by construction, and no heuristic finds the split at the root.
    random = np.random.default_rng(0)
    weights, split = random.integers(1, 100, (3, 16)), random.integers(0, 2, 16)
    milp = Milp()
    taken = milp.variables(np.zeros(16), upper=1, whole=True)
    for row in weights:
        milp.limits((taken, row), low=row @ split, high=row @ split)
    values = milp.solve(0.0, 1, -np.inf).values
    assert (weights @ values).tolist() == (weights @ split).tolist()
