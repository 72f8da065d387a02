import copy
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from atc_mdao import InputError, load_case
from atc_mdao.planning.plugin import load_plugin
from atc_mdao.planning.plugin.model import PluginModel

UNPROMOTED = """\
import numpy as np
import openmdao.api as om


class Tray(om.Group):
    constraint_labels = {"rim": ["rim is level"]}

    def setup(self):
        sides = {"val": np.array([0.05, 0.3, 0.07]), "units": "m"}
        formulas = ["Area = 1e4 * sides[0] * sides[2]", "pan_size = 2 * sides"]
        size = {"shape": 3, "units": "m"}
        self.add_subsystem("shape", om.ExecComp(formulas, sides=sides, pan_size=size))
        self.add_design_var(
            "shape.sides", indices=[0, 2], lower=2, upper=[4, 9], units="cm", ref0=1, ref=10
        )
        self.add_constraint(
            "shape.pan_size", indices=[2], equals=120, units="mm", scaler=0.1, alias="rim"
        )

    def draw(self, axes, design):
        axes.append(design)
"""


def faults_of(folder):
    with pytest.raises(InputError) as caught:
        load_case(folder)
    return str(caught.value)


@pytest.mark.parametrize("spec", ["scale", "atc_mdao.groups.scale:Scale"])
def test_an_installed_plugin_is_described(spec):
    warnings = []
    plugin = load_plugin(spec, Path(), ["area", "number_size"], ["cover_size"], [], warnings)
    assert len(plugin.variables) == 14
    rate = plugin.variables["spring_rate"]
    assert (rate.lower, rate.upper, rate.start, rate.units) == (1, 200, 40, "lbf/inch")
    assert {name: output.size for name, output in plugin.outputs.items()} == {
        "area": 1,
        "number_size": 1,
        "cover_size": 2,
    }
    assert len(warnings) == 4
    assert "rack_size is not used" in warnings[-1]
    assert plugin.build() is not plugin.build()


def test_unpromoted_outputs_indices_units_and_scalers(tray):
    case = load_case(tray(design_py=UNPROMOTED))
    assert case.warnings == ()
    sides = case.design.variables["shape.sides"]
    assert [*sides.lower, *sides.upper] == pytest.approx([0.02, 0.02, 0.04, 0.09])
    assert (list(sides.start), sides.units) == (pytest.approx([0.04, 0.07]), "m")

    group = copy.deepcopy(case.design.build())
    model = PluginModel(group, ["area", "pan_size"])
    rows = model.run(np.array([0.03, 0.06]))
    assert rows[model.output_rows["area"]] == pytest.approx(18)
    assert rows[model.output_rows["pan_size"]] == pytest.approx([0.06, 0.6, 0.12])
    (rim,) = model.constraints
    assert [*rim.lower, *rows[model.constraint_rows["rim"]], *rim.upper] == pytest.approx(
        [0.12] * 3
    )
    for by_differences in False, True:
        jacobian = model.jacobian(np.array([0.02, 0.06]), by_differences)
        assert jacobian[model.output_rows["area"]][0] == pytest.approx([600, 200])
    assert group.constraint_labels == {rim.name: ["rim is level"]}
    drawn = []
    group.draw(drawn, "design")
    assert drawn == ["design"]


def test_a_file_plugin_reaches_a_fresh_process_and_leaves_no_files(tray, tmp_path):
    edits = [("import openmdao", "import helpers\nimport openmdao"), ("6.0", "helpers.width()")]
    folder = tray(design_py=edits, helpers_py="def width():\n    return 5.5\n")
    before = set(tmp_path.rglob("*"))
    build = load_case(folder).design.build
    assert set(tmp_path.rglob("*")) == before

    worker = (
        "import pickle, shutil, sys, openmdao.api as om\n"
        "build, group = pickle.load(sys.stdin.buffer)\n"
        "groups = [pickle.loads(build)()]\n"
        "shutil.rmtree('tray')\n"
        "for model in [*groups, pickle.loads(group)]:\n"
        "    p = om.Problem(model, reports=False); p.setup(); p.run_model(); print(p['area'][0])"
    )
    sent = pickle.dumps((pickle.dumps(build), cloudpickle.dumps(copy.deepcopy(build()))))
    done = subprocess.run([sys.executable, "-c", worker], input=sent, capture_output=True)
    assert done.stdout.split() == [b"11.0", b"11.0"], done.stderr.decode()


def test_two_cases_keep_their_own_helper_modules(tray):
    edits = [("import openmdao", "from helpers import WIDTH\nimport openmdao"), ("6.0", "WIDTH")]
    cases = [
        load_case(tray(f"case{width}", design_py=edits, helpers_py=f"WIDTH = {width}.0"))
        for width in (5, 8)
    ]
    assert [case.design.variables["width"].start for case in cases] == [5, 8]
    assert cases[0].fingerprint != cases[1].fingerprint


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("import openmdao", "import no_such_package, openmdao"),
            "design.py, line 1: the design cannot be imported: ModuleNotFoundError",
        ),
        (
            ("(om.Group):", "(om.Group)"),
            "design.py, line 4: the design cannot be imported: SyntaxError",
        ),
        (("import openmdao", "raise SystemExit(3)\nimport openmdao"), "SystemExit: 3"),
        (("6.0", "1 / 0"), "design.py, line 7: the design cannot be run: ZeroDivisionError"),
        (("class Tray", "class Trays"), "has no 'Tray'. Did you mean 'Trays'?"),
        (("om.Group", "om.ExplicitComponent"), "must be an OpenMDAO Group"),
        (("area =", "areas ="), "no output for the survey's attribute area. Did you mean 'areas'?"),
        (("area = 2 * width", "volume = area * width"), "area is an input"),
        ((", upper=12", ""), "width needs a finite lower and upper bound"),
        (("upper=12", "upper=3"), "lower bound above its upper bound"),
        (('self.add_design_var("width", lower=4, upper=12)', "pass"), "no design variables"),
        (('constraint("slack", lower=0)', 'objective("slack")'), "declares the objective slack"),
        (("width=6.0", "width=6.0, area={'shape': 2}"), "area has 2 entries"),
        (("2 * width", "exp(1000 * width)"), "area is not a finite number at the starting design"),
        (
            ("    def setup", "    constraint_labels = {'slak': ['a']}\n    def setup"),
            "Did you mean 'slack'",
        ),
        (
            ("    def setup", "    constraint_labels = {'slack': []}\n    def setup"),
            "list of 1 labels",
        ),
    ],
)
def test_a_broken_contract_is_refused(tray, edit, message):
    assert message in faults_of(tray(design_py=edit))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("scales", "no such plugin is installed. Did you mean 'scale'?"),
        ("design.py", "name the file and the class"),
        ("absent.py:Tray", "absent.py: no such file"),
        ("no_such_package.module:Tray", "No module named 'no_such_package'"),
    ],
)
def test_a_design_that_is_not_there_is_refused(tray, spec, message):
    assert message in faults_of(tray(case_toml=("design.py:Tray", spec)))


@pytest.mark.parametrize(
    ("partials", "doubted"),
    [
        ("pass", True),
        ("self.declare_partials('*', '*', val=3.0)", True),
        ("self.declare_partials('*', '*', method='fd')", False),
    ],
)
def test_missing_or_wrong_derivatives_are_pointed_out(tray, partials, doubted):
    design = f"""\
import openmdao.api as om

class Shape(om.ExplicitComponent):
    def setup(self):
        self.add_input("width", 6.0)
        self.add_output("area")
        {partials}

    def compute(self, inputs, outputs):
        outputs["area"] = 2 * inputs["width"]

class Tray(om.Group):
    def setup(self):
        self.add_subsystem("shape", Shape(), promotes=["*"])
        self.add_design_var("width", lower=4, upper=12)
"""
    warnings = load_case(tray(design_py=design)).warnings
    assert ["area by width disagree" in warning for warning in warnings] == [True] * doubted
