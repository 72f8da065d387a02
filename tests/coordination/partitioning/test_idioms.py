"""The ways in which ordinary models join their Groups. Each is least at x = 4."""

import numpy as np
import openmdao.api as om
import pytest

from ..models import near, run, set_up, solve
from .models import flat, linked

BOUNDS = {"lower": 0, "upper": 10}


def groups(model=None, **promotions):
    """Groups a and b, whose outputs f are to be added up."""
    model = model or om.Group()
    for name, formula in [("a", "f = (x - 1)**2"), ("b", "f = 3 * (x - 5)**2")]:
        group = model.add_subsystem(name, om.Group(), promotes=promotions.get(name))
        group.add_subsystem("c", om.ExecComp(formula), promotes=["*"])
    return model


def summed(model, a="a.f"):
    model.add_subsystem("total", om.ExecComp("f = a + b"))
    model.connect(a, "total.a")
    model.connect("b.f", "total.b")
    model.add_objective("total.f")
    return model


def promoted_and_declared_at_the_top():
    model = groups(a=["x"], b=["x"])
    model.add_design_var("x", **BOUNDS)
    return summed(model)


def from_an_independent_variable():
    model = om.Group()
    model.add_subsystem("given", om.IndepVarComp("x", 1.0))
    groups(model).connect("given.x", ["a.x", "b.x"])
    model.add_design_var("given.x", **BOUNDS)
    return summed(model)


def declared_inside_one_group():
    model = groups(a=["x"], b=["x"])
    model.a.add_design_var("x", **BOUNDS)
    return summed(model)


def combined_by_more_than_a_sum():
    model = groups(a=["x"], b=["x"])
    model.add_design_var("x", **BOUNDS)
    model.add_subsystem("total", om.ExecComp("f = log(1 + a + b)"))
    model.connect("a.f", "total.a")
    model.connect("b.f", "total.b")
    model.add_objective("total.f")
    return model


def with_a_report_at_the_top():
    model = promoted_and_declared_at_the_top()
    model.add_subsystem("report", om.ExecComp("share = a / total"))
    model.connect("a.f", "report.a")
    model.connect("total.f", "report.total")
    return model


def connected_across():
    model = groups()
    model.a.add_subsystem("out", om.ExecComp("y = x"), promotes=["*"])
    model.a.add_design_var("x", **BOUNDS)
    model.connect("a.y", "b.x")
    return summed(model)


def everything_promoted():
    model = groups(a=["*"], b=["x"])
    model.add_design_var("x", **BOUNDS)
    return summed(model, a="f")


def sliced_by_promotion():
    model = groups()
    for name in "ab":
        model.promotes(name, inputs=[("x", "v")], src_indices=[1], src_shape=(2,))
    model.a.add_subsystem("d", om.ExecComp("g = (z - 2)**2"), promotes=["*"])
    model.promotes("a", inputs=[("z", "v")], src_indices=[0], src_shape=(2,))
    model.set_input_defaults("v", np.ones(2))
    model.add_design_var("v", **BOUNDS)
    model.add_constraint("a.g", upper=0.25)
    return summed(model)


def mixed_units_and_input_defaults():
    model = om.Group()
    terms = [("a", "f = (x / 100 - 1)**2", "cm"), ("b", "f = 3 * (x - 5)**2", "m")]
    for name, formula, units in terms:
        group = model.add_subsystem(name, om.Group(), promotes=["x"])
        group.add_subsystem("c", om.ExecComp(formula, x={"units": units}), promotes=["*"])
    model.set_input_defaults("x", 1.0, units="ft")
    model.add_design_var("x", lower=0, upper=400, units="inch")
    return summed(model)


def made_in_setup_and_configure():
    class Late(om.Group):
        def setup(self):
            summed(groups(self))

        def configure(self):
            for name in "ab":
                self.promotes(name, inputs=["x"])
            self.add_design_var("x", **BOUNDS)

    return Late()


def sized_by_a_connection():
    model = om.Group()
    model.add_subsystem("data", om.IndepVarComp("table", np.ones(3)))
    groups(model, a=["x"], b=["x"]).add_design_var("x", **BOUNDS)
    limit = om.ExecComp("g = x - 2 * sum(table)", table={"shape_by_conn": True})
    model.a.add_subsystem("d", limit, promotes=["*"])
    model.connect("data.table", "a.table")
    model.add_constraint("a.g", upper=0)
    return summed(model)


def held_equal_by_a_constraint():
    model = groups()
    model.add_subsystem("match", om.ExecComp("gap = a - b"))
    for name in "ab":
        model.promotes(name, inputs=[("x", f"x_{name}")])
        model.promotes("match", inputs=[(name, f"x_{name}")])
        model.add_design_var(f"x_{name}", **BOUNDS)
    model.add_constraint("match.gap", equals=0)
    return summed(model)


IDIOMS = [
    promoted_and_declared_at_the_top,
    from_an_independent_variable,
    declared_inside_one_group,
    combined_by_more_than_a_sum,
    with_a_report_at_the_top,
    connected_across,
    everything_promoted,
    sliced_by_promotion,
    mixed_units_and_input_defaults,
    made_in_setup_and_configure,
    sized_by_a_connection,
    held_equal_by_a_constraint,
]


@pytest.mark.parametrize("partition", [["a", "b"], 2], ids=["named", "found"])
@pytest.mark.parametrize("build", IDIOMS)
def test_an_idiom(build, partition):
    problem = solve(build(), partition=partition)
    assert problem.get_val("b.c.x") == near(4)
    assert len(problem.driver.partition.parts) == 2


def test_a_model_of_one_component():
    model = om.Group()
    model.add_subsystem("c", om.ExecComp("f = (x - 4)**2"), promotes=["*"])
    model.add_design_var("x")
    model.add_objective("f")
    assert solve(model, partition=1)["x"] == near(4)


def test_only_the_entry_that_both_read_is_linked():
    problem = solve(sliced_by_promotion(), partition=["a", "b"])
    assert linked(problem) == {"v": 1}
    assert 1.5 - 1e-4 <= problem["v"][0] <= 2.5 + 1e-4


def test_what_no_part_runs_is_up_to_date_at_the_end():
    assert solve(with_a_report_at_the_top(), partition=["a", "b"])["report.share"] == near(9 / 12)


@pytest.mark.filterwarnings("ignore:The following design variable initial")
def test_values_and_limits_set_after_set_up_and_between_runs():
    problem = set_up(sized_by_a_connection(), partition=["a", "b"])
    problem.set_val("data.table", [0.5, 0.5, 0.5])
    assert run(problem)["x"] == near(3)
    problem.set_val("data.table", [1.0, 0.5, 0.25])
    assert run(problem)["x"] == near(3.5)
    problem.model.set_design_var_options("x", lower=0, upper=2)
    assert run(problem)["x"] == near(2)


def test_a_nan_in_a_report_leaves_each_cut_connection_its_start():
    model = flat(a="y = 500 + x", b="f = (y - 504)**2", report="share = (x - 1) / (x - 1)")
    problem = set_up(model, partition=["a", "b"])
    problem.final_setup()
    with np.errstate(all="ignore"):
        assert problem.driver.decomposition().copies["b"] == [501]
