"""Decide what each column of a table of part-worths holds, and read it."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from atc_mdao.errors import listed, suggestion
from atc_mdao.survey import headers
from atc_mdao.survey.headers import PRICE
from atc_mdao.survey.interactions import interactions
from atc_mdao.survey.levels import drop_unit, is_extreme, without_unit
from atc_mdao.tables.numerals import is_missing, readings
from atc_mdao.tables.reader import Table, normalise

_DESCRIPTIVE = (
    *headers.NOTES, "rlh", "rootlikelihood", "fit", "fitstatistic", "pctcert", "percentcertainty",
    "r2", "rsquared", "loglikelihood", "parameters", "segment", "class",
)  # fmt: skip
# Enough to show a pattern; one more line counts the rest.
_BLANKS_LISTED = 5
# A squared term's coefficient is far below the slope. Two part-worths are of a size, or one is 0.
_SQUARED_TERM_RATIO = 0.2
# Estimates all differ, whereas answers and the levels shown recur at least this often.
_ANSWER_REPEATS = 4


def sort_columns(
    table: Table, ignore: Collection[str], faults: list[str]
) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return the header of each special column, and each attribute's levels by header."""
    spellings = {"respondent": headers.RESPONDENT, "none": headers.NONE, "weight": headers.WEIGHT}
    roles: dict[str, str] = {}
    others = []
    for header in table.headers:
        if normalise(header) in ignore:
            continue
        key = "" if "=" in header else headers.squash(header)
        role = next((role for role, known in spellings.items() if key in known), None)
        if role is None:
            if key not in _DESCRIPTIVE:
                others.append(header)
        elif roles.setdefault(role, header) != header and role != "respondent":
            faults.append(f"{table.path.name}: both {roles[role]!r} and {header!r} give {role}.")

    attributes: dict[str, dict[str, str]] = defaultdict(dict)
    parts = headers.split_levels(others)
    if crossed := interactions(others, parts):
        faults.append(
            f"{table.path.name}, columns {listed(crossed)}: these are interactions of two "
            "attributes, which a case cannot use, and the other part-worths are wrong without "
            "them. Estimate the utilities again with main effects only."
        )
    for header in others:
        if header in crossed:
            continue
        if header in parts:
            name, level = parts[header]
            attributes[name][header] = level
        else:
            hint = suggestion(normalise(header), spellings) or _lone_column_advice(header)
            faults.append(
                f"{table.path.name}, column {header}: expected respondent, none, weight or "
                f"attribute=level.{hint}"
            )
    return roles, dict(attributes)


def _lone_column_advice(header: str) -> str:
    if ":" in header or any(map(str.isdecimal, header)):
        return " If it is a level, give its attribute a second one."
    name = normalise(header)
    return (
        f" If it is a slope, convert the file with `atc-mdao fit --range {name}=LOW,HIGH "
        f"--centre {name}=CENTRE`, which writes slope × (level − centre) for each end."
    )


def are_answers(table: Table, attributes: Mapping[str, Mapping[str, str]]) -> bool:
    """Tell whether columns such as q_1 and q_2 hold what was shown or chosen, and no estimates."""
    columns = [header for levels in attributes.values() for header in levels]
    if not columns or not len(table) or "rlh" in table.columns or any("=" in x for x in columns):
        return False
    prices = list(attributes.get(PRICE, {}).values())
    # Utilities that a case can use have real prices for levels, and not 1, 2 or car, bus.
    if prices and prices[0] not in ("0", "1") and all(map(readings, without_unit(prices))):
        return False
    cells = [cell for column in columns for cell in table.texts(column) if not is_missing(cell)]
    distinct = set(cells)
    if all(cell.lstrip("-").isdecimal() for cell in distinct) and len(table) > 1:
        return True
    negative = any(min(readings(cell).values(), default=0) < 0 for cell in distinct)
    return not negative and _ANSWER_REPEATS * len(distinct) <= len(cells)


def is_quadratic(texts: Collection[str], levels: np.ndarray, worths: np.ndarray) -> bool:
    """Tell whether columns such as price_1 and price_2 are a slope and a squared term."""
    if any("=" in header for header in texts) or levels.tolist() != [1, 2]:
        return False
    slope, square = np.median(np.abs(worths), axis=0)
    return bool(0 < square < _SQUARED_TERM_RATIO * slope)


def complete_numbers(
    table: Table, column: str, faults: list[str], cells: list[str] | None = None
) -> np.ndarray:
    """Return a column's numbers, adding a fault for any that is missing."""
    values = table.numbers(column, faults, cells)
    for row in np.flatnonzero(is_extreme(values) & (np.abs(values) > 1))[:_BLANKS_LISTED]:
        faults.append(f"{table.place(row, column)}: the number is too large.")
    if np.isnan(values).any():
        blank = [row for row, text in enumerate(table.texts(column)) if is_missing(text)]
        faults += [
            f"{table.place(row, column)}: the number is missing." for row in blank[:_BLANKS_LISTED]
        ]
        if (rest := len(blank) - _BLANKS_LISTED) > 0:
            faults.append(f"{table.path.name}, column {column}: {rest} more numbers are missing.")
    return values


def read_weights(table: Table, column: str, faults: list[str]) -> np.ndarray:
    """Return a column of respondents' weights, adding a fault if they cannot be weights."""
    cells = table.texts(column)
    weights = complete_numbers(table, column, faults, [drop_unit(cell, "%") for cell in cells])
    weights[[cell.endswith("%") for cell in cells]] /= 100
    for row in np.flatnonzero(weights < 0)[:_BLANKS_LISTED]:
        faults.append(f"{table.place(row, column)}: a weight cannot be negative.")
    if not weights.any():
        faults.append(f"{table.path.name}, column {column}: every weight is zero.")
    return weights


def numeric_levels(
    table: Table, name: str, texts: Mapping[str, str], keep_units: bool, faults: list[str]
) -> list[float] | None:
    """Return an attribute's levels as numbers, or None if it is categorical."""
    written = list(texts.values())
    if not keep_units:
        written = without_unit(written, name == PRICE)
    numbers = []
    for header, text in zip(texts, written, strict=True):
        try:
            number = table.number(text)
        except ValueError as error:
            faults.append(f"{table.path.name}, column {header}: {error}")
            continue
        if number is not None and is_extreme(np.array(number)):
            faults.append(f"{table.path.name}, column {header}: the level is too large or small.")
        elif number is not None:
            numbers.append(number)
        elif name == PRICE:
            faults.append(f"{table.path.name}, column {header}: a price must be a number.")
    return numbers if len(numbers) == len(texts) else None


def check_one_row_each(table: Table, column: str, faults: list[str]) -> None:
    """Add a fault for the first respondent who has two rows."""
    seen: set[str] = set()
    for row, respondent in enumerate(table.texts(column)):
        if respondent in seen:
            faults.append(
                f"{table.place(row, column)}: respondent {respondent!r} already has a row."
            )
            return
        if respondent:
            seen.add(respondent)
