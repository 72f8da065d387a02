"""Read Sawtooth's .cho format, which gives each respondent's tasks as lines of numbers.

A respondent's first line has their number, the counts of extra variables, attributes and tasks,
and 0, 1 or 2 for no none option, a none option or a dual response. A line of extra variables
follows. Each task has a line with its count of concepts, a line of levels for each concept, and a
line that begins with the concept chosen: 0 if none was given, and one past the last for none.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from atc_mdao.errors import InputError
from atc_mdao.tables.limits import check_size
from atc_mdao.tables.reader import Table
from atc_mdao.tables.text import read_text

_NONE, _DUAL_RESPONSE = 1, 2
_FIRST_LINES = re.compile(r"\s*(?:\d+[ \t]+){4}[012][ \t]*\n[-\d.\s]+")
_SAMPLE_BYTES = 200


def is_cho(path: Path) -> bool:
    """Tell whether a file begins as a .cho file does, whatever its name."""
    try:
        if not path.is_file():
            return False  # What is read from a pipe is gone.
        with path.open("rb") as file:
            start = file.read(_SAMPLE_BYTES)
    except (OSError, ValueError):
        return False
    # This leaves the digits of any encoding.
    text = start.decode("ascii", "ignore").replace("\0", "").replace("\r", "\n")
    return bool(_FIRST_LINES.fullmatch(text)) or (path.suffix.lower() == ".cho" and "," not in text)


def read_cho(path: Path) -> Table:
    """Return the long form. Its attributes are called attribute_1, attribute_2 and so on."""
    lines = _Lines(path)
    rows: list[list[str]] = []
    numbers: list[int] = []
    layout = None
    while lines.remaining:
        respondent, *counts = lines.take("a respondent's five numbers", 5, whole=True)
        extras, attributes, tasks, none = map(int, counts)
        layout = layout or (attributes, none)
        if (attributes, none) != layout or none > _DUAL_RESPONSE:
            raise lines.error("the first respondent's count of attributes, and none as 0, 1 or 2")
        while extras > 0:
            extras -= len(lines.take("the respondent's extra variables"))
        for task in range(1, tasks + 1):
            for number, cells in _task(lines, attributes, none):
                rows.append([respondent, str(task), *cells])
                numbers.append(number)
        check_size(path.name, len(rows), attributes, len(rows) * attributes)
    if layout is None or not rows:
        raise InputError(f"{path.name}: this Sawtooth .cho file has no tasks.")
    headers = ["respondent", "task", "concept", "choice", "buy"]
    headers += [f"attribute_{number}" for number in range(1, layout[0] + 1)]
    columns = dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True))
    if layout[1] != _DUAL_RESPONSE:
        del columns["buy"]
    return Table(path, list(columns), list(columns.values()), numbers, point_is_usual=True)


def _task(lines: "_Lines", attributes: int, none: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each concept's line number, and its cells from ``concept`` on."""
    count, *depth = lines.take("a task's count of concepts, and 1", whole=True)
    if not depth:
        raise lines.error("a count of concepts, and 1. Allocations, as in .chs, cannot be fitted")
    concepts = {}
    for concept in range(1, int(count) + 1):
        levels = lines.take(f"a concept's {attributes} levels", attributes)
        concepts[str(concept)] = lines.number, levels
    if none == _NONE:
        concepts["None"] = lines.number + 1, [""] * attributes
    chosen, *rest = lines.take("the concept chosen")
    if not (chosen.isdecimal() and len(chosen) < 10 and int(chosen) <= len(concepts)):
        raise lines.error(f"the concept chosen, from 0 to {len(concepts)}")
    buy = rest[1] if none == _DUAL_RESPONSE and rest[1:] else ""
    for position, (name, (number, levels)) in enumerate(concepts.items(), start=1):
        flag = str(int(position == int(chosen))) if int(chosen) else ""
        yield number, [name, flag, buy, *levels]


class _Lines:
    """The lines of a file that are not blank, taken in turn. ``number`` is the last one's."""

    def __init__(self, path: Path) -> None:
        numbered = enumerate(read_text(path).split("\n"), start=1)
        self.remaining = [(number, line) for number, line in numbered if line.strip()][::-1]
        self.file = path.name
        self.number = 0

    def take(self, expected: str, count: int | None = None, whole: bool = False) -> list[str]:
        """Return the next line's cells, refusing any other count of them."""
        if not self.remaining:
            raise self.error(f"{expected} after this line. The file may be cut short")
        self.number, line = self.remaining.pop()
        cells = line.split()
        are_whole = all(cell.isdecimal() and len(cell) < 20 for cell in cells)
        if count not in (None, len(cells)) or (whole and not are_whole):
            raise self.error(expected)
        return cells

    def error(self, expected: str) -> InputError:
        place = f"{self.file}, line {self.number}"
        return InputError(f"{place}: in a Sawtooth .cho file, expected {expected}.")
