"""Times other people's OpenMDAO models: under SLSQP and IPOPT, and by ATC divided and whole.

Each time is the least CPU of a few solves, from building the model to its optimum. The driver has
its default options. SLSQP has OpenMDAO's colouring where that makes it faster. IPOPT runs only
where pyOptSparse is installed.
"""

import argparse
import contextlib
import io
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar_feature import SellarMDA

from atc_mdao import ATCDriver
from atc_mdao.cases.outside import brachistochrone, cantilever, wing
from atc_mdao.cases.textbook import sellar

SLSQP_TOLERANCE = 1e-9
WAYS = "slsqp", "hierarchy", "partition", "whole", "ipopt"


@dataclass(frozen=True)
class Model:
    """A model in its two forms. The Hierarchy counts the objective ``repeats`` times."""

    ordinary: Callable[[], om.Group]
    hierarchy: Callable[[], om.Group]
    partition: Any
    is_sparse: bool = False
    repeats: int = 1


def sellar_mda() -> om.Group:
    model = SellarMDA()
    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=[-10, 0], upper=10)
    model.add_objective("obj")
    for name in ("con1", "con2"):
        model.add_constraint(name, upper=0)
    return model


def _forms(module: Any, *arguments: Any) -> tuple[Any, Any]:
    return partial(module.ordinary, *arguments), partial(module.hierarchy, *arguments)


MODELS = {
    "Sellar": Model(sellar_mda, sellar.build, ["cycle.d1", "cycle.d2"]),
    "Beam, compliance, 2 loads": Model(*_forms(cantilever, 2, False), 2),
    "Beam, stress, 2 loads": Model(*_forms(cantilever, 2, True), 2, repeats=2),
    "Beam, stress, 6 loads": Model(*_forms(cantilever, 6, True), 2, repeats=6),
    "Beam, stress, 12 control points": Model(*_forms(cantilever, 2, True, 12), 2, repeats=2),
    "Rigid wing, 7 nodes": Model(*_forms(wing, 7, False), wing.PARTS),
    "Rigid wing, 21 nodes": Model(*_forms(wing, 21, False), wing.PARTS),
    "Flexible wing, 7 nodes": Model(*_forms(wing, 7, True), wing.PARTS),
    "Flexible wing, 21 nodes": Model(*_forms(wing, 21, True), wing.PARTS),
    "Two phases, 10 segments": Model(*_forms(brachistochrone, 10), brachistochrone.PARTS, True),
    "Two phases, 40 segments": Model(*_forms(brachistochrone, 40), brachistochrone.PARTS, True),
    "One phase, 40 segments": Model(*_forms(brachistochrone, 40, False), 1, True),
    "One phase, 100 segments": Model(*_forms(brachistochrone, 100, False), 1, True),
}


def ipopt_driver() -> om.pyOptSparseDriver:
    """Return IPOPT with the settings that Dymos's examples give it."""
    driver = om.pyOptSparseDriver(optimizer="IPOPT", print_results=False)
    driver.opt_settings.update(print_level=0, file_print_level=0, max_iter=1000, tol=1e-6)
    driver.opt_settings.update(mu_init=1e-3, alpha_for_y="safer-min-dual-infeas")
    driver.opt_settings["nlp_scaling_method"] = "gradient-based"
    return driver


def optimum(model: Model, way: str) -> float:
    """Solve a model in one of the ``WAYS``. A failure raises RuntimeError."""
    if way in ("slsqp", "ipopt"):
        slsqp = partial(om.ScipyOptimizeDriver, optimizer="SLSQP", tol=SLSQP_TOLERANCE, maxiter=500)
        driver = slsqp() if way == "slsqp" else ipopt_driver()
        if model.is_sparse:
            driver.declare_coloring()
    else:
        driver = ATCDriver(partition={"partition": model.partition, "whole": 1}.get(way))
    group = model.hierarchy() if way == "hierarchy" else model.ordinary()
    problem = om.Problem(group, driver=driver, reports=False)
    problem.setup()
    problem.set_solver_print(-1)
    brachistochrone.guess(problem)
    if not problem.run_driver().success:
        raise RuntimeError(f"{way}: {getattr(driver.result, 'message', 'no success')}")
    if way == "hierarchy":
        return float(problem.get_val("system.objective").item()) / model.repeats
    (value,) = driver.get_objective_values(driver_scaling=False).values()
    return float(np.ravel(value)[0])


def table_row(name: str, tries: int) -> str:
    seconds, found = dict.fromkeys(WAYS, np.inf), {}
    for way in [way for way in WAYS if way != "ipopt" or find_spec("pyoptsparse")] * tries:
        began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(RuntimeError):
            found[way] = optimum(MODELS[name], way)
            seconds[way] = min(seconds[way], time.process_time() - began)
    ours = [found.get(way, np.nan) for way in ("hierarchy", "partition", "whole")]
    error = np.abs(np.divide(ours, found["slsqp"]) - 1).max()
    times = [f"{spent:.2f}" if np.isfinite(spent) else "none" for spent in seconds.values()]
    return f"| {name} | {error:.0e} | {' | '.join(times)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="only models with one in the name")
    parser.add_argument("--tries", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Model | Difference | SLSQP | Hierarchy | `partition` | `partition=1` | IPOPT |")
    print("|---" * 7 + "|")
    # OpenMDAO writes its colourings to files.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in MODELS:
            if any(word in name for word in arguments.words):
                print(table_row(name, arguments.tries), flush=True)


if __name__ == "__main__":
    main()
