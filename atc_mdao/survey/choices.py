"""A choice survey in the one form that the models see, whatever the layout of its file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Attribute:
    """An attribute's levels, which of them each row shows (-1 for no purchase), and its column."""

    name: str
    levels: tuple[float | str, ...]
    shown: np.ndarray
    column: str

    @property
    def numeric(self) -> bool:
        return not isinstance(self.levels[0], str)


@dataclass(frozen=True)
class Choices:
    """A checked survey, with a row for each alternative that was offered.

    Attributes
    ----------
    task, chosen, is_none
        For each row: its task, counted from 0, and whether it was chosen or is no purchase.
    respondent
        For each task: who answered it, counted from 0.
    order
        For each task: a key that sorts a respondent's tasks as they were asked.
    ids, weights
        For each respondent: their id as written, and their weight, or None if they count equally.
    labels
        The alternatives' names, if they have names and not just numbers.
    place
        Names the cell of the file that a row and a column came from.
    warnings
        What was assumed in reading the file.
    """

    file: str
    attributes: tuple[Attribute, ...]
    task: np.ndarray
    chosen: np.ndarray
    is_none: np.ndarray
    respondent: np.ndarray
    order: np.ndarray
    ids: tuple[str, ...]
    weights: np.ndarray | None
    labels: Attribute | None
    place: Callable[[int, str], str]
    warnings: tuple[str, ...]
