"""A result in words: the sentences that the report shares, and the closing summary."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

from atc_mdao.results.record import Result, Status
from atc_mdao.results.tables import tables_of
from atc_mdao.results.tables.cells import cell_text
from atc_mdao.results.tables.table import Row, RowKind, Table
from atc_mdao.results.wording import SYNTHETIC_NOTE, counted, headline, money

# In characters. A wider table is printed in pieces.
_TERMINAL_WIDTH = 110
_ONLY_IN_REPORT = {"shares", "price_curves", "sources", "levels", "limits", "fleets", "tornado"}


def summarise(stored: Mapping[str, object]) -> str:
    """Return the closing summary of a ``result.json``."""
    result = Result.model_validate(stored)
    currency = result.money_prefix
    blocks = [[result.name, *gain_over_today(result)]]
    for name, table in tables_of(result).items():
        if name not in _ONLY_IN_REPORT:
            blocks += [_text(piece, currency) for piece in table.split(_TERMINAL_WIDTH, currency)]
    blocks.append(list(conclusions(result)))
    # Users' names must not be able to steer the terminal.
    lines = (re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", x) for block in blocks for x in (*block, ""))
    return "\n".join(lines).rstrip()


def gain_over_today(result: Result, rounded: bool = False) -> Iterator[str]:
    """Yield what a plan adds to the profit of the current products, if there are any."""
    if result.today_profit is not None and result.status is not Status.NO_PLAN:
        gain, currency = result.profit - result.today_profit, result.money_prefix
        write = partial(headline, interval=result.profit_interval) if rounded else money
        amount = write(abs(gain), currency)
        change = f"adds {amount} to" if round(gain, 0) >= 0 else f"takes {amount} from"
        subject = "This line" if result.stated else "The plan"
        yield f"{subject} {change} today's profit of {write(result.today_profit, currency)}."
    if result.dropped:
        yield f"It drops {', '.join(result.dropped)}."


def conclusions(result: Result) -> Iterator[str]:
    """Yield the verdict, what it assumes, and the warnings."""
    if result.status is Status.NO_PLAN:
        yield result.message if result.stated else f"No plan was found. {result.message}"
    elif result.status is Status.MAKE_NOTHING:
        yield f"The best plan is to make nothing. {result.message}"
    else:
        yield from _verdict(result)
    yield from assumptions(result)
    yield from (f"Warning: {warning}" for warning in result.warnings)
    if result.synthetic:
        yield SYNTHETIC_NOTE


def assumptions(result: Result) -> Iterator[str]:
    """Yield a sentence for each setting of the market that is in use."""
    market = result.market
    if market.retailer_margin:
        yield f"Retailers keep {100 * market.retailer_margin:g}% of each price, and we the rest."
    if market.falling_price:
        yield "No buyer is taken to like a higher price better (falling_price)."
    if market.exponent != 1:
        yield f"Every utility is multiplied by {market.exponent:g} (exponent)."
    if market.similarity:
        yield f"Our products take sales from each other first (similarity {market.similarity:g})."
    if market.constants:
        yield "The market is calibrated to today's shares."


def _verdict(result: Result) -> Iterator[str]:
    currency, products = result.money_prefix, counted(len(result.products), "product")
    kind = ", as an expected present value" if result.periods else ""
    yield f"Audited profit: {money(result.profit, currency)} from {products}{kind}."
    if interval := result.profit_interval:
        low, high = (headline(end, currency, interval) for end in interval)
        yield f"The survey's sampling error gives a 90% interval of {low} to {high}."
    if result.search.exact:
        lines = counted(result.search.lines or 0, "line")
        yield f"The search is exact: it compared all {lines} of levels."
    elif result.products[0].levels and not result.stated:
        yield "The levels are the best that a search found, and are not proven the best."
    if result.fleet:
        yield (
            f"Whole machines cost {money(max(result.relaxed_profit - result.profit, 0), currency)} "
            "against fractional ones, whose profit is a bound only near this optimum."
        )
    if (other := result.fixed_competitors_profit) is not None:
        yield f"If competitors kept their prices, the line would earn {money(other, currency)}."
    if (other := result.existing_products_profit) is not None:
        yield f"With no new line, our existing products would earn {money(other, currency)}."
    if (other := result.mean_demand_profit) is not None:
        yield f"A plan for the mean demand would earn {money(other, currency)}."


def _text(table: Table, currency: str) -> list[str]:
    first, *widths = table.widths(currency)
    lines = []
    for label, cells, kind in [Row(table.header[0], table.header[1:], RowKind.PLAIN), *table.rows]:
        line = ("  " if kind is RowKind.INNER else "") + cell_text(label, currency)
        texts = (cell_text(cell, currency) for cell in cells)
        lines.append("".join([line.ljust(first), *map(str.rjust, texts, widths)]).rstrip())
    return [lines[0], "-" * len(lines[0]), *lines[1:]]
