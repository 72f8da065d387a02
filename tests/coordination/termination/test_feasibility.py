"""What counts as feasible, and as settled, where sizes differ by many orders."""

import numpy as np
import pytest

from atc_mdao import Outcome

from ..models import hierarchy, near, objective, pair, part, set_up, solve


@pytest.mark.parametrize(("size", "clearance"), [(1e7, 10.0), (1.0, 1e-7), (1e4, 0.01)])
@pytest.mark.parametrize("form", ["limit", "ref"])
def test_a_clearance_between_large_values_holds_as_a_clearance(size, clearance, form):
    free = {name: {"lower": size / 2, "upper": 2 * size} for name in "pq"}
    cost = part(f"f = 1 + ((p + q) / {2 * size} - 1)**2", free, p=size, q=size)
    offset = clearance if form == "ref" else 0.0
    flow = part(f"drop = p - q - {offset}", free, p=size, q=size)
    flow.add_constraint("drop", lower=clearance - offset, ref=offset or None)
    problem = solve(hierarchy("a.p b.p", "a.q b.q", a=cost, b=flow))
    assert problem["a.p"] - problem["a.q"] >= 0.99 * clearance


@pytest.mark.parametrize(
    ("width", "limit"), [("0.1*n", 0.3), ("0.1*n - 0.3", 0), ("0.1*n*2**30", 0.3 * 2**30)]
)
@pytest.mark.filterwarnings("ignore:.*do not depend on any design variables")
def test_a_constant_that_misses_its_limit_by_rounding_holds(width, limit):
    b = part(f"f = (x - 3)**2; width = {width}", n=3.0)
    b.add_constraint("width", upper=limit)
    problem = solve(pair(b=b))
    assert problem["b.width"] > limit and objective(problem) == near(2)


@pytest.mark.filterwarnings("ignore:.*do not depend on any design variables")
def test_a_constant_that_misses_a_tiny_limit_by_more_does_not():
    b = part("f = (x - 3)**2; width = 1e-12*n", n=3.0)
    b.add_constraint("width", upper=2.9e-12)
    assert set_up(pair(b=b)).run_driver().outcome is Outcome.INFEASIBLE_SUBPROBLEM


@pytest.mark.parametrize("size", [1e6, 1e8, 1e10])
def test_a_large_variable_hides_no_small_one(size):
    free = {"a": {"lower": 0, "upper": 2 * size}, "b": {"lower": 0, "upper": 5}}
    cost = part(f"f = (a - {size} - 0.2)**2 + (b - 0.4)**2", free, a=size, b=2.5)
    room = part(f"g = a + b - {size} - 3", free, a=size, b=2.5)
    problem = solve(hierarchy("cost.a room.a", "cost.b room.b", cost=cost, room=room))
    assert (problem["cost.a"] - size, problem["cost.b"]) == pytest.approx((0.2, 0.4), abs=1e-4)


@pytest.mark.parametrize("rules", ["h = x[0]**2", "h = x[0]**3"])
def test_a_link_closes_on_a_degenerate_zero(rules):
    start, free = np.array([1.0, 0.0]), {"x": {}}
    b = part(rules, free, x=start)
    b.add_constraint("h", equals=0.0)
    problem = solve(pair(part("f = (x[1] - 1)**2", free, x=start), b), max_iterations=60)
    assert problem["a.x"] == pytest.approx([0, 1], abs=1e-4)
