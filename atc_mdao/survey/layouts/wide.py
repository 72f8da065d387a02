"""Reshape a survey with one row for each task, as Apollo and Biogeme take it."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from atc_mdao.errors import InputError, listed
from atc_mdao.survey import headers
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.columns import SPELLINGS, Hints, find_roles
from atc_mdao.tables.limits import check_size
from atc_mdao.tables.numerals import is_missing, readings
from atc_mdao.tables.reader import Table, normalise

_WORD = r"(?:(?:alt|alternative|opt|option|concept|product|profile)[_.]?)?"
_NUMBER = rf"(?P<alternative>{_WORD}(?:\d+|(?<![a-z])[a-h]))"
# How a header may join an attribute and an alternative, from the surest way to the least sure.
_STYLES = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?P<attribute>.+?)[_.]{_NUMBER}",
        rf"{_NUMBER}[_.](?P<attribute>.+)",
        r"(?P<attribute>.*\D)(?P<alternative>\d+)",
        r"(?P<attribute>.+)[_.](?P<alternative>[^_.]+)",
        r"(?P<alternative>[^_.]+)[_.](?P<attribute>.+)",
        r"(?P<attribute>.+)(?P<alternative>[a-h])",
    )
)
_USUAL_ATTRIBUTES = {"price", "cost", "co", "time", "tt", *SPELLINGS["available"]}
_OF_THE_TASK = ("respondent", "task", "choice", "weight", "buy", "none")

# For each attribute, the column of each alternative.
Grid = dict[str, dict[str, str]]


def from_wide(table: Table, hints: Hints) -> tuple[Table, Hints] | None:
    """Return the long form of a table with a row for each task, or None for any other table."""
    given = {role: x for role, x in hints.columns.items() if normalise(x) in table.columns}
    roles = {role: x for role, x in find_roles(table, given).items() if role in _OF_THE_TASK}
    if "task" in roles:
        keys = [table.texts(roles[role]) for role in ("respondent", "task") if role in roles]
        if 2 * len(set(zip(*keys, strict=True))) <= len(table):
            return None
    free = [x for x in table.columns if x not in (*roles.values(), *hints.ignore)]
    answers = set(cells.plain(table, roles["choice"])) if "choice" in roles else set()
    grid = _find_grid(free, {*answers, *hints.labels})
    alternatives = list(
        dict.fromkeys(name for by_alternative in grid.values() for name in by_alternative)
    )
    flags = normalise(hints.columns.get("choice", ""))
    if "choice" not in roles and flags not in grid:
        _refuse_flags(table, grid)
        return None
    # Yes and no are the answers of a long file whose task column was not found.
    if not grid or (answers and answers <= {*cells.YES, *cells.NO} and "task" not in roles):
        return None

    check_size(table.path.name, 0, 0, len(table) * len(alternatives) * (len(grid) + len(roles)))
    if flags in grid and "none" in roles:
        grid[flags]["none"] = roles.pop("none")
        alternatives.append("none")
    shown = list(product(range(len(table)), alternatives))
    columns: dict[str, list[str]] = {}
    sources: dict[str, Mapping[str, str]] = {}
    for attribute, by_alternative in grid.items():
        texts = {name: table.texts(column) for name, column in by_alternative.items()}
        filler = _filler(attribute, texts.values())
        columns[attribute] = [
            texts[name][row] if name in by_alternative else filler for row, name in shown
        ]
        sources[attribute] = by_alternative
    # A star keeps these apart from attributes of the same names.
    named = {role: f"{role}*" for role in ("task", *roles)}
    columns[named["task"]] = [str(row + 1) for row, _ in shown]
    for role, column in roles.items():
        written = table.texts(column)
        columns[named[role]] = [written[row] for row, _ in shown]
        sources[named[role]] = dict.fromkeys(alternatives, column)
    has_flags = any(headers.squash(name) in SPELLINGS["available"] for name in grid)
    if not has_flags and "available" not in hints.columns:
        named["available"] = "available*"
        columns["available*"] = _described(table, grid, alternatives)
    columns["alternative"] = [name for _, name in shown]

    def locate(index: int, column: str | None) -> str:
        row, name = shown[index]
        return table.place(row, sources.get(column or "", {}).get(name))

    used = {column for by_alternative in grid.values() for column in by_alternative.values()}
    if unused := [column for column in free if column not in used]:
        table.warnings.append(
            f"{table.path.name}: left out, since they belong to no alternative: {listed(unused)}."
        )
    ignore = [name for name in hints.ignore if name not in table.columns]
    ignore += [named[role] for role, column in roles.items() if column in hints.ignore]
    rest = {role: x for role, x in hints.columns.items() if role not in roles}
    hints = replace(hints, columns={**named, **rest, "alternative": "alternative"}, ignore=ignore)
    return table.reshaped(columns, locate), hints


def _find_grid(columns: Sequence[str], answers: Collection[str]) -> Grid:
    """Split the headers in the style that fits the answers, and then the most columns."""
    keys = set(map(cells.alternative_key, answers))

    def merit(grid: Grid) -> tuple[bool, bool, int]:
        names = {
            cells.alternative_key(name)
            for by_alternative in grid.values()
            for name in by_alternative
        }
        usual = bool(_USUAL_ATTRIBUTES & set(grid))
        return len(names & keys) > 1, usual, sum(map(len, grid.values()))

    grids = [_grid(columns, style) for style in _STYLES]
    # In the least sure style any word that ends in a or b would belong to an alternative.
    grids[-1] = {
        name: by_alternative
        for name, by_alternative in grids[-1].items()
        if len(by_alternative) > 1
    }
    return max(grids, key=merit)


def _grid(columns: Sequence[str], style: re.Pattern[str]) -> Grid:
    parts = [(x, match) for x in columns if (match := style.fullmatch(x))]
    widths = Counter(match["attribute"] for _, match in parts)
    names = {match["alternative"] for _, match in parts if widths[match["attribute"]] > 1}
    grid: Grid = {}
    for column, match in parts:
        if match["alternative"] in names:
            grid.setdefault(normalise(match["attribute"]), {})[match["alternative"]] = column
    return grid


def _refuse_flags(table: Table, grid: Grid) -> None:
    for attribute, by_alternative in grid.items():
        if headers.squash(attribute) in headers.CHOICE and len(grid) > 1:
            raise InputError(
                f"{table.path.name}: this looks like answers, not utilities, and answers need a "
                f"row for each alternative shown. {listed(by_alternative.values())} could be "
                "tasks or alternatives. If they are alternatives, with 1 for the chosen one, "
                f"give --choice {attribute} to read the file as it is."
            )


def _described(table: Table, grid: Grid, alternatives: Sequence[str]) -> list[str]:
    """Return "0" for each row and alternative whose cells are all blank, and "1" for the rest."""
    present = []
    for name in alternatives:
        columns = [
            by_alternative[name]
            for attribute, by_alternative in grid.items()
            if name in by_alternative and headers.squash(attribute) not in headers.CHOICE
        ]
        blank = np.all([cells.blanks(cells.plain(table, x)) for x in columns], axis=0)
        # One that is never described is no purchase.
        present.append(np.ones(len(table), dtype=bool) if blank.all() else ~blank)
    return ["1" if is_shown else "0" for is_shown in np.transpose(present).flat]


def _filler(attribute: str, columns: Collection[list[str]]) -> str:
    """Return the level of an alternative that has no column for an attribute."""
    if headers.squash(attribute) in SPELLINGS["available"]:
        return "1"
    first = next((cell for column in columns for cell in column if not is_missing(cell)), "0")
    return "0" if readings(first) or first[0].isdecimal() or first.lower() in cells.YES else "None"
