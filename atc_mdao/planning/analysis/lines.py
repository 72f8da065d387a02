"""Lines to set beside a plan: the search's runners-up, or those that the user states."""

from collections.abc import Iterator, Sequence

import numpy as np

from atc_mdao.planning.case import Case
from atc_mdao.planning.fleet import Candidates, plan_production
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan
from atc_mdao.results import record

_RUNNERS_UP = 3
# Of each surveyed range: products that differ by less, with the same levels, are one product.
_SAME_PRODUCT = 0.03


def runners_up(
    ascent: BlockAscent, final: ExactPlan, optima: Sequence[Line], others: Sequence[ExactPlan]
) -> list[ExactPlan]:
    """Return the best of ``others`` and of the first ``optima``, unlike the plan and each other."""
    found = [final, *others]
    for line in optima[: _RUNNERS_UP + 1]:
        if not _is_among(ascent, line, found):
            tried = _on_best_fleet(ascent, line, final)
            if (
                tried.audit.ok
                and tried.plan.products
                and not _is_among(ascent, tried.as_offered().line, found)
            ):
                found.append(tried)
    return sorted(found[1:], key=lambda plan: -plan.audit.profit)[:_RUNNERS_UP]


def compared_line(name: str, case: Case, final: ExactPlan) -> record.ComparedLine:
    """Return an audited line's figures and products."""
    owned = {machine.name: machine.owned for machine in case.factory.machines}
    bought = sum(round(count) - owned[machine] for machine, count in final.plan.machines.items())
    return record.ComparedLine(
        **dict(record.Accounts.model_validate(final.audit)),
        line=name,
        machines_bought=bought if owned else None,
        products=list(products_of(case, final)),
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
    made = plan_production(
        factory, Candidates.repriced(market, line, ascent.costs(line)), final.stage
    )
    repriced = exact_plan(factory, market, made.line, final.stage) if made else plan
    return max(plan, repriced, key=lambda tried: tried.merit)


def _is_among(ascent: BlockAscent, line: Line, plans: Sequence[ExactPlan]) -> bool:
    """Tell whether one of the plans offers the same products, whatever their order and prices."""

    def products(line: Line) -> np.ndarray:
        characteristics = (line.attributes / ascent.market.span)[:, :-1]
        rows = np.column_stack(
            [ascent.market.kinds(line.prices.size), line.levels, characteristics]
        )
        return rows[line.offered]

    def is_same(other: Line) -> bool:
        alike = np.abs(products(line)[:, None] - products(other)).max(axis=2) < _SAME_PRODUCT
        return len(alike) == len(alike.T) and bool(
            alike.any(axis=0).all() and alike.any(axis=1).all()
        )

    return any(is_same(plan.as_offered().line) for plan in plans)
