"""A Study as a Result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from atc_mdao.components.equations.utility import Utility
from atc_mdao.planning.analysis.lines import products_of
from atc_mdao.planning.audit import Accounts
from atc_mdao.planning.case import PRICE, Case, Market
from atc_mdao.planning.loading.stated_line import design_entries
from atc_mdao.planning.model import FactoryModel, Line
from atc_mdao.planning.plan import Plan
from atc_mdao.planning.stages.exact_plan import ExactPlan
from atc_mdao.planning.study import NO_PLAN, StageResult, Study
from atc_mdao.results import record

_COSTS = ("material", "operating", "capital", "tooling")
_CURVE_POINTS = 41


def opening_of(case: Case, **options: int | str | list[int]) -> record.Opening:
    """Return what is known before solving."""
    return record.Opening(
        status=record.Status.RUNNING,
        name=case.name,
        synthetic=case.market.synthetic,
        currency=case.currency,
        fingerprint=case.fingerprint,
        options=options,
    )


def result_of(study: Study, opening: record.Opening, analysis: record.Analysis) -> record.Result:
    """Return the result of a run that began with ``opening``."""
    audit, plan = study.audit, study.plan
    scenarios = study.case.market.scenarios
    mean_weights = [x.probability / (scenarios[-1].period + 1) for x in scenarios]
    costs = {kind: getattr(audit, f"{kind}_cost") for kind in _COSTS}
    return record.Result(
        **opening.model_dump(exclude={"status"}),
        status=record.Status(study.status),
        **_accounts(audit),
        **vars(study.comparisons),
        **dict(analysis),
        today_profit=study.today_profit,
        dropped=[] if study.status == NO_PLAN else list(plan.dropped),
        message=study.message,
        warnings=list(study.warnings),
        relaxed_profit=study.relaxed_profit,
        costs=costs | {"existing": audit.existing_cost} if study.case.market.existing else costs,
        iterations=sum(stage.iterations for stage in study.stages),
        audit=record.AuditVerdict(passed=audit.ok, violations=list(audit.violations)),
        products=list(products_of(study.case, study.final)) if study.final else [],
        units=_units(study.case),
        machines=_whole(plan.machines),
        fleet=list(_fleet(study.case, study.final)) if study.final else [],
        allocation=_allocation(plan, mean_weights),
        stages=list(map(_stage, study.stages)),
        limits=list(map(record.BindingLimit.model_validate, study.limits)),
        market=_market(study),
        competitors=list(_competitors(study)),
        periods=list(_periods(study)),
        search=record.SearchProof(exact=study.enumerated is not None, lines=study.enumerated),
        optima=list(_optima(study)),
        fleets=[record.FleetTried(machines=_whole(x), profit=profit) for x, profit in study.fleets],
        line_sizes=[record.LineSize(products=n, profit=x) for n, x in study.line_sizes.items()],
    )


def _accounts(accounts: Accounts) -> dict:
    return dict(record.Accounts.model_validate(accounts))


def _whole(machines: Mapping[str, float]) -> dict[str, int]:
    return {name: round(count) for name, count in machines.items()}


def _stage(stage: StageResult) -> record.StageAccounts:
    fields = vars(stage) | _accounts(stage.audit)
    return record.StageAccounts(**fields, stage=stage.name, machines=dict(stage.plan.machines))


def _allocation(plan: Plan, weights: Sequence[float]) -> list[record.Work]:
    """Return the work of the scenarios, weighed."""
    units: dict[tuple[int, str, str, str], float] = defaultdict(float)
    for job in plan.allocation:
        if weight := weights[job.scenario]:
            units[job.product + 1, job.part, job.operation, job.machine] += weight * job.units
    return [
        record.Work(product=product, part=part, operation=operation, machine=machine, units=count)
        for (product, part, operation, machine), count in units.items()
    ]


def _competitors(study: Study) -> Iterator[record.Competitor]:
    market = study.case.market
    for name, offer in market.offers.items():
        yield record.Competitor(
            product=name,
            price=study.plan.competitor_prices.get(name, offer[PRICE]),
            share=study.audit.competitor_shares[name],
            listed_price=offer[PRICE],
            ours=name in (market.existing or ()),
            levels={attribute: level for attribute, level in offer.items() if attribute != PRICE},
        )


def _periods(study: Study) -> Iterator[record.Period]:
    plan, outlook = study.plan, study.case.market.outlook
    had = {machine.name: machine.owned for machine in study.case.factory.machines}
    for (period, label), numbers in groupby(range(len(outlook)), lambda k: outlook[k][:2]):
        fleet = _whole(plan.periods[period] if plan.periods else plan.machines)
        scenarios = [
            record.ScenarioAccounts(
                **_accounts(study.audit.scenarios[k]),
                scenario=outlook[k].name,
                probability=outlook[k].probability,
                size=outlook[k].size,
                volumes=[(product.volumes or [product.volume])[k] for product in plan.products],
                allocation=_allocation(plan, np.eye(len(outlook))[k].tolist()),
            )
            for k in numbers
        ]
        bought = {name: count - had[name] for name, count in fleet.items() if count > had[name]}
        yield record.Period(period=label, machines=fleet, bought=bought, scenarios=scenarios)
        had |= fleet


def _units(case: Case) -> record.Units:
    outputs, variables = case.design.outputs, case.design.variables
    characteristics = {name: outputs[name].units for name in case.market.characteristics}
    return record.Units(
        characteristics={name: units for name, units in characteristics.items() if units},
        design={name: variable.units for name, variable in variables.items() if variable.units},
    )


def _fleet(case: Case, final: ExactPlan) -> Iterator[record.MachineType]:
    factory, counts, made = FactoryModel(case), final.plan.machines, final.production_plan
    seconds, fleets = made.machine_time(factory).sum(axis=1), made.fleet(factory)
    peak_loads = (seconds / factory.period / fleets.clip(min=1)).max(axis=0)
    for column, machine in enumerate(case.factory.machines):
        if machine.name in counts:
            by_period = [fleet.get(machine.name, 0) for fleet in final.plan.periods or [counts]]
            yield record.MachineType(
                machine=machine.name,
                count=round(counts[machine.name]),
                bought=round(counts[machine.name]) - machine.owned,
                investment=(counts[machine.name] - machine.owned) * machine.investment,
                hours_available=case.factory.hours_per_period * float(np.mean(by_period)),
                hours_by_product=(final.audit.machine_seconds[:, column] / 3600).tolist(),
                peak_load=peak_loads[column],
            )


def _market(study: Study) -> record.MarketSummary:
    market = study.case.market
    return record.MarketSummary(
        size=market.size,
        respondents=len(market.weights),
        sample=market.survey.description if market.survey else "",
        retailer_margin=market.retailer_margin,
        falling_price=market.falling_price,
        exponent=market.exponent,
        similarity=market.similarity,
        constants=dict(market.constants),
        levels=list(_level_partworths(market)),
        competitor_shares=dict(study.audit.competitor_shares),
        no_purchase_share=study.audit.no_purchase_share,
        curves={name: _curve(market, name) for name in (*market.characteristics, PRICE)},
    )


def _curve(market: Market, name: str) -> record.PartworthCurve:
    levels, worths = market.levels[name], market.partworths[name]
    values = np.linspace(levels[0], levels[-1], _CURVE_POINTS)
    centred = worths - worths.mean(axis=1, keepdims=True)
    curves = Utility([levels], [centred], market.interpolation)(values[:, None])
    mean, low, high = _spread(curves, market.weights).tolist()
    return record.PartworthCurve(
        levels=levels.tolist(), values=values.tolist(), mean=mean, low=low, high=high
    )


def _level_partworths(market: Market) -> Iterator[record.LevelPartworth]:
    for name in dict.fromkeys(level.attribute for level in market.chosen):
        levels = [level for level in market.chosen if level.attribute == name]
        if name != PRICE and len(levels) > 1:
            worths = np.array([level.utility for level in levels])
            spreads = _spread(worths - worths.mean(axis=0), market.weights).T
            for level, (mean, low, high) in zip(levels, spreads, strict=True):
                yield record.LevelPartworth(
                    attribute=name, level=level.name, mean=mean, low=low, high=high
                )


def _spread(worths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean, 10th percentile and 90th percentile of each row."""
    order = worths.argsort(axis=1)
    ranked, below = np.take_along_axis(worths, order, axis=1), weights[order].cumsum(axis=1)
    ends = [ranked[range(len(ranked)), (below >= share).argmax(axis=1)] for share in (0.1, 0.9)]
    return np.array([worths @ weights, *ends])


def _optima(study: Study) -> Iterator[record.LocalOptimum]:
    fixed_costs = FactoryModel(study.case).fixed_costs.sum()
    for optimum in study.optima:
        line = optimum.line
        yield record.LocalOptimum(
            profit=optimum.margin - line.prices.size * fixed_costs,
            products=[_stated_row(study.case, line, slot) for slot in line.offered],
        )


def _stated_row(case: Case, line: Line, slot: int) -> dict[str, float | str]:
    """Return a product as a row of a table for ``evaluate``."""
    design, market = line.designs[slot], case.market
    return {
        **({"product": market.current[slot].name} if slot < len(market.current) else {}),
        **dict(zip(market.characteristics, design.characteristics, strict=True)),
        **(market.fixed_attributes[slot] if market.fixed_attributes else {}),
        **{market.chosen[n].attribute: market.chosen[n].name for n in design.levels},
        **{f"design.{name}": x for name, x in zip(design_entries(case), design.x, strict=True)},
        PRICE: line.prices[slot],
    }
