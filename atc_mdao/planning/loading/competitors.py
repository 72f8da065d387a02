"""Read the competitors table."""

from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from atc_mdao.planning.case import OURS, Seller
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_ROWS
from atc_mdao.planning.loading.settings import Settings, place
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded, surveyed_level
from atc_mdao.survey.partworths import PRICE, Partworths


@dataclass
class Competitors:
    """Each row's utility and attributes, and the rows that are ours or that are repriced."""

    utilities: dict[str, np.ndarray] = field(default_factory=dict)
    offers: dict[str, dict[str, str | float]] = field(default_factory=dict)
    existing: dict[str, Seller] = field(default_factory=dict)
    responding: dict[str, Seller] = field(default_factory=dict)


def read_competitors(
    settings: Settings, path: Path, survey: Partworths, findings: Findings
) -> Competitors:
    """Return the competitors of the case file ``path``."""
    found, respond = Competitors(), settings.get("market.competitors_respond")
    key = place(path.name, "market.competitors_respond")
    if not (name := settings.get("market.competitors")):
        if respond and "market.competitors" not in settings:
            findings.faults.append(f"{key}: there is no competitors table under [market].")
        return found
    attributes = [*survey.levels, *survey.categories]
    required = ["product", *attributes, *["unit_cost"] * bool(respond)]
    optional = [*["unit_cost"] * (not respond), "firm"]
    sheet = Sheet.read(path.parent / name, required, optional, MAX_ROWS["competitors"], findings)
    if not sheet:
        return found
    names = sheet.names("product")
    sheet.refuse_repeats("product", names)
    found.utilities = {name: np.zeros(len(survey)) for name in names}
    found.offers = {name: {} for name in names}
    interpolation = settings.get("market.interpolation") or "spline"
    for attribute in filter(sheet.has, attributes):
        values: list = (
            sheet.numbers(attribute, "any", unit=survey.units.get(attribute))
            if attribute in survey.levels
            else sheet.names(attribute)
        )
        # A blank or unreadable cell already has its fault.
        for row, value in ((n, x) for n, x in enumerate(values) if x != "" and x == x):
            try:
                level = surveyed_level(survey, interpolation, attribute, value)
            except ValueError as error:
                sheet.fault(row, attribute, str(error))
                continue
            found.utilities[names[row]] += level.utility
            found.offers[names[row]][attribute] = value if attribute == PRICE else level.name

    firms = sheet.labels("firm")
    spelling = {folded(firm): firm for firm in firms}
    for row, cost in enumerate(sheet.numbers("unit_cost", "non-negative", inf)):
        name, firm = names[row], folded(firms[row])
        if firm == OURS and cost == inf:
            sheet.missing(row, "unit_cost")
        elif firm == OURS:
            found.existing[name] = Seller(OURS, cost)
        elif respond and cost < inf:
            found.responding[name] = Seller(spelling[firm] or f"The maker of {name}", cost)
        price = float(found.offers[name].get(PRICE, inf))
        if (respond or firm == OURS) and price < cost < inf:
            findings.warnings.append(
                f"{sheet.table.place(row, 'unit_cost')}: {name} costs {cost:g} to make, which is "
                f"more than its price of {price:g}."
            )
    if respond and sheet.has("unit_cost") and not found.responding:
        findings.warnings.append(f"{key}: no competitor has a unit_cost, so all keep their prices.")
    return found
