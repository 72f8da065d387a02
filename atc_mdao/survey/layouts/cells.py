"""Read a choice file's ids, flags and labels, and report the cells that are wrong."""

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

from atc_mdao.survey import headers
from atc_mdao.tables.numerals import error_cause, is_error, is_missing
from atc_mdao.tables.reader import Table

YES = ("1", "true", "t", "yes", "y", "x")
NO = ("0", "false", "f", "no", "n", "")
NO_PURCHASE = "none"
# Enough to show a pattern; one more line counts the rest.
_LISTED = 5
# What fewer cells than this hold is taken for a slip, and not for a convention of the file.
_SLIP_SHARE = 0.02
_NUMBERED = re.compile(
    r"(?:(?:alt|alternative|opt|option|concept|product|profile|choice|card|offer|package)[ _.-]*"
    r"|[a-z](?=\d))?(\d{1,9}|[a-h])"
)
_WITH_EXPONENT = re.compile(r"[0-9](?:\.[0-9]*)?e\+0?[0-9]")
_PLACES = {"first": "1", "second": "2", "third": "3", "fourth": "4"}


def are_slips(count: float, among: float) -> bool:
    """Tell whether so few cells are better taken for mistakes than for a convention."""
    return count <= max(1, _SLIP_SHARE * among)


def is_whole(cell: str) -> bool:
    """Tell whether a cell is a whole number that a float holds exactly."""
    return cell.isdecimal() and len(cell) <= sys.float_info.dig


def codes(labels: Iterable[Hashable]) -> np.ndarray:
    """Number distinct labels in order of first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=int)


def first_rows(group: np.ndarray) -> np.ndarray:
    """Return the first row of each group, where ``group`` is as `codes` gives it."""
    return np.unique(group, return_index=True)[1]


def positions(group: np.ndarray) -> np.ndarray:
    """Return each row's place in its group, counted from 1."""
    order = np.argsort(group, kind="stable")
    places = np.empty_like(group)
    places[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order]) + 1
    return places


def follows_from(values: np.ndarray, group: np.ndarray) -> bool:
    """Tell whether ``values`` are the same throughout each group."""
    _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
    return bool((values == values[first][inverse]).all())


def report(
    table: Table, rows: Iterable[int], column: str | None, cause: str, faults: list[str]
) -> None:
    """Add a fault for the first few of ``rows``."""
    rows = list(rows)
    texts = table.texts(column) if rows and column else None
    for row in rows[:_LISTED]:
        reason = error_cause(texts[row]) if texts and is_error(texts[row]) else cause
        faults.append(f"{table.place(row, column)}: {reason}")
    if len(rows) > _LISTED:
        faults[-1] += f" The same holds in {len(rows) - _LISTED} more places."


def plain(table: Table, column: str) -> np.ndarray:
    """Return a column in lower case, with a whole number such as 1.0 or 01 spelled 1."""
    texts = table.texts(column)
    spelled = {text: unicodedata.normalize("NFKC", text).casefold() for text in set(texts)}
    for text, cell in spelled.items():
        whole, mark, zeros = cell.replace(",", ".").partition(".")
        # Three zeros may be thousands, and 1.000 is not 1 then.
        if cell.isdecimal():
            spelled[text] = cell.lstrip("0") or "0"
        elif mark and whole.isdecimal() and not zeros.strip("0") and len(zeros) != 3:
            spelled[text] = whole
        elif _WITH_EXPONENT.fullmatch(cell) and float(cell).is_integer():
            spelled[text] = str(int(float(cell)))
    return np.array([spelled[text] for text in texts], dtype=object)


def among(cells: np.ndarray, words: Iterable[str]) -> np.ndarray:
    """Mark the cells that are one of ``words``."""
    known = set(words)
    return np.array([cell in known for cell in cells], dtype=bool)


def blanks(cells: np.ndarray) -> np.ndarray:
    """Mark the cells that are missing. "none" is an answer, and so is not."""
    return among(cells, (cell for cell in set(cells) if cell != NO_PURCHASE and is_missing(cell)))


def ids(table: Table, column: str, faults: list[str]) -> np.ndarray:
    """Return a column of ids, adding a fault for any that is missing."""
    cells = plain(table, column)
    missing = among(cells, (cell for cell in set(cells) if is_missing(cell) or is_error(cell)))
    report(table, np.flatnonzero(missing), column, "the id is missing.", faults)
    counts = Counter(cells[~missing])
    odd = [cell for cell in counts if not is_whole(cell)]
    if len(odd) == 1 and counts[odd[0]] == 1 and 2 * len(counts) <= len(cells):
        cause = f"{odd[0]!r} is not a number, as the other ids are, so it looks mistyped."
        report(table, np.flatnonzero(cells == odd[0]), column, cause, faults)
    return cells


def flags(table: Table, column: str, faults: list[str]) -> np.ndarray:
    """Return a column of yes and no, adding a fault for anything else."""
    cells = plain(table, column)
    report(table, np.flatnonzero(~among(cells, YES + NO)), column, "expected 0 or 1.", faults)
    return among(cells, YES)


def alternative_key(label: str) -> str:
    """Return "2" for a label such as "Option 2" or "B", "none" for no purchase, or the name."""
    label = label.casefold()
    if headers.squash(label) in headers.NONE:
        return NO_PURCHASE
    if not (match := _NUMBERED.fullmatch(label)):
        return _PLACES.get(label, label)
    return str(int(match[1]) if match[1].isdecimal() else ord(match[1]) - ord("a") + 1)
