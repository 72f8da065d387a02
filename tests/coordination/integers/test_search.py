"""Branch and bound against optima worked out by hand, published, or enumerated."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import Outcome
from atc_mdao.cases.benchmarks.random_mixed import RandomProblem
from atc_mdao.cases.textbook import pressure_vessel, process_synthesis
from atc_mdao.coordination.model.replicas import GroupReplica

from ..models import around, hierarchy, near, objective, pair, part, run, set_up, solve


def uneven(**options):
    """(x - 1)² + (x - 3.6)² is least at 2.3, and is 3.56 at 2."""
    return pair(b=part("f = (x - 3.6)**2"), **options)


def knapsack(sign=1):
    """Most 5x + 4y with 6x + 5y ≤ 16. Relaxed, it is 13.33 at (2.67, 0); whole, 13 at (1, 2)."""
    box = {name: {"lower": 0, "upper": 5} for name in "xy"}
    value = part(f"h = {-sign} * (5*x + 4*y)", box)
    value.add_objective("h", scaler=sign)
    return hierarchy("a.x b.x", "a.y b.y", a=value, b=part("g = 6*x + 5*y - 16", box))


class Fragile(om.ExplicitComponent):
    """(x - 3)², which cannot be run near ``hole``."""

    def __init__(self, hole):
        super().__init__()
        self.hole = hole

    def setup(self):
        self.add_input("x", 1.0)
        self.add_output("f")
        self.declare_partials("f", "x", method="cs")

    def compute(self, inputs, outputs):
        if abs(inputs["x"].real - self.hole) < 0.05:
            raise om.AnalysisError("no mesh")
        outputs["f"] = (inputs["x"] - 3) ** 2


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({"integers": ["a.x"]}, 2),
        ({"integers": ["b.comp.x", "a.x"]}, 2),
        ({"choices": {"b.x": [3.1, 0.7, 99, 0.7]}}, 3.1),
        ({"choices": {"a.x": np.array([0.7])}}, 0.7),
        ({"choices": {"a.x": [1, 2.5, 4]}, "integers": ["b.x"]}, 1),
        ({"choices": {"a.x": range(5), "b.x": (0, 2.3, 4)}}, 4),
    ],
)
def test_every_copy_ends_at_exactly_the_best_allowed_value(options, best):
    problem = solve(uneven(), **options)
    assert problem["a.x"] == problem["b.x"] == best
    assert problem.driver.result.bound == objective(problem)
    assert objective(problem) == near((best - 1) ** 2 + (best - 3.6) ** 2, 1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_optimum_that_rounding_misses(sign):
    steps = []
    problem = solve(knapsack(sign), integers=["a.x", "b.y"], callback=steps.append)
    result = problem.driver.result
    assert (problem["b.x"], problem["a.y"]) == (1, 2)
    assert objective(problem) == result.bound == steps[-1].best == -13 * sign
    assert result.nodes == max(step.node for step in steps) > 3
    assert [step.iteration for step in steps] == list(range(1, result.iter_count + 1))
    bounds = [sign * step.bound for step in steps if np.isfinite(step.bound)]
    assert bounds[0] == near(-40 / 3) and np.all(np.diff(bounds) > -1e-9)
    # The model's own bounds are untouched, so a second run finds the relaxed optimum.
    problem.driver.options["integers"] = []
    assert objective(run(problem)) == near(-sign * 40 / 3)
    assert problem.driver.result.nodes == 1


def test_some_entries_of_an_array_in_the_units_of_its_declaration():
    free = {"x": {"lower": 0, "upper": 90, "units": "cm", "indices": [0, 2], "ref": 7}}
    a = part("f = sum((x - 0.123)**2)", free, x={"val": np.full(3, 0.5), "units": "m"})
    b = part("f = ((x - 181) / 1000)**2", {"x": {"upper": 149}}, x={"units": "mm"})
    problem = solve(pair(a, b, target_indices=[2]), integers=["a.x"])
    assert problem.get_val("a.x", units="cm") == pytest.approx([12, 50, 14], rel=1e-14)
    assert problem["b.x"] == pytest.approx(140, rel=1e-14)


@pytest.mark.parametrize(
    ("a", "b", "link", "best"),
    [
        ("f = -x; g = 0.1*x - 0.3", "f = -x", "a.x b.x", 3),
        ("f = -x; g = 0.1*x - 0.2999999", "f = -x", "a.x b.x", 2),
        ("f = (x - 3.2)**2", "y = 0.1*x / 0.1", "a.x b.y", 3),
    ],
)
def test_a_limit_that_allowed_values_meet_but_for_rounding(a, b, link, best):
    assert solve(pair(part(a), part(b), link), integers=["a.x", "b.x"])["a.x"] == best


def test_prices_are_those_with_the_discrete_values_fixed():
    a = part("f = (n - 1.4)**2 + (y - 9)**2; g = y - 2*n", "n y")
    problem = solve(pair(a, part("f = (x - 1)**2"), "a.y b.x"), choices={"a.n": [1, 2, 7]})
    # With n = 2, y stops at 4, where the slope is 2(4 - 9) + 2(4 - 1).
    assert problem.driver.result.limit_prices == {"a.g": near(-4)}


def test_an_integer_linked_to_a_computed_response_with_a_local_optimizer():
    b = part("f = (x - 1.9)**2; y = x**2", {"x": {"lower": 0.1, "upper": 9}})
    optimizer = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem = solve(pair(part("f = (x - 2.6)**2"), b, "a.x b.y", optimizer), integers=["a.x"])
    assert problem["a.x"] == 3 and problem["b.x"] == near(3**0.5)


def test_workers_give_the_same_search():
    results = [solve(knapsack(), integers=["a.x", "a.y"], workers=n).driver.result for n in (1, 2)]
    assert len({(each.bound, each.nodes, each.iter_count) for each in results}) == 1


def test_a_worker_sets_a_subproblem_up_once_for_all_nodes(monkeypatch):
    problem, built, set_up_replica = set_up(uneven(), integers=["a.x"]), [], GroupReplica.set_up
    monkeypatch.setattr(GroupReplica, "set_up", lambda x: built.append(x.name) or set_up_replica(x))
    with ThreadPoolExecutor(1) as problem.driver.options["workers"]:
        assert run(problem).driver.result.nodes > 2
    assert built == ["a", "b"]


def test_at_the_node_limit_the_model_holds_the_best_point():
    problem = set_up(knapsack(), integers=["a.x", "a.y"], max_nodes=7)
    result = problem.run_driver()
    assert not result.success and result.outcome is Outcome.NODE_LIMIT and result.nodes == 7
    x, y = problem["a.x"].item(), problem["a.y"].item()
    assert x.is_integer() and y.is_integer() and 6 * x + 5 * y <= 16
    assert -40 / 3 - 1e-9 <= result.bound < -13 <= objective(problem) == -5 * x - 4 * y


@pytest.mark.parametrize(
    ("b", "cause"),
    [
        (part("g = (x - 2.5)**2 - 0.04"), "in any branch"),
        (part("g = 11 - x"), "even between the allowed values"),
        (part("f = x", {"x": {"lower": 2.2, "upper": 2.8}}, x=2.5), "'a.x' has no allowed value"),
    ],
)
def test_no_allowed_point(b, cause):
    result = set_up(pair(b=b), integers=["a.x"]).run_driver()
    assert not result.success and result.outcome is Outcome.NO_ALLOWED_POINT
    assert cause in result.message and result.bound == np.inf


def test_a_failed_node_that_may_be_better_withholds_success():
    problem = set_up(pair(part("f = (x - 1.6)**2"), around(Fragile(2))), integers=["a.x"])
    result = problem.run_driver()
    assert not result.success and (result.outcome, result.culprit) == (Outcome.FAILED_ANALYSIS, "b")
    assert problem["b.x"] == 3 and objective(problem) == near(1.96)
    assert result.bound == near(0.98) and "no mesh" in result.message


def test_failed_nodes_alone_are_not_called_infeasible():
    result = set_up(uneven(), integers=["a.x"], max_iterations=1).run_driver()
    assert result.outcome is not Outcome.NO_ALLOWED_POINT and result.nodes < 20


@pytest.mark.parametrize("case", [pressure_vessel, process_synthesis])
def test_published_optimum(case):
    assert objective(solve(case.build(), **case.DISCRETE)) == pytest.approx(case.OPTIMUM, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_random_convex_hierarchy_equals_enumeration(seed):
    case = RandomProblem(seed, count=2)
    problem = solve(case.build(), **case.options)
    assert objective(problem) == pytest.approx(case.enumerate(), rel=1e-5)
    for name, allowed in case.allowed.items():
        (value,) = {problem[copy].item() for copy in case.copies(name)}
        assert value in allowed


def test_the_best_values_are_claimed_only_with_their_condition():
    assert "if the relaxation is convex" in solve(uneven(), integers=["a.x"]).driver.result.message
