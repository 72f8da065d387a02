"""A run's result as text, laid out like the paper's Tables 5 to 7."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from atc_mdao.results.result_format import completed
from atc_mdao.results.wording import SYNTHETIC_NOTE, counted, currency_of, figure, money

# What fits across a terminal.
_PRODUCTS_ACROSS = 6
_OPTIMA_LISTED = 6


def summarise(record: Mapping[str, Any]) -> str:
    """Return the closing summary of a ``result.json``."""
    record = completed(record)
    blocks, currency = [[record["name"]]], currency_of(record)
    if record["stages"]:
        blocks.append(_stages(record["stages"], currency))
    numbers = list(range(len(record["products"])))
    for first in numbers[::_PRODUCTS_ACROSS]:
        shown = numbers[first : first + _PRODUCTS_ACROSS]
        blocks.append(_table(_product_rows(record, shown)))
        blocks += [_table(_work_rows(record, shown))] if record["fleet"] else []
    if record["products"]:
        tables = _period_rows(record), _competitor_rows(record), _sharing_rows(record)
        blocks += [_table(rows) for rows in map(list, tables) if rows[1:]]
    if len(record["optima"]) > 1:
        profits = ", ".join(
            money(each["profit"], currency) for each in record["optima"][:_OPTIMA_LISTED]
        )
        blocks.append([f"Distinct optima found, at marginal cost: {profits}"])
    if len(record["line_sizes"]) > 1:
        rows = [
            [str(each["products"]), money(each["profit"], currency)]
            for each in record["line_sizes"]
        ]
        blocks.append(_table([["Products", "Profit"], *rows]))
    notes = [f"Warning: {warning}" for warning in record["warnings"]]
    blocks.append([*_verdict(record), *notes, *[SYNTHETIC_NOTE] * record["synthetic"]])
    # Users' names must not be able to steer the terminal.
    lines = (re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", x) for block in blocks for x in (*block, ""))
    return "\n".join(lines).rstrip()


def _verdict(record: Mapping[str, Any]) -> Iterator[str]:
    if record["status"] == "no plan":
        yield "No plan was found. " * ("line" not in record["options"]) + record["message"]
    elif record["status"] == "make nothing":
        yield f"The best plan is to make nothing. {record['message']}"
    else:
        count, gap = len(record["products"]), record["relaxed_profit"] - record["profit"]
        currency = currency_of(record)
        profit = money(record["profit"], currency)
        kind = ", as an expected present value" * bool(record["periods"])
        yield f"Audited profit: {profit} from {counted(count, 'product')}{kind}."
        if record["search"]["exact"]:
            lines = counted(record["search"]["lines"], "line")
            yield f"The search is exact: it compared all {lines} of levels."
        elif record["products"][0]["levels"] and "line" not in record["options"]:
            yield "The levels are the best that a search found, and are not proven the best."
        if record["fleet"]:
            yield (
                f"Whole machines cost {money(max(gap, 0), currency)} against fractional ones, "
                "whose profit is a bound only near this optimum."
            )
        if (other := record["fixed_competitors_profit"]) is not None:
            yield f"If competitors kept their prices, the line would earn {money(other, currency)}."
        if (other := record["existing_products_profit"]) is not None:
            yield f"With no new line, our existing products would earn {money(other, currency)}."
        if (other := record["mean_demand_profit"]) is not None:
            yield f"A plan for the mean demand would earn {money(other, currency)}."


def _period_rows(record: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["Period and scenario", "Probability", "Buyers", "Sold", "Profit", "Buy"]
    for period in record["periods"]:
        bought = ", ".join(f"{count} x {name}" for name, count in period["bought"].items())
        for each in period["scenarios"]:
            figures = (
                f"{each['probability']:.0%}",
                f"{each['size']:,.0f}",
                f"{sum(each['volumes']):,.0f}",
            )
            profit = money(each["profit"], currency_of(record))
            yield [f"{period['period']} {each['scenario']}", *figures, profit, bought]
            bought = ""


def _competitor_rows(record: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["Competitor", "Price today", "With our line", "Share"]
    for each in record["competitors"] if record["fixed_competitors_profit"] is not None else ():
        prices = (f"{currency_of(record)}{each[key]:,.2f}" for key in ("listed_price", "price"))
        yield [each["product"] + " (ours)" * each["ours"], *prices, f"{each['share']:.1%}"]


def _sharing_rows(record: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["Shared part", "Products", "Saves", "Costs in appeal"]
    for each in record["shared_parts"]:
        amounts = (money(each[key], currency_of(record)) for key in ("saving", "appeal_cost"))
        yield [each["part"], ", ".join(map(str, each["products"])), *amounts]


def _stages(stages: Sequence[Mapping[str, Any]], currency: str) -> list[str]:
    rows = [["Stage", *(stage["stage"] for stage in stages)]]
    for key in ("revenue", "cost", "profit"):
        rows.append([key.capitalize(), *(money(stage[key], currency) for stage in stages)])
    for name in dict.fromkeys(name for stage in stages for name in stage["machines"]):
        counts = (stage["machines"].get(name, 0) for stage in stages)
        rows.append([name, *(f"{count:.2f}".removesuffix(".00") for count in counts)])
    return _table([*rows, ["Iterations", *(str(stage["iterations"]) for stage in stages)]])


def _product_rows(record: Mapping[str, Any], shown: Sequence[int]) -> Iterator[list[str]]:
    products = [record["products"][index] for index in shown]
    yield ["Product", *(str(index + 1) for index in shown)]
    yield ["Volume", *(f"{each['volume']:,.0f}" for each in products)]
    yield ["Share", *(f"{each['share']:.1%}" for each in products)]
    yield ["Price", *(f"{currency_of(record)}{each['price']:,.2f}" for each in products)]
    for group in ("characteristics", "fixed_attributes", "levels", "design"):
        if indent := "  " * (group == "design" and bool(products[0][group])):
            yield ["Design"]
        for name in (name for name in products[0][group] if (group, name) != ("levels", "price")):
            yield [indent + name, *(figure(each[group][name]) for each in products)]


def _work_rows(record: Mapping[str, Any], shown: Sequence[int]) -> Iterator[list[str]]:
    yield ["Work by machine, for product", *(str(index + 1) for index in shown)]
    for machine in record["fleet"]:
        hours = (f"{machine['hours_by_product'][index]:,.0f} h" for index in shown)
        yield [f"{machine['count']} x {machine['machine']}", *hours]
        units: dict[str, dict[int, str]] = {}
        for each in record["allocation"]:
            if each["machine"] == machine["machine"] and each["product"] - 1 in shown:
                job = units.setdefault(f"  {each['part']}: {each['operation']}", {})
                job[each["product"] - 1] = f"{each['units']:,.0f}"
        yield from (
            [name, *(job.get(index, "-") for index in shown)] for name, job in units.items()
        )


def _table(rows: Iterable[Sequence[str]]) -> list[str]:
    cells = list(rows)
    widths = [max(len(row[n]) for row in cells if n < len(row)) for n in range(len(cells[0]))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]
