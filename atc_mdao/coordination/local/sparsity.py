"""Finds which second derivatives can be non-zero, and how to measure them in few probes."""

from collections.abc import Callable

import numpy as np

from atc_mdao.coordination.local.settings import LOCAL


def colours_of(groups: np.ndarray, items: np.ndarray, count: int) -> np.ndarray:
    """Colour ``count`` items so that no two in one group match (Curtis, Powell and Reid).

    Item ``items[k]`` is in group ``groups[k]``. One that is in no group gets -1.
    """
    order = np.argsort(items, kind="stable")
    present, firsts = np.unique(items[order], return_index=True)
    members, edges = groups[order].tolist(), [*firsts.tolist(), items.size]
    colours, used = np.full(count, -1), dict.fromkeys(members, 0)
    for item, first, last in zip(present.tolist(), edges, edges[1:], strict=False):
        # Sets of colours are the bits of integers.
        taken = 0
        for group in members[first:last]:
            taken |= used[group]
        bit = ~taken & (taken + 1)
        for group in members[first:last]:
            used[group] |= bit
        colours[item] = bit.bit_length() - 1
    return colours


def all_pairs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every ordered pair of places that have the same label, itself with itself too."""
    order = np.argsort(labels, kind="stable")
    _, firsts, groups, sizes = np.unique(labels[order], True, True, True)
    partners = sizes[groups]
    first = np.repeat(np.arange(labels.size), partners)
    within = np.arange(first.size) - np.repeat(partners.cumsum() - partners, partners)
    return order[first], order[firsts[groups][first] + within]


def dependencies(
    columns: np.ndarray, changed_by: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find by group testing on which variables each of many derivatives may depend.

    ``columns`` holds each derivative's own variable, and ``changed_by(variables)`` says which
    derivatives change when those variables move. Intervals of variables are split round by round,
    and only those that matter are split again. A sum of n separate terms so takes O(log n) probes.

    Returns pairs of a derivative and a variable, and which derivatives depend on most variables.
    """
    variables, split = np.unique(columns), LOCAL.branching
    width = split ** int(np.ceil(np.log(variables.size) / np.log(split)))
    entries, intervals = np.arange(columns.size), np.zeros(columns.size, int)
    dense = np.zeros(columns.size, bool)
    while True:
        width //= split
        count = -(-variables.size // width)
        entries = np.repeat(entries, split)
        intervals = (split * intervals[:, None] + np.arange(split)).ravel()
        entries, intervals = entries[intervals < count], intervals[intervals < count]
        if width == 1:
            return entries, variables[intervals], dense
        colours = colours_of(entries, intervals, count)
        live = np.zeros(entries.size, bool)
        for colour in range(colours.max() + 1):
            moved = variables[colours[np.arange(variables.size) // width] == colour]
            live |= (colours[intervals] == colour) & changed_by(moved)[entries]
        dense |= np.bincount(entries[live], minlength=dense.size) > max(
            LOCAL.most_intervals, count / 2
        )
        live &= ~dense[entries]
        entries, intervals = entries[live], intervals[live]
