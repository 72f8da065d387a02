"""Decide what each column of a choice file is for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from atc_mdao.errors import InputError, suggestion
from atc_mdao.survey import headers
from atc_mdao.survey.partworths import PRICE
from atc_mdao.tables.reader import Table, normalise

SPELLINGS = {
    "respondent": headers.RESPONDENT,
    "task": (
        "task", "taskid", "tasknumber", "choicetask", "obsid", "obsnum", "obs", "chid", "choiceid",
        "choiceset", "set", "setid", "question", "questionid", "ques", "qes", "qid", "scenario",
        "situation", "choicesituation", "idxid1", "taskno", "tasknum",
    ),
    "alternative": (
        "alternative", "alt", "altid", "alternativeid", "concept", "conceptid",
        "conceptnumber", "altnum", "idxid2",
    ),
    "choice": headers.CHOICE,
    "none": headers.NONE,
    "buy": (
        "wouldbuy", "wouldyoubuy", "wouldpurchase", "dualresponse", "buy", "purchase", "willbuy",
    ),
    "available": ("av", "avail", "available", "availability", "isavailable"),
    "weight": headers.WEIGHT,
    PRICE: (PRICE,),
}  # fmt: skip
_NEVER_ATTRIBUTES = {
    *headers.NOTES, *headers.RESPONDENT, *SPELLINGS["task"], *SPELLINGS["alternative"],
    "block", "questionnaireversion",
}  # fmt: skip
# R's dfidx writes its index as idx.chid, idx.id and idx.alt.
_INDEX_PREFIX = re.compile(r"^idx[._$](?!id\d)")
_ATTRIBUTE_NUMBER = re.compile(r"att(?:ribute)?_?\d+[_:.]+(?=[^\W\d])")


@dataclass(frozen=True)
class Hints:
    """What the user says of a file: as `fit_survey` takes it, with lists of names normalised."""

    columns: Mapping[str, str]
    ignore: Sequence[str]
    linear: Sequence[str]
    labels: Sequence[str]
    level_names: Path | None = None


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Return the column for each role in `SPELLINGS` that the table has.

    ``given`` names columns by role, and overrides the usual spellings.
    """
    if unknown := [role for role in given if role not in SPELLINGS]:
        raise InputError(
            *(f"columns: {role!r} is not one of {', '.join(SPELLINGS)}." for role in unknown)
        )
    roles = dict(zip(given, existing(table, given.values()), strict=True))
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.path.name}: one column was named for two purposes.")
    free = {
        _key(column): column
        for column in table.columns
        if column not in roles.values() and "=" not in column
    }
    for role, spellings in SPELLINGS.items():
        if role not in roles and (found := [free[key] for key in spellings if key in free]):
            roles[role] = found[0]
    # As ChoiceModelR calls it. With no task beside it, it is more likely something else.
    if "task" in roles and "y" in free:
        roles.setdefault("choice", free["y"])
    # Such as "Price ($)", "price_usd" or "Att 2 - Price".
    priced = [x for x in free.values() if _key(without_attribute_number(x)).startswith(PRICE)]
    if PRICE not in roles and len(priced) == 1:
        roles[PRICE] = priced[0]
    return roles


def attribute_columns(table: Table, roles: Mapping[str, str], ignore: Iterable[str]) -> list[str]:
    """Return the columns that describe the products."""
    taken = {*existing(table, ignore), *(roles[role] for role in roles if role != PRICE)}
    return [
        column
        for column in table.columns
        if column not in taken
        and (column == roles.get(PRICE) or _key(column) not in _NEVER_ATTRIBUTES)
    ]


def without_attribute_number(column: str) -> str:
    """Return "brand" for Sawtooth's "att_1_brand"."""
    return _ATTRIBUTE_NUMBER.sub("", column, count=1)


def _key(column: str) -> str:
    return headers.squash(_INDEX_PREFIX.sub("", column))


def existing(table: Table, names: Iterable[str]) -> list[str]:
    """Return ``names`` normalised, refusing any that is not a column."""
    columns = [normalise(name) for name in names]
    if absent := [column for column in columns if column not in table.columns]:
        raise InputError(
            *(
                f"{table.path.name}: no column {column!r}.{suggestion(column, table.columns)}"
                for column in absent
            )
        )
    return columns
