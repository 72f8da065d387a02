"""Total derivatives of a subproblem, against OpenMDAO's own and against hand calculation."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import sparse

from atc_mdao.coordination.model import linear_steps, linear_system
from atc_mdao.coordination.model.host import Host
from atc_mdao.coordination.model.replicas import GroupReplica
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.coordination.openmdao_compat import ProblemSettings

SIZE = 30
EACH = np.arange(SIZE)
ONES = np.ones(SIZE)


class Banded(om.ExplicitComponent):
    """y = x · (the x before it), and a full row: the sum of squares."""

    def setup(self):
        self.add_input("x", ONES, units="cm")
        self.add_output("y", ONES, units="m", ref=7.0, ref0=1.0)
        self.add_output("total")
        self.declare_partials("y", "x", val=sparse.eye(SIZE, format="csr"))
        self.declare_partials("total", "x")

    def compute(self, inputs, outputs):
        x = inputs["x"]
        outputs["y"], outputs["total"] = x * np.roll(x, 1), x @ x

    def compute_partials(self, inputs, partials):
        x = inputs["x"]
        matrix = np.diag(np.roll(x, 1)) + np.roll(np.diag(x), -1, axis=1)
        partials["y", "x"], partials["total", "x"] = sparse.csr_matrix(matrix), 2 * x


class Products(om.ExplicitComponent):
    def initialize(self):
        self.modes = set()

    def setup(self):
        self.add_input("a", ONES, units="dm")
        self.add_output("b", ONES, ref=3.0, res_ref=5.0)

    def compute(self, inputs, outputs):
        outputs["b"] = np.sin(inputs["a"] / 50)

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        self.modes.add(mode)
        slopes = np.cos(inputs["a"] / 50) / 50
        if "a" in d_inputs and mode == "fwd":
            d_outputs["b"] += slopes * d_inputs["a"]
        elif "a" in d_inputs:
            d_inputs["a"] += slopes * d_outputs["b"]


def each(equation, **special):
    arrays = {name: {"val": ONES} | special.get(name, {}) for name in "abc" if name in equation}
    return om.ExecComp(equation, has_diag_partials=True, **arrays)


def middle(kind):
    """Return a system that computes b from a."""
    if kind == "matrix-free":
        return Products()
    group = om.Group()
    if kind == "explicit":
        return each("b = a**2", a={"units": "dm"})
    if kind == "matrix-free loop":
        group.add_subsystem("p", Products(), promotes_inputs=["a"], promotes_outputs=[("b", "d")])
    if kind == "state":
        balance = om.BalanceComp("b", val=ONES, lhs_name="c", rhs_name="a", normalize=False)
        group.add_subsystem("one", balance, promotes=["*"])
        group.add_subsystem("two", each("c = b + b**3"), promotes=["*"])
    else:
        first = ("a", "d" if kind == "matrix-free loop" else "a")
        group.add_subsystem("one", each("b = a + 0.2 * cos(c)"), promotes=[first, "b", "c"])
        group.add_subsystem("two", each("c = 0.5 * b", c={"ref": 9.0}), promotes=["*"])
    group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=50, rtol=1e-14)
    group.linear_solver = om.DirectSolver()
    if kind in ("own solver", "matrix-free loop", "approximated"):
        group.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, atol=1e-14, rtol=1e-14)
        group.linear_solver = om.LinearBlockGS(maxiter=50, atol=1e-14, rtol=1e-14)
    if kind == "approximated":
        group.approx_totals(method="fd", form="central", step=1e-4)
    return group


def model(kind):
    group = om.Group()
    group.add_subsystem("source", om.IndepVarComp("x", np.linspace(1, 2, SIZE), units="cm"))
    group.add_subsystem("banded", Banded())
    group.add_subsystem("middle", middle(kind))
    group.connect("source.x", "banded.x", src_indices=EACH[::-1])
    group.connect("banded.y", "middle.a", src_indices=np.minimum(EACH, 25))
    group.add_design_var("source.x")
    group.add_constraint("middle.b", upper=0.0)
    group.add_objective("banded.total")
    return group


def analysed(kind, mode="auto"):
    replica = GroupReplica("s", model(kind), problem_settings=ProblemSettings(mode))
    analysis = Subproblem(Blueprint("s", Host(replica)))
    analysis.run()
    names = "s.banded.total", f"s.middle{'' if kind in ('explicit', 'matrix-free') else '.one'}.b"
    of = np.concatenate([analysis.positions[name] for name in names])
    return analysis, of, analysis.positions["s.source.x"]


def differences(analysis, of, wrt):
    start, columns = analysis.outputs.copy(), []
    for position in wrt:
        sides = []
        for step in (1e-5, -1e-5):
            analysis.outputs[:] = start
            analysis.outputs[position] += step
            analysis.run()
            sides.append(analysis.outputs[of])
        columns.append((sides[0] - sides[1]) / 2e-5)
    analysis.outputs[:] = start
    analysis.run()
    return np.column_stack(columns)


ASSEMBLED = ["explicit", "loop", "state"]


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")
@pytest.mark.parametrize(
    "kind", [*ASSEMBLED, "matrix-free", "matrix-free loop", "own solver", "approximated"]
)
def test_totals_match_differences_in_both_directions(kind, monkeypatch):
    monkeypatch.setattr(linear_system, "_MOST_FACTORISED", 0)
    analysis, of, wrt = analysed(kind)
    expected = differences(analysis, of, wrt)
    for rows, columns in ((31, 30), (26, 30), (31, 3), (3, 30)):
        found = analysis.derivatives(of[:rows], wrt[:columns])
        assert sparse.issparse(found) == (min(rows, columns) > 3)
        # A second time, since a sparsity that is not declared is learnt from the first.
        for jacobian in (found, analysis.derivatives(of[:rows], wrt[:columns])):
            dense = sparse.coo_array(jacobian).toarray()
            assert dense == pytest.approx(expected[:rows, :columns], rel=1e-4, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*which has no units")
def test_a_small_loop_in_both_directions(monkeypatch):
    monkeypatch.setattr(linear_steps, "_DENSE_CELLS", 10**6)
    analysis, of, wrt = analysed("state")
    expected = differences(analysis, of, wrt)
    assert analysis.derivatives(of[:3], wrt) == pytest.approx(expected[:3], rel=1e-4, abs=1e-6)
    assert analysis.derivatives(of, wrt[:3]) == pytest.approx(expected[:, :3], rel=1e-4, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*which has no units")
def test_a_band_and_a_full_row_take_few_seeds(monkeypatch):
    analysis, of, wrt = analysed("loop")
    solve, counts = linear_system.LinearSystem.solve, []

    def counted(self, seeds, reverse):
        counts.append(seeds.shape[1])
        return solve(self, seeds, reverse)

    monkeypatch.setattr(linear_system.LinearSystem, "solve", counted)
    assert analysis.derivatives(of, wrt).nnz == 3 * SIZE
    assert sum(counts) <= 4


def test_a_sparse_partial_may_gain_cells():
    analysis, of, wrt = analysed("explicit")
    start = analysis.outputs.copy()
    analysis.outputs[wrt[::2]] = 0.0
    analysis.run()
    analysis.derivatives(of, wrt)
    analysis.outputs[:] = start
    expected = differences(analysis, of, wrt)
    assert analysis.derivatives(of, wrt).toarray() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("mode", "rows"), [("fwd", 1), ("rev", 31)])
def test_a_declared_mode_is_the_only_one_that_products_are_asked_for(mode, rows):
    analysis, of, wrt = analysed("matrix-free", mode)
    analysis.derivatives(of[-rows:], wrt)
    assert analysis.host.model.s.middle.modes == {mode}
