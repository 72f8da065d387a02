"""Give a design's level codes their real names and values, from a table of them."""

import re
from collections import defaultdict
from pathlib import Path

from atc_mdao.errors import InputError, listed, suggestion
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.columns import existing, without_attribute_number
from atc_mdao.tables.reader import Table, normalise, read_table

# What a .cho file, ChoiceModelR or a design without labels calls its attributes.
_UNNAMED = re.compile(r"(?:att|attr|attribute|x)_?\d+")


def with_level_names(table: Table, path: Path) -> Table:
    """Return a long form with each code replaced by its level.

    Attributes that only have numbers, such as attribute_1, take the table's names in order.
    """
    levels = _read_levels(path)
    unnamed = [column for column in table.columns if _UNNAMED.fullmatch(column)]
    column_of = {name: name for name in levels}
    if len(unnamed) == len(levels) and not set(levels) & set(table.columns):
        column_of = dict(zip(levels, unnamed, strict=True))
    hint = f" To name {listed(unnamed)}, list each of them, in order." if unnamed else ""
    faults = [
        f"{path.name}: the survey has no attribute {name!r}."
        + (suggestion(name, table.columns) or hint)
        for name, column in column_of.items()
        if column not in table.columns
    ]
    if faults:
        raise InputError(*faults)

    columns = {
        header: table.texts(header)
        for header in table.headers
        if normalise(header) not in column_of.values()
    }
    for name, column in column_of.items():
        codes = cells.plain(table, column)
        # A code of 0 that has no name is on a row that shows no product.
        void = cells.blanks(codes) | cells.among(codes, ["0", cells.NO_PURCHASE])
        unknown = ~cells.among(codes, levels[name]) & ~void
        cause = f"{path.name} has no level of {name} with this code."
        cells.report(table, unknown.nonzero()[0], column, cause, faults)
        columns[name] = [levels[name].get(code, "") for code in codes]
    if faults:
        raise InputError(*faults)

    def locate(row: int, name: str | None) -> str:
        return table.place(row, name and column_of.get(name, name))

    return table.reshaped(columns, locate)


def _read_levels(path: Path) -> dict[str, dict[str, str]]:
    """Return each attribute's levels by code. Without a column of codes they count from 1."""
    table = read_table(path, ["attribute", "code", "level"])
    attribute, level = existing(table, ["attribute", "level"])
    faults: list[str] = []
    codes = cells.ids(table, "code", faults) if "code" in table.columns else None
    levels: dict[str, dict[str, str]] = defaultdict(dict)
    for row, (written, text) in enumerate(zip(*map(table.texts, (attribute, level)), strict=True)):
        named = levels[without_attribute_number(normalise(written))]
        code = str(len(named) + 1) if codes is None else codes[row]
        if not (written and text):
            faults.append(f"{table.place(row)}: the attribute or the level is missing.")
        elif code in named:
            faults.append(f"{table.place(row, 'code')}: {written} already has the code {code}.")
        named[code] = text
    if faults or not levels:
        raise InputError(*faults or [f"{path.name}: there are no levels under the header."])
    return levels
