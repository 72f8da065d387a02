"""Chooses which products share which parts, by a best-first search over the partitions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from atc_mdao.planning.model import Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.settings import SEARCH

# A part, and the slots that are to share it with each other and with no one else.
Move = tuple[int, frozenset[int]]


def regrouped(sharing: np.ndarray, part: int, slots: Sequence[int] | frozenset[int]) -> np.ndarray:
    """Return a sharing in which some slots are a group of their own, numbered by first members."""
    sharing = sharing.copy()
    sharing[part, list(slots)] = -1
    sharing[part] = (sharing[part] == sharing[part, :, None]).argmax(axis=1)
    return sharing


def best_sharing(
    ascent: BlockAscent,
    ends: Sequence[Line],
    ascend: Callable[[list[Line]], list[Line]],
    tries: int,
) -> Line:
    """Return the best line found between ``ends``, the first of which shares no design.

    A move is expected to gain what it did when last made. No sharing earns more than the first
    line does with that sharing's saving, which is both the hope of an untried move and a bound.
    """
    factory, lines = ascent.factory, {_key(each): each for each in ends}
    margins = {key: ascent.margin(line) for key, line in lines.items()}
    free = ascent.margin(ends[0]) - factory.fixed_saving(ends[0].parts, ends[0].sharing)
    parts = np.flatnonzero(factory.sharing.defines.any(axis=1) & (factory.fixed_costs > 0))
    gains: dict[Move, float] = {}
    queue: list[tuple[bytes, Move, Line, float]] = []

    def expand(key: bytes) -> None:
        line = lines[key]
        assert line.sharing is not None
        for move in _moves(line.sharing, parts):
            other = replace(line, sharing=regrouped(line.sharing, *move))
            queue.append((key, move, other, free + factory.fixed_saving(line.parts, other.sharing)))

    def hope(entry: tuple[bytes, Move, Line, float]) -> tuple[float, float]:
        parent, move, _, bound = entry
        return min(margins[parent] + gains.get(move, bound - margins[parent]), bound), margins[
            parent
        ]

    for key in list(lines):
        expand(key)
    for _ in range((tries + len(queue)) // SEARCH.sharings_at_once):
        least = max(margins.values())
        queue[:] = [x for x in queue if x[3] > least and _key(x[2]) not in lines]
        # The best line's neighbours come first, so that it is at least a local optimum.
        queue.sort(key=lambda x: (margins[x[0]] == least and hope(x)[0] > least, hope(x)))
        batch = list({_key(x[2]): x for x in queue}.values())[-SEARCH.sharings_at_once :]
        for (parent, move, _, _), line in zip(batch, ascend([x[2] for x in batch]), strict=True):
            lines[_key(line)], margins[_key(line)] = line, ascent.margin(line)
            gains[move] = margins[_key(line)] - margins[parent]
            expand(_key(line))
    return lines[max(margins, key=margins.__getitem__)]


def _moves(sharing: np.ndarray, parts: np.ndarray) -> Iterator[Move]:
    """Yield, for each part, the merging of two groups and each member's leaving of its own."""
    for part in parts.tolist():
        numbers = sharing[part]
        groups = [frozenset(np.flatnonzero(numbers == n).tolist()) for n in np.unique(numbers)]
        yield from ((part, one | other) for one, other in combinations(groups, 2))
        yield from ((part, frozenset([slot])) for own in groups if len(own) > 1 for slot in own)


def _key(line: Line) -> bytes:
    return b"" if line.sharing is None else line.sharing.tobytes()
