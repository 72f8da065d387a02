"""A run's result as text, laid out like the paper's Tables 5 to 7."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from atc_mdao.results.record import Result, StageAccounts, Status
from atc_mdao.results.wording import SYNTHETIC_NOTE, counted, figure, money

# What fits across a terminal.
_PRODUCTS_ACROSS = 6
_OPTIMA_LISTED = 6


def summarise(stored: Mapping[str, object]) -> str:
    """Return the closing summary of a ``result.json``."""
    result = Result.model_validate(stored)
    blocks, currency = [[result.name]], result.money_prefix
    if result.stages:
        blocks.append(_stages(result.stages, currency))
    numbers = list(range(len(result.products)))
    for first in numbers[::_PRODUCTS_ACROSS]:
        shown = numbers[first : first + _PRODUCTS_ACROSS]
        blocks.append(_table(_product_rows(result, shown)))
        blocks += [_table(_work_rows(result, shown))] if result.fleet else []
    if result.products:
        tables = _period_rows(result), _competitor_rows(result), _sharing_rows(result)
        blocks += [_table(rows) for rows in map(list, tables) if rows[1:]]
    if len(result.optima) > 1:
        profits = ", ".join(money(each.profit, currency) for each in result.optima[:_OPTIMA_LISTED])
        blocks.append([f"Distinct optima found, at marginal cost: {profits}"])
    if len(result.line_sizes) > 1:
        rows = [[str(each.products), money(each.profit, currency)] for each in result.line_sizes]
        blocks.append(_table([["Products", "Profit"], *rows]))
    notes = [f"Warning: {warning}" for warning in result.warnings]
    blocks.append([*_verdict(result), *notes, *[SYNTHETIC_NOTE] * result.synthetic])
    # Users' names must not be able to steer the terminal.
    lines = (re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", x) for block in blocks for x in (*block, ""))
    return "\n".join(lines).rstrip()


def _verdict(result: Result) -> Iterator[str]:
    if result.status is Status.NO_PLAN:
        yield "No plan was found. " * (not result.stated) + result.message
    elif result.status is Status.MAKE_NOTHING:
        yield f"The best plan is to make nothing. {result.message}"
    else:
        count, gap = len(result.products), result.relaxed_profit - result.profit
        currency = result.money_prefix
        profit = money(result.profit, currency)
        kind = ", as an expected present value" * bool(result.periods)
        yield f"Audited profit: {profit} from {counted(count, 'product')}{kind}."
        if result.search.exact:
            lines = counted(result.search.lines or 0, "line")
            yield f"The search is exact: it compared all {lines} of levels."
        elif result.products[0].levels and not result.stated:
            yield "The levels are the best that a search found, and are not proven the best."
        if result.fleet:
            yield (
                f"Whole machines cost {money(max(gap, 0), currency)} against fractional ones, "
                "whose profit is a bound only near this optimum."
            )
        if (other := result.fixed_competitors_profit) is not None:
            yield f"If competitors kept their prices, the line would earn {money(other, currency)}."
        if (other := result.existing_products_profit) is not None:
            yield f"With no new line, our existing products would earn {money(other, currency)}."
        if (other := result.mean_demand_profit) is not None:
            yield f"A plan for the mean demand would earn {money(other, currency)}."


def _period_rows(result: Result) -> Iterator[list[str]]:
    yield ["Period and scenario", "Probability", "Buyers", "Sold", "Profit", "Buy"]
    for period in result.periods:
        bought = ", ".join(f"{count} x {name}" for name, count in period.bought.items())
        for each in period.scenarios:
            sizes = f"{each.size:,.0f}", f"{sum(each.volumes):,.0f}"
            figures = f"{each.probability:.0%}", *sizes, money(each.profit, result.money_prefix)
            yield [f"{period.period} {each.scenario}", *figures, bought]
            bought = ""


def _competitor_rows(result: Result) -> Iterator[list[str]]:
    yield ["Competitor", "Price today", "With our line", "Share"]
    for each in result.competitors if result.fixed_competitors_profit is not None else ():
        prices = (f"{result.money_prefix}{price:,.2f}" for price in (each.listed_price, each.price))
        yield [each.product + " (ours)" * each.ours, *prices, f"{each.share:.1%}"]


def _sharing_rows(result: Result) -> Iterator[list[str]]:
    yield ["Shared part", "Products", "Saves", "Costs in appeal"]
    for each in result.shared_parts:
        amounts = (money(x, result.money_prefix) for x in (each.saving, each.appeal_cost))
        yield [each.part, ", ".join(map(str, each.products)), *amounts]


def _stages(stages: Sequence[StageAccounts], currency: str) -> list[str]:
    rows = [["Stage", *(stage.stage for stage in stages)]]
    for key in ("revenue", "cost", "profit"):
        rows.append([key.capitalize(), *(money(getattr(stage, key), currency) for stage in stages)])
    for name in dict.fromkeys(name for stage in stages for name in stage.machines):
        counts = (stage.machines.get(name, 0) for stage in stages)
        rows.append([name, *(f"{count:.2f}".removesuffix(".00") for count in counts)])
    return _table([*rows, ["Iterations", *(str(stage.iterations) for stage in stages)]])


def _product_rows(result: Result, shown: Sequence[int]) -> Iterator[list[str]]:
    products = [result.products[index] for index in shown]
    yield ["Product", *(str(index + 1) for index in shown)]
    yield ["Volume", *(f"{each.volume:,.0f}" for each in products)]
    yield ["Share", *(f"{each.share:.1%}" for each in products)]
    yield ["Price", *(f"{result.money_prefix}{each.price:,.2f}" for each in products)]
    for name in products[0].attributes:
        yield [name, *(figure(each.attributes[name]) for each in products)]
    if products[0].design:
        yield ["Design"]
    for name in products[0].design:
        yield [f"  {name}", *(figure(each.design[name]) for each in products)]


def _work_rows(result: Result, shown: Sequence[int]) -> Iterator[list[str]]:
    yield ["Work by machine, for product", *(str(index + 1) for index in shown)]
    for machine in result.fleet:
        hours = (f"{machine.hours_by_product[index]:,.0f} h" for index in shown)
        yield [f"{machine.count} x {machine.machine}", *hours]
        for (part, operation), units in result.work_on(machine.machine).items():
            counts = [f"{units[n + 1]:,.0f}" if n + 1 in units else "-" for n in shown]
            if set(counts) != {"-"}:
                yield [f"  {part}: {operation}", *counts]


def _table(rows: Iterable[Sequence[str]]) -> list[str]:
    cells = list(rows)
    widths = [max(len(row[n]) for row in cells if n < len(row)) for n in range(len(cells[0]))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]
