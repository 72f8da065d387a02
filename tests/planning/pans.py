"""A case whose best plan has a closed form.

One respondent values a pan at 1 + 0.2 area − 0.2 price. Its area is twice its width, which may
be 9 at most. It takes $3 of material and 5 s of a press that costs $0.02 a second and $500.
"""

import os
from pathlib import Path

import numpy as np
import openmdao.api as om
from scipy.special import lambertw

from atc_mdao import ATCDriver, ProductLine, load_case, plan_line

PRESS = {
    "machine": "Press",
    "bed_width": 30,
    "force": 90,
    "strokes_per_min": 30,
    "machine_rate": 52,
    "operator_rate": 20,
    "investment": 500,
}
DRAW = {"part": "pan", "operation": "draw", "force": 15, "strokes": 2, "load_seconds": 1}
SURVEY = "none,area=10,area=20,price=10,price=40\n0,3,5,-2,-8\n"
UTILITY, COST, CAPACITY = 4.6, 3.1, 720

_PLUGIN = """\
import openmdao.api as om


class Pan(om.Group):
    def setup(self):
        formulas = ["area = 2 * width", "pan_size = width", "slack = {widest} - width", *{outputs}]
        self.add_subsystem("shape", om.ExecComp(formulas, width=6.0), promotes=["*"])
        self.add_design_var("width", lower=4, upper=12)
        self.add_constraint("slack", lower=0)
"""
_CASE = """\
[line]
products = {products}
design = "design.py:Pan"
{line}
[market]
size = {size}
partworths = "partworths.csv"
{market}
[factory]
machines = "machines.csv"
parts = "parts.csv"
operations = "operations.csv"
hours_per_period = {hours}
{factory}
"""
_SETTINGS = {"products": 1, "size": 1000, "hours": 1, "line": "", "market": "", "factory": ""}


def write_case(
    folder="pans",
    machines=({},),
    operations=({},),
    material=3,
    widest=9,
    outputs=(),
    files=(),
    **settings,
):
    """Write the case. Each machine and operation is given by how it differs from the usual."""
    texts = {
        "case.toml": _CASE.format(**_SETTINGS | settings),
        "design.py": _PLUGIN.format(widest=widest, outputs=list(outputs)),
        "partworths.csv": SURVEY,
        "machines.csv": _table([PRESS | each for each in machines]),
        "operations.csv": _table([DRAW | each for each in operations]),
        "parts.csv": f"part,per_product,material_cost\npan,1,{material}\n",
    }
    Path(folder).mkdir(exist_ok=True)
    for name, text in (texts | dict(files)).items():
        Path(folder, name).write_text(text, encoding="utf-8")
    return Path(folder)


def _table(rows):
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, *([str(row.get(key, "")) for key in header] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def margin(utility=UTILITY, cost=COST, size=1000, most=np.inf):
    """Return the most that one logit product earns over its unit cost, selling up to ``most``."""
    odds = lambertw(np.exp(utility - 0.2 * cost - 1)).real
    volume = min(size * odds / (1 + odds), most)
    return volume * ((utility - np.log(volume / (size - volume))) / 0.2 - cost)


def seeds(*usual):
    """Return the seeds of a test against brute force: with ATC_MDAO_SEEDS=30, the first thirty."""
    return range(int(os.environ["ATC_MDAO_SEEDS"])) if "ATC_MDAO_SEEDS" in os.environ else usual


def plan(folder, strategy="milp", max_iterations=200, **options):
    """Plan a case without writing any file."""
    model = ProductLine(load_case(folder), strategy=strategy)
    problem = om.Problem(model, driver=ATCDriver(max_iterations=max_iterations), reports=False)
    problem.setup(derivatives=False)
    return plan_line(problem, **options)
