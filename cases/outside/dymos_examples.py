"""Times the examples that Dymos ships, with only their driver swapped.

Each runs in a process of its own, as far as the end of its first ``run_driver``. The driver has its
default options, with a part for each phase. IPOPT needs pyOptSparse.
"""

import argparse
import contextlib
import importlib
import io
import multiprocessing
import os
import signal
import tempfile
import time
import unittest
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import NoReturn
from unittest import mock

import dymos
import openmdao.api as om

from atc_mdao import ATCDriver
from atc_mdao.cases.outside.models import ipopt_driver

# The first test of each module is the example.
EXAMPLES = {
    "balanced_field": "balanced_field.doc.test_doc_balanced_field_length",
    "battery": "battery_multibranch.test.test_multibranch_trajectory",
    "cannonball": "cannonball.doc.test_doc_two_phase_cannonball",
    "cart_pole": "cart_pole.test.test_cartpole_opt",
    "goddard": "goddard_rocket_problem.test.test_goddard_rocket_problem",
    "hyper_sensitive": "hyper_sensitive.doc.test_doc_hyper_sensitive",
    "moon_landing": "moon_landing.test.test_moon_landing_problem",
    "orbit_raise": "finite_burn_orbit_raise.doc.test_doc_finite_burn_orbit_raise",
    "racecar": "racecar.test.test_racecar",
    "reentry": "shuttle_reentry.doc.test_doc_reentry",
    "robot_arm": "robot_arm.doc.test_doc_robot_arm",
    "ssto": "ssto.doc.test_doc_ssto_earth",
    "ssto_tangent": "ssto.doc.test_doc_ssto_linear_tangent_guidance",
    "steady_flight": "aircraft_steady_flight.test.test_ex_aircraft_steady_flight",
    "tandem": "brachistochrone.doc.test_doc_brachistochrone_tandem_phases",
    "vanderpol": "vanderpol.doc.test_doc_vanderpol",
    "water_rocket": "water_rocket.test.test_water_rocket",
}
LIMIT_SECONDS = 45


class _AnySettings(om.ScipyOptimizeDriver):
    """Stands in for pyOptSparseDriver until the swap, and takes whatever is set on it."""

    def __init__(self, **_: object) -> None:
        super().__init__()
        self.options = mock.MagicMock()


def _driver(solver: str, model: om.Group, ipopt: Callable[[], om.pyOptSparseDriver]) -> object:
    if solver == "atc":
        phases = [phase.pathname for phase in model.system_iter(typ=dymos.Phase)]
        return ATCDriver(partition=phases, disp=False)
    driver = ipopt()
    driver.declare_coloring(show_summary=False)
    return driver


def _run_example(solver: str, module: str, pipe: Connection) -> None:
    """Run an example's tests until one optimises, and send back its time and objective."""
    final_setup, run_driver, real = (
        om.Problem.final_setup,
        om.Problem.run_driver,
        om.pyOptSparseDriver,
    )

    def ipopt() -> om.pyOptSparseDriver:
        with mock.patch.object(om, "pyOptSparseDriver", real):
            return ipopt_driver()

    def swap(problem: om.Problem) -> None:
        if type(problem.driver) in (om.ScipyOptimizeDriver, _AnySettings):
            problem.driver = _driver(solver, problem.model, ipopt)

    def set_up(problem: om.Problem) -> None:
        swap(problem)
        final_setup(problem)

    def end(cell: str) -> NoReturn:
        pipe.send(cell)
        os._exit(0)

    def timed(problem: om.Problem, **options: object) -> None:
        swap(problem)
        began = time.process_time()
        signal.signal(signal.SIGPROF, lambda *_: end(f"over {LIMIT_SECONDS} s"))
        signal.setitimer(signal.ITIMER_PROF, LIMIT_SECONDS)
        mark = "" if run_driver(problem, **options).success else " *"
        (objective,) = problem.driver.get_objective_values(driver_scaling=False).values()
        end(f"{time.process_time() - began:.1f} s, {objective.item():.7g}{mark}")

    om.Problem.final_setup, om.Problem.run_driver = set_up, timed
    om.pyOptSparseDriver = _AnySettings
    testing = importlib.import_module("openmdao.utils.testing_utils")
    vars(testing).update(require_pyoptsparse=lambda *_, **__: lambda test: test)
    general = importlib.import_module("openmdao.utils.general_utils")
    vars(general).update(set_pyoptsparse_opt=lambda *_, **__: (object, "SLSQP"))
    tests = unittest.defaultTestLoader.loadTestsFromName(f"dymos.examples.{module}")
    with contextlib.redirect_stdout(io.StringIO()):
        tests.run(unittest.TestResult())
    end("no run")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--solvers", nargs="+", choices=["atc", "ipopt"], default=["atc", "ipopt"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    os.environ.update(OPENMDAO_REPORTS="0", MPLBACKEND="Agg")
    context = multiprocessing.get_context("fork")
    print(f"| Example | {' | '.join(arguments.solvers)} |\n|---{'|---' * len(arguments.solvers)}|")
    for name in arguments.names:
        cells = []
        for solver in arguments.solvers:
            ours, theirs = context.Pipe()
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                process = context.Process(
                    target=_run_example, args=(solver, EXAMPLES[name], theirs)
                )
                process.start()
                process.join()
            cells.append(ours.recv() if ours.poll() else "crashed")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
