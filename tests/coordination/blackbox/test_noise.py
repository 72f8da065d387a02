"""Codes whose values are printed or noisy, against optima that are known by hand."""

import re

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, Outcome

from .codes import Code, jittered, member, printed, truth, two_codes

NOISES = {
    "4 digits": (printed(4), 5e-4),
    "6 digits": (printed(6), 5e-6),
    "random": (jittered(1e-4), 1e-4),
}


@pytest.mark.parametrize("differences", [{}, {"step": 1e-2}, {"step": 0.05, "form": "central"}])
@pytest.mark.parametrize("noise", NOISES)
def test_a_success_is_as_accurate_as_it_says(noise, differences):
    spoil, size = NOISES[noise]
    problem = two_codes([Code(member, spoil, **differences) for _ in "ab"])
    result = problem.run_driver()
    assert result.success
    stated = re.search(r"accurate to about (\S+), and .* share of (\S+)\.$", result.message)
    error, violation = map(float, stated.groups())
    cost, usage = truth(problem)
    assert abs(cost - 6) <= error < 200 * size
    assert usage - 1 <= violation < 10 * size
    assert all(size / 15 < found < 5 * size for found in result.noise.values())


def test_full_precision_is_reported_as_such_and_no_point_is_run_twice():
    codes = [Code(member) for _ in "ab"]
    problem = two_codes(codes)
    result = problem.run_driver()
    assert result.message == "Converged: the links agree, at an optimum."
    assert truth(problem) == pytest.approx((6, 1), rel=2e-6)
    assert max(result.noise.values()) < 1e-11
    assert [len(set(code.runs)) for code in codes] == [len(code.runs) for code in codes]
    assert result.model_evals == sum(len(code.runs) for code in codes)


def test_stated_noise_is_taken_as_given():
    problem = two_codes([Code(member, jittered(1e-4)) for _ in "ab"], noise={"a": 2e-4})
    result = problem.run_driver()
    assert result.success and result.noise["a"] == 2e-4 != result.noise["b"]
    assert truth(problem) == pytest.approx((6, 1), rel=2e-3)


def test_the_users_step_is_taken():
    code = Code(member, step=1.25e-5)
    assert two_codes([code, Code(member)]).run_driver().success
    moves = np.abs(np.array(code.runs)[:, None] - np.array(code.runs)).sum(axis=2)
    assert np.isclose(moves, 1.25e-5, rtol=1e-6, atol=0).sum() > 10


@pytest.mark.parametrize("constant", [2e3, 1e6])
def test_a_cost_that_digits_flatten_is_never_optimal(constant):
    def flattened(shared, x):
        return constant + shared + x.sum(), 0.0

    result = two_codes([Code(flattened, printed(3)) for _ in "ab"]).run_driver()
    assert result.outcome is Outcome.STALLED_SUBPROBLEM
    assert "digits" in result.message


def test_an_exact_term_beside_a_printed_one_hides_no_gradient():
    model = om.Group()
    code = Code(lambda shared, x: (50 + ((x - 3) ** 2).sum(), 0.0), printed(4))
    model.add_subsystem("code", code, promotes=["*"])
    total = om.ExecComp("f = cost + sum((x - 2)**2)", x=np.full(2, 2.0))
    model.add_subsystem("total", total, promotes=["*"])
    model.add_design_var("x", lower=0, upper=5)
    model.add_objective("f")
    problem = om.Problem(model, driver=ATCDriver(partition=1, disp=False), reports=False)
    problem.setup()
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx([2.5, 2.5], abs=0.1)


@pytest.mark.parametrize("partition", [1, ["loop.one", "loop.two"]])
def test_printed_codes_in_a_feedback_loop(partition):
    """y = x + z/2 and z = y/2 give y = 4x/3, so the cost is least, 1, at x = 3."""

    class Stage(om.ExplicitComponent):
        def __init__(self, formula):
            super().__init__()
            self.formula = formula

        def setup(self):
            self.add_input("x", 1.0)
            self.add_input("given", 1.0)
            self.add_output("found")
            self.declare_partials("*", "*", method="fd")

        def compute(self, inputs, outputs):
            outputs["found"] = printed(6)(self.formula(inputs["x"], inputs["given"]))

    model = om.Group()
    loop = model.add_subsystem("loop", om.Group(), promotes=["x"])
    loop.add_subsystem("one", Stage(lambda x, z: x + z / 2), promotes=["x"])
    loop.add_subsystem("two", Stage(lambda x, y: y / 2), promotes=["x"])
    loop.connect("one.found", "two.given")
    loop.connect("two.found", "one.given")
    loop.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, iprint=-1)
    loop.linear_solver = om.DirectSolver()
    model.add_subsystem("cost", om.ExecComp("f = 1 + (y - 4)**2"))
    model.connect("loop.one.found", "cost.y")
    model.add_design_var("x", lower=0, upper=10)
    model.add_objective("cost.f")
    problem = om.Problem(model, driver=ATCDriver(partition=partition, disp=False), reports=False)
    problem.setup()
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx(3, abs=5e-3)


def test_steps_that_noise_hides_do_not_keep_breaking_curved_equalities():
    """Hock and Schittkowski's problem 61, printed to four digits."""

    class Printed(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.zeros(3))
            self.add_output("f")
            self.add_output("h", np.zeros(2))
            self.declare_partials("*", "*", method="fd")

        def compute(self, inputs, outputs):
            x, y, z = inputs["x"]
            f = 4 * x**2 + 2 * y**2 + 2 * z**2 - 33 * x + 16 * y - 24 * z
            exact = f, 3 * x - 2 * y**2 - 7, 4 * x - z**2 - 11
            outputs["f"], *outputs["h"] = (float(f"{value:.4g}") for value in exact)

    model = om.Group()
    model.add_subsystem("code", Printed(), promotes=["*"])
    model.add_design_var("x")
    model.add_objective("f")
    model.add_constraint("h", equals=0.0)
    problem = om.Problem(model, driver=ATCDriver(max_iterations=40), reports=False)
    problem.setup()
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx([5.32677, -2.11900, 3.21046], abs=0.02)
