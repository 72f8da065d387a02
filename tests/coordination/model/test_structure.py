"""Link graphs and objectives of every shape, under ATCDriver and all in one."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials

from atc_mdao import Hierarchy

from ..models import WIDE, all_in_one, around, hierarchy, near, objective, pair, part, solve

# Finite differences would hide a fault in how the driver differentiates a model.
pytestmark = pytest.mark.filterwarnings("error:The derivatives of subproblem")
both_ways = pytest.mark.parametrize("solver", [solve, all_in_one])


def bowls(count):
    return {f"p{n}": part(f"f = (x - {n})**2") for n in range(count)}


@both_ways
@pytest.mark.parametrize(
    "edges",
    [
        pytest.param([(0, 1), (1, 2), (2, 3), (3, 4)], id="chain"),
        pytest.param([(0, 1), (0, 2), (0, 3), (0, 4)], id="star"),
        pytest.param([(1, 0), (2, 0), (3, 0), (4, 0)], id="star of responses"),
        pytest.param([(0, 1), (0, 2), (1, 3), (2, 4)], id="tree"),
    ],
)
def test_one_variable_shared_by_many(solver, edges):
    problem = solver(hierarchy(*(f"p{i}.x p{j}.x" for i, j in edges), **bowls(5)))
    assert [problem.get_val(f"p{n}.x").item() for n in range(5)] == near([2] * 5)
    assert objective(problem) == near(10, 1e-5)


def test_redundant_links_round_an_odd_cycle():
    problem = solve(hierarchy("p0.x p1.x", "p1.x p2.x", "p2.x p0.x", **bowls(3)))
    assert objective(problem) == near(2, 1e-5)


def test_odd_cycle_of_couplings():
    def build():
        parts = {
            name: part(f"y = 0.5*u + x; f = (x - {n})**2 + (0.5*u + x)**2", "x u")
            for n, name in enumerate("abc")
        }
        return hierarchy("a.u b.y", "b.u c.y", "c.u a.y", **parts)

    assert objective(solve(build())) == near(objective(all_in_one(build())), 1e-5)


@both_ways
def test_two_way_coupling(solver):
    # y = z = 2x at the fixed point, so f = (x - 5)² + 4x².
    a = part("y = x + 0.5*z; f = (x - 5)**2", "x z")
    b = part("z = y; f = y**2", "y")
    problem = solver(hierarchy("a.z b.z", "b.y a.y", a=a, b=b))
    assert problem.get_val("a.x") == near(1)
    assert objective(problem) == near(20, 1e-5)


@both_ways
@pytest.mark.filterwarnings("ignore:The following constraints")
def test_objective_in_one_subproblem(solver):
    problem = solver(pair(b=part("g = 4 - x")))
    assert objective(problem) == near(9, 1e-5)


@pytest.mark.filterwarnings("ignore:.*do not depend on any design")
def test_no_objective_finds_a_feasible_point():
    problem = solve(pair(part("g = 4 - x"), part("g = x - 5")))
    assert 4 - 1e-5 <= problem.get_val("a.x") <= 5 + 1e-5
    assert problem.get_val("b.x") == near(problem.get_val("a.x"))


def peak(centre, **scaling):
    group = around(om.ExecComp(f"p = 10 - (x - {centre})**2"), objective=None)
    group.add_objective("p", **scaling)
    return group


@both_ways
def test_maximised_objectives_add_up(solver):
    problem = solver(pair(peak(1, scaler=-1), peak(3, ref=-50)))
    assert problem.get_val("a.x") == near(2)
    assert objective(problem) == near(18, 1e-5)


@both_ways
def test_a_maximised_objective_is_subtracted_from_minimised_ones(solver):
    problem = solver(pair(b=peak(3, scaler=-0.01)))
    assert objective(problem) == near(-8, 1e-5)


@both_ways
def test_objectives_add_in_physical_units(solver):
    a = part("f = (x - 1)**2", f={"units": "kg"})
    b = part("f = 1000*(x - 3)**2", f={"units": "g"})
    assert solver(pair(a, b)).get_val("system.objective", units="kg") == near(2, 1e-5)


@both_ways
def test_objective_is_one_entry_of_an_array(solver):
    b = around(om.ExecComp("y = (x - c)**2", y={"shape": 2}, c=np.array([9.0, 3])), objective=None)
    b.add_objective("y", index=-1)
    assert objective(solver(pair(b=b))) == near(2, 1e-5)


@both_ways
def test_objective_is_a_design_variable_and_a_link_end(solver):
    a = part("g = -5 - x")
    a.add_objective("x")
    problem = solver(pair(a))
    assert problem.get_val("a.x") == near(2.5)
    assert objective(problem) == near(2.75, 1e-5)


@both_ways
def test_objective_is_a_computed_link_end(solver):
    problem = solver(pair(part("f = (x - 3)**2"), part("f = x**2 + 1"), "a.x b.f"))
    assert objective(problem) == near(2.75, 1e-5)


@both_ways
def test_constraint_is_a_link_end(solver):
    problem = solver(pair(b=part("g = 2*x - 1; f = x**2"), link="a.x b.g"))
    assert objective(problem) == near(1.25, 1e-5)


@both_ways
def test_both_ends_are_outputs(solver):
    a, b = part("y = 2*x; f = (x - 1)**2"), part("y = x + 1; f = (x - 6)**2")
    assert objective(solver(pair(a, b, "a.y b.y"))) == near(5, 1e-5)


@both_ways
def test_no_links(solver):
    problem = solver(hierarchy(a=part("f = (x - 4)**2 + 1"), b=part("f = x**2; g = 2 - x")))
    assert objective(problem) == near(5, 1e-5)


def test_separate_islands_and_a_subproblem_with_nothing_to_vary():
    model = hierarchy("p0.x p1.x", "p2.x p3.x", fixed=part("f = 7*x", ""), **bowls(4))
    assert objective(solve(model)) == near(8, 1e-5)


@both_ways
def test_bare_component(solver):
    component = om.ExecComp("f = (x - 3)**2")
    component.add_design_var("x", **WIDE)
    component.add_objective("f")
    assert objective(solver(pair(b=component))) == near(2, 1e-5)


class Bowl(om.Group):
    def initialize(self):
        self.options.declare("centre", 3.0)

    def setup(self):
        self.add_subsystem("c", om.ExecComp(f"f = (x - {self.options['centre']})**2"))
        self.add_design_var("x", **WIDE)

    def configure(self):
        self.promotes("c", any=["*"])
        self.add_objective("f")


class Family(Hierarchy):
    def initialize(self):
        self.options.declare("size", 3)

    def setup(self):
        for n in range(self.options["size"]):
            self.add_subproblem(f"p{n}", Bowl(centre=float(n)))
            if n:
                self.add_link("p0.x", f"p{n}.x")


@both_ways
def test_subclass_that_builds_in_setup(solver):
    problem = solver(Family())
    assert objective(problem) == near(2, 1e-5)
    problem.model.options["size"] = 2
    problem.setup()
    assert problem.run_driver().success
    assert objective(problem) == near(0.5, 1e-5)


@both_ways
@pytest.mark.parametrize("when", ["before", "setup"])
def test_declarations_made_on_the_hierarchy(solver, when):
    def declare(model):
        model.add_design_var("b.x", **WIDE)
        model.add_constraint("b.y", upper=3.0)
        model.add_objective("b.cost")

    hooks = {} if when == "before" else {when: declare}
    model = type("Declaring", (Hierarchy,), hooks)()
    model.add_subproblem("a", part("f = (x - 1)**2"))
    model.add_subproblem("b", part("cost = (x - 3)**2; y = 2*x", ""))
    model.add_link("a.x", "b.x")
    if when == "before":
        declare(model)
    assert objective(solver(model)) == near(2.5, 1e-5)


@both_ways
def test_hierarchy_as_a_subproblem_is_solved_all_in_one(solver):
    model = hierarchy("top.x inner.a.x", top=part("f = (x - 5)**2"), inner=pair())
    assert objective(solver(model)) == near(8, 1e-5)


def test_hierarchy_inside_an_ordinary_group_is_solved_all_in_one():
    outer = om.Group()
    outer.add_subsystem("inner", pair())
    assert solve(outer).get_val("inner.b.x") == near(2)


def test_partials_of_the_gap_and_the_sum():
    a = part("f = sum(x)", x={"shape": (2, 2), "units": "degC"}, f={"units": "kg"})
    b = part("f = sum(x**2)", x={"shape": 3, "units": "degF"}, f={"units": "g"})
    model = pair(a, b, target_indices=np.s_[:, 1], response_indices=[2, 2])
    problem = om.Problem(model, reports=False)
    problem.setup(force_alloc_complex=True)
    problem.run_model()
    checked = problem.check_partials(includes=["links.*", "system"], method="cs", out_stream=None)
    assert set(checked) == {"links.x", "system"}
    assert_check_partials(checked)
