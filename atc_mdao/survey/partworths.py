"""Read and write part-worth files: this package's own, and other tools' utility exports."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from atc_mdao.errors import InputError, suggestion
from atc_mdao.survey import headers
from atc_mdao.survey.levels import is_extreme, split_unit, without_unit
from atc_mdao.tables import currencies
from atc_mdao.tables.numerals import currency_of, is_missing, readings
from atc_mdao.tables.reader import Table, normalise, read_table
from atc_mdao.tables.writer import write_table

PRICE = "price"

_DESCRIPTIVE = (
    *headers.NOTES, "rlh", "rootlikelihood", "fit", "fitstatistic", "pctcert", "percentcertainty",
    "r2", "rsquared", "loglikelihood", "parameters", "segment", "class",
)  # fmt: skip
# Enough to show a pattern; one more line counts the rest.
_BLANKS_LISTED = 5
# Zero-centred diffs make each respondent's ranges average 100, to within the export's rounding.
_DIFFS_RANGE, _DIFFS_ROUNDING, _DIFFS_SHARE = 100, 1, 0.9
# Odds of e to this power are certainty many times over.
_WIDEST_LOGIT_RANGE = 25
# A squared term's coefficient is far below the slope. Two part-worths are of a size, or one is 0.
_SQUARED_TERM_RATIO = 0.2
# Estimates all differ, whereas answers and the levels shown recur at least this often.
_ANSWER_REPEATS = 4


@dataclass(frozen=True)
class Partworths:
    """Each respondent's logit utility of each attribute level.

    Attributes
    ----------
    levels, utilities
        For each numeric attribute: its increasing levels, and the part-worths, shaped
        (respondents, levels).
    categories, category_utilities
        The same for each categorical attribute, with levels as written.
    none
        The utility of buying nothing, or None if the survey had no such option.
    weights
        Respondents' weights as given, or None if they count equally.
    spellings
        Each numeric attribute's levels as the file's headers have them.
    warnings
        What is doubtful about the file that these came from.
    currencies
        Each currency mark in the file's prices, with a place that has it.
    units
        The unit that was dropped from a numeric attribute's levels, if they had one.
    """

    levels: Mapping[str, np.ndarray]
    utilities: Mapping[str, np.ndarray]
    categories: Mapping[str, tuple[str, ...]]
    category_utilities: Mapping[str, np.ndarray]
    none: np.ndarray | None = None
    weights: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    currencies: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    spellings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter({**self.utilities, **self.category_utilities}.values())))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the utilities under their headers in a file: ``none``, then each level."""
        columns = {} if self.none is None else {"none": self.none}
        for name, levels in self.levels.items():
            for level, values in zip(levels, self.utilities[name].T, strict=True):
                columns[level_header(name, level)] = values
        for name, categories in self.categories.items():
            for category, values in zip(categories, self.category_utilities[name].T, strict=True):
                columns[level_header(name, category)] = values
        return columns


def level_header(attribute: str, level: float | str) -> str:
    """Return ``attribute=level``."""
    text = level if isinstance(level, str) else repr(float(level) + 0.0).removesuffix(".0")
    return f"{attribute}={text}"


def write_partworths(path: str | Path, partworths: Partworths) -> None:
    """Write a ``partworths.csv`` for a case."""
    columns = {name: values.round(6) + 0.0 for name, values in partworths.columns().items()}
    if partworths.weights is not None:
        columns = {"weight": partworths.weights, **columns}
    rows = np.column_stack(list(columns.values())).tolist()
    write_table(path, ["respondent", *columns], ([i, *row] for i, row in enumerate(rows, start=1)))


def read_partworths(path: str | Path, categorical: Collection[str] = ()) -> Partworths:
    """Read a table with a row for each respondent and a column for each attribute level.

    The attributes in ``categorical`` keep levels such as "12 oz" as names.

    Raises
    ------
    InputError
        With every fault found.
    """
    table = read_table(path, ["respondent", "id", "none", "weight", "rlh"])
    return partworths_from(table, categorical=categorical)


def looks_like_partworths(table: Table) -> bool:
    """Tell whether a table has a fit column, or more columns for levels than unknown ones."""
    unknown: list[str] = []
    attributes = _sort_columns(table, (), unknown)[1]
    return "rlh" in table.columns or sum(map(len, attributes.values())) > len(unknown)


def partworths_from(
    table: Table,
    price: str = PRICE,
    ignore: Collection[str] = (),
    categorical: Collection[str] = (),
) -> Partworths:
    """Interpret a table as part-worths. ``price`` is the attribute to be called price."""
    faults: list[str] = []
    file = table.path.name
    roles, attributes = _sort_columns(table, ignore, faults)
    if _are_answers(table, attributes):
        raise InputError(f"{file}: {headers.by_respondent_cause(table.columns) or headers.ANSWERS}")
    if not attributes:
        raise InputError(
            *(fault for fault in faults if f"column {PRICE}:" in fault.lower()),
            f"{file}: no column names an attribute and a level. "
            "Head each part-worth column attribute=level, such as price=10 or brand=Acme.",
        )
    if (price := normalise(price)) != PRICE:
        if price not in attributes:
            faults.append(f"{file}: no attribute {price!r}.{suggestion(price, attributes)}")
        elif PRICE in attributes:
            faults.append(f"{file}: both {price!r} and {PRICE!r} would be the price. Rename one.")
        else:
            attributes[PRICE] = attributes.pop(price)
    if not len(table):
        raise InputError(*faults, f"{file}: there are no respondents under the header.")

    levels, utilities, categories, category_utilities, spellings = {}, {}, {}, {}, {}
    for name, texts in attributes.items():
        values = np.column_stack([complete_numbers(table, header, faults) for header in texts])
        numbers = _numeric_levels(table, name, texts, name in categorical, faults)
        distinct = {text.casefold() for text in texts.values()} if numbers is None else set(numbers)
        if len(distinct) < len(texts):
            faults.append(f"{file}: {name} has the same level twice among {', '.join(texts)}.")
        elif len(texts) == 1:
            faults.append(
                f"{file}, column {next(iter(texts))}: {name} needs at least two levels."
                + suggestion(name, set(attributes) - {name})
            )
        if numbers is None:
            categories[name], category_utilities[name] = tuple(texts.values()), values
        else:
            levels[name], utilities[name] = np.sort(numbers), values[:, np.argsort(numbers)]
            spellings[name] = tuple([*texts.values()][n] for n in np.argsort(numbers))
    none = complete_numbers(table, roles["none"], faults) if "none" in roles else None
    weights = read_weights(table, roles["weight"], faults) if "weight" in roles else None
    if "respondent" in roles:
        _check_one_row_each(table, roles["respondent"], faults)

    marks = {
        mark: f"{file}, column {header}"
        for header, level in reversed(attributes.get(PRICE, {}).items())
        if (mark := currency_of(without_unit([level], is_price=True)[0]))
    }
    currencies.settle(marks.items(), faults)
    if faults:
        raise InputError(*faults)

    if PRICE in levels and _is_quadratic(attributes[PRICE], levels[PRICE], utilities[PRICE]):
        faults.append(
            f"{file}: {' and '.join(attributes[PRICE])} look like a slope and a squared term, not "
            "the worths of two prices. Work out the utility at several real prices, and head "
            "those columns as in price=15."
        )
    ranges = [np.ptp(v, axis=1) for v in (*utilities.values(), *category_utilities.values())]
    mean_range = np.mean(ranges, axis=0)
    if np.mean(np.abs(mean_range - _DIFFS_RANGE) < _DIFFS_ROUNDING) > _DIFFS_SHARE:
        faults.append(
            f"{file}: these are zero-centred diffs: each respondent's attribute ranges average "
            "100. That rescaling discards the logit scale that demand depends on. "
            "Export the raw utilities instead."
        )
    if faults:
        raise InputError(*faults)

    warnings = list(table.warnings)
    if np.median(mean_range) > _WIDEST_LOGIT_RANGE:
        warnings.append(
            f"{file}: an attribute typically spans {np.median(mean_range):.0f} units of utility, "
            "too many for logit utilities. If they were rescaled, export the raw ones."
        )
    warnings += [f"{file}: {warning}" for warning in level_code_warnings(levels.get(PRICE))]
    units = {x: own[1] for x in levels for y in attributes[x].values() if (own := split_unit(y))}
    remarks = tuple(warnings), marks, units, spellings
    return Partworths(levels, utilities, categories, category_utilities, none, weights, *remarks)


def level_code_warnings(prices: np.ndarray | None) -> list[str]:
    """Warn of prices 1, 2, 3..., which survey tools write in place of the amounts."""
    if prices is None or not np.array_equal(prices, np.arange(1, len(prices) + 1)):
        return []
    return [
        f"the price levels are 1 to {len(prices)}. If these are level codes, "
        "replace them, and those of other numeric attributes, with the real values."
    ]


def complete_numbers(table: Table, column: str, faults: list[str]) -> np.ndarray:
    """Return a column's numbers, adding a fault for any that is missing."""
    values = table.numbers(column, faults)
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
    weights = complete_numbers(table, column, faults)
    for row in np.flatnonzero(weights < 0)[:_BLANKS_LISTED]:
        faults.append(f"{table.place(row, column)}: a weight cannot be negative.")
    if not weights.any():
        faults.append(f"{table.path.name}, column {column}: every weight is zero.")
    return weights


def _sort_columns(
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
    for header in others:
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


def _are_answers(table: Table, attributes: Mapping[str, Mapping[str, str]]) -> bool:
    """Tell whether columns such as q_1 and q_2 hold what was shown or chosen, and no estimates."""
    columns = [header for own in attributes.values() for header in own]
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


def _is_quadratic(texts: Collection[str], levels: np.ndarray, worths: np.ndarray) -> bool:
    if any("=" in header for header in texts) or levels.tolist() != [1, 2]:
        return False
    slope, square = np.median(np.abs(worths), axis=0)
    return bool(0 < square < _SQUARED_TERM_RATIO * slope)


def _numeric_levels(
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


def _check_one_row_each(table: Table, column: str, faults: list[str]) -> None:
    seen: set[str] = set()
    for row, respondent in enumerate(table.texts(column)):
        if respondent in seen:
            faults.append(
                f"{table.place(row, column)}: respondent {respondent!r} already has a row."
            )
            return
        if respondent:
            seen.add(respondent)
