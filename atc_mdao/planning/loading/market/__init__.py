"""Read the part-worths, the competitors and the attributes that the case fixes."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from atc_mdao.components.equations.utility import Utility
from atc_mdao.errors import InputError, listed, suggestion
from atc_mdao.planning.case import PRICE, SHARES_ROUNDING, Market, Scenario
from atc_mdao.planning.loading import limits
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.levels import read_levels, read_prohibited
from atc_mdao.planning.loading.market.competitors import read_competitors
from atc_mdao.planning.loading.outlook import read_outlook
from atc_mdao.planning.loading.segments import read_segments
from atc_mdao.planning.loading.settings import Settings, place
from atc_mdao.planning.loading.survey import ROUNDING, surveyed_level
from atc_mdao.survey.levels import split_unit
from atc_mdao.survey.partworths import Partworths, read_partworths

# A smooth peak between two levels stands a little above both. An overshoot is material beyond a
# share of the attribute's range of utility, held between 2% and 16% in the odds of a sale.
_STRAY_SHARE = 0.05
_STRAY_UTILITY = 0.02, 0.15
_POINTS_BETWEEN = 17


def read_market(
    settings: Settings, path: Path, parts: Sequence[str], findings: Findings
) -> Market | None:
    """Return the market of the case file ``path``, or None if the part-worths are unreadable.

    Its utilities are still the survey's own.
    """
    if not (name := settings.partworths):
        return None
    file, faults = Path(name).name, findings.faults
    fixed = settings.fixed or {}
    # An attribute that is fixed at "12 oz" keeps such levels as names.
    as_names = [key for key in fixed if any(split_unit(str(x)) for x in _by_product(fixed[key], 1))]
    try:
        survey = read_partworths(path.parent / name, categorical=as_names)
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
    rivals = read_competitors(settings, path, survey, findings)
    unreadable = len(faults) > before or (settings.has("competitors") and not settings.competitors)
    if survey.none is None and len(rivals.utilities) == len(rivals.existing) and not unreadable:
        faults.append(
            f"{file}: with no column none and no competitors, everyone buys from you whatever you "
            "charge, so demand sets no bound on price. Add a column none with each respondent's "
            f"utility of buying nothing, or name a competitors table under [market] in {path.name}."
        )

    attributes, utilities = _fixed_attributes(settings, survey, path.name, faults)
    before = len(faults)
    chosen, named = read_levels(settings, path.parent, survey, parts, findings)
    sound = len(faults) == before and named is not None
    prohibited = read_prohibited(settings, path.parent, survey, chosen, findings) if sound else ()
    decided = {*fixed, *([*survey.levels, *survey.categories] if named is None else named)}
    decided.discard(PRICE)
    _check_attributes(settings, survey, decided, path.name, faults)
    free = [name for name in survey.levels if name not in decided]
    outlook: tuple[Scenario, ...] = ()
    size = settings.size or np.nan
    if table := settings.outlook:
        outlook = read_outlook(path.parent / table, findings)
        if settings.size:
            key = place(path.name, "market.size")
            findings.warnings.append(f"{key}: it is not used, since the outlook gives the sizes.")
        size = sum(x.probability * x.size / (outlook[-1].period + 1) for x in outlook)
    segments = {}
    if settings.segments:
        segments = read_segments(path.parent / settings.segments, survey, findings)
    weights = np.ones(len(survey)) if survey.weights is None else survey.weights
    return Market(
        size=size,
        levels={name: survey.levels[name] for name in free},
        partworths={name: survey.utilities[name] for name in free},
        weights=weights / weights.sum(),
        none=np.full(len(survey), -np.inf) if survey.none is None else survey.none,
        competitors=rivals.utilities,
        fixed_attributes=attributes if fixed else None,
        fixed_utilities=utilities if fixed else None,
        synthetic=settings.synthetic,
        interpolation=settings.interpolation,
        chosen=chosen,
        prohibited=prohibited,
        price_range=_price_range(settings, survey, path.name, faults),
        retailer_margin=settings.retailer_margin,
        outlook=outlook,
        existing=rivals.existing or None,
        responding=rivals.responding or None,
        offers=rivals.offers,
        falling_price=settings.falling_price,
        exponent=settings.exponent,
        similarity=settings.similarity,
        today_shares=rivals.shares or None,
        survey=survey,
        segments=segments,
    )


def _check_attributes(
    settings: Settings, survey: Partworths, decided: set[str], file: str, faults: list[str]
) -> None:
    """Add a fault for each attribute that nothing gives a value."""
    for attribute, categories in survey.categories.items():
        if attribute not in decided:
            faults.append(
                f"{file}: the levels of {attribute} are not numbers, so no design can produce it. "
                f'Fix it under [line.fixed], as in {attribute} = "{categories[0]}", or list it in '
                "a levels table."
            )
    left = [name for name in survey.levels if name not in decided and name != PRICE]
    if left and not settings.has("design"):
        faults.append(
            f"{place(file, 'line.design')}: the key is missing. With no design, list "
            f"{', '.join(left)} in a levels table or under [line.fixed]."
        )


def _price_range(
    settings: Settings, survey: Partworths, file: str, faults: list[str]
) -> tuple[float, float] | None:
    if not (ends := settings.price_range) or PRICE not in survey.levels:
        return None
    low, high = survey.levels[PRICE][[0, -1]].tolist()
    if not low - ROUNDING * (high - low) <= ends[0] <= ends[1] <= high + ROUNDING * (high - low):
        faults.append(
            f"{place(file, 'line.price_range')}: it must lie within the surveyed prices, {low:g} "
            f"to {high:g}, outside which utility is unknown."
        )
    return min(max(ends[0], low), high), max(min(ends[1], high), low)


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


def share_faults(market: Market, files: str) -> list[str]:
    """Say why today's shares, in the tables that ``files`` names, cannot be calibrated to."""
    if not (shares := market.today_shares):
        return []
    names, total = [*(x.name for x in market.current), *market.competitors], sum(shares.values())
    if missing := [name for name in names if name not in shares]:
        cause = f"if one product has a share all need one, and it is missing for {listed(missing)}."
    elif total > 1 + SHARES_ROUNDING:
        cause = f"the shares add to {total:.1%}, which is more than the whole market."
    elif total < 1 - SHARES_ROUNDING and np.isinf(market.none).all():
        cause = (
            f"the shares add to {total:.1%}. The survey has no option of buying nothing, so they "
            "must add to 100%."
        )
    else:
        return []
    return [f"{files}, column share: {cause}"]


def _by_product(given: object, products: int) -> list[object]:
    return given if isinstance(given, list) else [given] * products


def _fixed_attributes(
    settings: Settings, survey: Partworths, file: str, faults: list[str]
) -> tuple[tuple[dict[str, str | float], ...], np.ndarray]:
    """Return the fixed levels of each product of the longest line, and their utilities."""
    fixed = settings.fixed or {}
    products = max(settings.products[-1], 1)
    known = [*survey.levels, *survey.categories]
    attributes: tuple[dict[str, str | float], ...] = tuple({} for _ in range(products))
    utilities = np.zeros((products if fixed else 0, len(survey)))
    for attribute, given in fixed.items():
        where = place(file, f"line.fixed.{attribute}")
        values = _by_product(given, products)
        if attribute == PRICE:
            faults.append(f"{where}: the price is decided by the study and cannot be fixed.")
        elif attribute not in known:
            hint = suggestion(attribute, known)
            faults.append(f"{where}: the survey has no such attribute.{hint}")
        elif len(values) < products:
            faults.append(
                f"{where}: the line has up to {products} products but the list has "
                f"{len(values)}. Give one value for all, or one for each."
            )
        else:
            try:
                for product, value in enumerate(values[:products]):
                    level = surveyed_level(survey, settings.interpolation, attribute, value)
                    fixed_at = level.name if level.value is None else level.value
                    attributes[product][attribute] = fixed_at
                    utilities[product] += level.utility
            except ValueError as error:
                faults.append(f"{where}: {error}")
    return attributes, utilities
