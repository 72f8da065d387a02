"""Read which alternative was chosen in each task, however the file says it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atc_mdao.errors import InputError, listed
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.cells import NO, NO_PURCHASE, YES, among, are_slips
from atc_mdao.tables.reader import Table


@dataclass(frozen=True)
class Answers:
    """For each row, whether it was ``chosen``; for each task, whether it was ``skipped``."""

    chosen: np.ndarray
    skipped: np.ndarray
    # For each task: the answer is no purchase, for which it has no row.
    declined: np.ndarray


def alternatives_of(
    table: Table, roles: Mapping[str, str], task: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """Return each row's alternative: its number or its name. ``names`` are of 1, 2 and so on."""
    if "alternative" not in roles:
        return _keys(cells.positions(task).astype(str).astype(object), names)
    labels = cells.plain(table, roles["alternative"])
    keys = _keys(labels, names)
    # A1 and B1 are two alternatives, though each would be number 1 alone.
    products = keys != NO_PURCHASE
    if len(set(keys[products])) < len(set(labels[products])):
        return np.where(products, labels, NO_PURCHASE)
    return keys


def read_answers(
    table: Table,
    column: str,
    task: np.ndarray,
    alternative: np.ndarray,
    names: Sequence[str],
    faults: list[str],
) -> Answers:
    """Read a column that flags the chosen rows, or that names each task's chosen alternative."""
    written, first = cells.plain(table, column), cells.first_rows(task)
    blank, sizes = cells.blanks(written), np.bincount(task)
    marked = ~among(written, NO) & ~blank
    differs = written != written[first][task]
    varied = np.bincount(task, differs) > 0
    beyond_flags = marked & ~among(written, YES)

    if len(set(written)) > 1 and (marked[first] & ~varied & (sizes > 1)).sum() > varied.sum():
        cause = "the task's first row has another answer."
        cells.report(table, np.flatnonzero(differs), column, cause, faults)
        return _by_name(table, column, task, alternative, first, names, faults)
    if not are_slips(beyond_flags.sum(), len(sizes)):
        # The chosen alternative's number stands once: on the task's first row, or on its own.
        rows = np.flatnonzero(marked)
        on_own = np.array_equal(_keys(written[rows], names), alternative[rows])
        if (on_own or np.isin(rows, first).all()) and np.bincount(task, marked).max() == 1:
            first[task[rows]] = rows
            return _by_name(table, column, task, alternative, first, names, faults)
        if not are_slips(beyond_flags.sum(), len(task)):
            raise InputError(
                f"{_place(table, column)}: expected 0 or 1, or the chosen "
                f"alternative, but it holds {listed(sorted(set(written[marked])))}. If these are "
                "ranks, ratings or shares, write 1 for each task's best and 0 for the rest."
            )

    # Where the file writes its zeros, a task that has none was not answered.
    skipped = (np.bincount(task, blank) == sizes) & (~marked & ~blank).any()
    cells.report(table, np.flatnonzero(beyond_flags), column, "expected 0 or 1.", faults)
    unchosen = (np.bincount(task, marked) == 0) & ~skipped
    return Answers(marked, skipped, unchosen & (not are_slips(unchosen.sum(), len(sizes))))


def _place(table: Table, column: str) -> str:
    """Name a whole column, without the star that a reshaped layout gives it."""
    return f"{table.path.name}, column {column.removesuffix('*')}"


def _keys(labels: np.ndarray, names: Sequence[str]) -> np.ndarray:
    named = {str(number): cells.alternative_key(name) for number, name in enumerate(names, 1)}
    keys = {label: cells.alternative_key(label) for label in set(labels)}
    return np.array([named.get(keys[label], keys[label]) for label in labels], dtype=object)


def _by_name(
    table: Table,
    column: str,
    task: np.ndarray,
    alternative: np.ndarray,
    rows: np.ndarray,
    names: Sequence[str],
    faults: list[str],
) -> Answers:
    """Match each task's answer, which stands in one of ``rows``, to an alternative."""
    written = cells.plain(table, column)[rows]
    answer, skipped = _keys(written, names), cells.blanks(written)
    chosen = (answer[task] == alternative) | (written[task] == alternative)
    unmatched = (np.bincount(task, chosen) == 0) & ~skipped
    products = [name for name in dict.fromkeys(alternative) if name != NO_PURCHASE]
    if not chosen.any() and not names and any(map(str.isdecimal, answer)):
        raise InputError(
            f"{_place(table, column)}: the answers are numbers, and the alternatives "
            f"are {listed(products)}. The file does not say which is number 1, and the order of "
            "its columns may be another. Look that up in the survey's codebook, and give the "
            "names in the order of their numbers: --labels FIRST,SECOND,..."
        )

    declined = unmatched & (answer == NO_PURCHASE)
    if not declined.any() and NO_PURCHASE not in set(alternative):
        # Tools write no purchase as 0, or as the number after the last alternative's.
        for code in {"0", str(len(products) + 1)} - set(products):
            if (answer == code).sum() > max(1, declined.sum()):
                declined = unmatched & (answer == code)
        if "0" in set(answer[declined]) and not set(products) <= set(answer):
            raise InputError(
                f"{_place(table, column)}: 0 may be no purchase, or the answers may "
                "count from 0 while the alternatives count from 1. Write None for no purchase, "
                "and number the two alike."
            )
    cause = "the answer is none of the task's alternatives. For no purchase, write None."
    cells.report(table, rows[unmatched & ~declined], column, cause, faults)
    return Answers(chosen & ~skipped[task], skipped, declined)
