"""Chooses which products share which parts, by a best-first search over the partitions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.settings import SEARCH

# A part, and the slots that are to share it with each other and with no one else.
Move = tuple[int, frozenset[int]]
# The end that a line comes from, and its sharing. Each end may lead to another optimum of it.
Key = tuple[int, bytes]


class _Untried(NamedTuple):
    """A line after a move, the margin before it, and the most that the line could earn."""

    key: Key
    line: Line
    move: Move
    before: float
    bound: float


def regrouped(sharing: np.ndarray, part: int, slots: Sequence[int] | frozenset[int]) -> np.ndarray:
    """Return a sharing in which some slots are a group of their own, numbered by first members."""
    sharing = sharing.copy()
    sharing[part, list(slots)] = -1
    sharing[part] = (sharing[part] == sharing[part, :, None]).argmax(axis=1)
    return sharing


class SharingSearch:
    """Searches between ``ends``, the first of which shares no design. ``ascend`` takes many lines.

    A move is expected to gain what it did when last made. No sharing earns more than the first
    line does with that sharing's saving, which is both the hope of an untried move and a bound.
    """

    def __init__(
        self, ascent: BlockAscent, ends: Sequence[Line], ascend: Callable[[list[Line]], list[Line]]
    ) -> None:
        factory, self._ascent, self._ascend = ascent.factory, ascent, ascend
        self._free = ascent.margin(ends[0]) - factory.fixed_saving(ends[0].parts, ends[0].sharing)
        self._parts = np.flatnonzero(factory.sharing.defines.any(1) & (factory.fixed_costs > 0))
        self._lines: dict[Key, Line] = {}
        self._margins: dict[Key, float] = {}
        self._gains: dict[Move, float] = {}
        self._queue: list[_Untried] = []
        for end, line in enumerate(ends):
            self._add(_key(end, line), line)

    def best(self, tries: int) -> Line:
        """Return the best line at marginal cost, after each first move and so many more."""
        return self.above(np.inf, tries + len(self._queue))[0]

    def above(self, margin: float, tries: int) -> list[Line]:
        """Try sharings that could beat a margin or the best; return all so far, best first."""
        for _ in range(tries // SEARCH.sharings_at_once):
            most = max(self._margins.values())
            self._queue = [move for move in self._queue if move.key not in self._lines]
            hopeful = [move for move in self._queue if move.bound > min(most, margin)]
            hopeful.sort(key=partial(self._priority, most))
            batch = list({x.key: x for x in hopeful}.values())[-SEARCH.sharings_at_once :]
            for tried, line in zip(batch, self._ascend([x.line for x in batch]), strict=True):
                self._gains[tried.move] = self._add(tried.key, line) - tried.before
        keys = sorted(self._margins, key=lambda key: -self._margins[key])
        margins = np.array([self._margins[key] for key in keys])
        # Lines that earn the same are one, with its products in another order.
        distinct = -np.diff(margins, prepend=np.inf) > SEARCH.fine * np.abs(margins)
        return [self._lines[key] for key in compress(keys, distinct)]

    def _priority(self, most: float, untried: _Untried) -> tuple[bool, float, float]:
        """Order moves from last to first: by their expected margin, and then that before them.

        Moves that may improve the best line come before all, so that it is a local optimum.
        """
        expected = min(untried.before + self._gains.get(untried.move, np.inf), untried.bound)
        return untried.before == most and expected > most, expected, untried.before

    def _add(self, key: Key, line: Line) -> float:
        """Keep a line and queue its neighbours, and return its margin."""
        margin = self._margins[key] = self._ascent.margin(line)
        self._lines[key] = line
        assert line.sharing is not None
        for move in _moves(line.sharing, self._parts, self._ascent.market.new_slots(line)):
            other = replace(line, sharing=regrouped(line.sharing, *move))
            saving = self._ascent.factory.fixed_saving(line.parts, other.sharing)
            self._queue.append(
                _Untried(_key(key[0], other), other, move, margin, self._free + saving)
            )
        return margin


def _moves(sharing: np.ndarray, parts: np.ndarray, slots: list[int]) -> Iterator[Move]:
    """Yield, for each part, the merging of two groups and each member's leaving of its own."""
    for part in parts.tolist():
        numbers = sharing[part, slots]
        groups = [frozenset(compress(slots, numbers == number)) for number in np.unique(numbers)]
        yield from ((part, one | other) for one, other in combinations(groups, 2))
        yield from (
            (part, frozenset([slot])) for group in groups if len(group) > 1 for slot in group
        )


def _key(end: int, line: Line) -> Key:
    return end, b"" if line.sharing is None else line.sharing.tobytes()
