"""Runs that meet failing analyses or have no answer, and the prices of those that do."""

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import Outcome

from .models import around, hierarchy, near, objective, pair, part, set_up, solve

each_failure = pytest.mark.parametrize("failure", ["nan", "inf", "raise", "overflow"])


class Fragile(om.ExplicitComponent):
    """f = √(1 + (x - 3)²), whose Newton steps overshoot, and which fails outside ``safe``."""

    failures = 0

    def initialize(self):
        self.options.declare("safe")
        self.options.declare("failure")
        self.options.declare("start", -4.0)

    def setup(self):
        self.add_input("x", self.options["start"])
        self.add_output("f")
        self.declare_partials("f", "x")

    def compute(self, inputs, outputs):
        outputs["f"] = np.hypot(1, inputs["x"] - 3)
        if not self.options["safe"](inputs["x"].item()):
            Fragile.failures += 1
            if self.options["failure"] == "raise":
                raise om.AnalysisError("the mesh is tangled")
            if self.options["failure"] == "overflow":
                raise OverflowError("math range error")
            outputs["f"] = float(self.options["failure"])

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = (inputs["x"] - 3) / np.hypot(1, inputs["x"] - 3)


def fragile_pair(optimizer=None, **options):
    Fragile.failures = 0
    a = part("f = 0.01*(x - 3)**2", x=9.0)
    return pair(a, around(Fragile(**options)), optimizer=optimizer)


@each_failure
@pytest.mark.filterwarnings("ignore:.*Trying to record option")
def test_failures_at_trial_points_are_backed_off(failure):
    problem = solve(fragile_pair(safe=lambda x: x < 3.05, failure=failure), recorder="./c.sql")
    assert Fragile.failures
    assert objective(problem) == near(1, 1e-5)
    cases = om.CaseReader("c.sql").get_cases("driver")
    assert all(np.isfinite(case["links.x.multiplier"]) for case in cases)


@pytest.mark.parametrize("optimizer", ["SLSQP", "COBYLA"])
def test_failures_under_a_local_driver(optimizer):
    driver = om.ScipyOptimizeDriver(optimizer=optimizer)
    problem = solve(fragile_pair(driver, safe=lambda x: x < 3.05, failure="raise"))
    assert Fragile.failures
    assert objective(problem) == near(1, 1e-5)


@each_failure
def test_start_that_fails_is_moved(failure):
    problem = solve(fragile_pair(safe=lambda x: x > 0, failure=failure, start=0.0))
    assert objective(problem) == near(1, 1e-5)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("failure", "cause"), [("nan", "'b.f'"), ("raise", "mesh is tangled")])
def test_analysis_that_always_fails(failure, cause, workers):
    model = fragile_pair(safe=lambda x: False, failure=failure)
    result = set_up(model, workers=workers).run_driver()
    assert (result.success, result.outcome) == (False, Outcome.FAILED_ANALYSIS)
    assert result.culprit == "b"
    assert cause in result.message


@each_failure
def test_optimum_behind_a_wall_of_failures(failure):
    problem = set_up(fragile_pair(safe=lambda x: x < 1, failure=failure))
    result = problem.run_driver()
    assert (result.outcome, result.culprit) == (Outcome.FAILED_ANALYSIS, "b")
    assert np.isfinite(objective(problem))


def test_a_bug_in_the_model_is_not_swallowed():
    with pytest.raises(KeyError, match="typo"):
        set_up(fragile_pair(safe=lambda x: {}["typo"], failure="nan")).run_driver()


@pytest.mark.parametrize("constraint", ["1 + x**2", "11 - x", "1 + 0*x"])
def test_infeasible_subproblem(constraint):
    result = set_up(pair(b=part(f"f = (x - 3)**2; g = {constraint}"))).run_driver()
    assert (result.outcome, result.culprit) == (Outcome.INFEASIBLE_SUBPROBLEM, "b")
    assert "'b.g'" in result.message


@pytest.mark.parametrize("objectives", ["", "; f = x**2"])
def test_disjoint_feasible_sets(objectives):
    a, b = part(f"g = x - 1{objectives}"), part(f"g = 2 - x{objectives}")
    model = hierarchy("a.x c.x", a=a, b=b, c=part("f = (x + 1)**2"))
    model.add_link("a.x", "b.x", name="torn")
    result = set_up(model).run_driver()
    assert (result.success, result.outcome) == (False, Outcome.LINKS_DISAGREE)
    assert result.culprit == "torn"
    assert "a.x -> b.x" in result.message


@pytest.mark.parametrize("cost", ["x", "-x**2", "-exp(x)"])
def test_unbounded_problem(cost):
    model = pair(part(f"f = {cost}", {"x": {}}), part("f = 0*x", {"x": {}}))
    result = set_up(model, max_iterations=60).run_driver()
    assert result.outcome in (Outcome.UNBOUNDED, Outcome.ITERATION_LIMIT)
    assert "may need a bound" in result.message


def test_iteration_limit_and_going_on():
    problem = set_up(pair(), max_iterations=2)
    result = problem.run_driver()
    assert (result.outcome, result.culprit) == (Outcome.ITERATION_LIMIT, "x")
    assert (result.success, result.exit_status, result.iter_count) == (False, "FAIL", 2)
    problem.driver.options["max_iterations"] = 100
    assert problem.run_driver().success
    assert objective(problem) == near(2, 1e-5)


def priced(sense, offset=0.0, limit=1.0, bound=2.0):
    a = part(f"p = {sense}*((x - 1)**2 + (u - 5)**2)", {"x": {}, "u": {"upper": bound, "ref": 9}})
    b = part(f"p = {sense}*exp(-x - v); y = x + {offset}; c = v - x/4", "x v")
    b.add_constraint("c", upper=limit, ref=0.1)
    for group in (a, b):
        group.add_objective("p", scaler=sense * 5.0)
    return a, b


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("link", ["a.x b.y", "b.y a.x"])
def test_prices_match_moving_the_limit(sense, link):
    def slope(name, value):
        high, low = (
            objective(solve(pair(*priced(sense, **{name: value + step}), link), tolerance=1e-8))
            for step in (0.01, -0.01)
        )
        return near((high - low) / 0.02, 1e-3)

    result = solve(pair(*priced(sense), link)).driver.result
    assert result.limit_prices == {"a.u": slope("bound", 2.0), "b.c": slope("limit", 1.0)}
    # An offset on y lets a.x exceed the true response, or the true target fall short of a.x.
    turned = 1 if link.startswith("a") else -1
    assert turned * result.shadow_prices["x"].item() == slope("offset", 0.0)


def test_prices_are_in_the_units_of_the_link_and_of_the_limit():
    a = part("f = (x/100 - 1)**2", {"x": {}}, x={"units": "cm"})
    b = part("f = (x - 3)**2", {"x": {"upper": 1500.0, "units": "mm"}}, x={"units": "m"})
    result = solve(pair(a, b)).driver.result
    assert result.shadow_prices["x"] == near(1 / 100)
    assert result.limit_prices == {"b.x": near(-2 / 1000)}
