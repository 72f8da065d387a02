"""Valid models set up, however their parts are named and whenever they are declared."""

import threading

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import Hierarchy

from ..models import WIDE, all_in_one, around, near, objective, pair, part, run, set_up, solve

both_ways = pytest.mark.parametrize("solver", [solve, all_in_one])


@both_ways
@pytest.mark.parametrize("declared_on", ["group", "hierarchy"])
def test_linked_input_that_is_not_promoted(solver, declared_on):
    model = Hierarchy()
    for name, centre in (("a", 1), ("b", 3), ("c", 8)):
        group = model.add_subproblem(name, om.Group())
        group.add_subsystem("c", om.ExecComp(f"f = (x - {centre})**2", x={"units": "m"}))
        group.add_objective("c.f")
        if declared_on == "group":
            group.add_design_var("c.x", **WIDE)
        else:
            model.add_design_var(f"{name}.c.x", **WIDE)
    model.add_link("a.c.x", "b.c.x")
    model.add_link("a.c.x", "c.c.x")
    problem = solver(model)
    assert problem.driver.get_design_var_values() == near({f"{n}.c.x": 4 for n in "abc"})


@both_ways
def test_objective_that_is_an_input_and_is_not_promoted(solver):
    a = om.Group()
    a.add_subsystem("c", om.ExecComp("y = x"))
    a.add_design_var("c.x", **WIDE)
    a.add_objective("c.x")
    assert objective(solver(pair(a, link="a.c.y b.x"))) == near(2.75)


@both_ways
def test_subproblem_promoted_to_the_top(solver):
    model = pair()
    model.promotes("a", any=["*"])
    assert solver(model).get_val("x") == near(2)


def test_shared_parameter_in_units_of_its_own():
    model = pair(*(part(f"f = (x - {n}*c)**2", c={"units": "m"}) for n in (1, 2)))
    for name in "ab":
        model.promotes(name, inputs=["c"])
    model.set_input_defaults("c", 200.0, units="cm")
    assert solve(model).get_val("a.x") == near(3)


@both_ways
def test_subproblem_sized_by_a_connection_from_the_top(solver):
    b = part("f = (x - total)**2")
    table = om.ExecComp("total = sum(table)", table={"shape_by_conn": True})
    b.add_subsystem("table", table, promotes=["*"])
    b.set_order(["table", "comp"])
    model = Hierarchy()
    model.add_subsystem("data", om.IndepVarComp("table", np.ones(5)))
    model.add_subproblem("a", part("f = (x - 1)**2"))
    model.add_subproblem("b", b)
    model.add_link("a.x", "b.x")
    model.connect("data.table", "b.table")
    assert solver(model).get_val("a.x") == near(3)


@both_ways
@pytest.mark.parametrize("declared_on", ["group", "hierarchy"])
def test_everything_declared_in_configure(solver, declared_on):
    class Late(Hierarchy):
        def setup(self):
            self.add_subproblem("a", part("f = (x - 1)**2"))
            self.add_subproblem("b", part("cost = (x - 3)**2", ""))

        def configure(self):
            owner, prefix = (self.b, "") if declared_on == "group" else (self, "b.")
            owner.add_design_var(f"{prefix}x", **WIDE)
            owner.add_objective(f"{prefix}cost")
            self.add_link("a.x", "b.x")

    problem = solver(Late())
    assert objective(problem) == near(2)
    problem.setup()
    assert objective(run(problem)) == near(2)


class Grid(om.Group):
    """Keeps its size in an attribute, as Dymos keeps its grid, and solves a loop."""

    points = 1

    def setup(self):
        shape = {"shape": self.points}
        self.add_subsystem("one", om.ExecComp("y = x + 0.5*z", y=shape, z=shape), ["*"])
        self.add_subsystem("two", om.ExecComp("z = y", y=shape, z=shape), ["*"])
        self.add_subsystem("cost", om.ExecComp("f = sum((y/2 - 3)**2)", y=shape), ["*"])
        self.add_design_var("x", **WIDE)
        self.add_objective("f")


@pytest.mark.parametrize("workers", [1, 2])
def test_set_up_again_after_a_change_of_shape(workers):
    grid = Grid()
    grid.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
    grid.linear_solver = om.DirectSolver()
    problem = solve(pair(b=grid), workers=workers)
    grid.points = 3
    problem.setup()
    assert run(problem).get_val("b.y") == near([5, 5, 5])


def test_set_up_again_after_the_first_made_what_cannot_be_copied():
    class Locking(om.ExecComp):
        def setup(self):
            super().setup()
            self.lock = threading.Lock()

    problem = solve(pair(b=around(Locking(["f = (x - 3)**2", "y = x"]))))
    problem.model.b.add_constraint("y", lower=2.5)
    problem.setup()
    assert run(problem).get_val("a.x") == near(2.5)


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_dymos_phase_with_a_new_grid():
    dymos = pytest.importorskip("dymos")
    from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE

    phase = dymos.Phase(ode_class=BrachistochroneODE, transcription=dymos.Radau(num_segments=2))
    phase.set_time_options(fix_initial=True, duration_bounds=(0.5, 10))
    for name in "xyv":
        phase.add_state(name, fix_initial=True, fix_final=name != "v")
    phase.add_control("theta", units="deg", lower=0.01, upper=179.9)
    phase.add_objective("time", loc="final")
    model = Hierarchy()
    model.add_subproblem("phase", phase)
    problem = set_up(model)
    problem.run_model()
    phase.options["transcription"] = dymos.Radau(num_segments=8)
    problem.setup()
    phase.set_time_val(initial=0.0, duration=2.0)
    phase.set_control_val("theta", [5, 100], units="deg")
    for name, ends in (("x", [0, 10]), ("y", [10, 5]), ("v", [0, 9.9])):
        phase.set_state_val(name, ends)
    assert objective(run(problem)) == near(1.8016)
