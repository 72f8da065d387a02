"""Attributes that a survey gives as a 0/1 column for each level, such as brands."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.errors import InputError, listed, suggestion
from atc_mdao.survey.choices import Attribute, Choices
from atc_mdao.tables.reader import normalise

# The level of a product that has none of the flags.
_OTHER = "other"


def exclusive_flags(choices: Choices) -> list[str]:
    """Return a warning for each set of 0/1 attributes that never come together."""
    flags = _flags(choices)
    groups: list[list[str]] = []
    for name, shown in flags.items():
        for group in groups:
            if not any((flags[other] & shown).any() for other in group):
                group.append(name)
                break
        else:
            groups.append([name])
    return [
        f"no product in the survey has more than one of {listed(group)}, so they may be the levels "
        "of one attribute. A plan could take several, or none. To make them one attribute, fit "
        f"with --combine NAME={','.join(group)}."
        for group in groups
        if len(group) > 1
    ]


def combined(choices: Choices, groups: Mapping[str, Sequence[str]]) -> Choices:
    """Return the choices with each group of flags as one attribute, whose levels they name."""
    for written, columns in groups.items():
        name, levels = normalise(written), list(dict.fromkeys(map(normalise, columns)))
        flags, rest = _flags(choices), [x for x in choices.attributes if x.name not in levels]
        if not (name and levels) or "=" in name or name in ("none", *(x.name for x in rest)):
            raise InputError(f"combine: give {written!r} a name of its own, and some columns.")
        if unknown := [x for x in levels if x not in flags]:
            cause = f"{unknown[0]!r} is not an attribute of zeros and ones, or is combined already."
            raise InputError(f"combine: {cause}{suggestion(unknown[0], flags)}")
        has = np.array([flags[x] for x in levels])
        for row in np.flatnonzero(has.sum(axis=0) > 1)[:1].tolist():
            both = [x for x in levels if flags[x][row]]
            raise InputError(
                f"{choices.place(row, both[1])}: this product has {' and '.join(both)}, so they "
                f"are not levels of one attribute, {name}."
            )
        unflagged = ~has.any(axis=0) & ~choices.is_none
        shown = np.where(choices.is_none, -1, np.where(unflagged, len(levels), has.argmax(axis=0)))
        if unflagged.any():
            levels.append(f"no {name}" if _OTHER in levels else _OTHER)
        attribute = Attribute(name, tuple(levels), shown, levels[0])
        choices = replace(choices, attributes=(attribute, *rest))
    return choices


def _flags(choices: Choices) -> dict[str, np.ndarray]:
    return {x.name: x.shown == 1 for x in choices.attributes if x.levels == (0, 1)}
