import subprocess
import sys
from pathlib import Path

import openmdao.api as om
import pytest


@pytest.fixture(autouse=True)
def reports_allowed(monkeypatch):
    monkeypatch.setenv("OPENMDAO_REPORTS", "1")


def report_of(problem):
    return (problem.get_reports_dir() / "atc.html").read_text(encoding="utf-8")


def test_it_needs_no_recorder_and_follows_every_run(rods):
    problem = rods(reports=["atc"], max_iterations=2)
    problem.run_driver()
    assert "Not converged: iteration limit" in report_of(problem)
    problem.driver.options["max_iterations"] = 100
    count = problem.run_driver().iter_count
    report = report_of(problem)
    assert f"Converged in {count} iteration" in report
    assert f"Totals over {count + 2} iterations" in report
    assert any(f"<td>{target:.6g}</td>" in report for target in problem["top.x"])


def test_a_run_that_cannot_start_says_why(rods):
    problem = rods(reports=["atc"])
    problem.run_driver()
    problem["top.x"] = float("nan")
    result = problem.run_driver()
    assert result.outcome == "failed analysis"
    assert "at and near its start" in report_of(problem) and "Converged" not in report_of(problem)


def test_other_drivers_and_other_problems_are_left_alone(rods):
    problem = rods(reports=["atc"])
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    assert problem.run_driver().success
    assert rods(reports=["inputs"]).run_driver().success
    assert not list(Path().rglob("atc.html"))


def test_a_plain_problem_imports_next_to_nothing():
    script = (
        "import sys, openmdao.api as om; om.Problem();"
        "print(*sorted(m for m in sys.modules if m.startswith(('atc_mdao', 'pandas.core.frame'))))"
    )
    found = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert found.split() == ["atc_mdao", "atc_mdao.results", "atc_mdao.results.openmdao_report"]
