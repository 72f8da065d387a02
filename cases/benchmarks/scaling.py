"""Times coordination against the same Hierarchy all-in-one, as the line grows.

Both sides have fractional machines, one thread and one start: the plugin's neutral designs, with
marketing's targets and the allocation from the search, and multipliers at marginal prices. The
cap on the baseline needs Unix.
"""

import argparse
import signal
import time
from dataclasses import dataclass, replace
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
        candidates = Candidates.fixed(search.market, search.optima(products)[0].line)
    start = plan_production(search.ascent.factory, candidates, Stage.CAPABLE)
    assert start is not None
    return start


def timed(case: Case, start: ProductionPlan, driver: Any, cap: float) -> Timing:
    """Time ``run_driver`` alone; set-up is the same for both sides."""
    model = ProductLine(case, start.volumes.size)
    if not isinstance(driver, ATCDriver):
        # The quickest way to give the baseline its derivatives.
        model.linear_solver = om.DirectSolver()
        driver.options["singular_jac_behavior"] = "ignore"
    problem = om.Problem(model, driver=driver, reports=False, group_by_pre_opt_post=False)
    problem.setup()
    line = LineProblem(problem)
    line.limit(permitted_routes(model.factory, start, Stage.CAPABLE), Stage.CAPABLE)
    line.start_targets(start)

    def stop(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    began = time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, cap)
    try:
        note = "" if problem.run_driver().success else " (not converged)"
    except TimeoutError:
        note = " (stopped at the cap)"
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    seconds = time.perf_counter() - began
    return Timing(seconds, driver.iter_count, line.get("marketing.profit").item(), note)


def plot(path: Path, ours: dict[int, Timing], theirs: dict[int, Timing]) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    each = {n: replace(t, seconds=t.seconds / t.iterations) for n, t in ours.items()}
    for label, timings in (
        ("All-in-one SLSQP", theirs),
        ("ATC", ours),
        ("ATC, an iteration", each),
    ):
        axes.loglog(list(timings), [t.seconds for t in timings.values()], "o-", label=label)
        for products, timing in timings.items():
            if timing.note:
                place = (products, timing.seconds)
                axes.annotate(timing.note.strip(), place, (6, -4), textcoords="offset points")
    axes.set_xticks(list(ours), [str(n) for n in ours])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Products", ylabel="Seconds on one core")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", help="default: the built-in scale line")
    parser.add_argument("--products", type=int, nargs="+", default=[4, 8, 16, 40])
    parser.add_argument("--baseline-up-to", type=int, default=16, metavar="N")
    parser.add_argument("--cap", type=float, default=600, metavar="SECONDS")
    parser.add_argument("--plot", type=Path, metavar="PNG")
    arguments = parser.parse_args()

    print("| Products | ATC | Iterations | Profit | Each | All-in-one | Runs | Profit | Ratio |")
    print("|---" * 9 + "|")
    ours, theirs = {}, {}
    for products in arguments.products:
        case = load_case(arguments.case, products)
        start = searched_start(case, products)
        with threadpool_limits(1):
            ours[products] = atc = timed(case, start, ATCDriver(disp=False), arguments.cap)
            baseline = "not run | | |"
            if products <= arguments.baseline_up_to:
                slsqp = om.ScipyOptimizeDriver(
                    optimizer="SLSQP", tol=1e-8, maxiter=5000, disp=False
                )
                theirs[products] = other = timed(case, start, slsqp, arguments.cap)
                baseline = f"{other} | {other.seconds / atc.seconds:.0f}"
        each = f"{1e3 * atc.seconds / atc.iterations:.0f} ms"
        print(f"| {products} | {atc} | {each} | {baseline} |", flush=True)
    if arguments.plot:
        plot(arguments.plot, ours, theirs)


if __name__ == "__main__":
    main()
