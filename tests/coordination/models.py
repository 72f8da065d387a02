"""Small hierarchies whose optima can be worked out by hand."""

import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, Hierarchy

WIDE = {"lower": -10.0, "upper": 10.0}


def part(equations, free="x", **variables):
    """A Group of one ExecComp that varies ``free``, minimises any f and keeps any g <= 0."""
    equations = equations.split("; ")
    group = om.Group()
    group.add_subsystem("comp", om.ExecComp(equations, **variables), promotes=["*"])
    for name, declaration in (
        dict.fromkeys(free.split(), WIDE) if isinstance(free, str) else free
    ).items():
        group.add_design_var(name, **declaration)
    outputs = [equation.split(" = ")[0] for equation in equations]
    if "f" in outputs:
        group.add_objective("f")
    if "g" in outputs:
        group.add_constraint("g", upper=0.0)
    return group


def around(component, free="x", objective="f"):
    """A Group of the given component."""
    group = om.Group()
    group.add_subsystem("comp", component, promotes=["*"])
    for name in free.split():
        group.add_design_var(name, **WIDE)
    if objective:
        group.add_objective(objective)
    return group


def hierarchy(*links, **parts):
    model = Hierarchy()
    for name, group in parts.items():
        model.add_subproblem(name, group)
    for link in links:
        model.add_link(*link.split())
    return model


def pair(a=None, b=None, link="a.x b.x", optimizer=None, **link_options):
    """By default (x - 1)² + (x - 3)², which is least, 2, at x = 2."""
    model = Hierarchy()
    model.add_subproblem("a", a or part("f = (x - 1)**2"))
    model.add_subproblem("b", b or part("f = (x - 3)**2"), optimizer)
    model.add_link(*link.split(), **{"name": "x"} | link_options)
    return model


def set_up(model, recorder=None, **options):
    problem = om.Problem(model, driver=ATCDriver(disp=False, **options), reports=False)
    if recorder:
        problem.driver.add_recorder(om.SqliteRecorder(recorder))
    problem.setup()
    return problem


def run(problem):
    result = problem.run_driver()
    assert result.success, result.message
    return problem


def solve(model, **options):
    return run(set_up(model, **options))


def all_in_one(model):
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-11, disp=False)
    problem = om.Problem(model, driver=driver, reports=False)
    problem.setup()
    assert problem.run_driver().success
    return problem


def near(value, tolerance=1e-4):
    return pytest.approx(value, rel=tolerance, abs=0.1 * tolerance)


def objective(problem):
    return problem.get_val("system.objective").item()
