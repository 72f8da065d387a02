"""Solves that meet another solve, a full disk, or an output that cannot show a name."""

import io
import json
import multiprocessing
import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from atc_mdao import solve
from atc_mdao.cli import main
from atc_mdao.results.run_folder import default_folder

from ..planning.pans import margin, write_case

SOLVE = ["solve", "pans", "--out", "run", "--starts", "1"]
PROFIT = f"Audited profit: ${margin() - 500:,.0f}"


@contextmanager
def room_for(kilobytes):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024 * kilobytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Needs POSIX signals")
def test_a_folder_is_locked_until_its_solve_is_killed(capsys):
    write_case()
    context = multiprocessing.get_context("fork")
    begun = context.Event()

    def wait(_):
        begun.set()
        signal.pause()

    first = context.Process(target=solve, args=("pans", "run"), kwargs={"progress": wait})
    first.start()
    try:
        assert begun.wait(60)
        before = Path("run/result.json").read_text()
        for flags in ([], ["--overwrite"], ["--resume"]):
            assert main([*SOLVE, *flags]) == 2
            assert "run: another solve is using this folder" in capsys.readouterr().err
        assert Path("run/result.json").read_text() == before
    finally:
        first.kill()
        first.join()
    assert main([*SOLVE, "--overwrite"]) == 0


def test_solves_that_start_together_get_a_folder_each():
    assert [default_folder(resume=False).name for _ in "ab"] == ["atc-run", "atc-run-2"]
    assert default_folder(resume=True).name == "atc-run-2"


@pytest.mark.parametrize(
    ("kilobytes", "file"), [(1, "cases.sql"), (100, "cases.sql"), (500, "n2.html")]
)
def test_a_full_disk_is_one_line_and_the_run_resumes(capsys, kilobytes, file):
    write_case()
    with room_for(kilobytes):
        status = main(SOLVE)
    printed = capsys.readouterr()
    last = printed.err.splitlines()[-1]
    assert status == 2
    assert last.startswith(f"error: {Path('run', file)}: cannot be written")
    assert last.endswith("Once there is room, --resume goes on with the run.")
    assert (PROFIT in printed.out) == (file == "n2.html")
    assert not [*Path("run").glob("*.html"), *Path("run").glob(".*.tmp")]
    assert main([*SOLVE, "--resume"]) == 0
    assert PROFIT in capsys.readouterr().out


def test_a_full_disk_leaves_no_part_of_a_new_case(capsys):
    with room_for(8):
        assert main(["init", "new"]) == 2
    assert f"error: {Path('new', 'partworths.csv')}: " in capsys.readouterr().err
    assert not list(Path("new").iterdir())
    assert main(["init", "new"]) == 0


def test_a_name_that_the_output_cannot_show(monkeypatch):
    write_case(machines=[{"machine": "Пресс"}])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["check", "pans"]) == main(SOLVE) == 0
    assert rb"1 x \u041f" in sys.stdout.buffer.getvalue()
    assert list(json.loads(Path("run/result.json").read_text())["machines"]) == ["Пресс"]
