"""With no ``partition``, an ordinary model is divided only where that pays."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import sparse

from atc_mdao.coordination.partitioning.bisection import divide

from ..models import near, set_up, solve
from .models import flat, sellar, systems


class Code(om.ExplicitComponent):
    def __init__(self, number, method):
        super().__init__()
        self.number, self.method = number, method

    def setup(self):
        self.add_input("z")
        self.add_input(f"x{self.number}", np.ones(4))
        self.add_output(f"f{self.number}")
        self.declare_partials("*", "*", method=self.method)

    def compute(self, inputs, outputs):
        z, x = inputs.values()
        outputs.set_val(np.sum((x - z) ** 2) + (z[0] - self.number) ** 2)


def codes(method):
    parts = {f"c{n}": Code(n, method) for n in range(3)}
    return flat("z x0 x1 x2", **parts, total="f = f0 + f1 + f2")


@pytest.mark.parametrize(("method", "workers", "count"), [("cs", 1, 1), ("cs", 2, 2), ("fd", 1, 3)])
def test_it_is_divided_for_workers_and_for_differenced_codes(method, workers, count):
    problem = solve(codes(method), workers=workers)
    assert (len(systems(problem)), problem["f"]) == (count, near(2))


def test_a_model_that_shares_much_stays_whole():
    assert list(systems(set_up(sellar(), workers=4))) == ["top"]


def test_a_run_is_resumed_though_other_parts_are_found():
    set_up(codes("cs"), "./cases.sql", workers=2, max_iterations=1).run_driver()
    seen = []
    assert solve(codes("cs"), resume="cases.sql", callback=seen.append)["f"] == near(2)
    assert seen[0].iteration == 2


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("bridge", [0, 1])
def test_bisection_finds_shuffled_cliques(count, bridge):
    cliques = np.random.default_rng(count).permutation(np.repeat(np.arange(count), 4))
    distances = abs(np.subtract.outer(cliques, cliques))
    edges = 20 * (distances == 0) + bridge * (distances == 1) - 20 * np.eye(cliques.size, dtype=int)
    labels = divide(sparse.csr_array(edges), np.ones(cliques.size), count, 0.03)
    assert len(set(zip(labels, cliques, strict=True))) == len(set(labels)) == count
