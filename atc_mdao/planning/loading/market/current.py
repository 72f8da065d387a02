"""Read the products that we make today, and today's shares."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from atc_mdao.planning.audit.limits import outside
from atc_mdao.planning.case import PRICE, Case, CurrentProduct, Level, Market
from atc_mdao.planning.loading import stated_line
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_PRODUCTS
from atc_mdao.planning.loading.market.competitors import read_shares
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.stated_line import StatedLine
from atc_mdao.planning.loading.survey import folded
from atc_mdao.planning.plugin import PluginModel

_YES = ("yes", "y", "true", "1", "x")
_NO = ("no", "n", "false", "0", "")


def with_current(case: Case, path: Path, findings: Findings) -> Market:
    """Return the case's market with the table's products in its first slots, if it is sound."""
    market, before = case.market, len(findings.faults)
    columns = [*stated_line.line_columns(case), *stated_line.RESULT_COLUMNS, "current"]
    optional = [*(column for column in columns if column != "product"), "reprice", "drop"]
    sheet = Sheet.read(path, ["product", PRICE], optional, MAX_PRODUCTS, findings)
    if not sheet:
        return market
    names = sheet.names("product")
    sheet.refuse_repeats("product", names)
    for row, name in enumerate(names):
        if folded(name) in map(folded, market.competitors):
            sheet.fault(row, "product", f"{name!r} is in the competitors table too. Keep one row.")
    stated, shares = stated_line.stated_in(sheet, case), read_shares(sheet, names)
    reprice, drop = _answers(sheet, "reprice"), _answers(sheet, "drop")
    if len(findings.faults) > before:
        return market

    levels, products = list(market.chosen), []
    for row, outputs in enumerate(_outputs(sheet, case, stated.designs)):
        price = float(stated.prices[row])
        _check_surveyed(sheet, row, market, {**outputs, PRICE: np.array(price)})
        profile = tuple(_at_price(levels, number, price) for number in stated.levels[row].tolist())
        decisions = price, profile, stated.designs[row], reprice[row], drop[row]
        products.append(CurrentProduct(names[row], *decisions, outputs))
    today = (shares | dict(market.today_shares or {})) or None
    market = replace(market, current=tuple(products), chosen=tuple(levels), today_shares=today)
    if market.fixed_attributes is None or market.fixed_utilities is None:
        return market
    slots = [*stated.slots, *range(len(market.fixed_attributes))]
    fixed = tuple(market.fixed_attributes[slot] for slot in slots)
    return replace(market, fixed_attributes=fixed, fixed_utilities=market.fixed_utilities[slots])


def _answers(sheet: Sheet, column: str) -> list[bool]:
    answers = [folded(text) for text in sheet.labels(column)]
    for row, answer in enumerate(answers):
        if answer not in (*_YES, *_NO):
            sheet.fault(row, column, f"expected yes or no, not {answer!r:.40}.")
    return [answer in _YES for answer in answers]


def _outputs(sheet: Sheet, case: Case, designs: np.ndarray) -> list[dict[str, np.ndarray]]:
    """Return the plugin's outputs for each row's design."""
    if case.design.build is None:
        return [{} for _ in designs]
    model = PluginModel(case.design.build(), case.design.outputs)
    found = []
    for row, design in enumerate(designs):
        if (rows := model.rows(design)) is None:
            sheet.fault(row, None, "the design plugin fails at this product's design.")
        found.append({} if rows is None else {x: rows[at] for x, at in model.output_rows.items()})
    return found


def _check_surveyed(sheet: Sheet, row: int, market: Market, values: dict[str, np.ndarray]) -> None:
    for name, levels in market.levels.items():
        value = values.get(name, levels[0]).item()
        if outside(name, value, levels[0], levels[-1], np.ptp(levels)):
            surveyed = f"the surveyed range of {name}, {levels[0]:g} to {levels[-1]:g}"
            sheet.fault(row, None, f"{value:g} is outside {surveyed}, where utility is unknown.")


def _at_price(levels: list[Level], number: int, price: float) -> int:
    """Return a level's number. For a price that is no price point, add one that is not offered."""
    if levels[number].attribute != PRICE or levels[number].value == price:
        return number
    levels.append(replace(levels[number], name=f"{price:.15g}", value=price, offered=False))
    return len(levels) - 1


def beside_current(case: Case, stated: StatedLine) -> tuple[Case, StatedLine]:
    """Return a stated line with the current products in its first slots.

    A row that has a current product's name is that product, at the row's price. A table that
    names any, or says which are current, is the whole line. Otherwise they stay as they are.
    The case is returned with every such change allowed, since no plan is making it.
    """
    current, rows = case.market.current, [folded(name) for name in stated.names]
    if not current:
        return case, stated
    names = [folded(product.name) for product in current]
    named = {slot: rows.index(name) for slot, name in enumerate(names) if name in rows}
    new = [row for row in range(len(rows)) if row not in named.values()]
    is_whole = stated.marks_current or bool(named)
    dropped = tuple(slot for slot in range(len(current)) if is_whole and slot not in named)
    unstated = np.full(len(current), np.nan)

    def stacked(today: ArrayLike, given: np.ndarray) -> np.ndarray:
        held = np.array(today, given.dtype)
        held[list(named)] = given[list(named.values())]
        return np.concatenate([held, given[new]])

    line = replace(
        stated,
        names=[*(product.name for product in current), *(stated.names[row] for row in new)],
        prices=stacked([product.price for product in current], stated.prices),
        levels=stacked([product.levels for product in current], stated.levels),
        designs=stacked([product.design for product in current], stated.designs),
        dropped=dropped,
        slots=[*range(len(current)), *(stated.slots[row] for row in new)],
        characteristics={x: stacked(unstated, z) for x, z in stated.characteristics.items()},
    )
    free = tuple(replace(product, reprice=True, drop=True) for product in current)
    monotone = case.monotone_market and replace(case.monotone_market, current=free)
    market = replace(case.market, current=free)
    return replace(case, market=market, monotone_market=monotone), line
