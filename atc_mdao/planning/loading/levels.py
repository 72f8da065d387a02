"""Read the levels that the planner chooses from, and the combinations that are prohibited."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from atc_mdao.errors import suggestion
from atc_mdao.planning.case import PRICE, Level, Market
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_ROWS
from atc_mdao.planning.loading.settings import Settings, place
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded, number_in, surveyed_level
from atc_mdao.planning.model.catalogue import Catalogue
from atc_mdao.survey.levels import split_unit
from atc_mdao.survey.partworths import Partworths
from atc_mdao.tables.reader import normalise


def read_levels(
    settings: Settings, folder: Path, survey: Partworths, parts: Sequence[str], findings: Findings
) -> tuple[tuple[Level, ...], set[str] | None]:
    """Return the levels by attribute, and the attributes that the table names, if it is read."""
    if not (name := settings.levels):
        return (), None if settings.has("levels") else set()
    columns = ["attribute", "level"], ["cost", "part"]
    sheet = Sheet.read(folder / name, *columns, MAX_ROWS["levels"], findings)
    if sheet is None or not all(map(sheet.has, columns[0])):
        return (), None
    known = {attribute: attribute for attribute in (*survey.levels, *survey.categories)}
    cells = sheet.names("attribute"), sheet.names("level"), sheet.numbers("cost", "any", 0.0)
    found: dict[str, dict[str, tuple[int, Level]]] = {}
    for row, (written, text, cost) in enumerate(zip(*cells, strict=True)):
        if not (attribute := sheet.look_up(row, "attribute", written, known)):
            continue
        if attribute in (settings.fixed or ()) and attribute not in found:
            cause = f"{attribute} is given twice: it is also under [line.fixed]. Keep one."
            sheet.fault(row, "attribute", cause)
        named, part = found.setdefault(attribute, {}), _part(sheet, row, parts)
        try:
            level = (
                surveyed_level(survey, settings.interpolation, attribute, text) if text else None
            )
        except ValueError as error:
            sheet.fault(row, "level", str(error))
            continue
        if level and level.name in named:
            where = sheet.table.place(named[level.name][0]).rpartition(", ")[2]
            sheet.fault(row, "level", f"{attribute} {level.name} is given twice: see {where}.")
        elif level:
            utility = np.zeros(len(survey)) if attribute == PRICE else level.utility
            named[level.name] = row, replace(level, utility=utility, cost=cost, part=part)
            ends = settings.price_range
            if attribute == PRICE and ends and not ends[0] <= (level.value or 0.0) <= ends[1]:
                sheet.fault(row, "level", f"the price {level.name} is outside [line] price_range.")
    return tuple(level for named in found.values() for _, level in named.values()), set(found)


def _part(sheet: Sheet, row: int, parts: Sequence[str]) -> str | None:
    if not (sheet.has("part") and (name := sheet.table.texts("part")[row])):
        return None
    if not parts:
        sheet.fault(row, "part", f"there is no part {name!r}: [factory] names no parts table.")
        return None
    return sheet.look_up(row, "part", name, {normalise(part): part for part in parts})


def level_number(levels: Sequence[Level], attribute: str, text: str) -> int:
    """Return the place of a level among those to choose from, or raise a ValueError."""
    listed = {n: level for n, level in enumerate(levels) if level.attribute == attribute}
    value = None
    with suppress(ValueError):
        value = number_in((split_unit(text) or [text])[0])
    by_name = [n for n, level in listed.items() if folded(level.name) == folded(text)]
    by_value = [n for n, level in listed.items() if value is not None and level.value == value]
    if found := by_name or by_value:
        return found[0]
    names = [level.name for level in listed.values()]
    hint = suggestion(text, names) or f" It has {', '.join(names)}."
    raise ValueError(f"the levels table has no {attribute} {text!r}.{hint}")


def read_prohibited(
    settings: Settings,
    folder: Path,
    survey: Partworths,
    levels: Sequence[Level],
    findings: Findings,
) -> tuple[tuple[int, ...], ...]:
    """Return each prohibited combination, as the numbers of its levels."""
    if not (name := settings.prohibited):
        return ()
    attributes = [*survey.levels, *survey.categories]
    sheet = Sheet.read(folder / name, [], attributes, MAX_ROWS["prohibited"], findings)
    if not sheet:
        return ()
    rows: list[list[int]] = [[] for _ in range(len(sheet))]
    for attribute in filter(sheet.has, attributes):
        for row, text in enumerate(sheet.table.texts(attribute)):
            try:
                if text and all(level.attribute != attribute for level in levels):
                    raise ValueError(f"{attribute} is not in the levels table, so it is no choice.")
                rows[row] += [level_number(levels, attribute, text)] if text else []
            except ValueError as error:
                sheet.fault(row, attribute, str(error))
    return tuple(tuple(sorted(row)) for row in rows if row)


def check_enough_products(market: Market, settings: Settings, file: str, faults: list[str]) -> None:
    """Add a fault if the levels leave no product, or too few that differ."""
    catalogue, current = Catalogue(market.chosen, market.prohibited), market.current
    if not catalogue.first(1):
        faults.append(
            f"{Path(settings.prohibited or file).name}: these rows prohibit every combination of "
            "levels, and leave no product. Remove one, or add a level."
        )
        return
    slots = len(current) + settings.products[-1]
    kinds = [repr(attributes) for attributes in market.fixed_attributes or [()] * slots][:slots]
    for kind, wanted in Counter(kinds[len(current) :] if not settings.design else ()).items():
        taken = {catalogue.identity(x.levels) for n, x in enumerate(current) if kinds[n] == kind}
        count = len(set(map(catalogue.identity, catalogue.first(wanted + len(taken)))) - taken)
        if count < wanted:
            beside = " beside the current ones" if taken else ""
            faults.append(
                f"{place(file, 'line.products')}: with no design, products must differ in a level, "
                f"and the levels allow only {count} of the {wanted} asked for{beside}."
            )
