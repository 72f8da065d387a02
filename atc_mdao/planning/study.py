"""Plans a line of one size on a Problem that the caller owns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np
import openmdao.api as om
from threadpoolctl import threadpool_limits

from atc_mdao.coordination.driver import ATCDriver
from atc_mdao.coordination.outcome import Progress
from atc_mdao.errors import InputError
from atc_mdao.parallel import Workers, worker_pool
from atc_mdao.planning.advice import plan_warnings, why_nothing
from atc_mdao.planning.audit import Audit, audit_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.coordinating import Coordinated, Coordinating
from atc_mdao.planning.crew import Crew
from atc_mdao.planning.designer import quietly
from atc_mdao.planning.limits import Limit, binding_limits
from atc_mdao.planning.line_problem import LineProblem
from atc_mdao.planning.penalty_stages import PenaltyStages
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.search import Optimum, Search
from atc_mdao.planning.stages import Stages

PLANNED, MAKE_NOTHING, NO_PLAN = "planned", "make nothing", "no plan"
DEFAULT_STARTS = 6
# The audit allows 1e-6, and a design's characteristics may miss their targets by the gap.
_TOLERANCE = 2e-7


@dataclass(frozen=True)
class StageResult:
    """The audited plan at the end of one stage, and the coordination iterations that it took."""

    name: str
    plan: Plan
    audit: Audit
    iterations: int
    converged: bool


@dataclass(frozen=True)
class Study:
    """The outcome of planning a case.

    Attributes
    ----------
    status, message
        "planned", "make nothing" or "no plan", and for the last two the reason.
    plan, audit
        The decisions, and the check and accounts that were recomputed from them.
    stages, limits, warnings
        Each stage's result, the binding limits with their shadow prices, and what to beware of.
    optima, fleets, line_sizes
        What else was tried: the search's distinct optima, each coordinated fleet with its
        profit, and each number of products with its profit.
    out
        The folder that ``solve`` wrote.
    """

    case: Case
    status: str
    message: str
    plan: Plan
    audit: Audit
    stages: Sequence[StageResult] = ()
    limits: Sequence[Limit] = ()
    warnings: Sequence[str] = ()
    optima: Sequence[Optimum] = ()
    fleets: Sequence[tuple[Mapping[str, float], float]] = ()
    line_sizes: Mapping[int, float] = field(default_factory=dict)
    out: Path | None = None

    @property
    def profit(self) -> float:
        """The audited profit."""
        return self.audit.profit

    @property
    def relaxed_profit(self) -> float:
        """The audited profit with fractional machines: a bound near this optimum only."""
        return self.stages[1].audit.profit if self.stages else 0.0


def plan_line(problem: om.Problem, *, seed: int = 0, starts: int = DEFAULT_STARTS) -> Study:
    """Search for a start, coordinate the three stages, and return the audited plan.

    The model is left at that plan. The driver's recorders, ``workers``, ``callback`` and
    ``resume`` all apply.

    Parameters
    ----------
    problem
        A set-up Problem with a ProductLine as its model and an ATCDriver.
    seed, starts
        The search's seed, and its effort: the number of lines that it climbs from in each round.
    """
    if not isinstance(problem.model, ProductLine) or not isinstance(problem.driver, ATCDriver):
        raise InputError("plan_line needs a Problem with a ProductLine and an ATCDriver.")
    options = problem.driver.options
    with searching(
        problem.model.case, seed, starts, options["workers"], options["callback"]
    ) as search:
        return plan_with(problem, search)


@contextmanager
def searching(
    case: Case,
    seed: int,
    starts: int,
    workers: Workers,
    callback: Callable[[Progress], None] | None,
) -> Iterator[Search]:
    """Yield a Search whose workers last as long as the block."""
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    if not (isinstance(starts, int) and 1 <= starts <= 1000):
        raise InputError(f"starts must be a whole number from 1 to 1000, not {starts!r}.")
    rounds = count(1)

    def report(margin: float) -> None:
        if callback is not None:
            callback(Progress("search", next(rounds), margin, np.nan, np.nan))

    with quietly(), threadpool_limits(1), worker_pool(workers) as pool:
        yield Search(Crew(case, pool), seed, starts, report)


def plan_with(problem: om.Problem, search: Search) -> Study:
    """Do what ``plan_line`` does, with a Search that may serve other line sizes too."""
    options = problem.driver.options
    names = ("workers", "tolerance", "disp", "stage", "resume")
    given = {name: options[name] for name in names}
    options.update({"workers": search.crew.pool.executor or 1, "disp": False})
    options["tolerance"] = min(given["tolerance"], _TOLERANCE)
    try:
        return _plan(LineProblem(problem), search)
    finally:
        options.update(given | {"resume": False})


def _plan(line_problem: LineProblem, search: Search) -> Study:
    model, climber = line_problem.model, search.climber
    case, nothing = model.case, Plan((), {}, ())
    idle = Study(case, MAKE_NOTHING, "", nothing, audit_plan(case, nothing), warnings=case.warnings)
    reach = model.shop.within_reach(climber.designer.neutral).any(axis=1)
    if not reach.all():
        operation = case.factory.operations[int(reach.argmin())]
        work = f"{operation.name} the {operation.part}"
        return replace(idle, message=f"No machine within the budget and the limits can {work}.")
    optima = search.optima(model.products)
    if not optima:
        reason = (
            "No design was found that meets the plugin's constraints, lies inside the surveyed "
            "range and fits a machine. Check those limits, and the plugin's starting design."
        )
        return replace(idle, status=NO_PLAN, message=reason)

    runs = Coordinating(line_problem)
    stages = (PenaltyStages if model.strategy == "penalty" else Stages)(runs, search, optima)
    if not stages.choose_line():
        return replace(idle, message=why_nothing(climber, optima[0].line))
    unlimited, relaxed = stages.unlimited(), stages.capable()
    final = stages.whole(relaxed)
    if final is not None and final.audit.profit > relaxed.audit.profit + 1e-6 * final.audit.revenue:
        # Stage 3 moved to a better optimum, whose fractional profit is the bound to report.
        relaxed = max(relaxed, stages.capable(final.arrangement.line), key=lambda each: each.merit)
    final = final and runs.again(final)

    results: list[Coordinated] = [unlimited, relaxed, *filter(None, [final])]
    doubts = [
        f"Coordination did not converge with {each.stage.value}, so that stage's plan may not be "
        f"the best. {each.message}"
        for each in results
        if not each.converged
    ]
    fleets = {
        tuple(each.plan.machines.items()): each
        for each in sorted(stages.fleets, key=lambda each: each.merit)
        if each.audit.ok
    }
    idle = replace(
        idle,
        stages=[
            StageResult(
                each.stage.value, each.plan, each.audit, runs.iterations[each.stage], each.converged
            )
            for each in results
        ],
        optima=optima,
        fleets=sorted(
            ((each.plan.machines, each.audit.profit) for each in fleets.values()),
            key=lambda pair: -pair[1],
        ),
    )
    if final is not None and not final.audit.ok:
        reason = f"The best plan found fails its audit. {' '.join(final.audit.violations[:3])}"
        return replace(idle, status=NO_PLAN, message=reason, warnings=[*case.warnings, *doubts])
    if final is None or final.audit.profit <= 0:
        return replace(idle, message=why_nothing(climber, optima[0].line))
    return replace(
        idle,
        status=PLANNED,
        plan=final.plan,
        audit=final.audit,
        limits=binding_limits(model, final, relaxed),
        warnings=[*case.warnings, *doubts, *plan_warnings(climber, final)],
    )
