"""Subproblems with solvers, poor derivatives, or an optimiser of their own."""

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import AugmentedLagrangian, CoordinationState, InputError, Outcome, QuadraticPenalty

from .models import WIDE, around, near, objective, pair, part, set_up, solve
from .partitioning.models import flat

pytestmark = pytest.mark.filterwarnings("error:The derivatives of subproblem")


def loop(solver, linear_solver=None):
    """y = 2x once the loop has converged, and f = (y - 6)²/4 = (x - 3)²."""
    group = om.Group()
    group.add_subsystem("one", om.ExecComp("y = x + 0.5*z"), promotes=["*"])
    group.add_subsystem("two", om.ExecComp("z = y"), promotes=["*"])
    group.add_subsystem("cost", om.ExecComp("f = (y - 6)**2/4"), promotes=["*"])
    group.nonlinear_solver = solver
    if linear_solver:
        group.linear_solver = linear_solver
    group.add_design_var("x", **WIDE)
    group.add_objective("f")
    return group


@pytest.mark.parametrize(
    "solvers",
    [
        lambda: (om.NewtonSolver(solve_subsystems=False, iprint=-1), om.DirectSolver()),
        lambda: (om.NewtonSolver(solve_subsystems=True, iprint=-1), om.ScipyKrylov()),
        lambda: (om.BroydenSolver(iprint=-1), om.DirectSolver()),
        lambda: (om.NonlinearBlockGS(maxiter=99, iprint=-1), om.LinearBlockGS(maxiter=99)),
        lambda: (om.NonlinearBlockGS(maxiter=99, iprint=-1, use_aitken=True),),
    ],
)
def test_coupled_loop(solvers, partition):
    problem = solve(pair(b=loop(*solvers())), partition=partition)
    assert problem.get_val("b.y") == near(4)


@pytest.mark.parametrize(
    "solver",
    [
        lambda: om.NonlinearBlockGS(maxiter=2, iprint=-1),
        lambda: om.NewtonSolver(maxiter=0, solve_subsystems=False, iprint=-1),
        om.NonlinearRunOnce,
    ],
)
@pytest.mark.filterwarnings("ignore:The derivatives of subproblem")
def test_unconverged_loop_is_never_a_wrong_success(solver):
    problem = set_up(pair(b=loop(solver(), om.DirectSolver())), max_iterations=40)
    result = problem.run_driver()
    assert not result.success or problem.get_val("b.y") == near(4)


class Root(om.ImplicitComponent):
    """y³ + y = x, or with ``exists=False`` an equation that has no root."""

    def initialize(self):
        self.options.declare("exists", True)

    def setup(self):
        self.add_input("x", 1.0)
        self.add_output("y", 1.0)
        self.declare_partials("y", "*", method="fd", form="central")

    def apply_nonlinear(self, inputs, outputs, residuals):
        x, y = inputs["x"], outputs["y"]
        residuals["y"] = y**3 + y - x if self.options["exists"] else 1 + (y - x) ** 2


def with_root(**options):
    group = around(Root(**options), objective=None)
    group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=30, iprint=-1)
    group.linear_solver = om.DirectSolver()
    group.add_constraint("x", lower=10.0)
    return group


def test_implicit_component(partition):
    assert solve(pair(b=with_root(), link="a.x b.y"), partition=partition).get_val("a.x") == near(2)


def test_solver_that_fails_silently(partition):
    result = set_up(
        pair(b=with_root(exists=False), link="a.x b.y"), partition=partition
    ).run_driver()
    assert (result.outcome, result.culprit) == (Outcome.FAILED_ANALYSIS, "b")
    assert "converge" in result.message


def test_implicit_component_with_no_solver():
    group = around(Root(), objective=None)
    result = set_up(pair(part("f = (x - 2)**2"), group, "a.x b.y"), max_iterations=30).run_driver()
    assert (result.outcome, result.culprit) == (Outcome.FAILED_ANALYSIS, "b")
    assert "'b.comp' has no solver" in result.message


class Bowl(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", 0.5)
        self.add_output("f")

    def compute(self, inputs, outputs):
        outputs["f"] = (inputs["x"] - 3) ** 2


class Differenced(Bowl):
    def setup_partials(self):
        self.declare_partials("f", "x", method="fd")


class MatrixFree(Bowl):
    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        if "x" in d_inputs and mode == "fwd":
            d_outputs["f"] += 2 * (inputs["x"] - 3) * d_inputs["x"]
        elif "x" in d_inputs:
            d_inputs["x"] += 2 * (inputs["x"] - 3) * d_outputs["f"]


class Wrong(Bowl):
    def setup_partials(self):
        self.declare_partials("f", "x")

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = 3 * (inputs["x"] - 3)


@pytest.mark.parametrize("component", [Differenced, MatrixFree])
def test_other_kinds_of_partials(component, partition):
    assert solve(pair(b=around(component())), partition=partition).get_val("a.x") == near(2)


@pytest.mark.parametrize("linked", ["x", "y"])
@pytest.mark.parametrize("method", ["fd", "cs"])
def test_approx_totals(method, linked, partition):
    group = around(Bowl())
    group.add_subsystem("copy", om.ExecComp("y = x", x=0.5), promotes=["*"])
    group.approx_totals(method)
    problem = set_up(pair(b=group, link=f"a.x b.{linked}"), partition=partition)
    problem.setup(force_alloc_complex=True)
    assert problem.run_driver().success
    assert problem.get_val("a.x") == near(2)


@pytest.mark.parametrize("declared_on", [None, "group", "hierarchy"])
def test_computed_link_end_beside_a_matrix_free_component(declared_on):
    group = around(MatrixFree())
    group.add_subsystem("double", om.ExecComp("y = 2*x", x=0.5, y={"ref": 9.0}), promotes=["*"])
    model = pair(b=group, link="a.x b.y")
    if declared_on == "group":
        group.add_constraint("y", upper=9.0)
    elif declared_on == "hierarchy":
        model.add_constraint("b.y", upper=9.0)
    assert solve(model).get_val("b.x") == near(1)


def test_subproblem_with_very_many_outputs():
    count = 60_000
    wide = om.ExplicitComponent()
    wide.add_input("x")
    wide.add_output("field", np.zeros(count))
    wide.declare_partials("field", "x", rows=np.arange(count), cols=np.zeros(count, int), val=1.0)
    wide.compute = lambda inputs, outputs: outputs.set_val(inputs["x"].item())
    b = part("f = (x - 3)**2")
    b.add_subsystem("wide", wide, promotes=["*"])
    assert solve(pair(b=b, link="a.x b.field", response_indices=-1)).get_val("b.x") == near(2)


def test_loop_that_cannot_reach_its_tolerance_is_no_failure():
    solver = om.NewtonSolver(solve_subsystems=False, atol=0.0, rtol=0.0, maxiter=3)
    assert solve(pair(b=loop(solver, om.DirectSolver()))).get_val("b.y") == near(4)


def test_components_out_of_order(partition):
    b = part("f = (y - 3)**2", "")
    b.add_subsystem("late", om.ExecComp("y = x"), promotes=["*"])
    b.add_design_var("x", **WIDE)
    assert solve(pair(b=b), partition=partition).get_val("b.x") == near(2)


@pytest.mark.parametrize("component", [Bowl, Wrong])
@pytest.mark.filterwarnings("ignore:Constraints or objectives")
def test_missing_or_wrong_partials_are_replaced(component, partition):
    with pytest.warns(om.DerivativesWarning, match="subproblem 'b'"):
        problem = solve(pair(b=around(component())), partition=partition)
    assert problem.get_val("a.x") == near(2)


def inner_problem():
    """The least of (x - u)² + (u - 3)² over u is (x - 3)²/2."""
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-14, disp=False)
    return om.Problem(part("f = (x - u)**2 + (u - 3)**2", "u"), driver=driver, reports=False)


class InnerOptimum(Differenced):
    def setup(self):
        super().setup()
        self.inner = inner_problem()
        self.inner.setup()

    def compute(self, inputs, outputs):
        self.inner.set_val("x", inputs["x"])
        self.inner.run_driver()
        outputs["f"] = self.inner.get_val("f")


def test_component_with_an_optimiser_inside(partition):
    assert objective(solve(pair(b=around(InnerOptimum())), partition=partition)) == near(
        4 / 3, 1e-5
    )


@pytest.mark.parametrize("as_factory", [False, True])
@pytest.mark.parametrize("workers", [1, 2])
def test_submodel(as_factory, partition, workers):
    def build():
        inner = om.Problem(reports=False)
        inner.model.add_subsystem("c", om.ExecComp("f = (x - 3)**2"), promotes=["*"])
        return around(om.SubmodelComp(problem=inner, inputs=["x"], outputs=["f"]))

    assert objective(
        solve(pair(b=build if as_factory else build()), partition=partition, workers=workers)
    ) == near(2, 1e-5)


def test_closure_over_the_component_itself(partition):
    class Remembering(Differenced):
        def __init__(self):
            super().__init__()
            self.last = 0.0
            self.cost = lambda: (self.last - 3) ** 2

        def compute(self, inputs, outputs):
            self.last = inputs["x"].item()
            outputs["f"] = self.cost()

    assert solve(pair(b=around(Remembering())), partition=partition)["a.x"] == near(2)


def evolution():
    try:
        driver = om.DifferentialEvolutionDriver(max_gen=8, pop_size=8)
    except RuntimeError as missing_package:
        pytest.skip(str(missing_package))
    driver._randomstate = 0
    return driver


def scipy_evolution():
    # Enough generations to resolve the narrow valley that a link's weight makes.
    driver = om.ScipyOptimizeDriver(optimizer="differential_evolution", maxiter=20)
    driver.opt_settings.update(seed=0, popsize=8, maxiter=20, polish=False)
    return driver


DRIVERS = {
    **{
        name: lambda name=name: om.ScipyOptimizeDriver(optimizer=name)
        for name in ("SLSQP", "COBYLA", "Nelder-Mead")
    },
    "evolution": evolution,
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_local_driver(driver, capsys):
    b = part("f = (x - 3)**2 + u**2; g = 1 - u", "x u")
    assert objective(solve(pair(b=b, optimizer=DRIVERS[driver]()))) == near(3, 1e-5)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("driver", ["COBYLA", "Nelder-Mead", "evolution"])
def test_gradient_free_driver_at_a_kink(driver):
    b = part("f = (x - 3)**2 + abs(u - 0.7)", "x u")
    problem = solve(pair(b=b, optimizer=DRIVERS[driver]()))
    assert objective(problem) == near(2)


@pytest.mark.parametrize("cost", ["5*abs(x - 2) + u**2 + 1", "5*abs(x - u) + (u - 3)**2"])
def test_kink_that_involves_the_link(cost):
    b = part(f"f = {cost}", "x u")
    assert objective(solve(pair(b=b, optimizer=DRIVERS["Nelder-Mead"]()))) == near(2)


@pytest.mark.filterwarnings("ignore:The derivatives of subproblem")
@pytest.mark.parametrize("driver", [None, "COBYLA"])
def test_curved_kink_is_never_a_wrong_success(driver):
    b = part("f = 10*abs(u - x**2) + (u - 4)**2", "x u")
    problem = set_up(pair(b=b, optimizer=driver and DRIVERS[driver]()), max_iterations=40)
    x = np.linspace(1.9, 2, 10_001)
    least = np.min((x - 1) ** 2 + (x**2 - 4) ** 2)
    assert not problem.run_driver().success or objective(problem) == near(least)


@pytest.mark.parametrize("driver", [evolution, scipy_evolution])
def test_global_driver_leaves_a_local_minimum(driver):
    b = part("f = (x - 3)**2 + 0.01*(u**2 - 25)**2 + 0.1*(u + 5)**2", "x u", u=5.0)
    problem = solve(pair(b=b, optimizer=driver()))
    assert problem.get_val("b.u") == near(-5)


@pytest.mark.parametrize("driver", [evolution, scipy_evolution])
def test_global_driver_with_no_bounds(driver):
    problem = solve(pair(b=part("f = (x - 3)**2", {"x": {}}), optimizer=driver()))
    assert objective(problem) == near(2, 1e-5)


def test_global_driver_for_a_part_of_an_ordinary_model():
    b = om.ExecComp("q = (x - 3)**2 + 0.01*(u**2 - 25)**2 + 0.1*(u + 5)**2", u=5.0)
    model = flat("x u", a="p = (x - 1)**2", b=b, total="f = p + q")
    problem = solve(model, partition=["a", "b"], optimizers={"b": scipy_evolution()})
    assert (problem["u"], problem["x"]) == (near(-5), near(2))


class PlainMultipliers:
    def update(self, state, sweep):
        multipliers = state.multipliers + state.weights * sweep.gaps
        return CoordinationState(sweep.following, multipliers, state.weights)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(PlainMultipliers(), 1e-6), (AugmentedLagrangian(), 1e-6), (QuadraticPenalty(), 3e-2)],
)
def test_methods(method, tolerance):
    problem = solve(pair(), method=method, tolerance=tolerance, max_iterations=2000)
    assert objective(problem) == near(2, 10 * tolerance)


def test_method_that_freezes_the_links_is_no_success():
    class Freezing:
        def update(self, state, sweep):
            return CoordinationState(sweep.following, state.multipliers, 100 * state.weights)

    model = pair(part("f = (x + 9)**2", x=9.0), part("f = (x + 7)**2", x=9.0))
    assert not set_up(model, method=Freezing(), max_iterations=20).run_driver().success


@pytest.mark.parametrize("state", [None, CoordinationState(*np.full((3, 1), np.nan))])
def test_method_that_returns_nonsense(state):
    class Broken:
        def update(self, *_):
            return state

    with pytest.raises(InputError, match="Broken"):
        set_up(pair(), method=Broken()).run_driver()
