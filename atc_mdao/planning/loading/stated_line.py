"""Read a line that the user states: a row for each product, as in ``plan_products.csv``."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atc_mdao.errors import InputError
from atc_mdao.planning.case import PRICE, Case
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.levels import level_number
from atc_mdao.planning.loading.limits import MAX_PRODUCTS, oversizes
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded, number_in
from atc_mdao.tables import currencies
from atc_mdao.tables.reader import normalise

# What a run writes about each product besides its decisions. These columns are passed over.
_RESULTS = ("product", "volume", "demand", "share", "unit_material_cost", "respondents")


@dataclass(frozen=True)
class StatedLine:
    """Each product's price, levels by number, flat design, and slot for fixed attributes.

    ``characteristics`` are those that the file has too, although the designs decide them.
    """

    prices: np.ndarray
    levels: np.ndarray
    designs: np.ndarray
    slots: list[int]
    characteristics: dict[str, list[float]]
    warnings: list[str]


def read_line(path: Path, case: Case) -> StatedLine:
    """Return a line, or raise InputError with every fault. Limits are for the audit to check."""
    market, findings = case.market, Findings()
    chosen = list(dict.fromkeys(level.attribute for level in market.chosen))
    fixed = list((market.fixed_attributes or [{}])[0])
    attributes = [*chosen, *fixed, *market.characteristics]
    entries = [
        normalise(name if x.start.size == 1 else f"{name}[{index}]")
        for name, x in case.design.variables.items()
        for index in range(x.start.size)
    ]
    spellings = [f"attribute.{x}" for x in attributes] + [f"design.{x}" for x in entries]
    optional = list(dict.fromkeys([*attributes, *entries, *spellings, *_RESULTS]))
    sheet = Sheet.read(path, [PRICE], optional, MAX_PRODUCTS, findings)
    if not sheet:
        raise InputError(
            *findings.faults or [f"{path.name}: there is no product under the header."]
        )

    def column(kind: str, name: str) -> str:
        return f"{kind}.{name}" if sheet.has(f"{kind}.{name}") else name

    prices = np.array(sheet.numbers(PRICE, "non-negative"))
    designs = [sheet.numbers(column("design", name), "any") for name in entries]
    levels = [_levels(sheet, case, name, column("attribute", name), prices) for name in chosen]
    slots = _slots(sheet, case, {x: own for x in fixed if sheet.has(own := column("attribute", x))})
    stated = {
        name: sheet.numbers(own, "any", np.nan)
        for name in market.characteristics
        if sheet.has(own := column("attribute", name))
    }
    marks = [(case.currency, case.path.name)] * (case.currency != currencies.DEFAULT)
    currencies.settle(marks + findings.currencies, findings.faults)
    findings.faults += (f"{path.name}: {x}" for x in oversizes(len(sheet), market, case.factory))
    if findings.faults:
        raise InputError(*findings.faults)
    numbers, x = (np.reshape(each, (-1, len(sheet))).T for each in (levels, designs))
    return StatedLine(prices, numbers.astype(int), x, slots, stated, findings.warnings)


def _levels(sheet: Sheet, case: Case, name: str, column: str, prices: np.ndarray) -> list[int]:
    levels, found = case.market.chosen, [0] * len(sheet)
    if name == PRICE:
        points = np.array([x.value if x.attribute == PRICE else np.inf for x in levels])
        return np.abs(prices[:, None] - points).argmin(axis=1).tolist()
    sheet.require(column)
    for row, text in enumerate(sheet.names(column)):
        try:
            found[row] = level_number(levels, name, text) if text else 0
        except ValueError as error:
            sheet.fault(row, column, str(error))
    return found


def _slots(sheet: Sheet, case: Case, columns: dict[str, str]) -> list[int]:
    """Give each row the first slot, unused if possible, whose fixed attributes it states."""
    fixed, taken = case.market.fixed_attributes or ({},), list[int]()
    for row in range(len(sheet)):
        slots = list(range(len(fixed)))
        for name, column in columns.items():
            text = sheet.table.texts(column)[row]
            if matching := [slot for slot in slots if not text or _is(fixed[slot][name], text)]:
                slots = matching
            else:
                values = " or ".join(dict.fromkeys(str(fixed[slot][name]) for slot in slots))
                sheet.fault(row, column, f"the case fixes {name} at {values}, not {text!r}.")
        unused = [slot for slot in slots if slot not in taken]
        if not unused and any(fixed[slot] != fixed[slots[0]] for slot in slots):
            sheet.fault(row, None, f"give this product's fixed attributes: {', '.join(fixed[0])}.")
        taken.append((unused or slots)[0])
    return taken


def _is(level: str | float, text: str) -> bool:
    try:
        return folded(level) == folded(text) or level == number_in(text)
    except ValueError:
        return False
