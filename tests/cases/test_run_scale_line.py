import base64
import json
import re
import subprocess
import sys
import zlib
from importlib.resources import files
from pathlib import Path

import openmdao.api as om

SCRIPT = str(files("atc_mdao.cases") / "run_scale_line.py")


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_script_plans_the_papers_fleet_and_records_it():
    printed = run(SCRIPT)
    assert "'Minster P2H-100': 23" in printed
    assert "synthetic" in printed
    (recorded,) = Path().glob("*/cases.sql")
    assert om.CaseReader(recorded).get_case(-1)["manufacturing.bought"].sum() == 25


def test_openmdao_n2_draws_the_whole_hierarchy(monkeypatch):
    # OpenMDAO's commands behave otherwise while they see that pytest is running.
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    run("-m", "openmdao.utils.om", "n2", SCRIPT, "--no_browser", "-o", "drawn.html")
    (drawn,) = Path().rglob("drawn.html")
    packed = re.search(r'compressedModel = "(.+?)"', drawn.read_text(encoding="utf-8"))[1]
    tree = json.loads(zlib.decompress(base64.b64decode(packed)))["tree"]
    assert {"marketing", "manufacturing", "design_4"} <= {x["name"] for x in tree["children"]}
