"""The OpenMDAO report ``atc``. Every process that makes a Problem imports this, so it is light."""

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from atc_mdao.coordination.driver import ATCDriver
    from atc_mdao.results.history import Iteration

FILE = "atc.html"
# Each driver's iterations so far, kept here so that the report needs no recorder.
_iterations: WeakKeyDictionary["ATCDriver", list["Iteration"]] = WeakKeyDictionary()


def register() -> None:
    """Offer the report. It is made only where it is asked for, and only under ATCDriver."""
    from openmdao.utils.reports_system import register_report

    description = "Convergence, links and subproblems of a run of ATCDriver"
    report = register_report("atc", _follow, description, "ATCDriver", "run", "pre")
    # A hook from register_report fires once, and these two must fire every time.
    every_time = {"class_name": "ATCDriver", "inst_id": None}
    report.register_hook_args(fname="record", post=_keep, pass_args=True, **every_time)
    report.register_hook_args(fname="run", post=_write, **every_time)


def _follow(driver: "ATCDriver") -> None:
    _iterations[driver] = []


def _keep(driver: "ATCDriver", arguments: tuple[int, str, bool], _keywords: object) -> None:
    _number, message, _success = arguments
    links = {name: driver.problem.get_val(name, copy=True) for name in driver.variables_to_record()}
    _iterations.setdefault(driver, []).append((message, links))


def _write(driver: "ATCDriver") -> None:
    from atc_mdao.results.history import history_of
    from atc_mdao.results.report import write_coordination_report

    out = driver.problem.get_reports_dir() / FILE
    # A run that fails at its start has no iteration, and must not pass for the one before it.
    history = history_of(_iterations.get(driver, ()) if driver.iter_count else ())
    name = out.parent.parent.name.removesuffix("_out")
    write_coordination_report(history, out, name, driver.result.message)
