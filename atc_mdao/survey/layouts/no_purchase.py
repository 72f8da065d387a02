"""Find the answer of buying nothing: as a row, as a follow-up question, or with no row at all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atc_mdao.survey import headers
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.cells import NO, NO_PURCHASE, YES, among
from atc_mdao.survey.levels import split_unit
from atc_mdao.survey.partworths import PRICE
from atc_mdao.tables.numerals import is_error, is_missing, readings
from atc_mdao.tables.reader import Table

# Sawtooth and SPSS write 1 for yes and 2 for no.
_NO = (*NO, "2")


@dataclass(frozen=True)
class Recoded:
    """A survey's rows once no purchase has its own.

    Attributes
    ----------
    source
        The row of the file, or -1 for an added one.
    task
        Twice the file's task, plus one for the forced choice of a dual response.
    """

    source: np.ndarray
    task: np.ndarray
    chosen: np.ndarray


def void_cells(table: Table, column: str) -> np.ndarray:
    """Mark the cells that describe no product: blank, zero, or a word for no purchase."""
    written = cells.plain(table, column)
    void = (
        cell
        for cell in set(written)
        if is_missing(cell)
        or is_error(cell)
        or headers.squash(cell) in headers.NONE
        or 0 in readings(cell.upper()).values()
        or 0 in readings((split_unit(cell) or [cell])[0]).values()
    )
    return among(written, void)


def find_rows(
    table: Table,
    roles: Mapping[str, str],
    columns: Sequence[str],
    task: np.ndarray,
    alternative: np.ndarray,
) -> np.ndarray:
    """Mark the rows that are labelled as no purchase, or that describe no product."""
    if (labelled := np.asarray(alternative == NO_PURCHASE)).any() or not columns:
        return labelled
    void = {column: void_cells(table, column) for column in columns}
    filled = np.sum([~is_void for is_void in void.values()], axis=0)
    candidates = [(filled == 0, len(columns))]
    # Such a row may have a constant of its own, which no other row has.
    for column, is_void in void.items():
        is_alone = len(columns) > 1 and column != roles.get(PRICE) and (filled[~is_void] == 1).all()
        if is_alone and set(cells.plain(table, column)[~is_void]) <= set(YES):
            candidates.append((~is_void, len(columns) - 1))
    for empty, width in candidates:
        # A product of base levels is all zeros too, but is neither in every task nor alone free.
        alone_free = np.array_equal(void.get(roles.get(PRICE, ""), []), empty)
        counts = np.bincount(task, empty)
        if (counts == 1).all() or (alone_free and counts.max() == 1 and width > 1):
            return np.asarray(empty)
    return np.zeros(len(task), dtype=bool)


def is_constant_of(table: Table, column: str, is_none: np.ndarray) -> bool:
    """Tell whether a column only tells the no-purchase rows from the rest."""
    written = cells.plain(table, column)
    yes = among(written, YES)
    marks = np.array_equal(yes, is_none) or np.array_equal(yes, ~is_none)
    return bool(is_none.any() and marks and void_cells(table, column)[~yes].all())


def is_follow_up(yes: np.ndarray, task: np.ndarray, chosen: np.ndarray) -> bool:
    """Tell whether flags belong to whole tasks: on all their rows, the first or the chosen."""
    on_first = not yes[cells.positions(task) > 1].any()
    return cells.follows_from(yes, task) or on_first or not (yes & ~chosen).any()


def answers_would_buy(table: Table, column: str, task: np.ndarray, chosen: np.ndarray) -> bool:
    """Tell whether a column holds a yes or a no for each task, and so no attribute."""
    written = cells.plain(table, column)
    yes = among(written, YES)
    others = ~yes & ~among(written, _NO) & ~cells.blanks(written)
    if not cells.are_slips(others.sum(), len(task)):
        return False
    sizes, counts = np.bincount(task), np.bincount(task, yes)
    mixed = ((counts > 0) & (counts < sizes)).sum()
    return cells.are_slips(mixed, len(sizes)) or is_follow_up(yes, task, chosen)


def read_would_buy(
    table: Table, column: str, task: np.ndarray, chosen: np.ndarray, faults: list[str]
) -> np.ndarray:
    """Return for each task whether the respondent would buy what they chose."""
    written = cells.plain(table, column)
    yes, blank = among(written, YES), cells.blanks(written)
    no = among(written, NO if "0" in set(written) else _NO) & ~blank
    first, buys = cells.first_rows(task), np.bincount(task, yes) > 0
    cells.report(table, np.flatnonzero(~yes & ~no & ~blank), column, "expected 0 or 1.", faults)
    if no.any():
        unanswered = np.bincount(task, ~blank) == 0
        cells.report(table, first[unanswered], column, "the answer is missing.", faults)
    if not faults and not is_follow_up(yes, task, chosen):
        differing = np.flatnonzero(yes != yes[first][task])
        cells.report(table, differing, column, "the task's first row has another answer.", faults)
    return buys


def flags_a_follow_up(
    flagged: np.ndarray, void: np.ndarray, task: np.ndarray, chosen: np.ndarray
) -> bool:
    """Tell whether a none column marks products that were chosen but would not be bought."""
    sizes, counts = np.bincount(task), np.bincount(task, flagged)
    if flagged.sum() < 2 or counts.all() or void[flagged].any():
        return False
    # A row that is there only when it is chosen makes its task one longer.
    extra_rows = sizes[counts > 0].mean() - sizes[counts == 0].mean()
    on_chosen = not (flagged & ~chosen).any() and round(extra_rows) < 1
    return on_chosen or (sizes.min() > 1 and cells.follows_from(flagged, task))


def add_rows(
    task: np.ndarray, chosen: np.ndarray, is_none: np.ndarray, declined: np.ndarray, dual: bool
) -> Recoded:
    """Give each task a no-purchase row, which is chosen in those that were ``declined``.

    In a ``dual`` response a product was chosen even so. That is one more task, without no
    purchase.
    """
    products = np.flatnonzero(~is_none)
    forced = products[declined[task[products]]] if dual else products[:0]
    return Recoded(
        np.concatenate([products, np.full(len(declined), -1), forced]),
        np.concatenate([2 * task[products], 2 * np.arange(len(declined)), 2 * task[forced] + 1]),
        np.concatenate([chosen[products] & ~declined[task[products]], declined, chosen[forced]]),
    )
