"""Read and write part-worth files: this package's own, and other tools' utility exports."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from atc_mdao.errors import InputError, suggestion
from atc_mdao.survey import headers
from atc_mdao.survey.headers import PRICE
from atc_mdao.survey.levels import split_unit, without_unit
from atc_mdao.survey.partworth_columns import (
    are_answers,
    check_one_row_each,
    complete_numbers,
    is_quadratic,
    numeric_levels,
    read_weights,
    sort_columns,
)
from atc_mdao.survey.resamples import FitRecord, Rows, read_record, record_bytes, record_path
from atc_mdao.tables import currencies
from atc_mdao.tables.numerals import currency_of
from atc_mdao.tables.reader import Table, normalise, read_table
from atc_mdao.tables.writer import replace_file, write_table

# Zero-centred diffs make each respondent's ranges average 100, to within the export's rounding.
_DIFFS_RANGE, _DIFFS_ROUNDING, _DIFFS_SHARE = 100, 1, 0.9
# Odds of e to this power are certainty many times over.
_WIDEST_LOGIT_RANGE = 25
# A fit has at most so many classes, and their shares add to 1 or, in other tools, to 100.
MAX_CLASSES = 20
_SHARE_ROUNDING = 0.02
# So many standard errors of a correlation never come by chance.
_MIRRORED = 5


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
    ids
        Each row's respondent as written, or nothing if the rows have no ids.
    record
        What the fit knows of its sample, if these were fitted here.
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
    ids: tuple[str, ...] = ()
    record: FitRecord | None = field(default=None, repr=False)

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

    def matrix(self) -> np.ndarray:
        """Return the utilities, shaped (rows, columns), in the order of `columns`."""
        return np.column_stack(list(self.columns().values()))

    def moments(self) -> np.ndarray:
        """Return each column's mean and standard deviation, shaped (columns, 2)."""
        matrix = self.matrix()
        mean = np.average(matrix, axis=0, weights=self.weights)
        variance = np.average((matrix - mean) ** 2, axis=0, weights=self.weights)
        return np.column_stack([mean, np.sqrt(variance)])

    def with_rows(self, matrix: np.ndarray, weights: np.ndarray) -> "Partworths":
        """Return the same levels with the utilities of other people, given as by `matrix`."""
        none = None if self.none is None else matrix[:, 0]
        start = int(none is not None)
        blocks = {}
        for name, levels in (*self.levels.items(), *self.categories.items()):
            blocks[name] = matrix[:, start : start + len(levels)]
            start += len(levels)
        return replace(
            self,
            utilities={name: blocks[name] for name in self.levels},
            category_utilities={name: blocks[name] for name in self.categories},
            none=none,
            weights=weights,
            ids=(),
        )

    @property
    def rows(self) -> Rows:
        """What the rows stand for: as the fit says or, with no record of it, as they look."""
        if self.record:
            return self.record.rows
        total = 0 if self.weights is None else self.weights.sum()
        are_shares = np.isclose(total, [1, 100], rtol=_SHARE_ROUNDING).any()
        if len(self) == 1 or (len(self) <= MAX_CLASSES and are_shares):
            return Rows.CLASSES
        return Rows.DRAWS if _are_mirrored(self.matrix()) else Rows.RESPONDENTS

    @property
    def sample_size(self) -> int | None:
        """The number of people who answered, if it is known."""
        if self.record:
            return self.record.sample_size
        return len(self) if self.rows is Rows.RESPONDENTS else None

    @property
    def description(self) -> str:
        """The rows in words, such as "3 classes fitted to 40 respondents"."""
        if self.rows is Rows.RESPONDENTS:
            return f"{len(self):,} respondents"
        kind = "simulated buyers" if self.rows is Rows.DRAWS else "classes"
        rows = f"{len(self):,} {kind}" if len(self) > 1 else "one taste"
        return f"{rows} fitted to {self.sample_size:,} respondents" if self.record else rows


def _are_mirrored(matrix: np.ndarray) -> bool:
    """Tell whether rows come in opposite pairs, as simulated buyers do and people never."""
    pairs = len(matrix) // 2
    first, second = matrix[: 2 * pairs : 2], matrix[1::2]
    covariance = ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).mean(axis=0)
    return bool((covariance < -_MIRRORED * matrix.var(axis=0) / np.sqrt(pairs)).any())


def level_header(attribute: str, level: float | str) -> str:
    """Return ``attribute=level``."""
    text = level if isinstance(level, str) else repr(float(level) + 0.0).removesuffix(".0")
    return f"{attribute}={text}"


def write_partworths(path: str | Path, partworths: Partworths) -> None:
    """Write a ``partworths.csv`` for a case, and beside it any record of the fit."""
    columns = {name: values.round(6) + 0.0 for name, values in partworths.columns().items()}
    if partworths.weights is not None:
        columns = {"weight": partworths.weights, **columns}
    rows = np.column_stack(list(columns.values())).tolist()
    ids = partworths.ids or range(1, len(rows) + 1)
    write_table(
        path, ["respondent", *columns], ([i, *row] for i, row in zip(ids, rows, strict=True))
    )
    if partworths.record:
        replace_file(record_path(Path(path)), record_bytes(partworths.record, partworths.moments()))
    else:
        record_path(Path(path)).unlink(missing_ok=True)


def read_partworths(path: str | Path, categorical: Collection[str] = ()) -> Partworths:
    """Read a table with a row for each respondent and a column for each attribute level.

    The attributes in ``categorical`` keep levels such as "12 oz" as names.

    Raises
    ------
    InputError
        With every fault found.
    """
    table = read_table(path, ["respondent", "id", "none", "weight", "rlh"])
    partworths = partworths_from(table, categorical=categorical)
    if not (beside := record_path(Path(path))).is_file():
        return partworths
    try:
        return replace(partworths, record=read_record(beside, partworths.moments()))
    except ValueError as error:
        warning = f"{beside.name} is not used, since {error}. Fit the survey again, or delete it."
        return replace(partworths, warnings=(*partworths.warnings, warning))


def looks_like_partworths(table: Table) -> bool:
    """Tell whether a table has a fit column, or more columns for levels than unknown ones."""
    unknown: list[str] = []
    attributes = sort_columns(table, (), unknown)[1]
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
    roles, attributes = sort_columns(table, ignore, faults)
    if are_answers(table, attributes):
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
        numbers = numeric_levels(table, name, texts, name in categorical, faults)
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
        check_one_row_each(table, roles["respondent"], faults)

    marks = {
        mark: f"{file}, column {header}"
        for header, level in reversed(attributes.get(PRICE, {}).items())
        if (mark := currency_of(without_unit([level], is_price=True)[0]))
    }
    currencies.settle(marks.items(), faults)
    if faults:
        raise InputError(*faults)

    if PRICE in levels and is_quadratic(attributes[PRICE], levels[PRICE], utilities[PRICE]):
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
    units = {
        name: quantity[1]
        for name in levels
        for level in attributes[name].values()
        if (quantity := split_unit(level))
    }
    return Partworths(
        levels,
        utilities,
        categories,
        category_utilities,
        none,
        weights,
        warnings=tuple(warnings),
        currencies=marks,
        units=units,
        spellings=spellings,
        ids=tuple(table.texts(roles["respondent"])) if "respondent" in roles else (),
    )


def level_code_warnings(prices: np.ndarray | None) -> list[str]:
    """Warn of prices 1, 2, 3..., which survey tools write in place of the amounts."""
    if prices is None or not np.array_equal(prices, np.arange(1, len(prices) + 1)):
        return []
    return [
        f"the price levels are 1 to {len(prices)}. If these are level codes, replace them, and "
        "those of other attributes, with the real values, or fit the choices with --level-names."
    ]
