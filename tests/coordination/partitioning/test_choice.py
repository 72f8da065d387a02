"""What goes into which part, and what is refused."""

import warnings
from functools import partial

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, InputError

from ..models import near, run, set_up, solve
from .models import LOOP, as_all_in_one, flat, linked, pair, sellar, systems


def chain(blocks, seed=0):
    """Blocks of three components that all read one vector, with one number between neighbours.

    Names and order give no hint of the blocks.
    """
    names = iter(np.random.default_rng(seed).permutation(3 * blocks))
    model, members = om.Group(), [[f"c{next(names)}" for _ in range(3)] for _ in range(blocks)]
    for step in range(3):
        for n, own in enumerate(members):
            x, y, before = f"x{n}", f"y{n}", f" + 0.1 * e{n - 1}" * (n > 0)
            equations, vectors = [
                ([f"{y} = {x} + 0.2 * sum({x})", f"e{n} = sum({x})"], [x, y]),
                ([f"f{n} = sum(({y} - {n})**2 + {x}**2 * arange(6))"], [x, y]),
                ([f"g{n} = sum({x} + {y}){before}"], [x, y]),
            ][step]
            component = om.ExecComp(equations, **{name: np.ones(6) for name in vectors})
            model.add_subsystem(own[step], component, promotes=["*"])
    terms = " + ".join(f"f{n}" for n in range(blocks))
    model.add_subsystem("total", om.ExecComp(f"f = {terms}"), promotes=["*"])
    for n in range(blocks):
        model.add_design_var(f"x{n}", lower=-5, upper=5)
        model.add_constraint(f"g{n}", upper=6)
    model.add_objective("f")
    return model, members


@pytest.mark.parametrize("blocks", [2, 3, 5, 12])
def test_the_blocks_of_a_chain_are_found(blocks):
    model, members = chain(blocks, seed=blocks)
    problem = set_up(model, partition=blocks)
    assert sorted(map(sorted, systems(problem).values())) == sorted(map(sorted, members))
    assert linked(problem) == {f"e{n}": 1 for n in range(blocks - 1)}
    assert not problem.driver.partition.warning


def test_the_chain_is_solved():
    as_all_in_one(lambda: chain(3)[0], 3)


def phases(shared):
    """Two phases of 40 variables that share some states, and a clock that both read."""
    wide, states = np.ones(40), np.ones(shared)
    return flat(
        "u v duration",
        clock="time = 2 * duration",
        ascent=om.ExecComp(["p = sum((u - time)**2)", f"end = u[:{shared}]"], u=wide, end=states),
        descent=om.ExecComp("q = sum(v**2) + sum((end - 1)**2) + time**2", v=wide, end=states),
        total="f = p + q",
    )


def test_an_even_split_comes_before_cutting_off_a_small_piece():
    problem = set_up(phases(12), partition=2)
    assert linked(problem)["end"] == 12
    assert not problem.driver.partition.warning


def test_an_uneven_split_says_why():
    problem = set_up(phases(40), partition=2)
    assert linked(problem) == {"time": 1}
    assert "no even split links few entries" in problem.driver.partition.warning


def wing(points):
    """Two numbers shape a mesh of ``points``, which two flight conditions read."""
    mesh = {"mesh": np.ones(points)}
    return flat(
        "span sweep",
        geometry=om.ExecComp(f"mesh = span + sweep * linspace(0, 1, {points})", **mesh),
        cruise=om.ExecComp("p = sum((mesh - 1)**2) + span**2", **mesh),
        climb=om.ExecComp("q = sum((mesh - 3)**2) + sweep**2", **mesh),
        total="f = p + q",
    )


@pytest.mark.parametrize("partition", [["cruise", "climb"], ["geometry", "cruise", "climb"], 2])
def test_a_shared_geometry_is_run_in_each_part(partition):
    problem = as_all_in_one(partial(wing, 50), partition)
    assert linked(problem) == {"span": 1, "sweep": 1}
    assert sorted(systems(problem).values()) == [["geometry", "climb"], ["geometry", "cruise"]]


def test_a_shared_system_is_cut_below_if_that_links_less():
    model = flat(
        mass=om.ExecComp(["m = sum(x)", "r = sum(x**2)"], x=np.ones(4)),
        cruise="p = (m - 1)**2",
        climb="q = (m - 3)**2",
        total="f = p + q + r",
    )
    problem = solve(model, partition=["cruise", "climb"])
    assert linked(problem) == {"m": 1}
    assert problem["x"] == near(np.full(4, 4 / 9))


def test_the_partition_is_printed_with_a_warning_if_much_is_shared():
    problem = set_up(pair(), partition={"left": "a", "right": ["b"]})
    with warnings.catch_warnings(action="error", category=om.DriverWarning):
        lines = str(problem.driver.partition).splitlines()
    assert lines[:5] == [
        "Parts: 2",
        "  left: variables 1, constraints 0; runs a",
        "  right: variables 1, constraints 0; runs b",
        "Linked entries: 1",
        "  x (1): left -> right",
    ]
    assert lines[5].startswith("Warning: the parts share much")
    assert ATCDriver(partition=2).partition is None


def test_the_option_may_change_between_runs():
    problem = solve(sellar(), partition=LOOP)
    problem.driver.options["partition"] = 3
    problem["x"] = 2.0
    assert run(problem)["obj"] == near(3.18339395, 1e-5)
    assert len(problem.driver.partition.parts) == 3


class Choose(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_output("p")
        self.add_discrete_output("side", 1)
        self.declare_partials("p", "x", method="fd", form="central")

    def compute(self, inputs, outputs, _, discrete_outputs):
        outputs["p"], discrete_outputs["side"] = (inputs["x"] - 1) ** 2, 5


class Follow(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_discrete_input("side", 1)
        self.add_output("q")
        self.declare_partials("q", "x", method="fd", form="central")

    def compute(self, inputs, outputs, discrete_inputs, _):
        outputs["q"] = 3 * (inputs["x"] - discrete_inputs["side"]) ** 2


def discrete():
    return flat(a=Choose(), b=Follow(), total="f = p + q")


@pytest.mark.parametrize(
    ("build", "partition", "words"),
    [
        (sellar, ["cycle.d1", "cycle.d3"], "no subsystem 'cycle.d3'"),
        (sellar, ["d1"], "no subsystem 'd1'. Did you mean 'cycle.d1'"),
        (sellar, ["cycle", "cycle.d2"], "'cycle' and 'cycle.d2' overlap"),
        (sellar, {"p": LOOP, "q": LOOP[1]}, "'p' and 'q' overlap: both have 'cycle.d2'"),
        (sellar, ["cycle", "cycle"], "'cycle' is named twice"),
        (sellar, 6, "cannot be split in 6.* only 5 separable components"),
        (discrete, ["a", "b"], "discrete variable 'a.side' passes from the part 'a' to 'b'"),
        (discrete, 2, "cannot be split in 2.*discrete variable 'a.side'"),
        (partial(flat, "", a="f = x"), 2, "no design variables"),
    ],
)
def test_a_partition_is_refused_at_set_up(build, partition, words):
    with pytest.raises(InputError, match=words):
        set_up(build(), partition=partition).final_setup()


def test_a_discrete_variable_inside_a_part_is_fine():
    assert solve(discrete(), partition={"both": ["a", "b"]})["x"] == near(4)


@pytest.mark.parametrize("partition", [0, True, 2.5, "a", [], [1], {}, {"p": []}])
def test_a_wrong_option_is_refused_at_once(partition):
    with pytest.raises(InputError, match="must be a number of parts"):
        ATCDriver(partition=partition)
