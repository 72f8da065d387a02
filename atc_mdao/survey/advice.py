"""Warn of part-worths that would mislead a plan."""

import numpy as np

from atc_mdao.errors import listed
from atc_mdao.survey.levels import split_unit
from atc_mdao.survey.partworths import PRICE, Partworths
from atc_mdao.tables.numerals import readings

# Normal tastes always give a few people the wrong sign.
_TOLERATED_SHARE = 0.1


def planning_warnings(partworths: Partworths) -> list[str]:
    """Return what a planner should know before solving with ``partworths``."""
    warnings = []
    for name, categories in partworths.categories.items():
        words = [x for x in categories if not readings(x) and not split_unit(x)]
        if 2 * len(words) < len(categories):
            cause = f"{listed(categories)} are not plain numbers in one unit"
            warnings.append(
                f"{name} was read as categorical, which no design can produce, because "
                f"{f'{words[0]!r} is not a number' if words else cause}."
            )
    if partworths.none is None:
        warnings.append(
            "the survey had no no-purchase option. Unless the case has competitors, everyone buys "
            "at any price, so demand does not bound the price. List competing products in a "
            "table under [market] competitors, or survey again with a none option."
        )
    if PRICE not in partworths.levels:
        return [
            *warnings,
            "no attribute is called price, which a case needs. Name it with --price.",
        ]

    prices, utilities = partworths.levels[PRICE], partworths.utilities[PRICE]
    rising = np.diff(np.average(utilities, axis=0, weights=partworths.weights)) > 0
    share = np.average(utilities[:, -1] > utilities[:, 0], weights=partworths.weights)
    if rising.any():
        spans = [f"from {prices[i]:g} to {prices[i + 1]:g}" for i in np.flatnonzero(rising)]
        if rising.all():
            spans = ["over the whole surveyed range"]
        warnings.append(
            f"mean utility rises with price {' and '.join(spans)}, so a plan would raise prices "
            "at no loss of demand. Check the price column; if the rise is noise, fit the "
            "choices with --linear price."
        )
    elif share > _TOLERATED_SHARE:
        warnings.append(
            f"utility rises with price for {share:.0%} of the population, who prefer the highest "
            "price to the lowest. A plan may aim a dear product at them."
        )
    return warnings
