"""Find a level in the part-worths."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from atc_mdao.components.equations.utility import Utility
from atc_mdao.errors import suggestion
from atc_mdao.planning.case import Level
from atc_mdao.survey.levels import drop_unit
from atc_mdao.survey.partworths import Partworths
from atc_mdao.tables import numerals

# A level in a header is often rounded, as 1.33333 for 4/3. This share of the span forgives that.
ROUNDING = 1e-5
_WHOLE_NUMBER = re.compile(r"(\d+|\d{1,3}(?:[., ]\d{3})+)(?:[.,]0{1,2})?")


def folded(text: object) -> str:
    """Return a name as it is compared: in any letter case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def folded_id(text: str) -> str:
    """Return an id as it is compared, so that 1001 is also 01001, 1001.0 and 1,001."""
    name = folded(text)
    number = _WHOLE_NUMBER.fullmatch(name)
    return (re.sub(r"\D", "", number[1]).lstrip("0") or "0") if number else name


def number_in(value: object, unit: str | None = None) -> float:
    """Return the number in a cell or a key, or raise a ValueError."""
    if isinstance(value, str):
        text = drop_unit(value, unit) if unit else value
        value = numerals.parse(text, None if "," in text else ".")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, not {value!r:.40}.")
    return value


def _same_number(text: str, names: Sequence[str]) -> int | None:
    """Return which name is the same number as ``text``. A spreadsheet stores a level 2.0 as 2."""
    number = numerals.readings(text).get(".")
    numbers = [numerals.readings(name).get(".") for name in names]
    return numbers.index(number) if number is not None and number in numbers else None


def surveyed_level(survey: Partworths, interpolation: str, attribute: str, value: object) -> Level:
    """Return a level as the survey spells it, with its utility, or raise a ValueError."""
    names = survey.categories.get(attribute) or survey.spellings[attribute]
    index = next((n for n, name in enumerate(names) if folded(name) == folded(value)), None)
    if attribute in survey.categories:
        index = _same_number(str(value), names) if index is None else index
        if index is None:
            hint = suggestion(str(value), names) or f" It has {', '.join(names)}."
            raise ValueError(f"the survey has no {attribute} {value!r}.{hint}")
        return Level(attribute, names[index], None, survey.category_utilities[attribute][:, index])
    levels = survey.levels[attribute]
    value = number_in(value, survey.units.get(attribute)) if index is None else levels[index]
    margin = ROUNDING * np.ptp(levels)
    if not float(levels[0] - margin) <= value <= float(levels[-1] + margin):
        raise ValueError(
            f"{value} is outside the surveyed range of {attribute}, {levels[0]:g} to "
            f"{levels[-1]:g}, where utility is unknown."
        )
    worths = survey.utilities[attribute]
    if value in levels:
        index = levels.tolist().index(value)
        return Level(attribute, names[index], float(value), worths[:, index])
    utility = Utility([levels], [worths], interpolation)(np.array([[value]]))[0]
    return Level(attribute, f"{value:.15g}", float(value), utility)
