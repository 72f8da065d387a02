"""Read lines that the user states: a row for each product, as in ``plan_products.csv``."""

from collections.abc import Sequence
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
RESULT_COLUMNS = ("volume", "demand", "share", "unit_material_cost", "respondents")
_ABOUT_CURRENT = ("name", "current", "reprice", "drop")
# Each line takes a fleet programme and an audit, and a column of the report.
_MOST_LINES = 100


@dataclass(frozen=True)
class StatedLine:
    """Each product's name or "", price, levels by number, flat design, and slot.

    The slot gives its fixed attributes. ``characteristics`` are those that the file has too,
    although the designs decide them. ``marks_current`` is whether it has the column ``current``,
    and ``dropped`` are the slots of the current products that it leaves out.
    """

    names: list[str]
    prices: np.ndarray
    levels: np.ndarray
    designs: np.ndarray
    slots: list[int]
    characteristics: dict[str, np.ndarray]
    warnings: list[str]
    marks_current: bool = False
    dropped: tuple[int, ...] = ()


def read_lines(path: Path, case: Case) -> dict[str, StatedLine]:
    """Return each line by its name, which is "" if the table has no column ``line``.

    Raises InputError with every fault. Limits are for the audit to check.
    """
    findings = Findings()
    columns = [*line_columns(case), "line", *RESULT_COLUMNS, *_ABOUT_CURRENT]
    sheet = Sheet.read(path, [PRICE], columns, _MOST_LINES * MAX_PRODUCTS, findings)
    if not sheet:
        raise InputError(
            *findings.faults or [f"{path.name}: there is no product under the header."]
        )
    rows: dict[str, list[int]] = {}
    spelling: dict[str, str] = {}
    for row, name in enumerate(sheet.names("line") if _is_free(sheet, case, "line") else ()):
        rows.setdefault(spelling.setdefault(folded(name), name), []).append(row)
    rows = rows or {"": list(range(len(sheet)))}
    lines = _lines(sheet, case, list(rows.values()), findings.warnings)

    marks = [] if case.currency == currencies.DEFAULT else [(case.currency, case.path.name)]
    currencies.settle(marks + findings.currencies, findings.faults)
    longest = max(map(len, rows.values()))
    causes = list(oversizes(longest, case.market, case.factory))
    if longest > MAX_PRODUCTS:
        causes.append(f"a line of {longest:,} rows is over the limit of {MAX_PRODUCTS:,}.")
    if len(rows) > _MOST_LINES:
        causes.append(f"{len(rows):,} lines are over the limit of {_MOST_LINES}.")
    if findings.faults or causes:
        raise InputError(*findings.faults, *(f"{path.name}: {cause}" for cause in causes))
    return dict(zip(rows, lines, strict=True))


def line_columns(case: Case) -> list[str]:
    """Return the columns that may describe a product, besides its price."""
    attributes, entries = _attributes(case), design_entries(case)
    in_full = [f"attribute.{x}" for x in attributes] + [f"design.{x}" for x in entries]
    return list(dict.fromkeys(["product", *attributes, *entries, *in_full]))


def stated_in(sheet: Sheet, case: Case) -> StatedLine:
    """Return all the rows of a sheet as one line. Faults go to ``sheet.faults``."""
    return _lines(sheet, case, [list(range(len(sheet)))], [])[0]


def _chosen(case: Case) -> list[str]:
    return list(dict.fromkeys(level.attribute for level in case.market.chosen))


def _fixed(case: Case) -> list[str]:
    return list(dict.fromkeys(x for slot in case.market.fixed_attributes or () for x in slot))


def _attributes(case: Case) -> list[str]:
    return [*_chosen(case), *_fixed(case), *case.market.characteristics]


def design_entries(case: Case) -> list[str]:
    """Return the name of each entry of the flat design."""
    return [
        normalise(name if variable.start.size == 1 else f"{name}[{index}]")
        for name, variable in case.design.variables.items()
        for index in range(variable.start.size)
    ]


def _column(sheet: Sheet, kind: str, name: str) -> str:
    return f"{kind}.{name}" if sheet.has(f"{kind}.{name}") else name


def _is_free(sheet: Sheet, case: Case, column: str) -> bool:
    """Tell whether the sheet has a column, and no attribute or design variable is read from it."""
    taken = [_column(sheet, "attribute", name) for name in _attributes(case)]
    taken += [_column(sheet, "design", name) for name in design_entries(case)]
    return sheet.has(column) and column not in taken


def _lines(
    sheet: Sheet, case: Case, rows_by_line: Sequence[list[int]], warnings: list[str]
) -> list[StatedLine]:
    columns = {name: _column(sheet, "attribute", name) for name in _attributes(case)}
    names = sheet.labels("product") if _is_free(sheet, case, "product") else [""] * len(sheet)
    prices = np.array(sheet.numbers(PRICE, "non-negative"))
    designs = [sheet.numbers(_column(sheet, "design", x), "any") for x in design_entries(case)]
    levels = [_levels(sheet, case, name, columns[name], prices) for name in _chosen(case)]
    fixed = {name: columns[name] for name in _fixed(case) if sheet.has(columns[name])}
    characteristics = {
        name: np.array(sheet.numbers(columns[name], "any", np.nan))
        for name in case.market.characteristics
        if sheet.has(columns[name])
    }
    return [
        StatedLine(
            [_name(names[row], number, case) for number, row in enumerate(rows, start=1)],
            prices[rows],
            np.reshape(levels, (-1, len(sheet))).T[rows].astype(int),
            np.reshape(designs, (-1, len(sheet))).T[rows],
            _slots(sheet, case, rows, fixed),
            {name: values[rows] for name, values in characteristics.items()},
            warnings,
            _is_free(sheet, case, "current"),
        )
        for rows in rows_by_line
    ]


def _name(text: str, number: int, case: Case) -> str:
    """Return a row's name. Without current products, a run's table numbers those with none."""
    return "" if text == str(number) and not case.market.current else text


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


def _slots(sheet: Sheet, case: Case, rows: list[int], columns: dict[str, str]) -> list[int]:
    """Give each row the first slot, unused if possible, whose fixed attributes it states."""
    fixed, taken = case.market.fixed_attributes or ({},), list[int]()
    for row in rows:
        first = len(case.market.current) if case.market.fixed_attributes else 0
        slots = list(range(first, len(fixed)))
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
