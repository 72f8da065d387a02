"""Plans a line of one size on a Problem that the caller owns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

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
from atc_mdao.planning.search import Found, LineSearch, Optimum, Shortlist
from atc_mdao.planning.stages import STRATEGIES, MilpStrategy
from atc_mdao.planning.stages.coordinating import Coordinated, Coordinating
from atc_mdao.planning.stages.exact_plan import ExactPlan, idle_plan, today_plan
from atc_mdao.planning.stages.settings import STAGES
from atc_mdao.planning.stages.shadow_prices import Limit, binding_limits
from atc_mdao.results.record import Status

PLANNED, MAKE_NOTHING, NO_PLAN = Status.PLANNED, Status.MAKE_NOTHING, Status.NO_PLAN
DEFAULT_STARTS = 6
# Each start costs about a second, so more is a slip.
_MOST_STARTS = 1000
_VIOLATIONS_QUOTED = 3
_FINAL = Stage.WHOLE, Stage.NO_FACTORY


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
    status: Status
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
    shortlist: Shortlist | None = field(default=None, repr=False)

    @property
    def profit(self) -> float:
        """The audited profit."""
        return self.audit.profit

    @property
    def relaxed_profit(self) -> float:
        """The audited profit with fractional machines: a bound near this optimum only."""
        relaxed = (stage for stage in self.stages if stage.name == Stage.CAPABLE.value)
        return next(relaxed, self).audit.profit

    @cached_property
    def today_profit(self) -> float | None:
        """What the current products earn as they are, on their best fleet, if there are any."""
        return today_plan(self.case).audit.profit if self.case.market.current else None


def plan_line(problem: om.Problem, *, seed: int = 0, starts: int = DEFAULT_STARTS) -> Study:
    """Search for a start, coordinate the three stages, and return the audited plan.

    If the line does not pay and a shorter one does, that is planned. The model is left at the plan.
    The driver's recorders, ``workers``, ``callback`` and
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
        return compared(plan_with(problem, search, always_shorten=True), search)


@contextmanager
def searching(
    case: Case,
    seed: int,
    starts: int,
    workers: Workers,
    callback: Callable[[Progress], None] | None,
) -> Iterator[LineSearch]:
    """Yield a search whose workers last as long as the block."""
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    if not (isinstance(starts, int) and 0 <= starts <= _MOST_STARTS):
        raise InputError(f"starts must be a whole number from 0 to {_MOST_STARTS}, not {starts!r}.")
    rounds = count(1)

    def report(margin: float) -> None:
        if callback is not None:
            callback(Progress("search", next(rounds), margin, np.nan, np.nan))

    with quietly(), threadpool_limits(1), worker_pool(workers) as pool:
        yield LineSearch(case, pool, seed, starts, report)


def plan_with(problem: om.Problem, search: LineSearch, always_shorten: bool = False) -> Study:
    """Do what ``plan_line`` does, with a search that may serve other line sizes too.

    Shorter lines are tried only for the case's shortest size, unless ``always_shorten``.
    """
    model, ascent = problem.model, search.ascent
    case, idle, asked = model.case, idle_plan(model.market), model.new_products
    nothing = Study(case, MAKE_NOTHING, "", idle, audit_plan(case, idle), warnings=case.warnings)
    if reason := " ".join(advice.unfit(ascent, ascent.blank(model.products, 0))):
        return replace(nothing, status=NO_PLAN, message=f"The factory lacks a machine. {reason}")
    if reason := advice.unmakeable(ascent):
        return replace(nothing, message=reason)
    today = today_plan(case) if case.market.current else None
    least = nothing.profit if nothing.audit.ok else -np.inf
    if today is not None:
        least = max(least, today.value)

    with _driven(problem.driver, search):
        runs = Coordinating(problem)
        best = _attempt(runs, search, asked)
        if best is None:
            return replace(nothing, status=NO_PLAN, message=advice.NO_DESIGN)
        failed_audit = best.final is not None and not best.final.audit.ok
        may_shorten = always_shorten or asked == min(case.line_sizes)
        if best.profit <= least and may_shorten and not failed_audit:
            best = _shortened(runs, search, best, least)
        if best.final is not None:
            best.results[-1] = runs.again(best.final)
    study = _study_of(best, nothing)
    if today is None or study.status == NO_PLAN:
        return study
    if study.audit.ok and study.profit >= today.audit.profit:
        return study
    # Nothing that was found beats leaving things as they are.
    warnings = [*case.warnings, *advice.plan_warnings(ascent, today, asked)]
    stages = [StageResult(today.stage.value, today.plan, today.audit, 0, True)]
    return Study(case, PLANNED, "", today.plan, today.audit, stages, (), warnings, final=today)


class _Attempt(NamedTuple):
    """The strategy that did best for a line, and the result of each of its stages."""

    strategy: MilpStrategy
    results: list[Coordinated]

    @property
    def final(self) -> Coordinated | None:
        """The last stage's result, if the stages got so far."""
        return self.results[-1] if self.results and self.results[-1].stage in _FINAL else None

    @property
    def merit(self) -> tuple[bool, float]:
        return self.final.merit if self.final else (False, -np.inf)

    @property
    def profit(self) -> float:
        """The profit of a plan that passes its audit."""
        return self.merit[1] if self.merit[0] else -np.inf


def _attempt(runs: Coordinating, search: LineSearch, products: int) -> _Attempt | None:
    """Plan so many new products, for each sharing of parts that could beat the best so far.

    The model's other slots are left unused. Returns None if no design is feasible.
    """
    best, slots = None, runs.model.products
    for found in search.starting_lines(search.ascent.blank(slots, products)):
        if best is None or best.profit < search.ascent.profit_bound(found.margin, slots):
            strategy = STRATEGIES[runs.model.strategy](runs, search, found)
            attempt = _Attempt(strategy, strategy.run())
            if best is None or attempt.merit > best.merit:
                best = attempt
    return best


def _shortened(runs: Coordinating, search: LineSearch, failed: _Attempt, least: float) -> _Attempt:
    """Return the best shorter line that earns more than ``least``, or else the one that failed.

    Lines are tried from the shortest, until one that pays is followed by one that earns less.
    """
    asked, best, fewest = runs.model.new_products, failed, 0 if search.market.current else 1
    if fewest and not advice.gross_margin(search.ascent, failed.strategy.line, least):
        return failed
    doubling = [STAGES.shorter_lines * 2**n for n in range(asked.bit_length())]
    for products in (n for n in (*range(fewest, STAGES.shorter_lines), *doubling) if n < asked):
        attempt = _attempt(runs, search, products)
        # With no new product, a plan may do no better than today's.
        if attempt and attempt.profit > max(least if products else -np.inf, best.profit):
            best = attempt
        elif best is not failed and products > 1:
            break
    return best


def _study_of(attempt: _Attempt, nothing: Study) -> Study:
    """Return the study of an attempt: its plan, or why it is no better than making nothing."""
    (strategy, results), final = attempt, attempt.final
    runs, ascent = strategy.runs, strategy.ascent
    stages = [
        StageResult(x.stage.value, x.plan, x.audit, runs.iterations[x.stage], x.converged)
        for x in results
    ]
    study = replace(nothing, optima=strategy.optima, stages=stages, fleets=strategy.fleet_profits())
    warnings = [*nothing.warnings, *advice.doubts(results)]
    if final is not None and not final.audit.ok:
        broken = " ".join(final.audit.violations[:_VIOLATIONS_QUOTED])
        reason = f"The best plan found fails its audit. {broken}"
        return replace(study, status=NO_PLAN, message=reason, warnings=warnings)
    least = nothing.profit if nothing.audit.ok else -np.inf
    if final is None or not final.plan.products or final.audit.profit <= least:
        return replace(study, message=advice.why_nothing(ascent, strategy.line, nothing.profit))

    shortlist, offered = strategy.found.shortlist, final.as_offered()
    return replace(
        study,
        status=PLANNED,
        plan=final.plan,
        audit=final.audit,
        final=offered,
        limits=binding_limits(runs.model, final, results[len(results) // 2]),
        warnings=[*warnings, *advice.plan_warnings(ascent, offered, runs.model.new_products)],
        enumerated=shortlist.lines if shortlist and strategy.exact else None,
        shortlist=shortlist,
    )


def compared(study: Study, search: LineSearch) -> Study:
    """Return a study with its comparisons. That with the mean demand takes a plan of its own."""
    if study.final is None:
        return study
    found = comparisons.compare(search.ascent, study.final)
    if (case := comparisons.with_mean_demand(study.case)) is not None:
        products = study.final.line.prices.size - len(case.market.current)
        driver = ATCDriver(max_iterations=STAGES.iterations)
        problem = om.Problem(ProductLine(case, products), driver, reports=False)
        problem.setup(derivatives=False)
        quiet = LineSearch(case, search.workers, search.seed, search.starts, lambda _: None)
        # At marginal cost only the expected demand counts, so the search would find the same.
        start = Found(study.final.line, study.optima, study.shortlist)
        with _driven(driver, quiet):
            other = MilpStrategy(Coordinating(problem), quiet, start).last_stage()
        pays = other is not None and other.merit > (True, comparisons.profit_of(quiet.ascent, None))
        profit = comparisons.profit_of(search.ascent, other if pays else None)
        found = replace(found, mean_demand_profit=profit)
    return replace(study, comparisons=found)


@contextmanager
def _driven(driver: ATCDriver, search: LineSearch) -> Iterator[None]:
    """Give the driver the study's workers and tolerance, and afterwards its options back."""
    given = {name: driver.options[name] for name in ("workers", "tolerance", "disp", "stage")}
    workers = search.workers.executor or 1
    tolerance = min(given["tolerance"], STAGES.tolerance)
    driver.options.update({"workers": workers, "disp": False, "tolerance": tolerance})
    try:
        yield
    finally:
        driver.options.update(given | {"resume": False})
