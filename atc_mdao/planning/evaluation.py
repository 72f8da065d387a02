"""What a line that the user states would earn, on its best fleet."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import openmdao.api as om

from atc_mdao.planning import advice, comparisons
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.case import Case, Market
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.fleet.routes import permitted_routes
from atc_mdao.planning.loading.market.current import beside_current
from atc_mdao.planning.loading.stated_line import StatedLine
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan, idle_plan
from atc_mdao.planning.stages.line_problem import LineProblem
from atc_mdao.planning.study import MAKE_NOTHING, NO_PLAN, PLANNED, StageResult, Study

# Of a variable's range: parts this alike are one part. It is a little inside the audit's limit.
_SAME = 9e-7
# Of the surveyed range: a characteristic in the file that is further from the design's is stale.
_STALE = 1e-3


def evaluate_lines(case: Case, lines: Mapping[str, StatedLine]) -> dict[str, Study]:
    """Return each line's study. The first has its comparisons, and warns of others that fail."""
    first, *others = lines
    studies = {x: evaluate_line(case, lines[x], compare=x == first) for x in lines}
    failures = [f"{name}: {studies[name].message}" for name in others if not studies[name].final]
    studies[first] = replace(studies[first], warnings=[*studies[first].warnings, *failures])
    return studies


def _stated_case(case: Case, stated: StatedLine) -> Case:
    """Return the case as it is for a line's products."""

    def in_order(market: Market) -> Market:
        if market.fixed_attributes is None or market.fixed_utilities is None:
            return market
        attributes = tuple(market.fixed_attributes[slot] for slot in stated.slots)
        utilities = market.fixed_utilities[stated.slots]
        return replace(market, fixed_attributes=attributes, fixed_utilities=utilities)

    return replace(
        case,
        market=in_order(case.market),
        monotone_market=case.monotone_market and in_order(case.monotone_market),
        line_sizes=(len(stated.slots) - len(case.market.current),),
        warnings=(*case.warnings, *stated.warnings),
    )


def evaluate_line(case: Case, stated: StatedLine, compare: bool = True) -> Study:
    """Return the audited plan for a line. If it breaks a limit, that is no plan."""
    case, stated = beside_current(case, stated)
    case = _stated_case(case, stated)
    ascent = BlockAscent(case)
    factory, market, idle = ascent.factory, ascent.market, idle_plan(ascent.market)
    study = Study(case, NO_PLAN, "", idle, audit_plan(case, idle), warnings=case.warnings)
    line = _line(ascent, stated)
    stages = [Stage.CAPABLE, Stage.WHOLE] if factory.owned.size else [Stage.NO_FACTORY]
    results = [exact_plan(factory, market, line, stage, withdraw=False) for stage in stages]
    final = results[-1]
    if broken := [*_violations(case, final), *advice.unfit(ascent, line)]:
        for number, name in enumerate((stated.names[slot] for slot in line.offered), start=1):
            if name:
                broken = [x.replace(f"Product {number}:", f"{name}:") for x in broken]
        audit = replace(study.audit, violations=tuple(broken))
        return replace(study, message=" ".join(["The line breaks a limit.", *broken]), audit=audit)

    named = zip(final.plan.products, line.offered, strict=True)
    products = tuple(replace(product, name=stated.names[slot]) for product, slot in named)
    final = replace(final, plan=replace(final.plan, products=products))
    unmade = [x.name or f"Product {n}" for n, x in enumerate(products, start=1) if not x.volume]
    if len(unmade) == len(final.plan.products):
        return replace(study, status=MAKE_NOTHING, message=advice.NOT_WORTH_MAKING)
    return replace(
        study,
        status=PLANNED,
        plan=final.plan,
        audit=final.audit,
        final=final,
        stages=[StageResult(x.stage.value, x.plan, x.audit, 0, True) for x in results],
        comparisons=comparisons.compare(ascent, final) if compare else study.comparisons,
        warnings=[
            *case.warnings,
            *_stale(ascent, stated, line),
            *(f"{x} does not pay for its making, so its buyers go without." for x in unmade),
            *advice.market_warnings(ascent, final),
        ],
    )


def show(problem: om.Problem, final: ExactPlan) -> None:
    """Put a ProductLine's Problem at a plan."""
    line_problem, made = LineProblem(problem), final.production_plan
    line_problem.start_targets(made)
    line_problem.limit(permitted_routes(line_problem.factory, made, final.stage), final.stage)
    line_problem.start_designs(made.line)
    problem.run_model()


def _violations(case: Case, final: ExactPlan) -> tuple[str, ...]:
    """Return the limits that a line breaks, without what follows for volumes that no one stated."""
    if final.audit.ok:
        return ()
    none_sold = (0.0,) * len(case.market.scenarios)
    products = tuple(replace(x, volume=0.0, volumes=none_sold) for x in final.plan.products)
    unmade = replace(final.plan, products=products, allocation=())
    return audit_plan(case, unmade).violations or final.audit.violations


def _line(ascent: BlockAscent, stated: StatedLine) -> Line:
    """Return the line. Where sharing is a choice, products share each part that is the same."""
    factory, designer = ascent.factory, ascent.designer
    failed = np.nan * designer.neutral.outputs
    designs = tuple(
        designer.evaluate(x, levels) or factory.design(x, failed, levels)
        for x, levels in zip(stated.designs, stated.levels.tolist(), strict=True)
    )
    sharing = factory.sharing.everything(len(designs))
    if sharing is not None and factory.data.choose_sharing:
        variables = factory.case.design.variables.values()
        spans = np.hstack([[], *(variable.upper - variable.lower for variable in variables)])
        differ = np.abs(stated.designs[:, None] - stated.designs) > _SAME * spans
        same = ~(differ @ factory.sharing.defines.T)
        held = np.arange(len(designs)) < len(factory.current)
        apart = (held[:, None] | held) & ~np.eye(len(designs), dtype=bool)
        same &= ~(apart[..., None] & factory.sharing.defines.any(axis=1))
        sharing = np.where(factory.sharing.shareable[:, None], same.argmax(axis=1).T, sharing)
    return Line(designs, stated.prices, sharing, stated.dropped)


def _stale(ascent: BlockAscent, stated: StatedLine, line: Line) -> list[str]:
    market = ascent.market
    return [
        f"The line's column {name} is not used, and is not what its designs give."
        for k, name in enumerate(market.names[:-1])
        if name in stated.characteristics
        and np.any(
            np.abs(line.attributes[:, k] - stated.characteristics[name]) > _STALE * market.span[k]
        )
    ]
