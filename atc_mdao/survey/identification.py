"""Refuse a survey that cannot give finite, unique part-worths, and say why."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.optimize import linprog

from atc_mdao.errors import InputError
from atc_mdao.survey.choices import Choices
from atc_mdao.survey.partworths import level_header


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
            faults.append(
                f"{place}: the level never varies within a task, so its worth cannot be "
                "estimated. If it does not describe the products, leave it out with --ignore."
            )
    if faults:
        raise InputError(*faults)


def dependencies(rivals: np.ndarray) -> np.ndarray:
    """Return one row for each set of columns that is linearly dependent, marking the set."""
    scaled = rivals / np.maximum(np.linalg.norm(rivals, axis=0), np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    null = vectors[:, values < 1e-10].T
    if len(null):
        # Echelon form separates dependencies that the eigenvectors mix.
        pivots = qr(null, pivoting=True)[2][: len(null)]
        null = np.linalg.solve(null[:, pivots], null)
    return np.abs(null) > 1e-4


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
                "levels of one follow from the others. Leave one out with --ignore, or enter a "
                "numeric one with --linear."
            )
    if faults:
        raise InputError(*dict.fromkeys(faults))


def check_separation(choices: Choices, rivals: np.ndarray, owners: Sequence[str]) -> None:
    """Refuse choices that some utility ranks without a single error.

    Scaling that utility up raises the likelihood for ever. ``rivals`` holds each rejected
    alternative less the chosen one, with a column for each of ``owners``.
    """
    rivals = np.unique((rivals / np.abs(rivals).max(axis=0)).round(9), axis=0)
    # The smallest direction in the 1-norm involves few attributes, which makes a useful message.
    rows = sparse.csr_array(np.vstack([rivals, rivals.sum(axis=0)]))
    bounds = np.append(np.zeros(len(rivals)), -len(rivals))
    result = linprog(np.ones(2 * len(owners)), A_ub=sparse.hstack([rows, -rows]), b_ub=bounds)
    if not result.success:
        return
    size = result.x.reshape(2, -1).sum(axis=0)
    involved = list(dict.fromkeys(np.array(owners)[size > 1e-6 * size.max()].tolist()))
    marks = {"none": choices.is_none} if "none" in involved else {}
    for attribute in choices.attributes:
        if attribute.name in involved and len(attribute.levels) <= 20:
            for index, level in enumerate(attribute.levels):
                marks[level_header(attribute.name, level)] = attribute.shown == index
    never = [name for name, rows in marks.items() if not choices.chosen[rows].any()]
    detail = f" Never chosen: {', '.join(never)}." if never else ""
    raise InputError(
        f"{choices.file}: perfect separation: no choice goes against one ranking by "
        f"{', '.join(involved)}, so the part-worths would be infinite.{detail} "
        "Merge levels, use --linear or --ignore, or collect more answers."
    )
