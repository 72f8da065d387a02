"""Times coordination against the same Hierarchy all-in-one, as the line grows.

All have fractional machines, one thread and one start: the plugin's neutral designs, with
marketing's targets and the allocation from the search, and multipliers at marginal prices. The
cap needs Unix, and IPOPT is left out unless pyOptSparse is installed, as from conda-forge.
"""

import argparse
import signal
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import openmdao.api as om
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from atc_mdao import ATCDriver, ProductLine, load_case
from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, ProductionPlan, Stage, plan_production
from atc_mdao.planning.fleet.routes import permitted_routes
from atc_mdao.planning.stages.line_problem import LineProblem
from atc_mdao.planning.study import DEFAULT_STARTS, searching


@dataclass(frozen=True)
class Timing:
    seconds: float
    iterations: int
    profit: float
    note: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s | {self.iterations} | ${self.profit:,.0f}{self.note}"


def searched_start(case: Case, products: int) -> ProductionPlan:
    with searching(case, 0, DEFAULT_STARTS, 1, None) as search:
        found = search.starting_lines(search.ascent.blank(products, products))[0]
        candidates = Candidates.fixed(search.market, found.line)
    start = plan_production(search.ascent.factory, candidates, Stage.CAPABLE)
    assert start is not None
    return start


def slsqp() -> om.ScipyOptimizeDriver:
    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-8, maxiter=5000, disp=False)
    driver.options["singular_jac_behavior"] = "ignore"
    return driver


def ipopt() -> om.pyOptSparseDriver:
    """Return IPOPT with limited-memory curvature, on OpenMDAO's coloured sparse Jacobian."""
    driver = om.pyOptSparseDriver(optimizer="IPOPT", print_results=False)
    driver.options["singular_jac_behavior"] = "ignore"
    driver.opt_settings.update(
        print_level=0, file_print_level=0, tol=1e-5, max_iter=5000, mu_strategy="adaptive"
    )
    # With the default of six steps, it takes twice as long and stops short of the optimum.
    driver.opt_settings["limited_memory_max_history"] = 50
    driver.declare_coloring(show_summary=False)
    return driver


RIVALS = {"IPOPT": ipopt, "SLSQP": slsqp}


def timed(case: Case, start: ProductionPlan, driver: Any, cap: float) -> Timing:
    """Return the CPU time of ``run_driver`` alone; set-up is the same for all."""
    model = ProductLine(case, start.volumes.size)
    if not isinstance(driver, ATCDriver):
        # The quickest way to give a rival its derivatives.
        model.linear_solver = om.DirectSolver()
    problem = om.Problem(model, driver=driver, reports=False, group_by_pre_opt_post=False)
    problem.setup()
    line = LineProblem(problem)
    line.limit(permitted_routes(model.factory, start, Stage.CAPABLE), Stage.CAPABLE)
    line.start_targets(start)

    def stop(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, stop)
    began = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, cap)
    try:
        note = "" if problem.run_driver().success else " (not converged)"
    except TimeoutError:
        note = " (stopped at the cap)"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - began
    return Timing(seconds, driver.iter_count, line.get("marketing.profit").item(), note)


def plot(path: Path, timings: dict[str, dict[int, Timing]]) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, by_size in timings.items():
        label = name if name == "ATC" else f"All-in-one {name}"
        axes.loglog(
            list(by_size), [timing.seconds for timing in by_size.values()], "o-", label=label
        )
        for products, timing in by_size.items():
            if timing.note:
                place = (products, timing.seconds)
                axes.annotate(timing.note.strip(), place, (6, -10), textcoords="offset points")
    axes.set_xticks(list(timings["ATC"]), [str(n) for n in timings["ATC"]])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Products", ylabel="CPU seconds")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", help="default: the built-in scale line")
    parser.add_argument("--products", type=int, nargs="+", default=[4, 8, 16, 40])
    installed = list(RIVALS) if find_spec("pyoptsparse") else ["SLSQP"]
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=installed)
    parser.add_argument("--baseline-up-to", type=int, default=16, metavar="N")
    parser.add_argument("--cap", type=float, default=120, metavar="SECONDS")
    parser.add_argument("--plot", type=Path, metavar="PNG")
    arguments = parser.parse_args()

    print("| Products | Solver | CPU | Iterations or runs | Profit | Times ATC's CPU |")
    print("|---" * 6 + "|")
    drivers = {"ATC": lambda: ATCDriver(disp=False)}
    drivers["partition=1"] = lambda: ATCDriver(partition=1, disp=False)
    drivers |= {name: RIVALS[name] for name in arguments.rivals}
    timings: dict[str, dict[int, Timing]] = {name: {} for name in drivers}
    for products in arguments.products:
        case = load_case(arguments.case, products)
        start = searched_start(case, products)
        for name, by_size in timings.items():
            capped = any(timing.seconds >= arguments.cap for timing in by_size.values())
            if name != "ATC" and (capped or products > arguments.baseline_up_to):
                continue
            with threadpool_limits(1):
                by_size[products] = timed(case, start, drivers[name](), arguments.cap)
            ratio = by_size[products].seconds / timings["ATC"][products].seconds
            print(f"| {products} | {name} | {by_size[products]} | {ratio:.1f} |", flush=True)
    if arguments.plot:
        plot(arguments.plot, timings)


if __name__ == "__main__":
    main()
