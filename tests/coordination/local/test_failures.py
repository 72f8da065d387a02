"""A model that refuses some points is steered round them, and one with a bug shows it."""

import math

import numpy as np
import openmdao.api as om
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import lu_factor

from atc_mdao import Outcome

from ..models import around, near, objective, pair, part, set_up, solve


class Refusing(om.ExplicitComponent):
    """f = √(1 + (x - 3)²), whose Newton steps overshoot. It calls ``fail`` beyond ``limit``."""

    def __init__(self, fail, limit, where="compute"):
        super().__init__()
        self.fail, self.limit, self.where = fail, limit, where

    def setup(self):
        self.add_input("x", -4.0)
        self.add_output("f")
        self.declare_partials("f", "x")

    def check(self, inputs, where):
        if where == self.where and inputs["x"] > self.limit:
            Refusing.failures += 1
            self.fail()

    def compute(self, inputs, outputs):
        self.check(inputs, "compute")
        outputs["f"] = np.hypot(1, inputs["x"] - 3)

    def compute_partials(self, inputs, partials):
        self.check(inputs, "partials")
        partials["f", "x"] = (inputs["x"] - 3) / np.hypot(1, inputs["x"] - 3)


def refusing(*arguments):
    Refusing.failures = 0
    return pair(part("f = 0.01*(x - 3)**2", x=9.0), around(Refusing(*arguments)))


def in_other_words():
    raise ValueError("expected a number in range from -1 up to 1, got 2.0")


@pytest.mark.parametrize(
    "fail",
    [
        lambda: math.acos(2),
        in_other_words,
        lambda: RegularGridInterpolator([[0, 1]], [0, 1])([2]),
        lambda: np.linalg.inv(np.zeros((2, 2))),
        lambda: lu_factor(np.full((2, 2), np.nan)),
    ],
)
def test_a_refused_point_is_backed_off(fail):
    assert objective(solve(refusing(fail, 3.05))) == near(1, 1e-5)
    assert Refusing.failures


def test_a_domain_error_everywhere_is_a_failed_analysis():
    result = set_up(refusing(lambda: math.log(0), -np.inf)).run_driver()
    assert (result.outcome, result.culprit) == (Outcome.FAILED_ANALYSIS, "b")


@pytest.mark.parametrize("where", ["compute", "partials"])
def test_another_value_error_everywhere_is_a_bug(where):
    with pytest.raises(ValueError, match="broadcast"):
        set_up(refusing(lambda: np.ones(2) + np.ones(3), -np.inf, where)).run_driver()
