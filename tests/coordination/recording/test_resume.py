"""An interrupted run goes on from its last case, and keeps its history."""

import json
import os
import signal
from pathlib import Path

import openmdao.api as om
import pytest
from openmdao.core.problem import _clear_problem_names

from atc_mdao import ATCDriver, InputError

from ..models import near, objective, pair, part, run, set_up, solve
from ..scripts import python

FILE = "./cases.sql"


def history(file=FILE):
    return om.CaseReader(file).get_cases("driver", recurse=False)


def iterations(file=FILE):
    return [json.loads(case.msg)["iteration"] for case in history(file)]


def interrupt(model, after=3, **options):
    def ctrl_c(progress):
        if progress.iteration == after:
            raise KeyboardInterrupt

    problem = set_up(model, FILE, callback=ctrl_c, **options)
    with pytest.raises(KeyboardInterrupt):
        problem.run_driver()
    return problem


def resume_and_check(done=3):
    before = history() if Path(FILE).exists() and not Path(f"{FILE}.resuming").exists() else []
    before = [(case.name, case.msg, case["a.x"]) for case in before]
    problem = solve(pair(), recorder=FILE, resume=True)
    problem.cleanup()
    assert objective(problem) == near(2, 1e-5)
    assert iterations() == list(range(1, done + problem.driver.result.iter_count + 1))
    assert [(case.name, case.msg, case["a.x"]) for case in history()[: len(before)]] == before
    assert [name for name in os.listdir() if "cases" in name] == ["cases.sql"]


def test_after_ctrl_c():
    interrupt(pair())
    resume_and_check()


def test_twice():
    interrupt(pair(), after=2)
    interrupt(pair(), after=4, resume=True)
    resume_and_check(done=4)


def test_in_the_same_problem():
    problem = interrupt(pair())
    problem.driver.options.update({"callback": None, "resume": True})
    assert objective(run(problem)) == near(2, 1e-5)
    assert iterations() == list(range(1, 4 + problem.driver.result.iter_count))


def test_after_a_kill():
    code = """
        import os
        solve(pair(), recorder="./cases.sql",
              callback=lambda progress: progress.iteration == 3 and os.kill(os.getpid(), 9))
    """
    python(code, status=-signal.SIGKILL)
    resume_and_check()


@pytest.mark.parametrize(
    "victim",
    ["om.SqliteRecorder.startup", "openmdao_compat.adopt_cases", "pathlib.Path.unlink"],
)
def test_after_a_kill_during_the_hand_over(victim):
    interrupt(pair())
    code = f"""
        import os, pathlib
        from atc_mdao.coordination import openmdao_compat
        {victim} = lambda *_, **__: os.kill(os.getpid(), 9)
        solve(pair(), recorder="./cases.sql", resume=True)
    """
    python(code, status=-signal.SIGKILL)
    resume_and_check()


def test_multipliers_and_weights_are_carried():
    class Watching:
        def update(self, state, sweep):
            states.append(state)
            raise KeyboardInterrupt

    interrupt(pair())
    states, last = [], history()[-1]
    with pytest.raises(KeyboardInterrupt):
        solve(pair(), recorder=FILE, resume=True, method=Watching())
    assert states[0].multipliers == last["links.x.multiplier"] != 0
    assert states[0].weights == last["links.x.weight"]
    assert states[0].anchors == last["b.x"]


def test_with_scaled_and_indexed_variables_in_other_units():
    def build():
        free = {"x": {"indices": [1], "units": "cm", "ref": 30.0}}
        return pair(
            b=part("f = sum((x - 3)**2)", free, x={"shape": 2, "units": "m"}), response_indices=1
        )

    interrupt(build())
    assert solve(build(), recorder=FILE, resume=True).get_val("b.x") == near([1, 2])


def test_when_the_recorder_was_told_to_keep_little():
    problem = set_up(pair(), FILE, max_iterations=2)
    problem.driver.recording_options["record_desvars"] = False
    problem.run_driver()
    with pytest.raises(InputError, match=r"'a.x' was not recorded"):
        solve(pair(), recorder=FILE, resume=True)


def test_into_another_file():
    interrupt(pair())
    problem = solve(pair(), recorder="./more.sql", resume=FILE)
    assert iterations() == [1, 2, 3]
    assert iterations("more.sql") == list(range(4, 4 + problem.driver.result.iter_count))


def test_with_a_shared_recorder_in_the_outputs_folder():
    for limit in (2, 100):
        _clear_problem_names()
        problem = om.Problem(pair(), name="study", reports=False)
        problem.driver = ATCDriver(resume=True, max_iterations=limit)
        recorder = om.SqliteRecorder("cases.sql")
        problem.driver.add_recorder(recorder)
        problem.add_recorder(recorder)
        problem.model.add_recorder(recorder)
        problem.setup()
        result = problem.run_driver()
        problem.record(f"after_{limit}")
        problem.cleanup()
    assert iterations("study_out/cases.sql") == list(range(1, 3 + result.iter_count))
    reader = om.CaseReader("study_out/cases.sql")
    assert reader.list_cases("problem", out_stream=None) == ["after_2", "after_100"]


def test_option_set_after_final_setup_with_no_recorder():
    interrupt(pair())
    problem = set_up(pair())
    problem.run_model()
    seen = []
    problem.driver.options.update({"resume": FILE, "callback": seen.append})
    run(problem)
    assert seen[0].iteration == 4


def test_with_nothing_recorded_yet_starts_afresh():
    resume_and_check(done=0)


@pytest.mark.parametrize(
    "change",
    [
        {"equations": "f = (x - c)**2; extra = x", "c": 3.0},
        {"equations": "f = (x - c)**2", "c": 4.0},
        {"equations": "f = (x - c)**2 + 1", "c": 3.0},
        {"equations": "f = (x - c)**2", "c": 3.0, "free": {"x": {"upper": 5.0}}},
    ],
)
def test_changed_model_is_noticed_and_the_file_left_whole(change):
    def original():
        return pair(b=part("f = (x - c)**2", c=3.0))

    interrupt(original())
    changed = set_up(pair(b=part(**change)), FILE, resume=True)
    for _ in range(2):
        with pytest.raises(InputError, match=r"cases.sql.*model"):
            changed.run_driver()
    assert iterations() == [1, 2, 3]
    assert objective(solve(original(), recorder=FILE, resume=True)) == near(2, 1e-5)


def test_changed_constraint_equation_is_noticed():
    interrupt(pair(b=part("f = (x - 3)**2; g = x - 9")))
    with pytest.raises(InputError, match="changed"):
        solve(pair(b=part("f = (x - 3)**2; g = x - 1")), recorder=FILE, resume=True)


def test_files_that_cannot_be_resumed():
    Path("text.sql").write_text("These are not cases. " * 20)
    other = om.Problem(pair(), reports=False)
    other.driver.add_recorder(om.SqliteRecorder("./other.sql"))
    other.setup()
    other.run_driver()
    for resume, cause in [
        (True, "needs a SqliteRecorder"),
        ("missing.sql", "no recorded cases"),
        ("text.sql", "cannot be read"),
        ("other.sql", "not recorded by ATCDriver"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(pair(), resume=resume)
