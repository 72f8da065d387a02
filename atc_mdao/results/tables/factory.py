"""The tables of the machines, their work, and the limits on profit."""

from atc_mdao.results.record import Result
from atc_mdao.results.tables.cells import CHANGE, MONEY, PERCENT, PRICE, WHOLE
from atc_mdao.results.tables.table import RowKind, Table, product_labels
from atc_mdao.results.wording import spaced, units

_LIMITS = {
    "capital": "Capital, priced with fractional machines",
    "capacity": "Machines that are full",
    "capability": "What the machines can do",
    "design": "The design's own limits",
    "survey": "The survey's range, beyond which buyers were not asked",
    "demand": "Demand: what one more buyer would bring",
}


def fleet(result: Result) -> Table:
    loads = ["Mean load", "Peak load"] if result.periods else ["Load", ""]
    table = Table("Fleet", ["Machine", "Buy", "Owned", "Investment", *loads])
    for machine in result.fleet:
        counts = WHOLE(machine.bought), WHOLE(machine.count - machine.bought)
        mean = PERCENT(sum(machine.hours_by_product) / (machine.hours_available or 1))
        peak = PERCENT(machine.peak_load if result.periods else None)
        table.add(machine.machine, [*counts, MONEY(machine.investment), mean, peak])
    if tooling := result.costs.get("tooling"):
        table.add("Tooling", [None, None, MONEY(tooling), None, None])
        table.add("Total", [None, None, MONEY(result.investment), None, None], RowKind.TOTAL)
    return table.without_empty_columns()


def allocation(result: Result) -> Table:
    labels = product_labels(result.names)
    table = Table("Allocation", ["Work by machine", *labels])
    work_done: dict[str, dict[str, dict[int, float]]] = {x.machine: {} for x in result.fleet}
    for work in result.allocation:
        jobs = work_done.setdefault(work.machine, {})
        jobs.setdefault(f"{spaced(work.part)}: {work.operation}", {})[work.product] = work.units
    for machine in result.fleet:
        table.add_heading(f"{machine.count} x {machine.machine}")
        table.add("hours", map(WHOLE, machine.hours_by_product), RowKind.INNER)
        for job, by_product in work_done[machine.machine].items():
            table.add(job, (WHOLE(by_product.get(x.number)) for x in labels), RowKind.INNER)
    return table


def shared_parts(result: Result) -> Table:
    table = Table("Shared parts", ["Shared part", "Products", "Saves", "Costs in appeal", "Net"])
    for part in result.shared_parts:
        amounts = (
            MONEY(part.saving),
            MONEY(part.appeal_cost),
            CHANGE(part.saving - part.appeal_cost),
        )
        table.add(spaced(part.part), [", ".join(map(str, part.products)), *amounts])
    return table


def limits(result: Result) -> Table:
    """Give one row to the limits that differ only in their product."""
    labels = product_labels(result.names)
    table = Table("Limits", ["Shadow price of", "Whole line", *labels])
    prices: dict[str, dict[str, dict[int, float]]] = {kind: {} for kind in _LIMITS}
    for limit in result.limits:
        name = spaced(limit.description) if limit.kind == "survey" else limit.description
        row = f"{name}, per {units(spaced(limit.unit))}"
        prices.setdefault(limit.kind, {}).setdefault(row, {})[limit.product or 0] = (
            limit.shadow_price
        )
    for kind in filter(prices.get, prices):
        table.add_heading(_LIMITS.get(kind, kind))
        for row, by_product in prices[kind].items():
            cells = (PRICE(by_product.get(number)) for number in range(len(labels) + 1))
            table.add(row, cells, RowKind.INNER)
    return table.without_empty_columns()


def fleets(result: Result) -> Table:
    table = Table("Fleets tried", ["Machines", "Audited profit"])
    for tried in result.fleets if len(result.fleets) > 1 else ():
        machines = ", ".join(f"{count} × {name}" for name, count in tried.machines.items())
        table.add(machines or "None", [MONEY(tried.profit)])
    return table
