"""Subproblems solved in other processes, on this machine and under MPI."""

import json
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import openmdao.api as om
import pytest
from threadpoolctl import threadpool_info

from atc_mdao import InputError, WorkerError, parallel
from atc_mdao.cases.benchmarks import workers as benchmark
from atc_mdao.cases.textbook import speed_reducer
from atc_mdao.parallel import worker_pool

from .models import around, hierarchy, near, objective, part, set_up, solve
from .scripts import python

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
needs_mpi = pytest.mark.skipif(not (find_spec("mpi4py") and MPIEXEC), reason="needs mpi4py")
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

STAR = """
    import json, os, signal, time

    class Leaf(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_output("f")
            self.declare_partials("f", "x", method="cs")

        def compute(self, inputs, outputs):
            open(f"{os.getpid()}.pid", "w").close()
            outputs["f"] = (inputs["x"] - 4) ** 2 + 0.1 * inputs["x"] ** 4

    def star():
        leaves = {name: around(Leaf()) for name in "bcd"}
        return hierarchy("a.x b.x", "a.x c.x", "a.x d.x", a=part("f = x**2"), **leaves)
"""


def trace(model, **options):
    seen = []
    problem = solve(model, callback=seen.append, **options)
    outputs = problem.model.get_nonlinear_vectors()[1].asarray()
    return seen, outputs.tolist(), problem.driver.result.model_evals


def star(leaf=None, optimizer=None):
    model = hierarchy("a.x b.x", "a.x c.x", a=part("f = x**2"), b=part("f = exp(x) - 9*x"))
    model.add_subproblem("c", leaf or part("f = (x - 6)**2; g = x**2 - 4"), optimizer)
    return model


def worker_ids():
    return {int(file.stem) for file in Path().glob("*.pid")}


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize(
    "build", [speed_reducer.build, star, lambda: star(optimizer=om.ScipyOptimizeDriver())]
)
def test_results_equal_the_serial_run(build):
    assert trace(build(), workers=2) == trace(build())
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("kind", [ProcessPoolExecutor, ThreadPoolExecutor])
def test_own_executor_serves_many_runs(kind):
    with kind(2) as executor:
        for build in (star, lambda: star(part("f = x**4"))):
            assert trace(build(), workers=executor) == trace(build())


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(parallel, "ProcessPoolExecutor", pools := Mock())
    with worker_pool(100):
        assert pools.call_args.args[0] == 61


def test_benchmark_shows_equal_objectives(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["workers", "--steps", "500"])
    benchmark.main()
    _, one, two = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (one[0], two[0], one[-1]) == ("1", "2", two[-1])


def test_inputs_set_after_set_up_reach_the_workers():
    problem = set_up(star(part("f = (x - c)**2 - exp(x) + 9*x")), workers=2)
    problem.set_val("c.c", 5.0)
    assert problem.run_driver().success
    assert problem.get_val("a.x") == near(2.5)


def test_a_script_s_own_functions_closures_and_jax_components():
    code = """
    import importlib.util
    import openmdao.func_api as omf

    def bowl(x):
        f = (x - 4) ** 2
        return f

    class Function(om.Group):
        def setup(self):
            wrapped = omf.wrap(bowl).declare_partials("*", "*", method="cs")
            self.add_subsystem("bowl", om.ExplicitFuncComp(wrapped), promotes=["*"])

    class Closure(Leaf):
        centre = 7.0

        def setup(self):
            super().setup()
            self.miss = lambda x: x - self.centre

        def compute(self, inputs, outputs):
            outputs["f"] = self.miss(inputs["x"]) ** 2

    class Jax(om.JaxExplicitComponent):
        def compute_primal(self, x):
            f = (x - 1) ** 2
            return f

    last = Jax() if importlib.util.find_spec("jax") else om.ExecComp("f = (x - 1)**2")
    parts = {"a": around(Function()), "b": around(Closure()), "c": around(last)}
    problem = set_up(hierarchy("a.x b.x", "a.x c.x", **parts), workers=2)
    problem.run_model()
    for partition in (None, ["a", "b", "c"]):
        problem.driver.options["partition"] = partition
        problem["a.x"] = 0.0
        print(run(problem)["a.x"].item())
    """
    assert list(map(float, python(STAR + code).stdout.split())) == near([4, 4])


class Mortal(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_output("f")
        self.declare_partials("f", "x", method="cs")

    def compute(self, inputs, outputs):
        if Path("poison").exists() and multiprocessing.parent_process():
            os.kill(os.getpid(), signal.SIGKILL)
        if Path("bug").exists():
            raise KeyError("typo")
        outputs["f"] = (inputs["x"] - 6) ** 2


def test_dead_worker_leaves_a_run_that_can_be_resumed():
    def poison(progress):
        if progress.iteration == 2:
            Path("poison").touch()

    with pytest.raises(WorkerError, match="resume"):
        solve(star(around(Mortal())), recorder="./cases.sql", workers=2, callback=poison)
    assert multiprocessing.active_children() == []
    Path("poison").unlink()
    resumed = solve(star(around(Mortal())), recorder="./cases.sql", workers=2, resume=True)
    assert objective(resumed) == near(objective(solve(star(around(Mortal())))), 1e-5)
    assert len(om.CaseReader("cases.sql").get_cases()) == 2 + resumed.driver.result.iter_count


def test_a_bug_in_a_worker_reaches_the_user():
    Path("bug").touch()
    with pytest.raises(KeyError, match="typo"):
        solve(star(around(Mortal())), workers=2)
    assert multiprocessing.active_children() == []


def test_spawned_workers_need_no_main_guard_and_send_back_a_script_s_own_exception():
    code = """
    import multiprocessing
    from atc_mdao import parallel
    parallel.sys = type("sys", (), vars(parallel.sys) | {"platform": "darwin"})

    class MeshError(Exception):
        def __init__(self, place, cell):
            super().__init__(f"{place}: cell {cell} is tangled")

    def compute(self, inputs, outputs):
        if multiprocessing.parent_process():
            # OpenMDAO 3.40 would rebuild an error that does not begin with its place.
            raise MeshError(self.msginfo, 7)

    assert objective(solve(star(), workers=2)) == objective(solve(star()))
    Leaf.compute = compute
    try:
        solve(star(), workers=2)
    except MeshError as error:
        print(error)
    """
    assert python(STAR + code).stdout.endswith("cell 7 is tangled\n")
    assert len(worker_ids()) >= 2


def test_subproblem_that_cannot_be_pickled():
    lock = threading.Lock()

    def build():
        group = part("f = x**2")
        group.lock = lock
        return group

    with pytest.raises(InputError, match="'c' cannot be sent to a worker"):
        solve(star(build), workers=2)


@needs_proc
@pytest.mark.parametrize("stop", ["os.killpg(parent, signal.SIGINT)", "os.kill(parent, 9)"])
def test_no_busy_worker_outlives_the_script(stop):
    # The script leads a process group of its own, as it would in a terminal.
    code = f"""
    # A shell has its background jobs, and so perhaps these tests, ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    parent, compute = os.getpid(), Leaf.compute

    def slow(self, inputs, outputs):
        compute(self, inputs, outputs)
        if os.getpid() != parent:
            if self.pathname == "c.comp":
                {stop}
            time.sleep(600)

    Leaf.compute = slow
    solve(star(), workers=2)
    """
    finished = python(STAR + code, status=None)
    assert finished.returncode < 0
    assert finished.stderr.count("KeyboardInterrupt") == ("SIGINT" in stop)
    assert worker_ids()
    for _ in range(200):
        if not any(map(is_running, worker_ids())):
            break
        time.sleep(0.05)
    assert not any(map(is_running, worker_ids()))


def thread_counts():
    np.ones((2, 2)) @ np.ones(2)
    return {library["num_threads"] for library in threadpool_info()}


def test_threads_are_limited_in_workers_and_restored_here():
    before, during = thread_counts(), []
    solve(star(), threads=2, callback=lambda _: during.append(thread_counts()))
    assert (during[0], thread_counts()) == ({2}, before)
    with worker_pool(2, threads=2) as pool:
        assert pool.executor.submit(thread_counts).result() == {2}


def under_mpi(code, *arguments, **options):
    arguments = arguments or ("-m", "mpi4py.futures", "script.py")
    options = {"launcher": [MPIEXEC, "-n", "3"], "OPENMDAO_USE_MPI": None} | options
    return python(STAR + code, *arguments, **options)


@needs_mpi
def test_mpi_results_equal_the_serial_run():
    code = """
    choices = enumerate((1, "mpi", "mpi"))
    runs = [solve(star(), workers=workers, recorder=f"./{n}.sql") for n, workers in choices]
    print(json.dumps([[objective(each), each.driver.result.model_evals] for each in runs]))
    """
    serial, *parallel = json.loads(under_mpi(code, OPENMDAO_USE_MPI="0").stdout)
    assert parallel == [serial, serial]
    assert len(worker_ids()) == 3
    assert len(om.CaseReader("1.sql").get_cases()) == len(om.CaseReader("0.sql").get_cases())


@needs_mpi
@pytest.mark.parametrize("arguments", [(), ("script.py",)])
def test_openmdao_holding_several_ranks_is_refused(arguments):
    finished = under_mpi("\n    solve(star(), workers='mpi')", *arguments, status=None)
    assert finished.returncode
    assert "OPENMDAO_USE_MPI=0" in finished.stderr


@needs_mpi
def test_every_rank_running_the_script_is_refused():
    code = "\n    solve(star(), workers='mpi')"
    finished = under_mpi(code, "script.py", status=None, OPENMDAO_USE_MPI="0")
    assert finished.returncode
    assert "-m mpi4py.futures" in finished.stderr


@needs_mpi
def test_local_workers_with_mpi4py_merely_installed():
    code = "\n    print(objective(solve(star(), workers=2)) == objective(solve(star())))"
    assert python(STAR + code, OPENMDAO_USE_MPI=None).stdout == "True\n"


def test_mpi_without_mpi4py(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.futures", None)
    with pytest.raises(InputError, match="'mpi' extra"):
        solve(star(), workers="mpi")
