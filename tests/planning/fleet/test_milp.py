import sys
from itertools import product

import numpy as np
import pytest

from atc_mdao import InputError
from atc_mdao.planning.fleet.milp import Milp
from atc_mdao.planning.fleet.relax_and_fix import relax_and_fix
from atc_mdao.planning.fleet.settings import FLEET, Effort


def knapsack():
    milp = Milp()
    taken = milp.variables([10, 13, 7], upper=1, whole=True)
    milp.limits((taken, [4, 6, 3]), high=9)
    return milp


def test_the_optimum_is_found_with_no_standard_output(monkeypatch, capfd):
    monkeypatch.setattr(sys, "stdout", None)
    values, gain, proven = knapsack().solve(Effort(0.0, 100, 1), -np.inf)
    assert proven
    assert (values.tolist(), gain) == ([0, 1, 1], pytest.approx(20))
    assert capfd.readouterr().out == ""


def test_none_means_that_nothing_gains_enough():
    assert knapsack().solve(Effort(0.0, 100, 1), 20.5) is None


def test_a_node_limit_with_no_incumbent_is_not_infeasibility():
    # Market split: feasible by construction, and no heuristic finds the split at the root.
    random = np.random.default_rng(0)
    weights, split = random.integers(1, 100, (3, 16)), random.integers(0, 2, 16)
    milp = Milp()
    taken = milp.variables(np.zeros(16), upper=1, whole=True)
    for row in weights:
        milp.limits((taken, row), low=row @ split, high=row @ split)
    values = milp.solve(Effort(0.0, 1, 1), -np.inf).values
    assert (weights @ values).tolist() == (weights @ split).tolist()


@pytest.mark.parametrize(
    "change",
    [
        lambda milp: milp.limits(([0, 1], [1e16, 1]), high=1),
        lambda milp: milp.limits(([0, 0], [1, 1]), high=1),
        lambda milp: milp.limits(([0, 1], [np.nan, 1]), high=1),
        lambda milp: milp.limits(([0, 7], [1, 1]), high=1),
        lambda milp: milp.variables([np.nan]),
        lambda milp: milp.variables([1e25]),
    ],
)
def test_what_highs_would_leave_out_is_refused(change):
    with pytest.raises(InputError, match="cannot hold"):
        change(knapsack())


def test_a_tiny_coefficient_still_limits():
    milp = Milp()
    milp.limits((milp.variables([1.0], upper=1e13), [1e-10]), high=5)
    assert milp.solve(FLEET.exact, -np.inf).gain == pytest.approx(5e10)


def test_relax_and_fix_finds_the_best_fleet_and_set_ups():
    worth, most, set_up_time = np.array([9.0, 7, 4, 3]), np.array([3.0, 5, 4, 6]), 2.0
    milp = Milp()
    made = milp.variables(worth)
    set_ups = milp.variables(np.full(4, -1.0), upper=1, whole=True)
    machines = milp.variables([-18.0], upper=4, whole=True)
    milp.limits((made[:, None], 1.0), (set_ups[:, None], -most[:, None]), high=0.0)
    milp.limits((made, 1.0), (set_ups, set_up_time), (machines, -6.0), high=0.0)

    def profit(count, jobs):
        left = 6.0 * count - set_up_time * sum(jobs)
        done = np.diff(np.minimum(np.cumsum(most * jobs), left), prepend=0.0)
        return worth @ done - sum(jobs) - 18 * count if left >= 0 else -np.inf

    best = max(profit(count, jobs) for count in range(5) for jobs in product((0, 1), repeat=4))
    assert relax_and_fix(milp, set_ups, None, FLEET.exact, -np.inf).gain == pytest.approx(best)
    assert relax_and_fix(milp, set_ups, np.ones(4), FLEET.exact, best + 0.5) is None
