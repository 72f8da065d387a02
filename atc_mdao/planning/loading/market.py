"""Read the part-worths, the competitors and the attributes that the case fixes."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from atc_mdao.components.logit import Utility
from atc_mdao.errors import InputError, suggestion
from atc_mdao.planning.case import PRICE, Market
from atc_mdao.planning.loading import limits
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.settings import Settings, place
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.survey.levels import split_unit
from atc_mdao.survey.partworths import Partworths, read_partworths
from atc_mdao.tables import numerals

# A level in a header is often rounded, as 1.33333 for 4/3. This share of the span forgives that.
_ROUNDING = 1e-5
# A smooth peak between two levels stands a little above both. An overshoot is material beyond a
# share of the attribute's range of utility, held between 2% and 16% in the odds of a sale.
_STRAY_SHARE, _STRAY_UTILITY = 0.05, (0.02, 0.15)
_POINTS_BETWEEN = 17


def read_market(settings: Settings, path: Path, findings: Findings) -> Market | None:
    """Return the market of the case file ``path``, or None if the part-worths are unreadable."""
    if not (name := settings.get("market.partworths")):
        return None
    file, faults = Path(name).name, findings.faults
    fixed = settings.get("line.fixed") or {}
    # An attribute that is fixed at "12 oz" keeps such levels as names.
    named = [key for key, own in fixed.items() if any(split_unit(str(x)) for x in _each(own))]
    try:
        survey = read_partworths(path.parent / name, categorical=named)
    except InputError as error:
        faults += error.faults
        return None
    if len(survey) > limits.MAX_RESPONDENTS:
        faults.append(f"{file}: more than the limit of {limits.MAX_RESPONDENTS:,} respondents.")
        return None
    findings.warnings += survey.warnings
    findings.currencies += survey.currencies.items()
    if PRICE not in survey.levels:
        faults.append(f"{file}: there are no price columns, such as price=10 and price=20.")
    elif survey.levels[PRICE][0] < 0:
        faults.append(f"{file}, column price={survey.levels[PRICE][0]:g}: a price is negative.")

    before = len(faults)
    competitors = {}
    if settings.get("market.competitors"):
        table = path.parent / settings["market.competitors"]
        competitors = _competitors(table, survey, _interpolation(settings), findings)
    unreadable = len(faults) > before or settings.get("market.competitors", "") is None
    if survey.none is None and not competitors and not unreadable:
        faults.append(
            f"{file}: with no column none and no competitors, everyone buys from you whatever you "
            "charge, so demand sets no bound on price. Add a column none with each respondent's "
            f"utility of buying nothing, or name a competitors table under [market] in {path.name}."
        )

    attributes, utilities = _fixed_attributes(settings, survey, path.name, faults)
    free = [name for name in survey.levels if name not in fixed or name == PRICE]
    weights = np.ones(len(survey)) if survey.weights is None else survey.weights
    return Market(
        size=settings.get("market.size") or np.nan,
        levels={name: survey.levels[name] for name in free},
        partworths={name: survey.utilities[name] for name in free},
        weights=weights / weights.sum(),
        none=np.full(len(survey), -np.inf) if survey.none is None else survey.none,
        competitors=competitors,
        fixed_attributes=attributes if fixed else None,
        fixed_utilities=utilities if fixed else None,
        synthetic=bool(settings.get("market.synthetic")),
        interpolation=_interpolation(settings),
    )


def overshoots(market: Market, file: str) -> list[str]:
    """Return a warning for each attribute whose splines stray well outside neighbouring levels."""
    warnings = []
    for name, levels in market.levels.items() if market.interpolation == "spline" else ():
        worths = market.partworths[name]
        utility = Utility([levels], [worths])
        strays = np.zeros((len(levels) - 1, len(worths)))
        for stray, ends in zip(strays, pairwise(levels), strict=True):
            curve = utility(np.linspace(*ends, _POINTS_BETWEEN)[:, None])
            at_ends = curve[[0, -1]]
            stray[:] = np.maximum(curve.max(0) - at_ends.max(0), at_ends.min(0) - curve.min(0))
        size, worst = strays.max(axis=0) @ market.weights, np.argmax(strays @ market.weights)
        if size > np.clip(_STRAY_SHARE * np.ptp(worths, axis=1) @ market.weights, *_STRAY_UTILITY):
            warnings.append(
                f"{file}: the spline through {name} overshoots its part-worths by {size:.2f} on "
                f"average, most between {levels[worst]:g} and {levels[worst + 1]:g}. A plan may "
                'count on utility that no one stated. Set [market] interpolation = "monotone".'
            )
    return warnings


def _each(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _interpolation(settings: Settings) -> str:
    return settings.get("market.interpolation") or "spline"


def _utility(
    survey: Partworths, interpolation: str, attribute: str, value: Any
) -> tuple[str | float, np.ndarray]:
    """Return a level as the survey spells it, and its utility, or raise a ValueError."""
    if attribute in survey.categories:
        categories = survey.categories[attribute]
        folded = [" ".join(category.casefold().split()) for category in categories]
        if (text := " ".join(str(value).casefold().split())) not in folded:
            hint = suggestion(str(value), categories) or f" It has {', '.join(categories)}."
            raise ValueError(f"the survey has no {attribute} {value!r}.{hint}")
        index = folded.index(text)
        return categories[index], survey.category_utilities[attribute][:, index]
    if isinstance(value, str):
        value = numerals.parse(value, None if "," in value else ".")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, not {value!r:.40}.")
    levels = survey.levels[attribute]
    margin = _ROUNDING * np.ptp(levels)
    if not float(levels[0] - margin) <= value <= float(levels[-1] + margin):
        raise ValueError(
            f"{value} is outside the surveyed range of {attribute}, {levels[0]:g} to "
            f"{levels[-1]:g}, where utility is unknown."
        )
    utility = Utility([levels], [survey.utilities[attribute]], interpolation)
    return float(value), utility(np.array([[value]]))[0]


def _competitors(
    path: Path, survey: Partworths, interpolation: str, findings: Findings
) -> dict[str, np.ndarray]:
    attributes = [*survey.levels, *survey.categories]
    sheet = Sheet.read(path, ["product", *attributes], [], limits.MAX_ROWS["competitors"], findings)
    if not sheet:
        return {}
    names = sheet.names("product")
    sheet.refuse_repeats("product", names)
    utilities = np.zeros((len(sheet), len(survey)))
    for attribute in filter(sheet.has, attributes):
        values = (
            sheet.numbers(attribute, "any", unit=survey.units.get(attribute))
            if attribute in survey.levels
            else sheet.names(attribute)
        )
        for row, value in enumerate(values):
            # A blank or unreadable cell already has its fault.
            if value == "" or value != value:
                continue
            try:
                utilities[row] += _utility(survey, interpolation, attribute, value)[1]
            except ValueError as error:
                sheet.fault(row, attribute, str(error))
    return dict(zip(names, utilities, strict=True))


def _fixed_attributes(
    settings: Settings, survey: Partworths, file: str, faults: list[str]
) -> tuple[tuple[dict[str, str | float], ...], np.ndarray]:
    """Return the fixed levels of each product of the longest line, and their utilities."""
    fixed = settings.get("line.fixed") or {}
    sizes = settings.get("line.products")
    products = sizes[-1] if sizes else 1
    known = [*survey.levels, *survey.categories]
    attributes: tuple[dict[str, str | float], ...] = tuple({} for _ in range(products))
    utilities = np.zeros((products if fixed else 0, len(survey)))
    for attribute, given in fixed.items():
        where = place(file, f"line.fixed.{attribute}")
        values = given if isinstance(given, list) else [given] * products
        if attribute == PRICE:
            faults.append(f"{where}: the price is decided by the study and cannot be fixed.")
        elif attribute not in known:
            faults.append(
                f"{where}: the survey has no such attribute.{suggestion(attribute, known)}"
            )
        elif len(values) < products:
            faults.append(
                f"{where}: the line has up to {products} products but the list has "
                f"{len(values)}. Give one value for all, or one for each."
            )
        else:
            try:
                for product, value in enumerate(values[:products]):
                    level, utility = _utility(survey, _interpolation(settings), attribute, value)
                    attributes[product][attribute] = level
                    utilities[product] += utility
            except ValueError as error:
                faults.append(f"{where}: {error}")
    for attribute, categories in survey.categories.items():
        if attribute not in fixed:
            faults.append(
                f"{file}: the levels of {attribute} are not numbers, so no design can produce it. "
                f'Fix it under [line.fixed], as in {attribute} = "{categories[0]}".'
            )
    return attributes, utilities
