"""Plugins that fail part of the way through a solve."""

import numpy as np
import pytest
from scipy.special import lambertw

from atc_mdao import InputError, load_case
from atc_mdao.cli import main

from ..pans import COST, plan, write_case

PLUGIN = """\
import openmdao.api as om

class Shape(om.ExplicitComponent):
    def setup(self):
        self.add_input("width", 6.0)
        self.add_output("area")
        self.add_output("pan_material_cost", 3.0)
        self.declare_partials("area", "width")

    def compute(self, inputs, outputs):
        outputs["area"] = 2 * inputs["width"]
        if inputs["width"][0] > {widest}: {values}

    def compute_partials(self, inputs, partials):
        partials["area", "width"] = 2
        if inputs["width"][0] > {widest}: {partials}

class Pan(om.Group):
    def setup(self):
        self.add_subsystem("shape", Shape(), promotes=["*"])
        self.add_design_var("width", lower=4, upper=12)
"""


def failing(values="pass", partials="pass", widest=8):
    design = PLUGIN.format(values=values, partials=partials, widest=widest)
    return write_case(hours=10, material="", files={"design.py": design})


@pytest.mark.parametrize("where", ["values", "partials"])
def test_a_value_error_refuses_the_design(where):
    study = plan(failing(**{where: "raise ValueError('off the chart')"}), starts=1)
    margin = 1000 / 0.2 * lambertw(np.exp(0.2 * 16 - 0.2 * COST)).real
    assert study.profit == pytest.approx(margin - 500, rel=1e-4)
    assert "ValueError: off the chart" in study.warnings[0]


@pytest.mark.parametrize(
    ("where", "line", "raised", "workers"),
    [
        ("values", 12, "SystemExit", 1),
        ("values", 12, "SystemExit", 2),
        ("values", 12, "RuntimeError", 1),
        ("partials", 16, "KeyError", 1),
    ],
)
def test_any_other_error_is_one_line(capsys, where, line, raised, workers):
    failing(**{where: f"raise {raised}(0)"})
    assert main(["solve", "pans", "--workers", str(workers)]) == 1
    expected = f"error: design.py, line {line}: the design failed: {raised}: 0\n"
    assert capsys.readouterr().err == expected


def test_a_plugin_that_cannot_start_is_not_blamed_on_the_tables():
    with pytest.raises(InputError) as caught:
        load_case(failing("raise KeyError('x')", widest=0))
    assert [fault.partition(":")[0] for fault in caught.value.faults] == ["design.py, line 12"]
