"""Codes that give only values, and the models around them."""

import zlib

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver


def printed(digits):
    return lambda values: np.array([float(f"{value:.{digits}g}") for value in values])


def jittered(size):
    def spoil(values):
        shares = [zlib.crc32(value.tobytes()) / 2**31 - 1 for value in values]
        return values * (1 + size * np.array(shares))

    return spoil


class Code(om.ExplicitComponent):
    """Spoils what ``formulas(shared, x)`` gives for the cost and the usage, and logs its runs."""

    def __init__(self, formulas, spoil=np.copy, **differences):
        super().__init__()
        self.formulas, self.spoil, self.differences = formulas, spoil, differences
        self.runs = []

    def setup(self):
        self.add_input("shared", 2.0)
        self.add_input("x", np.full(2, 2.0))
        self.add_output("cost")
        self.add_output("usage")
        self.declare_partials("*", "*", method="fd", **self.differences)

    def compute(self, inputs, outputs):
        self.runs.append(tuple(inputs.asarray()))
        values = np.array(self.formulas(inputs["shared"][0], inputs["x"]), float)
        outputs["cost"], outputs["usage"] = self.spoil(values)


def member(shared, x):
    """With usage ≤ 1 the cost is least, 3, where shared = x = 1: the mean is at least the root."""
    return shared + x.sum(), 1 / (shared * x.prod())


def two_codes(codes, **options):
    """Return a Problem in which codes "a" and "b" share one variable, and their costs add up."""
    model = om.Group()
    for name, code in zip("ab", codes, strict=True):
        model.add_subsystem(name, code, promotes_inputs=["shared"])
        model.connect(f"{name}.cost", f"total.{name}")
        model.add_design_var(f"{name}.x", lower=0.2, upper=5)
        model.add_constraint(f"{name}.usage", upper=1)
    model.add_subsystem("total", om.ExecComp("cost = a + b"))
    model.add_design_var("shared", lower=0.2, upper=5)
    model.add_objective("total.cost")
    driver = ATCDriver(partition=["a", "b"], disp=False, **options)
    problem = om.Problem(model, driver=driver, reports=False)
    problem.setup()
    return problem


def truth(problem, formulas=member):
    """Return the exact total cost and the largest usage at a Problem's design."""
    cost, usage = np.transpose([formulas(problem["shared"][0], problem[f"{n}.x"]) for n in "ab"])
    return cost.sum(), usage.max()
