"""Read a long-format choice survey: one row for each alternative that was shown."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from atc_mdao.errors import InputError
from atc_mdao.survey import headers
from atc_mdao.survey.columns import attribute_columns
from atc_mdao.survey.partworths import PRICE, read_weights
from atc_mdao.tables.numerals import is_missing, readings
from atc_mdao.tables.reader import Table

_LISTED = 5
_YES = ("1", "true", "t", "yes", "y", "x")
_NO = ("0", "false", "f", "no", "n", "")


@dataclass(frozen=True)
class Attribute:
    """An attribute's levels, and which of them each row shows (-1 for no purchase)."""

    name: str
    levels: tuple[float | str, ...]
    shown: np.ndarray

    @property
    def numeric(self) -> bool:
        return not isinstance(self.levels[0], str)


@dataclass(frozen=True)
class Choices:
    """A checked survey.

    Attributes
    ----------
    task, chosen, is_none
        For each row: its task, counted from 0, and whether it was chosen or is no purchase.
    respondent
        For each task: who answered it, counted from 0.
    order
        For each task: a key that sorts a respondent's tasks as they were asked.
    weights
        For each respondent, or None if they count equally.
    """

    file: str
    attributes: tuple[Attribute, ...]
    task: np.ndarray
    chosen: np.ndarray
    is_none: np.ndarray
    respondent: np.ndarray
    order: np.ndarray
    weights: np.ndarray | None


def choices_from(table: Table, roles: Mapping[str, str], ignore: Iterable[str] = ()) -> Choices:
    """Interpret a table as choices, reporting all the faults that can be found at once."""
    file, roles, ignore = table.path.name, dict(roles), list(ignore)
    if absent := [role for role in ("task", "choice") if role not in roles]:
        raise InputError(
            *(
                f"{file}: no {role} column among {', '.join(table.headers[:30])}. Name it with "
                f"--{role}. The file needs one row for each alternative shown."
                for role in absent
            )
        )
    if not len(table):
        raise InputError(f"{file}: there are no choices under the header.")

    faults: list[str] = []
    task_labels = _labels(table, roles["task"], faults)
    people = _labels(table, roles["respondent"], faults) if "respondent" in roles else task_labels
    if faults:
        raise InputError(*faults)
    person, task = _codes(people), _codes(zip(people, task_labels, strict=True))
    first_rows = np.unique(task, return_index=True)[1]
    chosen = _read_chosen(table, roles, task, faults)
    if not faults:
        _check_tasks(table, roles, task, chosen, faults)

    if "weight" in roles and _describes_products(table, roles["weight"], task):
        del roles["weight"]
    columns = attribute_columns(table, roles, ignore)
    if not columns:
        raise InputError(*faults, f"{file}: no column is left to describe the products.")
    if roles.get(PRICE, PRICE) != PRICE and PRICE in columns:
        faults.append(f"{file}: both {roles[PRICE]!r} and 'price' would be the price. Ignore one.")
    weights = None
    if "weight" in roles and roles["weight"] not in ignore:
        weights = _respondent_weights(table, roles["weight"], person, faults)
    is_none = _find_none(table, roles, columns, task, faults)
    if is_none.all():
        raise InputError(*faults, f"{file}: every row is a no-purchase alternative.")
    attributes = tuple(
        _read_attribute(table, column, column == roles.get(PRICE), is_none, faults)
        for column in columns
    )
    if faults:
        raise InputError(*faults)
    labels = [task_labels[row] for row in first_rows]
    numbered = all(label.isdecimal() and len(label) < 16 for label in labels)
    order = np.array(labels, dtype=float) if numbered else first_rows
    return Choices(file, attributes, task, chosen, is_none, person[first_rows], order, weights)


def _codes(labels: Iterable[Hashable]) -> np.ndarray:
    """Number distinct labels in order of first appearance."""
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(label, len(codes)) for label in labels])


def _report(
    table: Table, rows: Iterable[int], column: str | None, cause: str, faults: list[str]
) -> None:
    rows = list(rows)
    faults += [f"{table.place(row, column)}: {cause}" for row in rows[:_LISTED]]
    if len(rows) > _LISTED:
        faults[-1] += f" The same holds in {len(rows) - _LISTED} more places."


def _plain(table: Table, column: str) -> list[str]:
    """Return a column in lower case, with a whole number such as 1.0 spelled 1."""
    texts = table.texts(column)
    spelled = {text: text.casefold() for text in set(texts)}
    for text in spelled:
        whole, mark, zeros = text.replace(",", ".").partition(".")
        # Three zeros may be thousands, and 1.000 is not 1 then.
        if mark and whole.isdecimal() and not zeros.strip("0") and len(zeros) != 3:
            spelled[text] = whole
    return [spelled[text] for text in texts]


def _labels(table: Table, column: str, faults: list[str]) -> list[str]:
    labels = _plain(table, column)
    blank = (row for row, label in enumerate(labels) if is_missing(label))
    _report(table, blank, column, "the id is missing.", faults)
    return labels


def _flags(table: Table, column: str, faults: list[str]) -> np.ndarray:
    cells = np.array(_plain(table, column), dtype=object)
    yes = np.isin(cells, _YES)
    _report(table, np.flatnonzero(~yes & ~np.isin(cells, _NO)), column, "expected 0 or 1.", faults)
    return yes


def _read_chosen(
    table: Table, roles: Mapping[str, str], task: np.ndarray, faults: list[str]
) -> np.ndarray:
    answers = _plain(table, roles["choice"])
    # Some tools repeat the chosen alternative's label on each row of a task.
    if "alternative" in roles and len(set(answers)) > 1 and _constant_in_tasks(answers, task):
        labels = _plain(table, roles["alternative"])
        return np.array([answer == label for answer, label in zip(answers, labels, strict=True)])
    return _flags(table, roles["choice"], faults)


def _constant_in_tasks(cells: list[str], task: np.ndarray) -> bool:
    return len(set(zip(task.tolist(), cells, strict=True))) == task.max() + 1


def _describes_products(table: Table, column: str, task: np.ndarray) -> bool:
    """Tell a product's weight, which differs within most tasks, from a respondent's."""
    pairs = {pair for pair in zip(task.tolist(), table.texts(column), strict=True) if pair[1]}
    return len(pairs) > 1.25 * (task.max() + 1)


def _check_tasks(
    table: Table, roles: Mapping[str, str], task: np.ndarray, chosen: np.ndarray, faults: list[str]
) -> None:
    first_rows = np.unique(task, return_index=True)[1]
    picks, sizes = np.bincount(task, chosen), np.bincount(task)
    unnamed = "" if "respondent" in roles else " If task numbers repeat, give --respondent."
    no_choice = "has no chosen alternative. If nothing was bought, add a no-purchase row."
    for wrong, cause in (
        (picks == 0, no_choice),
        (picks > 1, f"has more than one chosen alternative.{unnamed}"),
        ((sizes == 1) & (picks == 1), "has only one alternative."),
    ):
        _report(table, first_rows[wrong], None, f"the task that starts here {cause}", faults)
    if "alternative" in roles and not faults:
        pairs = _codes(zip(task.tolist(), _plain(table, roles["alternative"]), strict=True))
        repeats = np.setdiff1d(np.arange(len(task)), np.unique(pairs, return_index=True)[1])
        _report(table, repeats, roles["alternative"], "the task has this one already.", faults)


def _respondent_weights(
    table: Table, column: str, person: np.ndarray, faults: list[str]
) -> np.ndarray:
    by_row = read_weights(table, column, faults)
    weights = by_row[np.unique(person, return_index=True)[1]]
    differing = np.flatnonzero(np.abs(by_row - weights[person]) > 0)
    _report(table, differing, column, "the respondent had another weight above.", faults)
    return weights


def _find_none(
    table: Table, roles: Mapping[str, str], columns: list[str], task: np.ndarray, faults: list[str]
) -> np.ndarray:
    """Mark the no-purchase rows: flagged, labelled as such, or describing no product."""
    if "none" in roles:
        is_none = _flags(table, roles["none"], faults)
    else:
        labels = table.texts(roles["alternative"]) if "alternative" in roles else [""] * len(task)
        names = {label for label in set(labels) if headers.squash(label) in headers.NONE}
        is_none = np.array([label in names for label in labels])
    if "none" not in roles and not is_none.any():
        void = {column: _void_cells(table.texts(column)) for column in columns}
        empty = np.all(list(void.values()), axis=0)
        # A product of base levels is all zeros too, but is neither in every task nor alone free.
        alone_free = np.array_equal(void.get(roles.get(PRICE, ""), []), empty)
        counts = np.bincount(task, empty)
        if (counts == 1).all() or (alone_free and counts.max() == 1 and len(columns) > 1):
            is_none = empty
    repeated = np.flatnonzero(is_none & (np.bincount(task, is_none)[task] > 1))
    _report(table, repeated, None, "the task has two no-purchase alternatives.", faults)
    return is_none


def _void_cells(cells: list[str]) -> np.ndarray:
    void = {
        cell
        for cell in set(cells)
        if is_missing(cell) or headers.squash(cell) in headers.NONE or 0 in readings(cell).values()
    }
    return np.array([cell in void for cell in cells])


def _read_attribute(
    table: Table, column: str, is_price: bool, is_none: np.ndarray, faults: list[str]
) -> Attribute:
    name = PRICE if is_price else column.replace("=", "_")
    rows = np.flatnonzero(~is_none)
    everything = table.texts(column)
    cells = [everything[row] for row in rows]
    distinct = list(dict.fromkeys(cells))
    # "None" can be a category, as for a warranty.
    present = [cell for cell in distinct if cell.lower() == "none" or not is_missing(cell)]
    bare = dict(zip(present, headers.without_unit(present), strict=True))
    words = {cell for cell in present if not readings(bare[cell])}
    # A few words among numbers are slips, not categories.
    numeric = is_price or 50 * sum(cell in words for cell in cells) < len(cells)
    gaps = {cell for cell in distinct if is_missing(cell) and (numeric or cell not in bare)}
    missing = (row for row in rows.tolist() if everything[row] in gaps)
    _report(table, missing, column, "the product's level is missing.", faults)

    shown = np.full(len(table), -1)
    if numeric:
        cleaned = [
            "" if none else bare.get(cell, cell)
            for cell, none in zip(everything, is_none, strict=True)
        ]
        values = table.numbers(column, faults, cleaned)[rows]
        levels, shown[rows] = np.unique(values, return_inverse=True)
        return Attribute(name, tuple(levels.tolist()), shown)
    spellings = {cell.casefold(): cell for cell in reversed(present)}
    index = {key: number for number, key in enumerate(sorted(spellings))}
    shown[rows] = [index.get(cell.casefold(), -1) for cell in cells]
    return Attribute(name, tuple(spellings[key] for key in index), shown)
