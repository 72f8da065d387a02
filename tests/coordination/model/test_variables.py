"""The many ways in which OpenMDAO lets a variable be declared, scaled and fed."""

import threading

import numpy as np
import openmdao.api as om
import pytest

from ..models import WIDE, all_in_one, around, near, objective, pair, part, run, set_up, solve

# Finite differences would hide a fault in how the driver differentiates a model.
pytestmark = pytest.mark.filterwarnings("error:The derivatives of subproblem")
both_ways = pytest.mark.parametrize("solver", [solve, all_in_one])


def array_bowl(centre, free="x"):
    centre = np.array(centre, float)
    return part("f = sum((x - c)**2)", free, x=np.zeros_like(centre), c=centre)


@both_ways
def test_matrices(solver):
    centre = np.arange(6).reshape(2, 3)
    problem = solver(pair(array_bowl(centre), array_bowl(centre + 2)))
    assert problem.get_val("b.x") == near(centre + 1)


@both_ways
@pytest.mark.parametrize("column", [np.s_[:, 1], om.slicer[..., -1], ([0, 1], [1, 1])])
def test_slices(solver, column):
    a, b = array_bowl([[1, 2], [3, 4]]), array_bowl([6, 7, 8])
    problem = solver(pair(a, b, target_indices=column, response_indices=[-1, 0]))
    assert problem.get_val("a.x") == near(np.array([[1, 5], [3, 5]]))
    assert problem.get_val("b.x") == near([5, 7, 5])


@both_ways
def test_design_variable_with_indices(solver):
    b = array_bowl([5, 6, 3], {"x": {"indices": [0, -1], "upper": np.array([4.0, 9])}})
    assert solver(pair(b=b, response_indices=2)).get_val("b.x") == near([4, 0, 2])


@both_ways
def test_constraints_with_indices_and_aliases(solver):
    b = part("f = sum((x - 3)**2); y = 2*x", x=np.zeros(3), y=np.zeros(3))
    b.add_constraint("y", indices=[0], upper=3.0, ref=7.0)
    b.add_constraint("y", indices=[1], equals=8.0, alias="fixed", ref0=1.0, ref=4.0)
    b.add_constraint("y", indices=[2], lower=-1.0, upper=5.0, alias="band", linear=True)
    assert solver(pair(b=b, response_indices=0)).get_val("b.x") == near([1.5, 4, 2.5])


def test_negative_scaling_does_not_turn_limits_round():
    b = part("f = (x - 3)**2; y = 2*x", {"x": WIDE | {"scaler": -2.0}})
    b.add_constraint("y", upper=3.0, ref=-7.0)
    assert solve(pair(b=b)).get_val("b.x") == near(1.5)


def test_link_to_the_unconstrained_entry_of_a_constraint():
    b = part("f = sum((x - 3)**2); y = x", x=np.zeros(2), y=np.zeros(2))
    b.add_constraint("y", indices=[0], upper=1.0)
    assert solve(pair(b=b, link="a.x b.y", response_indices=1)).get_val("b.x") == near([1, 2])


@both_ways
def test_constraint_on_a_design_variable(solver):
    a, b = part("f = (x - 1)**2 + u**2", "x u"), part("f = (x - 3)**2 + u**2", "x u")
    a.add_constraint("u", lower=1.0)
    b.add_constraint("u", lower=2.0)
    b.add_constraint("x", upper=1.5)
    problem = solver(pair(a, b))
    assert objective(problem) == near(7.5, 1e-5)
    assert problem.driver.get_constraint_values()["a.u"] == near(1)


@both_ways
def test_indep_var_comp_and_unpromoted_names(solver):
    b = om.Group()
    b.add_subsystem("given", om.IndepVarComp("x", 50.0, units="cm", ref=30.0, ref0=5.0))
    b.add_subsystem("inner", om.Group()).add_subsystem(
        "c", om.ExecComp("f = (x - 3)**2", x={"units": "m"})
    )
    b.connect("given.x", "inner.c.x")
    b.add_design_var("given.x", lower=0.0, upper=900.0, ref=100.0)
    b.add_objective("inner.c.f")
    problem = solver(pair(part("f = (x - 1)**2", x={"units": "m"}), b, "a.x b.given.x"))
    assert problem.get_val("b.given.x") == near(200)


@both_ways
@pytest.mark.parametrize("name", ["b.x", "b.comp.x"])
def test_promoted_or_absolute_name(solver, name):
    assert objective(solver(pair(link=f"a.x {name}"))) == near(2, 1e-5)


@both_ways
@pytest.mark.parametrize("where", ["group", "hierarchy"])
def test_input_defaults_with_other_units(solver, where):
    b = om.Group()
    b.add_subsystem("one", om.ExecComp("y = x", x={"units": "m"}), promotes=["*"])
    b.add_subsystem("two", om.ExecComp("f = (y + x/100 - 6)**2/4", x={"units": "cm"}), ["*"])
    b.add_design_var("x", lower=0.0, upper=9.0, units="m")
    b.add_objective("f")
    model = pair(part("f = (x - 1)**2", x={"units": "m"}), b)
    if where == "group":
        b.set_input_defaults("x", 500.0, units="mm")
    else:
        model.set_input_defaults("b.x", 500.0, units="mm")
    assert solver(model).get_val("b.x") == near(2000)


@both_ways
@pytest.mark.filterwarnings("ignore:The following design variables")
def test_src_indices(solver):
    b = om.Group()
    b.add_subsystem("c", om.ExecComp("f = (u - 3)**2 + (v - 7)**2"), promotes_outputs=["f"])
    b.promotes("c", inputs=[("u", "x")], src_indices=[2], src_shape=(3,))
    b.promotes("c", inputs=[("v", "x")], src_indices=[0], src_shape=(3,))
    b.set_input_defaults("x", np.ones(3))
    b.add_design_var("x", **WIDE)
    b.add_objective("f")
    assert solver(pair(b=b, response_indices=2)).get_val("b.x") == near([7, 1, 2])


@both_ways
def test_shape_by_conn(solver):
    b = om.Group()
    b.add_subsystem("given", om.IndepVarComp("x", np.ones(2)), promotes=["*"])
    shapes = {"x": {"shape_by_conn": True}, "y": {"copy_shape": "x"}}
    b.add_subsystem("c", om.ExecComp(["y = 2*x", "f = sum((2*x - 3)**2)"], **shapes), ["*"])
    b.add_design_var("x", **WIDE)
    b.add_objective("f")
    assert solver(pair(array_bowl([1, 5]), b, "a.x b.y")).get_val("b.y") == near([2, 4])


@both_ways
def test_scaled_outputs(solver):
    scaling = {"y": {"ref": 40.0, "ref0": 3.0, "res_ref": 7.0}, "f": {"ref": 0.01}}
    b = part("y = 2*x; f = (2*x - 3)**2", **scaling)
    problem = solver(pair(b=b, link="a.x b.y"))
    assert problem.get_val("b.y") == near(2)
    assert problem.get_val("links.x.response") == near(2)
    assert objective(problem) == near(2, 1e-5)


@both_ways
def test_offset_units(solver):
    a = part("f = (x - 10)**2", {"x": {}}, x={"units": "degC"})
    limit = {"x": {"lower": 298.15, "units": "K"}}
    b = part("f = ((x - 86)/1.8)**2", limit, x={"val": 100.0, "units": "degF"})
    problem = solver(pair(a, b))
    assert problem.get_val("a.x") == near(25)
    assert problem.get_val("b.x") == near(77)


@pytest.mark.parametrize(
    ("units", "per_metre", "ref", "factor"),
    [
        ("m", 1, None, 1),
        ("um", 1e6, None, 1),
        ("km", 1e-3, None, 1),
        ("m", 1, 1e4, 1),
        ("m", 1, 1e-4, 1),
        ("m", 1, None, 1e6),
        ("m", 1, None, 1e-6),
    ],
)
def test_answer_does_not_depend_on_units_or_scaling(units, per_metre, ref, factor):
    # exp(x) + 4 exp(-x) is least, 4, at x = ln 2.
    free = {"x": {"lower": -5.0 * per_metre, "upper": 5.0 * per_metre, "ref": ref}}
    a = part(f"f = {factor}*exp(x/{per_metre})", free, x={"val": 2.0 * per_metre, "units": units})
    b = part(f"f = {factor}*4*exp(-x)", x={"units": "m"})
    problem = solve(pair(a, b))
    assert problem.get_val("a.x", units="m") == near(np.log(2))
    assert objective(problem) / factor == near(4, 1e-5)


@both_ways
@pytest.mark.parametrize("source", ["independent", "computed", "another subproblem"])
def test_parameter_from_outside(solver, source):
    a = part("f = (x - 1)**2")
    model = pair(a, part("f = (x - c)**2", c={"units": "m"}))
    if source == "another subproblem":
        a.add_subsystem("given", om.ExecComp("c = 250*k", k=2.0, c={"units": "cm"}))
        model.connect("a.given.c", "b.c")
    elif source == "computed":
        model.add_subsystem("given", om.ExecComp("c = 250*k", k=2.0, c={"units": "cm"}))
        model.connect("given.c", "b.c")
    else:
        model.add_subsystem("given", om.IndepVarComp("c", 500.0, units="cm"))
        model.connect("given.c", "b.c")
    model.options["auto_order"] = True
    problem = solver(model)
    assert problem.get_val("a.x") == near(3)
    assert objective(problem) == near(8, 1e-5)


@both_ways
def test_parameter_promoted_from_two_subproblems(solver):
    model = pair(part("f = (x - c)**2"), part("f = (x - 2*c)**2"))
    for name in "ab":
        model.promotes(name, inputs=["c"])
    model.set_input_defaults("c", 2.0)
    assert solver(model).get_val("a.x") == near(3)


class Switch(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("shift", lambda: 0.0, recordable=False)
        self.options.declare("extra", [0.0])

    def setup(self):
        self.add_input("x")
        self.add_discrete_input("side", "left")
        self.add_output("f")
        self.add_discrete_output("sign", 0)
        self.declare_partials("f", "x", method="fd", form="central")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        centre = {"left": -5, "right": 3}[discrete_inputs["side"]]
        centre += self.options["shift"]() + sum(self.options["extra"])
        outputs["f"] = (inputs["x"] - centre) ** 2
        discrete_outputs["sign"] = int(np.sign(inputs["x"].item()))


@pytest.mark.parametrize("workers", [1, 2])
def test_discrete_variables(partition, workers):
    problem = solve(pair(b=around(Switch())), partition=partition, workers=workers)
    assert (problem.get_val("b.x"), problem.get_val("b.sign")) == (near(-2), -1)
    problem.set_val("b.side", "right")
    run(problem)
    assert (problem.get_val("b.x"), problem.get_val("b.sign")) == (near(2), 1)


def test_option_that_cannot_be_recorded(partition):
    assert solve(pair(b=around(Switch(shift=lambda: 8.0))), partition=partition).get_val(
        "a.x"
    ) == near(2)


@pytest.mark.parametrize("option", [{"extra": [3.0, 5.0]}, {"shift": lambda: 8.0}])
@pytest.mark.parametrize("set_up_again", [False, True])
def test_option_changed_between_runs(option, set_up_again):
    problem = solve(pair(b=around(Switch())))
    problem.model.b.comp.options.update(option)
    if set_up_again:
        problem.setup()
    assert run(problem).get_val("a.x") == near(2)


def test_model_options():
    problem = set_up(pair(b=around(Switch())))
    problem.model_options["b.*"] = {"extra": [8.0]}
    problem.setup()
    assert run(problem).get_val("a.x") == near(2)


def test_factory_for_a_group_that_cannot_be_copied():
    def build():
        group = part("f = (x - 3)**2")
        group.lock = threading.Lock()
        return group

    assert objective(solve(pair(b=build))) == near(2, 1e-5)


def test_set_up_twice_with_a_new_constraint():
    problem = solve(pair(b=part("f = (x - 3)**2; y = 2*x")))
    problem.setup()
    assert objective(run(problem)) == near(2, 1e-5)
    problem.model.b.add_constraint("y", upper=3.0)
    problem.setup()
    assert objective(run(problem)) == near(2.5, 1e-5)


@pytest.mark.filterwarnings("ignore:The following design variable initial")
def test_limits_changed_between_runs():
    problem = solve(pair(b=part("f = (x - 3)**2; g = x - 5")))
    problem.model.b.set_constraint_options("g", upper=-3.5)
    assert run(problem).get_val("a.x") == near(1.5)
    problem.model.a.set_design_var_options("x", upper=0.5)
    assert run(problem).get_val("b.x") == near(0.5)
    problem.model.a.set_design_var_options("x", lower=-1.0, upper=-1.0)
    assert run(problem).get_val("b.x") == near(-1)
