"""Refuse a survey that cannot give finite, unique part-worths, and say why."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.optimize import linprog

from atc_mdao.errors import InputError, suggestion
from atc_mdao.survey.choices import Attribute, Choices
from atc_mdao.survey.partworths import level_header

# A level of at most so many rows, where a usual level has twenty times as many, may be a slip.
_STRAY_ROWS, _STRAY_RATIO = 3, 20
# With columns of unit length, round-off leaves a dependency far below this eigenvalue.
_DEPENDENT = 1e-10
# A smaller share in a dependency or a separating direction is round-off.
_INVOLVED = 1e-4
# Rows that agree to so many decimals are one row of the linear programme.
_DECIMALS = 9
# More levels than this are too many to list as never chosen.
_MOST_LEVELS_LISTED = 20


def stray_levels(
    choices: Choices, names: Collection[str] | None = None, linear: Collection[str] = ()
) -> list[str]:
    """Name each cell whose level is so rare that it looks mistyped, in the attributes ``names``.

    A ``linear`` attribute may take any value, so only one far from the usual ones is named.
    """
    found = []
    for attribute in choices.attributes:
        counts = np.bincount(attribute.shown + 1, minlength=len(attribute.levels) + 1)[1:]
        usual = np.median(counts[attribute.shown[attribute.shown >= 0]])
        stray = (counts > 0) & (counts <= _STRAY_ROWS) & (_STRAY_RATIO * counts <= usual)
        if attribute.name in linear:
            levels = np.array(attribute.levels)
            low, high = levels[~stray][[0, -1]]
            stray &= np.abs(levels - (low + high) / 2) > high - low
        if (names is not None and attribute.name not in names) or stray.sum() > (~stray).sum() + 1:
            continue
        texts = [level_header("", level)[1:] for level in attribute.levels]
        for index in np.flatnonzero(stray):
            place = choices.place(int(np.argmax(attribute.shown == index)), attribute.column)
            hint = suggestion(texts[index], np.array(texts)[~stray].tolist())
            found.append(
                f"{place}: {texts[index]!r} is in hardly any other row, so it looks mistyped.{hint}"
            )
    return found


def check_variation(choices: Choices) -> None:
    """Refuse an attribute or a level that is never set against another."""
    faults = []
    product = ~choices.is_none
    task = choices.task[product]
    sizes = np.bincount(task)
    for attribute in choices.attributes:
        place, count = f"{choices.file}, column {attribute.name}", len(attribute.levels)
        pairs = np.unique(task * count + attribute.shown[product])
        # One product against no purchase can only vary from task to task.
        if count == 1 or (sizes.max() > 1 and len(pairs) == np.count_nonzero(sizes)):
            hint = ""
            if count == 2 and _varies_by_task(choices, attribute):
                hint = (
                    "If it says whether the chosen product would be bought (a dual response), "
                    f"give --buy {attribute.column}. "
                )
            faults.append(
                f"{place}: the level never varies within a task, so its worth cannot be estimated. "
                f"{hint}If it only describes the respondent or the task, leave it out with "
                "--ignore."
            )
    if faults:
        raise InputError(*faults)


def _varies_by_task(choices: Choices, attribute: Attribute) -> bool:
    product = ~choices.is_none
    respondent = choices.respondent[choices.task[product]]
    pairs = np.unique(respondent * len(attribute.levels) + attribute.shown[product])
    return len(pairs) > len(np.unique(respondent))


def dependencies(rivals: np.ndarray) -> np.ndarray:
    """Return one row for each set of columns that is linearly dependent, marking the set."""
    scaled = rivals / np.maximum(np.linalg.norm(rivals, axis=0), np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    null = vectors[:, values < _DEPENDENT].T
    if len(null):
        # Echelon form separates dependencies that the eigenvectors mix.
        pivots = qr(null, pivoting=True)[2][: len(null)]
        null = np.linalg.solve(null[:, pivots], null)
    return np.abs(null) > _INVOLVED


def check_collinearity(
    file: str, rivals: np.ndarray, names: Sequence[str], owners: Sequence[str]
) -> None:
    """Refuse coefficients whose columns in ``rivals`` determine each other."""
    faults = []
    for involved in dependencies(rivals):
        levels = ", ".join(np.array(names)[involved])
        attributes = list(dict.fromkeys(np.array(owners)[involved].tolist()))
        if len(attributes) == 1:
            faults.append(
                f"{file}, column {attributes[0]}: {levels} never varies against the other levels "
                "within a task, so its worth cannot be estimated."
            )
        else:
            faults.append(
                f"{file}: {', '.join(attributes[:-1])} and {attributes[-1]} are collinear: the "
                "levels of one follow from the others. Leave out with --ignore any that is an "
                "identifier or repeats another. Use --linear only for a measured quantity."
            )
    if faults:
        raise InputError(*dict.fromkeys(faults))


def check_separation(choices: Choices, rivals: np.ndarray, owners: Sequence[str]) -> None:
    """Refuse choices that some utility ranks without a single error.

    Scaling that utility up raises the likelihood for ever. ``rivals`` holds each rejected
    alternative less the chosen one, with a column for each of ``owners``.
    """
    rivals = np.unique((rivals / np.abs(rivals).max(axis=0)).round(_DECIMALS), axis=0)
    # The smallest direction in the 1-norm involves few attributes, which makes a useful message.
    rows = sparse.csr_array(np.vstack([rivals, rivals.sum(axis=0)]))
    bounds = np.append(np.zeros(len(rivals)), -len(rivals))
    result = linprog(np.ones(2 * len(owners)), A_ub=sparse.hstack([rows, -rows]), b_ub=bounds)
    if not result.success:
        return
    size = result.x.reshape(2, -1).sum(axis=0)
    involved = list(dict.fromkeys(np.array(owners)[size > _INVOLVED * size.max()].tolist()))
    if strays := stray_levels(choices, involved):
        raise InputError(*strays)
    for attribute in choices.attributes:
        if attribute.name in involved and len(attribute.levels) == 2:
            _refuse_flag(choices, attribute)
    marks = {"none": choices.is_none} if "none" in involved else {}
    for attribute in choices.attributes:
        if attribute.name in involved and len(attribute.levels) <= _MOST_LEVELS_LISTED:
            for index, level in enumerate(attribute.levels):
                marks[level_header(attribute.name, level)] = attribute.shown == index
    never = [name for name, rows in marks.items() if not choices.chosen[rows].any()]
    detail = f" Never chosen: {', '.join(never)}." if never else ""
    raise InputError(
        f"{choices.file}: perfect separation: no choice goes against one ranking by "
        f"{', '.join(involved)}, so the part-worths would be infinite.{detail} "
        "Merge levels, enter a measured quantity with --linear, or collect more answers."
    )


def _refuse_flag(choices: Choices, attribute: Attribute) -> None:
    """Refuse a column of 0 and 1 that tells what was offered or answered, and not a level."""
    if attribute.levels != (0, 1):
        return
    on, off = (choices.chosen[attribute.shown == level] for level in (1, 0))
    column = attribute.column
    if on.all():
        cause = f"it is 1 only on chosen rows. If that means 'would buy', give --buy {column}; "
        cause += f"if 'would not buy', give --none {column}."
    elif not off.any():
        cause = (
            f"no row with 0 is ever chosen. If those were not on offer, give --available {column}."
        )
    elif not on.any():
        cause = "no row with 1 is ever chosen. If those were not on offer, delete them."
    else:
        return
    raise InputError(f"{choices.file}, column {column}: perfect separation: {cause}")
