"""The tables of what a plan earns, and of what it would earn if things were otherwise."""

from atc_mdao.results.record import Result
from atc_mdao.results.tables.cells import CHANGE, FIGURE, MONEY, PERCENT, PRICE, WHOLE
from atc_mdao.results.tables.table import RowKind, Table, product_labels
from atc_mdao.results.wording import spaced

_COSTS = {
    "operating": "Running machines",
    "capital": "Charge for machines",
    "existing": "Made elsewhere",
}
_ESTIMATED = "The case is large, so changes are estimated at marginal cost, on fractional machines."


def estimate_note(exact: bool) -> str:
    return "" if exact else _ESTIMATED


def accounts(result: Result) -> Table:
    parts, others = result.product_accounts, result.existing_accounts
    labels = product_labels(result.names) if parts else []
    columns = [result, *parts, *([others] if others else [])]
    table = Table("Accounts", ["", "Total", *labels, *(["Our other products"] if others else [])])
    table.add("Revenue", (MONEY(column.revenue) for column in columns))
    if 0 < (margin := result.market.retailer_margin) < 1:
        sales = [column.revenue / (1 - margin) for column in columns]
        table.add("Sales at retail prices", map(MONEY, sales), RowKind.INNER)
        table.add("Retailer's margin", (MONEY(-margin * x) for x in sales), RowKind.INNER)
    table.add("Cost", (MONEY(column.cost) for column in columns))
    for kind in (kind for kind, amount in result.costs.items() if amount):
        amounts = (MONEY(column.costs.get(kind)) for column in columns)
        table.add(_COSTS.get(kind, kind.capitalize()), amounts, RowKind.INNER)
    table.add("Profit", (MONEY(column.profit) for column in columns), RowKind.TOTAL)
    blanks = [None] * len(columns[1:])
    for end, amount in zip(("from", "to"), result.profit_interval or (), strict=False):
        table.add(f"90% interval {end}", [MONEY(amount), *blanks], RowKind.INNER)
    if result.today_profit is not None:
        table.add("Today's profit", [MONEY(result.today_profit), *blanks])
        table.add("Change from today", [CHANGE(result.profit - result.today_profit), *blanks])
    losses = [None, *(part.loss_without for part in parts), None]
    table.add("Lost without it", map(MONEY, losses[: len(columns)]))
    table.note = estimate_note(result.changes_exact)
    return table


def tornado(result: Result) -> Table:
    header = ["Input", "Profit if 10% lower", "Change", "Profit if 10% higher", "Change"]
    table = Table("Tornado", [*header], estimate_note(result.changes_exact))
    for swing in result.tornado:
        down = MONEY(swing.down), CHANGE(swing.down - result.profit)
        table.add(swing.input, [*down, MONEY(swing.up), CHANGE(swing.up - result.profit)])
    return table


def price_curves(result: Result) -> Table:
    table = Table("Price curves", ["Product", "Price", "Profit of the line", "Share"])
    for label, part in zip(product_labels(result.names), result.product_accounts, strict=False):
        for point in part.price_curve:
            table.add(label, [PRICE(point.price), MONEY(point.profit), PERCENT(point.share)])
    table.note = estimate_note(result.price_curves_exact)
    return table


def lines(result: Result) -> Table:
    compared = result.compared
    table = Table("Lines", ["Line", *(line.line for line in compared)])
    table.add("Products", (WHOLE(len(line.products) or None) for line in compared))
    table.add("Share", (PERCENT(sum(x.share for x in line.products) or None) for line in compared))
    table.add("Machines to buy", (WHOLE(line.machines_bought) for line in compared))
    table.add("Revenue", (MONEY(line.revenue) for line in compared))
    table.add("Cost", (MONEY(line.cost) for line in compared))
    table.add("Profit", (MONEY(line.profit) for line in compared), RowKind.TOTAL)
    if compared and (profit := compared[0].profit) is not None:
        gains = (None if line.profit is None else line.profit - profit for line in compared[1:])
        table.add("Against the first", [None, *map(CHANGE, gains)])
    table.add("How often it beats the first", (PERCENT(line.beats_plan) for line in compared))
    return table


def line_products(result: Result) -> Table:
    products = [product for line in result.compared for product in line.products]
    attributes = list(dict.fromkeys(name for product in products for name in product.attributes))
    table = Table("Products of the lines", ["Product", *map(spaced, attributes), "Price", "Share"])
    for line in result.compared:
        table.add_heading(f"{line.line}. {line.message}" if line.message else line.line)
        for product in line.products:
            levels = (FIGURE(product.attributes.get(name)) for name in attributes)
            cells = [*levels, PRICE(product.price), PERCENT(product.share)]
            table.add(product.name, cells, RowKind.INNER)
    return table


def periods(result: Result) -> Table:
    header = ["Scenario", "Probability", "Buyers", "Sold", "Turned away", "Revenue", "Profit"]
    table = Table("Periods", [*header])
    share = sum(product.share for product in result.products)
    for period in result.periods:
        name = f"Period {period.period}" if isinstance(period.period, int) else period.period
        bought = ", ".join(f"{count} × {machine}" for machine, count in period.bought.items())
        table.add_heading(f"{name}: buy {bought or 'nothing'}" if result.fleet else name)
        for scenario in period.scenarios:
            sold = sum(scenario.volumes)
            counts = map(WHOLE, (scenario.size, sold, max(scenario.size * share - sold, 0)))
            amounts = MONEY(scenario.revenue), MONEY(scenario.profit)
            cells = [PERCENT(scenario.probability), *counts, *amounts]
            table.add(scenario.scenario or "certain", cells, RowKind.INNER)
    return table


def stages(result: Result) -> Table:
    stages = [stage for stage in result.stages if stage.stage != "no machines"]
    table = Table("Stages", ["Stage", *(stage.stage.capitalize() for stage in stages)])
    table.add("Revenue", (MONEY(stage.revenue) for stage in stages))
    table.add("Cost", (MONEY(stage.cost) for stage in stages))
    table.add("Profit", (MONEY(stage.profit) for stage in stages), RowKind.TOTAL)
    for machine in dict.fromkeys(name for stage in stages for name in stage.machines):
        table.add(machine, (FIGURE(round(stage.machines.get(machine, 0), 2)) for stage in stages))
    if not result.stated:
        table.add("Iterations", (WHOLE(stage.iterations) for stage in stages))
        table.add("Converged", ("yes" if stage.converged else "no" for stage in stages))
    return table


def line_sizes(result: Result) -> Table:
    counted = "Products" if result.today_profit is None else "New products"
    table = Table("Line sizes", [counted, "Profit"])
    for size in result.line_sizes if len(result.line_sizes) > 1 else ():
        table.add(WHOLE(size.products), [MONEY(size.profit)])
    return table
