"""Starts and shapes that tempt a solver into a wrong verdict."""

import numpy as np
import pytest

from atc_mdao import Outcome

from ..models import all_in_one, hierarchy, near, objective, pair, part, set_up, solve


def within(lower, upper, names="x"):
    return {name: {"lower": lower, "upper": upper} for name in names.split()}


@pytest.mark.parametrize("start", [0.0, 1e-17, -1e-9, 1e-5])
@pytest.mark.parametrize("residual", [0.0, 0.1 + 0.2 - 0.3, 1e-12])
def test_rounding_at_the_start_sizes_nothing(start, residual):
    b = part(f"f = (y - 3)**2; h = x - y + {residual}", "x y", x=start, y=0.0)
    b.add_constraint("h", equals=0.0)
    problem = solve(pair(part("f = (x - 1)**2", x=start), b))
    assert objective(problem) == near(2, 1e-5)
    assert 1e-3 < problem.get_val("links.x.weight").item() < 1e6


@pytest.mark.parametrize(
    "equations",
    [
        "f = (x-12)**2 + 3*(w-9)**2 + z**4 + 10*y**6; g = 2*x**4 + 4*w**2 + z + y - 100",
        "f = (x-10)**2 + 4*(w-5)**2 + z**4 + 10*y**6; g = 2*x**4 + w**2 + z + 6*y - 40",
    ],
)
@pytest.mark.filterwarnings("ignore:The derivatives of subproblem")
def test_terms_that_start_flat(equations):
    """At such a start, ExecComp's own colouring takes those partials for zero for good."""

    def model(flat):
        free = {name: {} for name in "xwyz"}
        return hierarchy(a=part(equations, free, x=1.0, w=2.0, y=flat, z=flat))

    assert objective(solve(model(0.0))) == near(objective(all_in_one(model(-0.5))), 1e-6)


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize(("start", "bounds"), [(0.0, (0, 3)), (0.0, (-3, 0)), (0.0, (-3, 3))])
def test_saddle_where_a_limit_has_no_price(start, bounds, is_split):
    free, outside = within(0, 3) | within(*bounds, "y"), "g = 4 - x**2 - y**2"
    if is_split:
        b = part(outside, free, x=3.0, y=start)
        model = pair(part("f = 1 + x", within(0, 3), x=3.0), b)
    else:
        model = hierarchy(a=part(f"f = 1 + x; {outside}", free, x=3.0, y=start))
    assert objective(solve(model)) == near(1, 1e-5)


@pytest.mark.parametrize("start", [0.0, 0.5])
@pytest.mark.parametrize("power", [3, 5])
def test_a_flat_at_the_worst_point_is_no_optimum(start, power):
    a, b = (part(each, within(0, None), x=start) for each in (f"f = -x**{power}", "g = x - 2"))
    assert objective(solve(pair(a, b))) == near(-(2**power), 1e-5)


@pytest.mark.parametrize("start", [-3.0, 0.0, 50.0])
@pytest.mark.parametrize("bounds", [(-100, 100), (None, None)])
def test_an_exponential_that_only_another_subproblem_holds(start, bounds):
    a, b = (part(each, within(*bounds), x=start) for each in ("f = -exp(x)", "g = x - 5"))
    assert objective(solve(pair(a, b))) == near(-np.exp(5), 1e-5)


def test_a_pole_that_no_consistent_design_reaches():
    free = within(25e3, 77e3, "total") | within(0, 45e3, "fuel") | within(1, 11, "ratio")
    breguet = "f = -0.8 * ratio * log(total / (total - fuel))"
    airframe = "fuel = 7e3*size; total = 2.5e4 + 7e3*size + 1.8e4/slender; ratio = 4*slender"
    model = hierarchy(
        *(f"mission.{name} airframe.{name}" for name in free),
        mission=part(breguet, free, total=5e4, fuel=7e3, ratio=4.0),
        airframe=part(airframe, within(0.5, 5, "size") | within(0.5, 2, "slender")),
    )
    assert objective(solve(model)) == near(-6.4 * np.log(69 / 34), 1e-5)


def test_constraint_with_no_slope_at_the_start_is_not_infeasible():
    b = part("f = (x - 0.5)**2 + y**2; g = 1 - x*y", "x y", x=0.0, y=0.0)
    problem = solve(pair(part("f = 0*x", x=0.0), b))
    assert problem.get_val("b.x") * problem.get_val("b.y") == near(1, 1e-5)


def test_bounds_that_are_merely_far_are_not_missing():
    a, b = (part(each, within(-1e12, 1e12)) for each in ("f = -x**2", "f = 0*x"))
    assert objective(solve(pair(a, b))) == near(-1e24, 1e-5)


def test_unbounded_is_shown_at_a_feasible_point():
    b = part("g = x - 2*y", within(None, None, "x y"))
    problem = set_up(pair(part("f = -x", within(None, None)), b))
    assert problem.run_driver().outcome is Outcome.UNBOUNDED
    x = problem.get_val("a.x").item()
    assert problem.get_val("b.x") == pytest.approx(x)
    assert problem.get_val("b.g") <= 1e-6 * x


def test_residuals_tell_a_solution_from_a_run_cut_short():
    def residuals(**options):
        model = pair(part("f = exp(x) - 9*x", x=-4.0), part("f = (x - 6)**4; g = x**2 - 4", x=7.0))
        return set_up(model, **options).run_driver().residuals

    solved, early = residuals(), residuals(max_iterations=1)
    assert max(solved.feasibility, solved.stationarity, solved.gain, solved.complementarity) < 1e-6
    assert max(early.feasibility, early.stationarity) > 1e-3


@pytest.mark.parametrize(("size", "start"), [(1.0, 2e-9), (1e4, 1e-8), (2e11, 1.0), (1e14, 0.0)])
@pytest.mark.parametrize("least", [None, 0.0])
def test_a_start_far_below_the_answer_hides_no_slope(size, start, least):
    a = part(f"f = (x/{size} - 1)**2 + (z - 2)**2", within(least, None, "x z"), x=start)
    b = part(f"f = (y/{size})**2; x = 1*y", within(least, None, "y"), y=start)
    assert objective(solve(pair(a, b))) == near(0.5, 1e-5)


@pytest.mark.parametrize(("size", "start"), [(1.0, 2e-9), (1e4, 1e-8), (2e11, 1.0), (1e14, 0.0)])
@pytest.mark.parametrize("limit", ["1 - y/{}", "1 - (y/{})**2"])
def test_a_start_far_below_the_feasible_is_no_infeasibility(size, start, limit):
    a = part(f"f = x/{size}", within(0, None), x=start)
    b = part(f"g = {limit.format(size)}; x = 1*y", within(0, None, "y"), y=start)
    assert objective(solve(pair(a, b))) == near(1, 1e-5)
