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
from atc_mdao.planning import advice, comparisons
from atc_mdao.planning.audit import Audit, audit_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.comparisons import Comparisons
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.plugin import quietly
from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.search import Optimum, Search
from atc_mdao.planning.stages import STRATEGIES, MilpStrategy
from atc_mdao.planning.stages.coordinating import Coordinated, Coordinating
from atc_mdao.planning.stages.exact_plan import ExactPlan, idle_plan
from atc_mdao.planning.stages.settings import STAGES
from atc_mdao.planning.stages.shadow_prices import Limit, binding_limits

PLANNED, MAKE_NOTHING, NO_PLAN = "planned", "make nothing", "no plan"
DEFAULT_STARTS = 6
# Each start costs about a second, so more is a slip.
_MOST_STARTS = 1000
_VIOLATIONS_QUOTED = 3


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
    """The outcome of planning a case, or of evaluating a line.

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
    enumerated
        If every line of levels was compared, and none can earn more, the number of them.
    comparisons
        What other levels, no sharing, the mean demand or competitors who stand still would earn.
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
    enumerated: int | None = None
    comparisons: Comparisons = field(default_factory=Comparisons)
    final: ExactPlan | None = field(default=None, repr=False)

    @property
    def profit(self) -> float:
        """The audited profit."""
        return self.audit.profit

    @property
    def relaxed_profit(self) -> float:
        """The audited profit with fractional machines: a bound near this optimum only."""
        relaxed = (each for each in self.stages if each.name == Stage.CAPABLE.value)
        return next(relaxed, self).audit.profit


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
        return compared(plan_with(problem, search), search)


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
    if not (isinstance(starts, int) and 0 <= starts <= _MOST_STARTS):
        raise InputError(f"starts must be a whole number from 0 to {_MOST_STARTS}, not {starts!r}.")
    rounds = count(1)

    def report(margin: float) -> None:
        if callback is not None:
            callback(Progress("search", next(rounds), margin, np.nan, np.nan))

    with quietly(), threadpool_limits(1), worker_pool(workers) as pool:
        yield Search(case, pool, seed, starts, report)


def plan_with(problem: om.Problem, search: Search) -> Study:
    """Do what ``plan_line`` does, with a Search that may serve other line sizes too."""
    model, ascent = problem.model, search.ascent
    case, idle = model.case, idle_plan(model.market)
    study = Study(case, MAKE_NOTHING, "", idle, audit_plan(case, idle), warnings=case.warnings)
    if reason := advice.unmakeable(ascent):
        return replace(study, message=reason)

    starts = search.starting_lines(model.products)
    if not starts:
        return replace(study, status=NO_PLAN, message=advice.NO_DESIGN)

    with _driven(problem.driver, search):
        runs = Coordinating(problem)
        strategies = [STRATEGIES[model.strategy](runs, search, *each) for each in starts]
        strategy, results = _best_strategy(strategies)
        final = runs.again(results[-1]) if results and results[-1].stage in _FINAL else None
    results = [*results[:-1], final] if final else results
    stages = [
        StageResult(x.stage.value, x.plan, x.audit, runs.iterations[x.stage], x.converged)
        for x in results
    ]
    study = replace(study, optima=strategy.optima, stages=stages, fleets=strategy.fleet_profits())
    warnings = [*case.warnings, *advice.doubts(results)]

    if final is not None and not final.audit.ok:
        broken = " ".join(final.audit.violations[:_VIOLATIONS_QUOTED])
        reason = f"The best plan found fails its audit. {broken}"
        return replace(study, status=NO_PLAN, message=reason, warnings=warnings)
    if final is None or not final.plan.products or final.audit.profit <= study.profit:
        return replace(study, message=advice.why_nothing(ascent, strategy.line, study.profit))

    return replace(
        study,
        status=PLANNED,
        plan=final.plan,
        audit=final.audit,
        final=final,
        limits=binding_limits(model, final, results[len(results) // 2]),
        warnings=[*warnings, *advice.plan_warnings(ascent, final)],
        enumerated=search.shortlist.lines if search.shortlist and strategy.exact else None,
    )


_FINAL = Stage.WHOLE, Stage.NO_FACTORY


def _best_strategy(strategies: Sequence[MilpStrategy]) -> tuple[MilpStrategy, list[Coordinated]]:
    """Run the stages for each sharing of parts that could beat the best so far."""
    best, merit = None, (False, -np.inf)
    for each in strategies:
        margin = each.optima[0].margin if each.optima else np.inf
        if best is None or merit < (True, each.ascent.profit_bound(margin, each.line.prices.size)):
            results = each.run()
            own = results[-1].merit if results and results[-1].stage in _FINAL else (False, -np.inf)
            if best is None or own > merit:
                best, merit = (each, results), own
    assert best is not None
    return best


def compared(study: Study, search: Search) -> Study:
    """Return a study with its comparisons. That with the mean demand takes a study of its own."""
    if study.final is None:
        return study
    found = comparisons.compare(search.ascent, study.final)
    if (case := comparisons.with_mean_demand(study.case)) is not None:
        driver = ATCDriver(max_iterations=STAGES.iterations)
        problem = om.Problem(ProductLine(case, study.final.line.prices.size), driver, reports=False)
        problem.setup(derivatives=False)
        own = Search(case, search.workers, search.seed, search.starts, lambda _: None)
        profit = comparisons.profit_of(search.ascent, plan_with(problem, own).final)
        found = replace(found, mean_demand_profit=profit)
    return replace(study, comparisons=found)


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
