"""Runs that are interrupted or killed, and then resumed."""

import json
import multiprocessing
import os
import signal
from pathlib import Path

import openmdao.api as om
import pytest

from atc_mdao import solve
from atc_mdao.cli import main

from ..planning.pans import plan, write_case

# With one able press at most, every stage has iterations to be stopped between.
WEAK = {"machine": "Weak", "force": 10, "investment": 100}
CASE = {"size": 3000, "machines": [WEAK, {"max_count": 1}]}
RESUME = ["solve", "pans", "--out", "run", "--starts", "2", "--resume"]

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="Needs POSIX signals")


def history(path):
    """Return the name, stage, iteration and objective of each recorded case."""
    if not Path(path).exists():
        return []
    cases = om.CaseReader(path).get_cases("driver", recurse=False)
    details = [json.loads(case.msg) for case in cases]
    return [
        (case.name, each["stage"], each["iteration"], each["objective"])
        for case, each in zip(cases, details, strict=True)
    ]


def result(folder="run"):
    return json.loads(Path(folder, "result.json").read_text())


def stop(how, stage, iteration, **options):
    """Solve in a child process, which sends itself a signal at one iteration."""

    def progress(step):
        if (step.stage, step.iteration) == (stage, iteration):
            os.kill(os.getpid(), how)

    def child():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            solve("pans", "run", starts=2, progress=progress, **options)
        except KeyboardInterrupt:
            os._exit(130)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == (130 if how == signal.SIGINT else -how)
    assert result()["status"] == "running"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return solve(write_case(folder / "pans", **CASE), folder / "run", starts=2)


@pytest.fixture(autouse=True)
def pans(in_empty_folder):
    write_case(**CASE)


@pytest.mark.parametrize(
    "stops",
    [
        [("SIGKILL", "no capability limits", 2), ("SIGINT", "capable machines", 2)],
        [("SIGKILL", "no capability limits", "last"), ("SIGKILL", "whole machines", 2)],
    ],
)
def test_a_run_that_is_stopped_again_and_again_keeps_its_history_and_its_plan(unbroken, stops):
    stop(signal.SIGKILL, "search", 1)
    assert history("run/cases.sql") == []
    histories = []
    for how, stage, iteration in stops:
        number = unbroken.stages[0].iterations if iteration == "last" else iteration
        stop(getattr(signal, how), stage, number, resume=True)
        histories.append(history("run/cases.sql"))
    assert main(RESUME) == 0

    after, record = history("run/cases.sql"), result()
    for before, (_, stage, iteration) in zip(histories, stops, strict=True):
        assert before and after[: len(before)] == before
        if iteration != "last":
            assert after[len(before)][1:3] == (stage, iteration + 1)
    assert len({name for name, *_ in after}) == len(after) == record["iterations"]
    assert record["profit"] == pytest.approx(unbroken.profit, rel=1e-7)
    assert record["machines"] == unbroken.plan.machines


def test_the_penalty_strategy_resumes_and_reports_profit(capsys):
    # The penalties have work to do only if the best number of presses is not whole.
    unbroken = plan(write_case(**CASE | {"machines": [WEAK, {}]}), starts=2)
    stop(signal.SIGKILL, "whole machines", 2, strategy="penalty")
    before = history("run/cases.sql")
    assert main([*RESUME, "--strategy", "penalty"]) == 0
    after = history("run/cases.sql")
    assert after[: len(before)] == before
    assert after[len(before)][1:3] == ("whole machines", 3)
    assert result()["profit"] == pytest.approx(unbroken.profit, rel=1e-7)
    assert capsys.readouterr().err.endswith(f"profit {unbroken.profit:,.0f}\n")


def test_resuming_a_finished_run_changes_nothing(unbroken):
    before, record = history(unbroken.out / "cases.sql"), result(unbroken.out)
    assert main([*RESUME, "--out", str(unbroken.out)]) == 0
    assert history(unbroken.out / "cases.sql") == before
    for key in ("profit", "iterations", "machines", "limits"):
        assert result(unbroken.out)[key] == record[key]
    assert not list(unbroken.out.glob("*.resuming"))


def test_a_range_resumes_at_the_size_that_it_had_reached(unbroken):
    stop(signal.SIGKILL, "line of 2, capable machines", 2, products=(1, 2))
    files = [f"run/line_sizes/{size}/cases.sql" for size in (1, 2)]
    finished, broken = map(history, files)
    assert main([*RESUME, "--products", "1-2"]) == 0
    assert history(files[0]) == finished
    assert history(files[1])[: len(broken)] == broken
    assert history("run/cases.sql") == history(files[1])
    one, two = (each["profit"] for each in result()["line_sizes"])
    assert two > one == pytest.approx(unbroken.profit, rel=1e-7)


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        ({"material": 4}, [], "the case has changed"),
        ({"widest": 8}, [], "the case has changed"),
        ({}, ["--seed", "1"], "began with seed 0"),
    ],
)
def test_a_change_is_noticed(unbroken, capsys, change, arguments, cause):
    write_case(**CASE | change)
    before = (unbroken.out / "cases.sql").read_bytes()
    assert main([*RESUME, "--out", str(unbroken.out), *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert (unbroken.out / "cases.sql").read_bytes() == before
