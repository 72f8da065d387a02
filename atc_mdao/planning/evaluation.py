"""What a line that the user states would earn, on its best fleet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.planning import advice, comparisons
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.fleet.routes import permitted_routes
from atc_mdao.planning.loading.market.current import beside_current
from atc_mdao.planning.loading.stated_line import StatedLine, read_lines
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan, idle_plan
from atc_mdao.planning.stages.line_problem import LineProblem
from atc_mdao.planning.study import MAKE_NOTHING, NO_PLAN, PLANNED, StageResult, Study

# Of a variable's range: parts this alike are one part. It is a little inside the audit's limit.
_SAME = 9e-7
# Of the surveyed range: a characteristic in the file that is further from the design's is stale.
_STALE = 1e-3


def stated_case(case: Case, path: Path) -> tuple[Case, StatedLine]:
    """Read a line, and return it with the case as it is for those products."""
    case, stated = beside_current(case, next(iter(read_lines(path, case).values())))
    market = case.market
    if market.fixed_attributes is not None and market.fixed_utilities is not None:
        fixed: dict[str, Any] = {
            "fixed_attributes": tuple(market.fixed_attributes[slot] for slot in stated.slots),
            "fixed_utilities": market.fixed_utilities[stated.slots],
        }
        monotone = case.monotone_market and replace(case.monotone_market, **fixed)
        case = replace(case, market=replace(market, **fixed), monotone_market=monotone)
    warnings = (*case.warnings, *stated.warnings)
    return replace(
        case, line_sizes=(len(stated.slots) - len(market.current),), warnings=warnings
    ), stated


def evaluate_line(case: Case, stated: StatedLine) -> Study:
    """Return the audited plan for a line. If it breaks a limit, that is no plan."""
    ascent = BlockAscent(case)
    factory, market, idle = ascent.factory, ascent.market, idle_plan(ascent.market)
    study = Study(case, NO_PLAN, "", idle, audit_plan(case, idle), warnings=case.warnings)
    line = _line(ascent, stated)
    stages = [Stage.CAPABLE, Stage.WHOLE] if factory.owned.size else [Stage.NO_FACTORY]
    results = [exact_plan(factory, market, line, stage, withdraw=False) for stage in stages]
    final = results[-1]
    if broken := [*final.audit.violations, *advice.unfit(ascent, line)]:
        audit = replace(study.audit, violations=tuple(broken))
        return replace(study, message=" ".join(["The line breaks a limit.", *broken]), audit=audit)

    unmade = [n for n, each in enumerate(final.plan.products, start=1) if not each.volume]
    if len(unmade) == len(final.plan.products):
        return replace(study, status=MAKE_NOTHING, message=advice.NOT_WORTH_MAKING)
    return replace(
        study,
        status=PLANNED,
        plan=final.plan,
        audit=final.audit,
        final=final,
        stages=[StageResult(x.stage.value, x.plan, x.audit, 0, True) for x in results],
        comparisons=comparisons.compare(ascent, final),
        warnings=[
            *case.warnings,
            *_stale(ascent, stated, line),
            *(
                f"Product {n} does not pay for its making, so its buyers go without."
                for n in unmade
            ),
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
        spans = np.hstack(
            [[], *(x.upper - x.lower for x in factory.case.design.variables.values())]
        )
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
