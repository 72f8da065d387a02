"""Mistakes that are refused before anything is solved."""

import threading

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, Hierarchy, InputError

from ..models import WIDE, around, hierarchy, pair, part, set_up


def varied():
    group = part(
        "f = x**2 + sum(v); fixed = 2*k; mass = x",
        {"x": WIDE, "v": {"indices": [0, 1]}},
        x={"units": "m"},
        v=np.ones(3),
        mass={"units": "kg"},
    )
    group.add_subsystem("next", om.ExecComp("z = w"))
    group.connect("f", "next.w")
    group.add_subsystem("flags", om.IndepVarComp()).add_discrete_output("on", True)
    return group


@pytest.mark.parametrize(
    ("response", "options", "cause"),
    [
        ("b.mas", {}, "Did you mean 'b.mass'"),
        ("bb.x", {}, "no subproblem 'bb'"),
        ("x", {}, "no subproblem 'x'"),
        ("b.v", {"response_indices": [0, 1]}, "size 1 and the response 2"),
        ("b.v", {"response_indices": [5]}, "indices do not fit"),
        ("b.v", {"response_indices": [[0], [0, 1]]}, "indices do not fit"),
        ("b.v", {"response_indices": [2]}, "nothing can move 'b.v'"),
        ("b.k", {}, "nothing can move 'b.k'"),
        ("b.mass", {}, "'m' and 'kg'"),
        ("b.next.w", {}, "Link its source, 'b.f'"),
        ("b.flags.on", {}, "discrete"),
        ("a.f", {}, "one subproblem"),
        ("b.x", {"ref": -1.0}, "ref must be"),
        ("b.x", {"ref": "big"}, "ref must be"),
        ("b.x", {"name": "two words"}, "not an identifier"),
        (3, {}, "subproblem.variable"),
    ],
)
def test_bad_link_names_both_ends(response, options, cause):
    model = hierarchy(a=varied(), b=varied())
    with pytest.raises(InputError) as refusal:
        model.add_link("a.x", response, **options)
        set_up(model)
    assert f"'a.x' -> {response!r}" in str(refusal.value)
    assert cause in str(refusal.value)


def test_output_that_no_design_variable_reaches():
    b = part("f = x**2")
    b.add_subsystem("constant", om.ExecComp("y = 2*k"))
    with pytest.raises(InputError, match=r"'a.x' -> 'b.constant.y'.*nothing can move"):
        set_up(pair(b=b, link="a.x b.constant.y"))


def test_all_bad_links_are_reported_at_once():
    with pytest.raises(InputError) as refusal:
        set_up(hierarchy("a.xx b.x", "a.x b.x", "a.x b.v", a=varied(), b=varied()))
    assert len(refusal.value.faults) == 2


def test_connection_across_subproblems():
    model = pair(b=part("f = (x - c)**2"))
    model.connect("a.f", "b.c")
    with pytest.raises(InputError, match=r"a.comp.f.*b.comp.c.*add_link"):
        set_up(model).final_setup()


def test_design_variable_promoted_into_another_subproblem():
    model = pair(part("f = (x - c)**2", "x c"), part("f = (x - c)**2"))
    with pytest.raises(InputError, match=r"b.comp.c.*add_link"):
        for name in "ab":
            model.promotes(name, inputs=["c"])
        set_up(model).final_setup()


@pytest.mark.parametrize("kind", ["constraint", "objective"])
def test_response_outside_every_subproblem(kind):
    model = pair()
    model.add_subsystem("extra", om.ExecComp("y = 2*z"))
    model.connect("a.f", "extra.z")
    getattr(model, f"add_{kind}")("extra.y", **{"upper": 0.0} if kind == "constraint" else {})
    with pytest.raises(InputError, match=f"{kind} 'extra.y' belongs to no subproblem"):
        set_up(model).final_setup()


def test_design_variable_that_is_computed():
    with pytest.raises(InputError, match=r"(?s)Subproblem 'b'.*Design variable 'y'"):
        set_up(pair(b=part("y = 2*x; f = x**2", "x y"))).run_driver()


def test_link_added_after_set_up():
    problem = set_up(hierarchy(a=part("f = x**2"), b=part("f = x**2")))
    problem.model.add_link("a.x", "b.x")
    with pytest.raises(InputError, match="Call setup again"):
        problem.run_driver()


def test_crossed_bounds():
    with pytest.raises(InputError, match=r"'b.x' has a lower bound above"):
        set_up(pair(b=part("f = x", {"x": {"lower": 2.0, "upper": 1.0}}))).final_setup()


def test_objective_that_is_an_array():
    with pytest.raises(InputError, match=r"'b.f' must be a single number"):
        set_up(pair(b=part("f = x*c", f=np.ones(2), c=np.ones(2))))


def test_group_that_cannot_be_copied():
    group = part("f = x**2")
    group.lock = threading.Lock()
    with pytest.raises(InputError, match=r"'b' cannot be copied.*function"):
        set_up(pair(b=group))


def test_group_that_was_set_up_before():
    group = around(om.ExecComp("f = x**2"))
    earlier = om.Problem(group, reports=False)
    earlier.setup()
    earlier.run_model()
    with pytest.raises(InputError, match=r"'b' has been set up"):
        set_up(pair(b=group))


def test_one_group_as_two_subproblems():
    group = part("f = x**2")
    with pytest.raises(InputError, match=r"'b'.*'a'"):
        pair(group, group)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: set_up(Hierarchy()), "no subproblems"),
        (lambda: ATCDriver(optimizers={"a": "SLSQP"}), "Driver instances"),
        (lambda: ATCDriver(workers={"a": 2}), "workers must be"),
        (lambda: ATCDriver(noise={"a": 2.0}), "relative error"),
        (lambda: ATCDriver(max_seconds=0), "positive number"),
        (lambda: set_up(pair(), noise={"bb": 0.1}).run_driver(), "'bb'.*Did you mean 'b'"),
        (lambda: hierarchy(links=part("f = x")), "'links' is taken"),
        (lambda: hierarchy(a="wing"), "'a' must be a Group"),
        (lambda: hierarchy(a=lambda: None), "'a' must be a Group"),
        (lambda: pair(optimizer="SLSQP"), "Driver instance"),
        (lambda: pair(optimizer=om.ScipyOptimizeDriver), "Driver instance"),
        (lambda: ATCDriver(method="admm"), "update"),
        (lambda: ATCDriver(workers=0), "workers must be"),
        (lambda: ATCDriver(workers="many"), "workers must be"),
        (lambda: ATCDriver(callback="print"), "callback"),
    ],
)
def test_other_mistakes(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
