import io
import json
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from pathlib import Path, PureWindowsPath

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import InputError, read_history


def test_the_last_iteration_equals_the_solved_model(coordinated):
    problem, folder = coordinated
    history, result = read_history(folder), problem.driver.result
    last = history.links[history.links.iteration == result.iter_count]
    for kind in ("target", "response", "gap", "multiplier", "weight"):
        assert last[kind].to_numpy() == pytest.approx(problem[f"links.length.{kind}"], rel=1e-14)
    assert last.target.to_numpy() == pytest.approx([1.5, 2.2], rel=1e-5)
    assert last.response.to_numpy() == pytest.approx(problem.get_val("rods.y", units="m"))
    assert (list(last.entry), list(last.units)) == ([0, 1], ["m", "m"])
    assert history.iterations.objective.iloc[-1] == pytest.approx(problem["system.objective"][0])
    assert history.ends.to_numpy().tolist() == [["length", "top.x", "rods.y", 2, "m"]]
    assert history.limit_prices == result.limit_prices != {}
    assert list(history.runs.outcome) == ["converged"]
    assert len(history.solves) == 2 * result.iter_count
    assert list(history.solves.status[-2:]) == ["optimal", "optimal"]
    assert 0 < history.solves.evaluations.sum() <= result.model_evals


def test_a_product_line_ends_at_its_plan(solved):
    folder = solved("planned")
    history, result = read_history(folder), json.loads((folder / "result.json").read_text())
    counts = history.iterations.groupby("stage", sort=False).size()
    assert counts.to_dict() == {each["stage"]: each["iterations"] for each in result["stages"]}
    assert history.runs.objective.iloc[-1] == pytest.approx(result["profit"], rel=1e-5)
    last = history.links.groupby("link").response.last()
    for number, product in enumerate(result["products"], start=1):
        assert last[f"design_{number}_volume"] == pytest.approx(product["volume"], rel=1e-5)
        area = product["characteristics"]["area"]
        assert last[f"design_{number}_characteristics"] == pytest.approx(area)


def test_a_resumed_run_keeps_its_number_and_a_new_one_does_not(rods):
    problem = rods("cases.sql", max_iterations=2, stage="first")
    problem.run_driver()
    problem.cleanup()
    assert list(read_history("cases.sql").runs.outcome) == ["iteration limit"]
    problem = rods("cases.sql", resume=True, stage="first")
    resumed = problem.run_driver().iter_count
    problem.driver.options["stage"] = "second"
    again = problem.run_driver().iter_count
    problem.cleanup()
    history = read_history("cases.sql")
    assert history.runs[["run", "stage", "iterations", "outcome"]].to_numpy().tolist() == [
        [1, "first", 2 + resumed, "converged"],
        [2, "second", again, "converged"],
    ]
    assert list(history.iterations.iteration) == [*range(1, resumed + 3), *range(1, again + 1)]


def test_a_run_is_read_while_it_is_written(rods):
    seen = []
    problem = rods("cases.sql", callback=lambda _: seen.append(read_history("cases.sql").runs))
    problem.final_setup()
    empty = read_history("cases.sql")
    assert empty.links.empty and "multiplier" in empty.links
    count = problem.run_driver().iter_count
    assert [runs.iterations[0] for runs in seen] == list(range(1, count + 1))
    assert [runs.outcome[0] for runs in seen] == ["unfinished"] * (count - 1) + ["converged"]


def test_a_write_that_a_kill_cut_short_is_left_out(coordinated):
    shutil.copy(coordinated[1] / "cases.sql", "cases.sql")
    dying = (
        "import os, sqlite3; cases = sqlite3.connect('cases.sql');"
        "cases.execute('PRAGMA cache_size = 1');"
        "cases.execute('UPDATE driver_iterations SET msg = zeroblob(99999)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dying], check=True)
    assert Path("cases.sql-journal").exists()
    assert read_history("cases.sql").links.equals(read_history(coordinated[1]).links)


@pytest.mark.skipif(sys.platform == "win32", reason="Imitates a network drive on other systems")
def test_cases_on_a_network_drive_are_read(coordinated, monkeypatch):
    # With two slashes in front, a path is on a network to Windows, and the same file to POSIX.
    monkeypatch.setattr(Path, "as_uri", lambda path: PureWindowsPath(f"/{path}").as_uri())
    assert list(read_history(coordinated[1]).runs.outcome) == ["converged"]


def test_cases_that_were_set_aside_to_resume_are_found(coordinated):
    shutil.copy(coordinated[1] / "cases.sql", "cases.sql.resuming")
    assert read_history(".").links.equals(read_history(coordinated[1]).links)


def test_what_was_not_recorded_is_nan(rods):
    problem = rods("cases.sql")
    problem.driver.recording_options["excludes"] = ["*.weight"]
    problem.run_driver()
    links = read_history("cases.sql").links
    assert links.weight.isna().all() and links.multiplier.notna().all()


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("rebuilt",)


def stored_forms():
    array = io.BytesIO()
    np.save(array, np.array([MakesAFolder()], dtype=object))
    pickled = pickle.dumps(MakesAFolder())
    return [array.getvalue(), pickled, zlib.compress(pickled)]


@pytest.mark.parametrize("stored", stored_forms(), ids=["array", "pickle", "compressed"])
def test_no_stored_object_is_rebuilt(rods, stored):
    problem = rods("cases.sql", max_iterations=2)
    problem.run_driver()
    problem.cleanup()
    with closing(sqlite3.connect("cases.sql")) as cases, cases:
        cases.execute(
            "INSERT INTO driver_derivatives(counter, iteration_coordinate, derivatives) "
            "SELECT counter, iteration_coordinate, ? FROM driver_iterations",
            [stored],
        )
        cases.execute("UPDATE driver_iterations SET inputs = ?, residuals = ?", [stored] * 2)
        cases.execute("UPDATE driver_metadata SET model_viewer_data = ?", [stored])
        cases.execute("UPDATE solver_metadata SET solver_options = ?", [stored])
        cases.execute("UPDATE system_metadata SET component_metadata = ?", [stored])
        cases.execute("UPDATE metadata SET abs2meta = ?, var_settings = ?", [stored] * 2)
    assert list(read_history("cases.sql").runs.iterations) == [2]
    problem = rods("cases.sql", resume=True)
    assert problem.run_driver().success
    problem.cleanup()
    for change, cause in {
        "driver_iterations SET outputs = ?": "damaged",
        "metadata SET prom2abs = ?": "damaged",
        "metadata SET format_version = 2, abs2prom = ?": "format 2 is made of pickles",
    }.items():
        with closing(sqlite3.connect("cases.sql")) as cases, cases:
            cases.execute(f"UPDATE {change}", [stored])
        with pytest.raises(InputError, match=cause):
            read_history("cases.sql")
    assert not Path("rebuilt").exists()


@pytest.mark.skipif(not hasattr(om.Problem, "find_feasible"), reason="needs a newer OpenMDAO")
def test_the_cases_of_find_feasible_are_passed_over(rods):
    problem = rods("cases.sql")
    problem.find_feasible(iprint=0)
    assert om.CaseReader("cases.sql").list_cases("driver", out_stream=None)
    assert read_history("cases.sql").iterations.empty
    count = problem.run_driver().iter_count
    problem.find_feasible(iprint=0)
    history = read_history("cases.sql")
    assert list(history.iterations.iteration) == list(range(1, count + 1))
    assert list(history.runs.outcome) == ["converged"]


def test_files_that_cannot_be_read_are_named(coordinated):
    Path("text.sql").write_text("SELECT 1;" * 50)
    whole = (coordinated[1] / "cases.sql").read_bytes()
    Path("half.sql").write_bytes(whole[: len(whole) // 2])
    for name, message in (("later.sql", '{"format": 2}'), ("bare.sql", '{"format": 1}')):
        Path(name).write_bytes(whole)
        with closing(sqlite3.connect(name)) as cases, cases:
            cases.execute("UPDATE driver_iterations SET msg = ?", [message])
    other = om.Problem(reports=False)
    other.driver.add_recorder(om.SqliteRecorder("./other.sql"))
    other.setup()
    other.run_driver()
    for name, cause in {
        "absent.sql": "no such file",
        "text.sql": "cannot be read as recorded cases",
        "half.sql": "cannot be read as recorded cases",
        "later.sql": "format 2. Upgrade",
        "bare.sql": "damaged",
        "other.sql": "not recorded by ATCDriver",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_history(name)


def test_plots_show_the_tables_and_leave_pyplot_alone(coordinated, names):
    history, open_before = read_history(coordinated[1]), plt.get_fignums()
    convergence, link = history.plot_convergence(), history.plot_link("length")
    solves = history.plot_solves()
    assert np.array_equal(convergence.axes[0].lines[0].get_ydata(), history.iterations.objective)
    assert convergence.axes[1].get_yscale() == "log"
    second = history.links[history.links.entry == 1]
    assert np.array_equal(link.axes[2].lines[1].get_ydata(), second.multiplier)
    assert sum(bar.get_width() for bar in solves.axes[0].patches) == sum(history.solves.evaluations)
    for figure in (convergence, link, solves):
        # The stage's name is not valid mathtext, so this fails unless it is taken as it is.
        with plt.rc_context({"svg.fonttype": "none"}):
            figure.savefig(picture := io.StringIO(), format="svg")
        assert names.stage.replace("<b>", "&lt;b&gt;") in picture.getvalue()
    assert plt.get_fignums() == open_before
    with pytest.raises(InputError, match="Did you mean 'length'"):
        history.plot_link("lenght")
