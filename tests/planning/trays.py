"""A case small enough to work out by hand: a tray whose area is twice its width."""

TRAY = {
    "case.toml": """\
[line]
products = 2
design = "design.py:Tray"

[market]
size = 1000
partworths = "partworths.csv"

[factory]
machines = "machines.csv"
parts = "parts.csv"
operations = "operations.csv"
hours_per_period = 1
""",
    "design.py": """\
import openmdao.api as om


class Tray(om.Group):
    def setup(self):
        formulas = ["area = 2 * width", "pan_size = width", "slack = 9 - width"]
        self.add_subsystem("shape", om.ExecComp(formulas, width=6.0), promotes=["*"])
        self.add_design_var("width", lower=4, upper=12)
        self.add_constraint("slack", lower=0)
""",
    "partworths.csv": """\
respondent,none,area=10,area=20,price=10,price=30
1,0,0,2,0,-2
2,1,0,0,0,0
""",
    "machines.csv": """\
machine,bed_width,force,strokes_per_min,machine_rate,operator_rate,investment
Small,7,20,60,16,20,100
Large,30,90,30,52,20,500
""",
    "parts.csv": "part,per_product,material_cost\npan,1,2\nhandle,2,0.5\n",
    "operations.csv": "part,operation,force,strokes,load_seconds\npan,draw,15,2,1\n",
}
