"""Lines to set beside a plan: the search's runners-up, or those that the user states."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, plan_production
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan
from atc_mdao.planning.study import Study
from atc_mdao.results import record

_RUNNERS_UP = 3
# Of each surveyed range: products that differ by less, with the same levels, are one product.
_SAME_PRODUCT = 0.03


def runners_up(
    ascent: BlockAscent, final: ExactPlan, optima: Sequence[Line], others: Sequence[ExactPlan]
) -> list[ExactPlan]:
    """Return the best of ``others`` and of the first ``optima``, other than the plan."""
    plans = [final, *others]
    for line in optima[: _RUNNERS_UP + 1]:
        if not any(_are_alike(ascent, line, plan.line) for plan in plans):
            plans.append(_on_best_fleet(ascent, line, final))
    # Lines that differ only in products that are withdrawn end as one, and earn the same.
    distinct = {
        f"{x.audit.profit:.7g}": x for x in reversed(plans) if x.audit.ok and x.plan.products
    }
    rivals = [plan for plan in distinct.values() if plan is not final]
    return sorted(rivals, key=lambda plan: -plan.audit.profit)[:_RUNNERS_UP]


def compared_line(name: str, study: Study, final: ExactPlan | None) -> record.ComparedLine:
    """Return an audited line's figures and products or, if there is none, the study's reason."""
    if final is None:
        profit = study.profit if study.audit.ok else None
        return record.ComparedLine(line=name, profit=profit, message=study.message)
    owned = {machine.name: machine.owned for machine in study.case.factory.machines}
    bought = sum(round(count) - owned[machine] for machine, count in final.plan.machines.items())
    return record.ComparedLine(
        **dict(record.Accounts.model_validate(final.audit)),
        line=name,
        machines_bought=bought if owned else None,
        products=list(products_of(study.case, final)),
    )


def products_of(case: Case, final: ExactPlan) -> Iterator[record.Product]:
    """Yield the products of an audited plan."""
    plan, fixed = final.plan, case.market.fixed_attributes
    rows = zip(plan.products, final.audit.products, plan.slots or (), strict=True)
    for number, (product, audited, slot) in enumerate(rows, start=1):
        yield record.Product(
            **vars(audited),
            name=product.name or record.default_name(number),
            current=product.current,
            today_price=case.market.current[slot].price if product.current else None,
            price=product.price,
            volume=product.volume,
            fixed_attributes={} if fixed is None else dict(fixed[slot]),
            levels=dict(product.levels),
            design={name: value.squeeze().tolist() for name, value in product.design.items()},
        )


def _on_best_fleet(ascent: BlockAscent, line: Line, final: ExactPlan) -> ExactPlan:
    """Return a line's plan. If its fleet turns buyers away, the search's prices are too low."""
    factory, market = ascent.factory, ascent.market
    plan = exact_plan(factory, market, line, final.stage)
    if not any(product.rationed for product in products_of(factory.case, plan)):
        return plan
    candidates = Candidates.repriced(market, line, ascent.costs(line))
    made = plan_production(factory, candidates, final.stage)
    repriced = exact_plan(factory, market, made.line, final.stage) if made else plan
    return max(plan, repriced, key=lambda tried: tried.merit)


def _are_alike(ascent: BlockAscent, one: Line, other: Line) -> bool:
    """Tell whether two lines offer the same products, whatever their order and prices."""
    one, other = (replace(line, prices=0 * line.prices) for line in (one, other))
    return one.prices.size == other.prices.size and ascent.distance(one, other) < _SAME_PRODUCT
