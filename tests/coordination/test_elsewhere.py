"""Parts that run only on an Executor or in another environment, and codes that use files."""

import os
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import WorkerError
from atc_mdao.coordination import folders

from .models import around, hierarchy, near, objective, pair, part, set_up, solve
from .partitioning.models import flat, systems
from .scripts import python


def thread_pool(name):
    return ThreadPoolExecutor(1, thread_name_prefix=name)


class Licensed(om.ExplicitComponent):
    """out = (x - centre)², which only threads whose names start with ``site`` may compute."""

    def __init__(self, site, x="x", out="f", centre=3.0):
        super().__init__()
        self.site, self.x, self.out, self.centre = site, x, out, centre

    def setup(self):
        self.add_input(self.x)
        self.add_output(self.out)
        self.add_discrete_output(f"{self.out}_at", None)
        self.declare_partials(self.out, self.x, method="fd", form="central")

    def compute(self, inputs, outputs, _, discrete_outputs):
        if not threading.current_thread().name.startswith(self.site):
            Path("breach").touch()
            raise PermissionError("no licence here")
        outputs[self.out] = (inputs[self.x] - self.centre) ** 2
        discrete_outputs[f"{self.out}_at"] = inputs[self.x].item()


def test_a_subproblem_runs_on_its_executor_and_the_rest_here():
    model = pair(around(Licensed("Main", centre=1.0)), around(Licensed("cfd")))
    with thread_pool("cfd") as executor:
        problem = solve(model, workers={"b": executor})
    assert (objective(problem), problem["b.f"], problem["b.f_at"]) == (near(2), near(1), near(2))


def chain(site_of_rest):
    """A fixed licensed value, a licensed one that is linked, and a licensed report."""
    model = flat(
        fixed=Licensed("cfd", "k", "c"),
        flow=Licensed("cfd", "x", "y", centre=0.0),
        cost=Licensed(site_of_rest, "y", "p", centre=9.0),
        total="f = p + c",
        report=Licensed("cfd", "f", "note"),
    )
    return model, {"cfd": ["fixed", "flow", "report"], "rest": ["cost"]}


def test_nothing_of_a_remote_part_runs_here_even_at_the_start_and_the_result():
    model, parts = chain("Main")
    with thread_pool("cfd") as executor:
        problem = solve(model, partition=parts, workers={"cfd": executor})
    assert (abs(problem["x"]), problem["f"], problem["note"]) == (near(3), near(4), near(1))


@pytest.mark.parametrize("partition", [None, 2])
def test_with_one_executor_nothing_runs_here(partition):
    with thread_pool("cfd") as executor:
        assert solve(chain("cfd")[0], partition=partition, workers=executor)["f"] == near(4)
    assert not Path("breach").exists()


def test_a_loop_through_a_remote_part_is_closed_by_its_links():
    # At the fixed point y = (x + y / 10)², so y = 4 needs x = 1.6.
    code = Licensed("cfd", "u", "y", centre=0.0)
    model = flat(back="u = x + y / 10", code=code, cost="f = (y - 4)**2")
    model.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
    with thread_pool("cfd") as executor:
        problem = solve(model, partition=["back", "code"], workers={"code": executor})
    assert problem["x"] == near(1.6, 1e-3)


def test_a_remote_subproblem_may_feed_a_parameter_to_another():
    b = part("f = (x - 3)**2")
    b.add_subsystem("table", Licensed("cfd", "k", "c"))
    model = hierarchy("a.x b.x", b=b, a=part("f = (x - c)**2"))
    model.connect("b.table.c", "a.c")
    with thread_pool("cfd") as executor:
        assert solve(model, workers={"b": executor})["a.x"] == near(3.5)


def test_a_remote_part_is_linked_and_never_repeated():
    model = flat(
        shape=Licensed("cfd", out="y"), a="p = (y - 1)**2", b="q = (y - 3)**2", total="f = p + q"
    )
    with thread_pool("cfd") as executor:
        problem = solve(model, partition=["shape", "a", "b"], workers={"shape": executor})
    assert systems(problem) == {"shape": ["shape"], "a": ["a"], "b": ["b"]}
    assert problem["y"] == near(2)


def test_an_executor_that_is_shut_down_raises_worker_error():
    executor = thread_pool("cfd")
    executor.shutdown()
    with pytest.raises(WorkerError, match="subproblem 'b'"):
        solve(pair(), workers={"b": executor})


class Fragile(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("dies", False)

    def setup(self):
        self.add_input("x")
        self.add_output("f")
        self.declare_partials("f", "x", method="cs")

    def compute(self, inputs, outputs):
        assert os.environ.get("LICENCE"), "no licence here"
        if self.options["dies"]:
            os._exit(1)
        outputs["f"] = (inputs["x"] - 3) ** 2


def test_a_part_on_dask():
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    cloudpickle = pytest.importorskip("cloudpickle")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.Client(
            n_workers=1, threads_per_worker=2, env={"LICENCE": "1"}, **local
        ) as client,
    ):
        executor = client.get_executor(pure=False)
        for workers in ({"b": executor}, executor):
            assert objective(solve(pair(b=around(Fragile())), workers=workers)) == near(2)
        model = flat(a="p = (x - 1)**2", b=Fragile(), total="cost = p + f", objective="cost")
        assert solve(model, partition=["a", "b"], workers={"b": executor})["x"] == near(2)
        with pytest.raises(WorkerError, match="resume"):
            solve(pair(b=around(Fragile(dies=True))), workers={"b": executor})
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


class Counted(om.ExplicitComponent):
    def __init__(self, fails_at=None):
        super().__init__()
        self.points, self.fails_at = [], fails_at

    def setup(self):
        self.add_input("x")
        self.add_output("f")
        self.declare_partials("f", "x", method="cs")

    def compute(self, inputs, outputs):
        self.points.append(inputs["x"].item())
        if len(self.points) == self.fails_at:
            raise om.AnalysisError("the licence server is busy")
        outputs["f"] = (inputs["x"] - 3) ** 2


def test_a_failed_last_run_is_tried_once_more():
    calls = len(solve(flat(code=Counted())).model.code.points)
    assert len(solve(flat(code=Counted(fails_at=calls))).model.code.points) == calls + 1


def test_no_point_of_a_black_box_is_run_twice():
    class BlackBox(Counted):
        def setup(self):
            super().setup()
            self.declare_partials("f", "x", method="fd")

    code = BlackBox()
    model = flat(code=code, user="cost = (f - 1)**2", report="twice = 2 * x", objective="cost")
    assert solve(model, partition=["code", "user"])["twice"] == near(4)
    assert max(Counter(code.points).values()) == 1


def test_a_loop_that_cycles_in_its_last_digit_is_solved():
    class Rounded(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_input("z")
            self.add_output("y")
            self.declare_partials("*", "*", method="fd", step=0.1)

        def compute(self, inputs, outputs):
            outputs["y"] = np.round(inputs["x"] - 0.9 * inputs["z"], 4)

    model = flat(code=Rounded(), back="z = y", cost="f = (y - 2)**2")
    model.nonlinear_solver = om.NonlinearBlockGS(maxiter=40, iprint=-1)
    problem = set_up(model)
    problem.final_setup()
    (only,) = problem.driver.decomposition().parts.values()
    only.subproblem.run()
    assert only.subproblem.outputs[only.positions["code.y"]] == near(1 / 1.9, 2e-3)


# Codes that talk through files


class Copier(om.ExternalCodeComp):
    """Passes x through two files whose names every instance shares, and logs where and when."""

    def __init__(self, centre, log, declares):
        super().__init__()
        self.centre, self.log = centre, log
        self.options.update({"command": ["cp", "code.in", "code.out"], "poll_delay": 0.001})
        if declares:
            self.options["external_input_files"] = ["code.in"]

    def setup(self):
        self.add_input("x")
        self.add_output("f")
        self.declare_partials("f", "x")

    def compute(self, inputs, outputs):
        np.savetxt("code.in", inputs["x"] - self.centre + np.loadtxt("offset.txt"))
        began = time.time()
        super().compute(inputs, outputs)
        outputs["f"] = np.loadtxt("code.out") ** 2
        with open(self.log, "a") as log:
            print(os.getcwd(), began, time.time(), file=log)

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = 2 * (inputs["x"] - self.centre)


@pytest.mark.skipif(sys.platform == "win32", reason="runs cp")
@pytest.mark.parametrize(
    ("kind", "declares"),
    [(int, True), (int, False), (ThreadPoolExecutor, True), (ProcessPoolExecutor, True)],
)
def test_codes_never_run_at_once_in_one_folder(kind, declares):
    Path("offset.txt").write_text("0")
    log, workers = Path("runs.log").absolute(), kind(2)
    leaves = {name: around(Copier(n, log, declares)) for name, n in (("b", 2), ("c", 7))}
    problem = solve(hierarchy("a.x b.x", "a.x c.x", a=part("f = x**2"), **leaves), workers=workers)
    if kind is not int:
        workers.shutdown()
    assert problem["a.x"] == near(3)
    runs = sorted((folder, float(a), float(b)) for folder, a, b in map(str.split, log.open()))
    assert [
        pair for pair in pairwise(runs) if pair[0][0] == pair[1][0] and pair[0][2] > pair[1][1]
    ] == []
    copies = {folder for folder, *_ in runs} - {os.getcwd()}
    assert bool(copies) == (kind is int and declares)
    assert not any(map(os.path.exists, copies))


def test_codes_with_files_of_their_own_run_side_by_side():
    both_running = threading.Barrier(2, timeout=20)

    def code(folder):
        os.mkdir(folder)
        Path(folder, "code.in").write_text("1")
        os.system("exit 0")
        return both_running.wait()

    with ThreadPoolExecutor(2) as threads:
        futures = [threads.submit(folders.in_turn, name, code, None) for name in ("aero", "loads")]
        assert sorted(future.result() for future in futures) == [0, 1]


# A discipline served by Philote-MDO

SERVER = """
import sys
from concurrent.futures import ThreadPoolExecutor
import grpc
from philote_mdo.examples.paraboloid import Paraboloid
from philote_mdo.general import ExplicitServer

server = grpc.server(ThreadPoolExecutor(1))
ExplicitServer(discipline=Paraboloid()).attach_to_server(server)
port = server.add_insecure_port("127.0.0.1:0")
server.start()
print(port, flush=True)
sys.stdin.read()
"""


# Importing gRPC here would stop later tests' workers from forking.
@pytest.mark.skipif(not find_spec("philote_mdo"), reason="needs philote-mdo")
def test_a_discipline_served_by_philote():
    code = f"""
    import grpc, subprocess, sys
    from philote_mdo.openmdao import RemoteExplicitComponent

    def remote():
        channel = grpc.insecure_channel(f"127.0.0.1:{{port}}", [("grpc.enable_http_proxy", 0)])
        return RemoteExplicitComponent(channel=channel)

    def cost():
        return om.ExecComp("f = (x - 1)**2", x={{"units": "m"}}, f={{"units": "m**2"}})

    with subprocess.Popen([sys.executable, "-c", {SERVER!r}], stdin=-1, stdout=-1) as server:
        port = int(server.stdout.readline())
        print(solve(pair(around(cost()), lambda: around(remote(), "x y", "f_xy")))["a.x"][0])
        model = around(remote(), "x y", None)
        model.add_subsystem("cost", cost(), promotes=["*"])
        total = om.ExecComp("total = f + f_xy", units="m**2")
        model.add_subsystem("sum", total, promotes=["*"])
        model.add_objective("total")
        print(solve(model, partition=["comp", "cost"])["x"][0])
    """
    # With y = -4 - x/2, the slope along x is 3.5 x - 12.
    assert list(map(float, python(code).stdout.split())) == near([24 / 7] * 2)
