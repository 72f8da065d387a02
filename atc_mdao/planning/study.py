"""Plans a line of one size on a Problem that the caller owns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np
import openmdao.api as om
from threadpoolctl import threadpool_limits

from atc_mdao.coordination import ATCDriver, Progress
from atc_mdao.errors import InputError
from atc_mdao.parallel import Workers, worker_pool
from atc_mdao.planning import advice
from atc_mdao.planning.audit import Audit, audit_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.plugin.evaluator import quietly
from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.search import Optimum, Search
from atc_mdao.planning.stages import STRATEGIES
from atc_mdao.planning.stages.settings import STAGES
from atc_mdao.planning.stages.shadow_prices import Limit, binding_limits

PLANNED, MAKE_NOTHING, NO_PLAN = "planned", "make nothing", "no plan"
DEFAULT_STARTS = 6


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
        The search's seed, and its effort: the number of lines that it ascends from in each
        round. With 0 there is no search, and coordination starts from the plugin's design.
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
    if not (isinstance(starts, int) and 0 <= starts <= 1000):
        raise InputError(f"starts must be a whole number from 0 to 1000, not {starts!r}.")
    rounds = count(1)

    def report(margin: float) -> None:
        if callback is not None:
            callback(Progress("search", next(rounds), margin, np.nan, np.nan))

    with quietly(), threadpool_limits(1), worker_pool(workers) as pool:
        yield Search(case, pool, seed, starts, report)


def plan_with(problem: om.Problem, search: Search) -> Study:
    """Do what ``plan_line`` does, with a Search that may serve other line sizes too."""
    model, ascent, idle = problem.model, search.ascent, Plan((), {}, ())
    case = model.case
    study = Study(case, MAKE_NOTHING, "", idle, audit_plan(case, idle), warnings=case.warnings)
    if reason := advice.unmakeable(ascent):
        return replace(study, message=reason)

    optima = search.optima(model.products) if search.starts else []
    if search.starts and not optima:
        return replace(study, status=NO_PLAN, message=advice.NO_DESIGN)

    with _driven(problem.driver, search):
        strategy = STRATEGIES[model.strategy](problem, search, optima)
        results = strategy.run()
    stages = [
        StageResult(x.stage.value, x.plan, x.audit, strategy.runs.iterations[x.stage], x.converged)
        for x in results
    ]
    study = replace(study, optima=optima, stages=stages, fleets=strategy.fleet_profits())
    warnings = [*case.warnings, *advice.doubts(results)]

    final = results[2] if len(results) == 3 else None
    if final is not None and not final.audit.ok:
        reason = f"The best plan found fails its audit. {' '.join(final.audit.violations[:3])}"
        return replace(study, status=NO_PLAN, message=reason, warnings=warnings)
    if final is None or final.audit.profit <= 0:
        return replace(study, message=advice.why_nothing(ascent, (optima or results)[0].line))

    warnings += [
        *advice.without_overshoot(model.factory, final),
        *advice.plan_warnings(ascent, final),
    ]
    limits = binding_limits(model, final, results[1])
    planned = replace(study, status=PLANNED, plan=final.plan, audit=final.audit)
    return replace(planned, limits=limits, warnings=warnings)


@contextmanager
def _driven(driver: ATCDriver, search: Search) -> Iterator[None]:
    """Give the driver the study's workers and tolerance, and afterwards its own options back."""
    given = {name: driver.options[name] for name in ("workers", "tolerance", "disp", "stage")}
    workers = search.workers.executor or 1
    tolerance = min(given["tolerance"], STAGES.tolerance)
    driver.options.update({"workers": workers, "disp": False, "tolerance": tolerance})
    try:
        yield
    finally:
        driver.options.update(given | {"resume": False})
