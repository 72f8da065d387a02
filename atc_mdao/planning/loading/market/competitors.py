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

# Other words for our own firm, and the attributes that name one.
_US = ("us", "our", "own", "we", "self", "our firm", "our company")
_FIRM_ATTRIBUTES = ("brand", "make", "maker", "manufacturer", "firm", "company", "marque", "marke")


@dataclass
class Competitors:
    """Each row's utility, attributes and share, and the rows that are ours or that are repriced."""

    utilities: dict[str, np.ndarray] = field(default_factory=dict)
    offers: dict[str, dict[str, str | float]] = field(default_factory=dict)
    existing: dict[str, Seller] = field(default_factory=dict)
    responding: dict[str, Seller] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)


def read_competitors(
    settings: Settings, path: Path, survey: Partworths, findings: Findings
) -> Competitors:
    """Return the competitors of the case file ``path``."""
    found, respond = Competitors(), settings.competitors_respond
    key = place(path.name, "market.competitors_respond")
    if not (name := settings.competitors):
        if respond and not settings.has("competitors"):
            findings.faults.append(f"{key}: there is no competitors table under [market].")
        return found
    attributes = [*survey.levels, *survey.categories]
    required, optional = ["product", *attributes], ["unit_cost", "firm"]
    if respond:
        required.append(optional.pop(0))
    if "share" not in attributes:
        optional.append("share")
    sheet = Sheet.read(path.parent / name, required, optional, MAX_ROWS["competitors"], findings)
    if not sheet:
        return found
    names = sheet.names("product")
    sheet.refuse_repeats("product", names)
    found.utilities = {name: np.zeros(len(survey)) for name in names}
    found.offers = {name: {} for name in names}
    if "share" in optional:
        found.shares = read_shares(sheet, names)
    for attribute in filter(sheet.has, attributes):
        values: list = (
            sheet.numbers(attribute, "any", unit=survey.units.get(attribute))
            if attribute in survey.levels
            else sheet.names(attribute)
        )
        # A bare number far below every surveyed percentage but zero may be a fraction.
        percentages = survey.levels[attribute] if survey.units.get(attribute) == "%" else ()
        least = min((level for level in percentages if level > 0), default=0.0)
        # A blank or unreadable cell already has its fault.
        for row, value in ((n, x) for n, x in enumerate(values) if x != "" and x == x):
            try:
                level = surveyed_level(survey, settings.interpolation, attribute, value)
            except ValueError as error:
                sheet.fault(row, attribute, str(error))
                continue
            if 0 < 10 * (level.value or 0) < least and "%" not in sheet.table.texts(attribute)[row]:
                findings.warnings.append(
                    f"{sheet.table.place(row, attribute)}: {value:g} is read as {value:g}%. If it "
                    f"is {100 * value:g}%, write that."
                )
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
        if firm != OURS and (clue := _sign_of_ours(firms[row], found.offers[name], settings)):
            findings.warnings.append(
                f"{sheet.table.place(row)}: {name} is taken for a competitor's product, though "
                f"{clue}. If we make it, move it to a table of current products, as in [line] "
                f'current = "current.csv". If it is made elsewhere, write {OURS} as its firm.'
            )
        price = float(found.offers[name].get(PRICE, inf))
        if (respond or firm == OURS) and price < cost < inf:
            findings.warnings.append(
                f"{sheet.table.place(row, 'unit_cost')}: {name} costs {cost:g} to make, which is "
                f"more than its price of {price:g}."
            )
    if respond and sheet.has("unit_cost") and not found.responding:
        findings.warnings.append(f"{key}: no competitor has a unit_cost, so all keep their prices.")
    return found


def read_shares(sheet: Sheet, names: list[str]) -> dict[str, float]:
    """Return the share of each row that has one, written as 0.3 or as 30%."""
    numbers, shares = sheet.numbers("share", "positive", inf, "%"), {}
    for row, text in enumerate(sheet.labels("share")):
        if numbers[row] < inf:
            shares[names[row]] = share = numbers[row] / 100 if "%" in text else numbers[row]
            if share > 1:
                sheet.fault(row, "share", f"{text} is over 100%. Write a share as 0.3 or as 30%.")
    return shares


def _sign_of_ours(firm: str, offer: dict[str, str | float], settings: Settings) -> str:
    """Say what makes a row look like a product of ours, if anything does."""
    if folded(firm) in _US:
        return f"its firm is {firm}"
    for attribute, given in (settings.fixed or {}).items():
        ours = [folded(level) for level in (given if isinstance(given, list) else [given])]
        if firm and folded(firm) in ours:
            return f"its firm, {firm}, is our {attribute}"
        names_a_firm = not set(_FIRM_ATTRIBUTES).isdisjoint(attribute.split("_"))
        if names_a_firm and folded(offer.get(attribute)) in ours:
            return f"its {attribute}, {offer[attribute]}, is that of our line"
    return ""
