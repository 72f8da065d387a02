from pathlib import Path
from types import SimpleNamespace

import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, Hierarchy, solve

from ..planning import trays

# Names that HTML, Matplotlib and spreadsheets would each take for code.
NAMES = SimpleNamespace(
    case="Trays </title><script>console.error('case')</script>",
    machine="=1+1 <script>console.error('machine')</script>",
    rival='@Rival "$\\frac$" <img src=x>',
    stage="from $5 to $\\frac <b>",
)

TRAY = trays.TRAY | {
    "case.toml": f"""\
name = "{NAMES.case}"

[line]
products = 2
design = "design.py:Tray"

[market]
size = 1000
partworths = "partworths.csv"
competitors = "competitors.csv"
synthetic = true

[factory]
machines = "machines.csv"
parts = "parts.csv"
operations = "operations.csv"
hours_per_period = 1
""",
    "design.py": trays.TRAY["design.py"]
    + """
    def draw(self, axes, design):
        width = design["width"].item()
        axes.fill([0, width, width, 0], [0, 0, 2, 2], label="pan")
""",
    "partworths.csv": """\
respondent,none,area=10,area=20,price=10,price=30
1,0,0,5,0,-4
2,-3,2,-4,0,-6
""",
    "competitors.csv": 'product,area,price\n"{}",15,25\n'.format(NAMES.rival.replace('"', '""')),
    "machines.csv": f"""\
machine,bed_width,force,strokes_per_min,machine_rate,operator_rate,investment
{NAMES.machine},30,20,60,16,20,100
""",
}


def write_tray(folder, *edits):
    """Write the tray case, with each (old, new) edit made in whichever file holds the old text."""
    files = dict(TRAY)
    for old, new in edits:
        (name,) = [name for name, text in files.items() if old in text]
        files[name] = files[name].replace(old, new)
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def rods_problem(file=None, longest=10.0, reports=False, **options):
    """Two lengths, wanted at 1 and 3 m by one side and at 200 cm by the other."""
    top, rods = om.Group(), om.Group()
    length = {"val": [2.0, 2.0], "units": "m"}
    top.add_subsystem(
        "cost", om.ExecComp("f = (x[0] - 1)**2 + (x[1] - 3)**2", x=length), promotes=["*"]
    )
    top.add_design_var("x", lower=0.5, upper=10, ref=4.0)
    top.add_objective("f")
    length = {"val": [10.0, 10.0], "units": "cm"}
    rods.add_subsystem("cost", om.ExecComp("f = sum((y / 100 - 2)**2)", y=length), promotes=["*"])
    rods.add_design_var("y", lower=0, upper=100 * longest)
    rods.add_objective("f")
    model = Hierarchy()
    model.add_subproblem("top", top)
    model.add_subproblem("rods", rods)
    model.add_link("top.x", "rods.y", name="length")
    problem = om.Problem(model, driver=ATCDriver(disp=False, **options), reports=reports)
    if file is not None:
        problem.driver.add_recorder(om.SqliteRecorder(Path(file).resolve()))
    problem.setup()
    return problem


@pytest.fixture
def names():
    return NAMES


@pytest.fixture
def tray(tmp_path):
    return lambda *edits: write_tray(tmp_path / "tray", *edits)


@pytest.fixture
def rods():
    return rods_problem


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """Return the folder of a run with the given status. Each is solved once; do not change it."""
    edits = {
        "planned": [("products = 2", "products = [1, 2]")],
        "make nothing": [("16,20,100", "16,20,100000")],
        "no plan": [("9 - width", "3 - width")],
    }
    folders = {}

    def run(status):
        if status not in folders:
            folder = tmp_path_factory.mktemp("solved")
            study = solve(write_tray(folder / "tray", *edits[status]), folder / "run", starts=2)
            assert study.status == status
            folders[status] = study.out
        return folders[status]

    return run


@pytest.fixture(scope="session")
def coordinated(tmp_path_factory):
    """A converged run that is no product line: its Problem, and the folder of its cases.sql."""
    folder = tmp_path_factory.mktemp("rods")
    problem = rods_problem(folder / "cases.sql", longest=2.2, stage=NAMES.stage)
    assert problem.run_driver().success
    problem.cleanup()
    return problem, folder
