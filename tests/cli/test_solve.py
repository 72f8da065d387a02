import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import openmdao.api as om
import pytest

from atc_mdao.cli import main

from ..planning.pans import margin, write_case

COMMAND = [sys.executable, "-m", "atc_mdao", "solve", "pans", "--starts", "2"]
STAGES = ["no capability limits", "capable machines", "whole machines"]
# OpenMDAO writes no reports of its own under pytest, which would hide stray files.
AS_A_USER = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "OPENMDAO"))}


@pytest.fixture(scope="module")
def piped(tmp_path_factory):
    """The folder in which the command was run with its output piped, and that output."""
    folder = tmp_path_factory.mktemp("piped")
    write_case(folder / "pans")
    done = subprocess.run(COMMAND, cwd=folder, env=AS_A_USER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_a_run_writes_only_to_its_folder(piped):
    folder, _ = piped
    assert sorted(os.listdir(folder)) == ["atc-run", "pans"]
    assert sorted(os.listdir(folder / "pans")) == sorted(os.listdir(write_case()))
    expected = {"cases.sql", "n2.html", "result.json", "plan_products.csv", "plan_fleet.csv"}
    assert expected <= set(os.listdir(folder / "atc-run"))


def test_the_summary_gives_the_audited_profit(piped):
    assert f"Audited profit: ${margin() - 500:,.0f} from 1 product." in piped[1].stdout


def test_every_iteration_is_a_plain_line_and_a_recorded_case(piped):
    folder, done = piped
    pattern = r"(.+?) +iteration +\d+ +(gap \S+ +)?profit -?[\d,]+"
    # If Dymos is installed, OpenMDAO imports it and warns of a name that it uses.
    ours = [line for line in done.stderr.splitlines() if "INF_BOUND" not in line]
    printed = Counter(re.fullmatch(pattern, line)[1] for line in ours)
    cases = om.CaseReader(folder / "atc-run/cases.sql").get_cases("driver", recurse=False)
    recorded = Counter(json.loads(case.msg)["stage"] for case in cases)
    stages = json.loads((folder / "atc-run/result.json").read_text())["stages"]
    assert list(printed) == ["search", *STAGES]
    assert recorded == {stage: printed[stage] for stage in STAGES}
    assert recorded == {stage["stage"]: stage["iterations"] for stage in stages}
    for kind in ("target", "response", "gap", "multiplier", "weight"):
        assert all(case[f"links.design_1_volume.{kind}"].size == 1 for case in cases)
    assert cases[-1]["design_1.product.width"] == pytest.approx(9)


def test_a_terminal_gets_one_line_that_is_rewritten(capsys, monkeypatch):
    write_case()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["solve", "pans", "--starts", "1"]) == 0
    shown = capsys.readouterr().err
    assert "\r\x1b[Kwhole machines" in shown
    assert "\n" not in shown
    assert shown.endswith("\r\x1b[K")


def test_an_earlier_run_is_replaced_only_on_request(capsys):
    write_case(material=45)
    solve = ["solve", "pans", "--starts", "1"]
    assert main(solve) == 0
    assert "The best plan is to make nothing" in capsys.readouterr().out
    first = Path("atc-run/result.json").read_text()
    Path("atc-run/notes.txt").write_text("mine")

    write_case(widest=4.5)
    assert main([*solve, "--out", "atc-run"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(solve) == 1
    assert "No plan was found" in capsys.readouterr().out
    assert Path("atc-run/result.json").read_text() == first
    assert Path("atc-run-2/result.json").exists()

    assert main([*solve, "--out", "atc-run", "--overwrite"]) == 1
    assert json.loads(Path("atc-run/result.json").read_text())["status"] == "no plan"
    assert Path("atc-run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "nowhere"),
        (["pans", "--products", "0"], "products"),
        (["pans", "--workers", "0"], "workers must be"),
        (["pans", "--seed", "-1"], "seed must be"),
        (["pans", "--starts", "-1"], "starts must be"),
        (["pans", "--resume"], "not a run's folder"),
        (["pans", "--resume", "--overwrite"], "Choose one"),
        (["pans", "--out", "pans/case.toml"], "this is a file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(capsys, arguments, cause):
    write_case()
    assert main(["solve", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["pans"]


def test_help_does_not_import_openmdao():
    command = [sys.executable, "-X", "importtime", "-m", "atc_mdao", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--resume" in done.stdout
    assert "argparse" in done.stderr
    assert "openmdao" not in done.stderr
