"""ATCDriver behaves as OpenMDAO's own drivers do."""

import base64
import io
import json
import os
import re
import threading
import zlib
from contextlib import redirect_stdout
from pathlib import Path

import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, Outcome, read_history
from atc_mdao.coordination import display
from atc_mdao.coordination.openmdao_compat import read_cases

from .models import near, objective, pair, part, run, set_up, solve
from .scripts import python


def limited():
    return pair(b=part("f = (x - 3)**2; g = x - 1.5; spare = 2*x"))


def test_constraint_on_an_input_is_recorded_and_priced_by_its_full_name():
    b = part("f = (x - 3)**2")
    b.add_constraint("x", upper=1.5)
    result = solve(pair(b=b), recorder="./cases.sql").driver.result
    assert result.limit_prices == {"b.x": near(-2)}
    assert om.CaseReader("cases.sql").get_case(-1)["b.x"] == near(1.5)


def test_result():
    seen = []
    problem = set_up(pair(), callback=seen.append, stage="first")
    result = problem.run_driver()
    assert (result.success, result.exit_status) == (True, "SUCCESS")
    assert (result.outcome, result.culprit) == (Outcome.CONVERGED, None)
    assert [each.iteration for each in seen] == list(range(1, result.iter_count + 1))
    assert (seen[-1].stage, seen[-1].objective) == ("first", objective(problem))
    assert result.model_evals >= result.deriv_evals >= 2
    assert result.runtime > result.model_time > 0
    assert result.message in repr(result)


def test_says_why_it_stopped(capsys):
    problem = om.Problem(pair(), driver=ATCDriver(max_iterations=1), reports=False)
    problem.setup()
    result = problem.run_driver()
    header, line, last = capsys.readouterr().out.splitlines()
    assert header.split() == ["iteration", "objective", "violation", "gap", "calls"]
    number, value, _, _, calls = map(float, line.split())
    assert (number, value, calls) == (1, near(objective(problem)), result.model_evals)
    assert last == f"ATCDriver: {result.message}"


def test_a_terminal_gets_a_live_count_within_an_iteration(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if re.search(r"[1-9]\d* calls", text):
                counted.set()
            return super().write(text)

    counted, waits = threading.Event(), []
    monkeypatch.setattr(display, "_REFRESH_SECONDS", 0.001)
    with redirect_stdout(Terminal()) as terminal:
        problem = set_up(pair(), callback=lambda _: waits.append(counted.wait(20)))
        problem.driver.options["disp"] = True
        problem.run_driver()
    assert all(waits)
    assert (
        terminal.getvalue().rpartition("\r")[2] == f"ATCDriver: {problem.driver.result.message}\n"
    )


def test_options_of_other_drivers():
    assert set_up(pair(), maxiter=1).run_driver().iter_count == 1
    assert solve(pair(), tol=1e-14, tolerance=0.1).driver.result.residuals.feasibility < 1e-9
    unused = pair(b=part("f = (x - 3)**2 + 0*u", "x u"))
    with pytest.raises(RuntimeError, match=r"(?s)have no impact.*b\.u"):
        solve(unused, singular_jac_behavior="error")


def test_a_breakdown_of_arithmetic_is_a_verdict():
    class Overflowing:
        def update(self, state, sweep):
            raise FloatingPointError("overflow")

    result = set_up(pair(), "./cases.sql", method=Overflowing()).run_driver()
    assert not result.success and "broke down" in result.message
    assert read_history("cases.sql").runs.message.tolist() == [result.message]


@pytest.mark.parametrize("start", [-2.0, 2.0])
@pytest.mark.parametrize("run_first", [False, True])
def test_set_val_chooses_the_start(start, run_first):
    problem = set_up(pair(part("f = (x**2 - 4)**2"), part("f = (x**2 - 4)**2")))
    if run_first:
        run(problem)
    for name in ("a.x", "b.x"):
        problem.set_val(name, 1.2 * start)
    assert run(problem).get_val("a.x") == near(start)


def test_second_run_goes_on_from_the_first_and_sees_new_inputs():
    problem = solve(pair(b=part("f = (x - c)**2", c=3.0)), recorder="./cases.sql")
    first = problem.driver.result.iter_count
    second = problem.run_driver().iter_count
    assert second <= 3 < first
    problem.set_val("b.c", 7.0)
    assert run(problem).get_val("a.x") == near(4)
    names = om.CaseReader("cases.sql").list_cases("driver", out_stream=None)
    assert len(set(names)) == first + second + problem.driver.result.iter_count


def test_run_model_keeps_the_multipliers():
    problem = solve(pair())
    problem.run_model()
    assert problem.get_val("links.x.multiplier") == near(-2)


def test_values_afterwards():
    problem = solve(limited())
    assert problem.get_val("b.spare") == near(3)
    assert problem.get_val("b.comp.x") == near(1.5)
    listed = problem.list_driver_vars(out_stream=None)
    values = {name: meta["val"].item() for kind in listed.values() for name, meta in kind}
    assert values == near(
        {"a.x": 1.5, "b.x": 1.5, "b.g": 0, "links.x.gap": 0, "system.objective": 2.5}
    )
    assert problem.driver.get_design_var_values()["b.x"] == near(1.5)
    assert problem.compute_totals("system.objective", "b.x")["system.objective", "b.x"] == near(-3)


def test_driver_cases():
    problem = set_up(limited(), "./cases.sql")
    problem.driver.recording_options["includes"] = ["b.spare"]
    problem.driver.recording_options["excludes"] = ["*.target"]
    result = problem.run_driver(case_prefix="trial")
    cases = om.CaseReader("cases.sql").get_cases("driver")
    assert len(cases) == result.iter_count
    assert cases[0].name.startswith("trial_")
    for case in cases:
        assert case["b.spare"] == 2 * case["b.x"]
        assert case["links.x.gap"] == case["a.x"] - case["b.x"]
        assert case.get_objectives()["system.objective"] == near(json.loads(case.msg)["objective"])
    assert "links.x.target" not in cases[-1].outputs
    for name in ("a.x", "b.g", "links.x.multiplier", "links.x.weight", "system.objective"):
        assert cases[-1][name] == problem.get_val(name)
    assert json.loads(cases[-1].msg)["outcome"] == "converged"


def test_recorded_inputs_and_derivatives():
    problem = set_up(pair(), "./cases.sql")
    problem.driver.recording_options.update(
        {"includes": ["*"], "record_inputs": True, "record_derivatives": True}
    )
    run(problem)
    for case in om.CaseReader("cases.sql").get_cases("driver"):
        assert case.inputs["b.comp.x"] == case["b.x"]
        slope = case.derivatives["system.objective", "b.x"]
        assert slope.item() == near(2 * (case["b.x"].item() - 3))


def test_problem_and_system_recorders_and_load_case():
    problem = set_up(limited())
    problem.add_recorder(om.SqliteRecorder("./problem.sql"))
    problem.model.add_recorder(om.SqliteRecorder("./system.sql"))
    problem.setup()
    run(problem).record("final")
    problem.cleanup()
    assert om.CaseReader("system.sql").get_cases()[-1]["b.f"] == near(2.25)
    fresh = set_up(limited())
    fresh.load_case(om.CaseReader("problem.sql").get_case("final"))
    assert fresh.get_val("links.x.multiplier") == problem.get_val("links.x.multiplier")
    assert fresh.run_driver().iter_count <= 3


def test_recorders_added_before_set_up_are_not_overwritten_by_copies():
    b = part("f = (x - 3)**2")
    b.comp.add_recorder(om.SqliteRecorder("./system.sql"))
    problem = solve(pair(b=b))
    problem.setup()
    run(problem).cleanup()
    assert om.CaseReader("system.sql").get_cases()[-1]["f"] == near(1)


def test_debug_print(capsys):
    problem = solve(limited(), debug_print=["desvars", "nl_cons", "objs"])
    printed = capsys.readouterr().out
    assert printed.count("Design Vars") == problem.driver.result.iter_count
    assert all(name in printed for name in ("b.x", "links.x.gap", "system.objective"))


def test_debug_print_of_totals(capsys):
    quiet = solve(pair()).driver.result
    result = solve(pair(), debug_print=["totals"]).driver.result
    assert capsys.readouterr().out.count("Driver total derivatives") == result.iter_count
    assert result.deriv_evals == quiet.deriv_evals


def test_says_what_it_is():
    driver = ATCDriver()
    assert driver.supports["optimization"]
    assert "tosserams2006" in driver.cite
    listed = set(re.findall(r"^ *(\w+) : ", ATCDriver.__doc__, re.MULTILINE))
    assert listed == set(driver.options)


def test_start_outside_the_bounds():
    problem = set_up(pair(), invalid_desvar_behavior="raise")
    problem.set_val("a.x", 50.0)
    with pytest.raises(ValueError, match=r"a\.x"):
        problem.run_driver()
    problem.driver.options["invalid_desvar_behavior"] = "warn"
    with pytest.warns(om.DriverWarning, match=r"a\.x"):
        assert run(problem).get_val("a.x") == near(2)


def test_lagrange_multipliers():
    problem = solve(limited())
    _, constraints = problem.driver.compute_lagrange_multipliers()
    # At x = 1.5 the two objectives have slopes of 1 and -3.
    assert constraints["b.g"]["multipliers"] == near(2)
    assert constraints["links.x.gap"]["multipliers"] == near(-1)


def test_components_that_feed_no_response_are_run():
    model = pair()
    model.add_subsystem("note", om.ExecComp("y = 3*f"))
    model.connect("a.f", "note.f")
    assert solve(model).get_val("note.y") == near(3)


def test_find_feasible_between_runs():
    problem = set_up(limited(), "./cases.sql", max_iterations=1)
    problem.run_driver()
    problem.set_val("b.x", 4.0)
    problem.find_feasible(iprint=0)
    problem.cleanup()
    messages = [case.msg for case in read_cases(Path("cases.sql"))]
    assert [bool(message) for message in messages] == [True] + [False] * (len(messages) - 1)
    assert list(read_history("cases.sql").iterations["iteration"]) == [1]
    seen = []
    assert objective(solve(limited(), resume="cases.sql", callback=seen.append)) == near(2.5)
    assert seen[0].iteration == 2


class Scribbler(om.ExplicitComponent):
    def setup(self):
        self.add_output("note")

    def compute(self, inputs, outputs):
        (self.get_outputs_dir(mkdir=True) / "note.txt").touch()


def test_private_copies_leave_no_folders():
    b = part("f = (x - 3)**2; y = 2*z")
    b.add_subsystem("scribbler", Scribbler())
    problem = solve(pair(b=b))
    assert set(os.listdir()) <= {problem.get_outputs_dir().name}


def test_nothing_is_left_behind(monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    optimizer = om.ScipyOptimizeDriver()
    optimizer.add_recorder(om.SqliteRecorder("local.sql"))
    solve(pair(optimizer=optimizer))
    assert os.listdir() == []


def test_default_reports_and_recorder_folder():
    finished = python(
        """
        problem = om.Problem(pair(optimizer=om.ScipyOptimizeDriver()), driver=ATCDriver())
        problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
        problem.setup()
        assert problem.run_driver().success
    """,
        OPENMDAO_REPORTS="1",
    )
    # Where Dymos is installed, OpenMDAO loads its reports, and warns of a name that they import.
    assert [line for line in finished.stderr.splitlines() if "INF_BOUND" not in line] == []
    assert sorted(os.listdir()) == ["script.py", "script_out"]
    assert Path("script_out/cases.sql").exists()
    for page in ("n2", "opt_report", "driver_scaling_report"):
        assert Path(f"script_out/reports/{page}.html").exists()


def test_n2_command_draws_the_hierarchy():
    python("run(set_up(pair()))", "-m", "openmdao", "n2", "script.py", "--no_browser")
    assert drawn_subsystems(Path("n2.html")) >= {"a", "b", "links", "system"}


def drawn_subsystems(page):

    packed = re.search(r'compressedModel = "([^"]+)"', page.read_text("utf-8"))[1]
    tree = json.loads(zlib.decompress(base64.b64decode(packed)))["tree"]
    return {child["name"] for child in tree["children"]}


def test_listed_as_a_plugin():
    listed = python("", "-m", "openmdao", "list_installed", "driver", "group").stdout
    assert "ATCDriver" in listed
    assert "Hierarchy" in listed
