"""Ordinary models, and their solves in parts."""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar_feature import SellarMDA

from ..models import all_in_one, near, solve

LOOP = ["cycle.d1", "cycle.d2"]


def sellar():
    model = SellarMDA()
    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=0, upper=10)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0)
    model.add_constraint("con2", upper=0)
    return model


def flat(free="x", objective="f", **components):
    """A Group of components or equations, with every name promoted."""
    model = om.Group()
    for name, given in components.items():
        component = om.ExecComp(given.split("; ")) if isinstance(given, str) else given
        model.add_subsystem(name, component, promotes=["*"])
    for name in free.split():
        model.add_design_var(name, lower=-10, upper=10)
    if objective:
        model.add_objective(objective)
    return model


def pair():
    """(x - 1)² + 3 (x - 5)², which is least, 12, at x = 4."""
    return flat(a="p = (x - 1)**2", b="q = 3 * (x - 5)**2", total="f = p + q")


def optimum(problem):
    (value,) = problem.driver.get_objective_values(driver_scaling=False).values()
    return np.ravel(value).item()


def as_all_in_one(build, partition, **options):
    """Solve in parts, and check the objective and the design against SLSQP's."""
    whole, parted = all_in_one(build()), solve(build(), partition=partition, **options)
    assert optimum(parted) == near(optimum(whole), 1e-5)
    found = parted.driver.get_design_var_values(driver_scaling=False)
    for name, value in whole.driver.get_design_var_values(driver_scaling=False).items():
        assert found[name] == near(value, 1e-2), name
    return parted


def linked(problem):
    """Return the entries linked of each variable."""
    sizes = {}
    for link in problem.driver.partition.links.values():
        sizes[link.variable] = sizes.get(link.variable, 0) + link.size
    return sizes


def systems(problem):
    return {name: part.systems for name, part in problem.driver.partition.parts.items()}
