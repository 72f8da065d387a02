"""The pan's design, written in the different ways that users write models."""

import numpy as np
import pytest

from ..pans import margin, plan, write_case

HEADER = "import numpy as np\nimport openmdao.api as om\n\n"
PLUGINS = {
    "the characteristic is the variable": """
class Pan(om.Group):
    def setup(self):
        self.add_subsystem("given", om.IndepVarComp("area", 12.0), promotes=["*"])
        self.add_design_var("area", lower=5, upper=18)
""",
    "an array, an equality and an infeasible start": """
class Pan(om.Group):
    def setup(self):
        formulas = ["area = x[0] + x[1]", "odd = x[0] - 2 * x[1]", "side = x[0]"]
        self.add_subsystem("shape", om.ExecComp(formulas, x=np.full(2, 25.0)), promotes=["*"])
        self.add_design_var("x", lower=1, upper=30, ref=10)
        self.add_constraint("odd", equals=0)
        self.add_constraint("side", upper=12)
""",
    "finite differences, units, and no value in part of the box": """
class Shape(om.ExplicitComponent):
    def setup(self):
        self.add_input("width", 6.0, units="cm")
        self.add_output("area")
        self.add_output("slack")
        self.declare_partials("*", "*", method="fd")

    def compute(self, inputs, outputs):
        if inputs["width"] < 4:
            raise om.AnalysisError("too narrow")
        outputs["area"] = 2 * inputs["width"]
        outputs["slack"] = np.sqrt(10 - inputs["width"]) - 1

class Pan(om.Group):
    def setup(self):
        self.add_subsystem("shape", Shape(), promotes=["*"])
        self.add_design_var("width", lower=10, upper=300, units="mm")
        self.add_constraint("slack", lower=0)
""",
}


@pytest.mark.parametrize("style", PLUGINS)
def test_each_style_gives_the_same_plan(style):
    study = plan(write_case(files={"design.py": HEADER + PLUGINS[style]}), starts=2)
    assert study.profit == pytest.approx(margin() - 500, rel=2e-6)
    assert not study.warnings


def test_a_survey_of_price_alone():
    study = plan(
        write_case(files={"partworths.csv": "none,price=10,price=40\n-4,-2,-8\n"}), starts=2
    )
    assert study.profit == pytest.approx(margin(4) - 500, rel=2e-6)


def test_a_failed_coordination_keeps_its_feasible_start_and_says_so():
    case = write_case(products=2, size=900)
    study = plan(case, starts=2, max_iterations=1)
    assert study.audit.ok
    assert study.profit == pytest.approx(margin(4.6 + np.log(2), size=900) - 500, rel=1e-3)
    assert any("did not converge with whole machines" in each for each in study.warnings)
