"""Finds which second derivatives can be non-zero, and measures them in few probes."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from atc_mdao.coordination.local.curvature import Curvature, Entries, places_of
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.model.colouring import colours_of
from atc_mdao.coordination.sqp.triplets import Triplets, maxima

# Moves some variables a little, and returns each variable's step and the Jacobian there.
Probe = Callable[[np.ndarray], tuple[np.ndarray, Triplets]]


class _Pattern(NamedTuple):
    """The pairs of entries to measure, a colour for each variable, and the dense entries."""

    first: np.ndarray
    second: np.ndarray
    colours: np.ndarray
    is_dense: np.ndarray


def measure_curvature(
    jacobian: Triplets, keys: np.ndarray, probe: Probe, multipliers: np.ndarray, scales: np.ndarray
) -> Curvature:
    """Difference the cells ``keys`` of a Jacobian, moving all variables of one colour at a time."""
    entries = Entries.of(keys, jacobian.shape)
    rows, columns, size = entries.rows, entries.columns, entries.rows.size
    here = entries.read(jacobian, multipliers)
    rounding = LOCAL.rounding * maxima(rows, np.abs(here) * scales[columns], jacobian.shape[0] + 1)
    probes = 1

    def changes(variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal probes
        probes += 1
        steps, other = probe(variables)
        change = entries.read(other, multipliers) - here
        return steps, np.where(np.abs(change) * scales[columns] > rounding[rows], change, 0.0)

    is_wide = np.bincount(rows)[rows] > LOCAL.widest_full_row
    first, second, colours, is_dense = _pattern(
        entries, is_wide, scales.size, lambda variables: changes(variables)[1] != 0
    )
    values = np.zeros(first.size)
    pair_colours = colours[columns[second]]
    order = np.argsort(pair_colours, kind="stable")
    edges = np.searchsorted(pair_colours[order], np.arange(colours.max(initial=-1) + 2))
    for colour, (start, stop) in enumerate(pairwise(edges)):
        steps, change = changes(np.flatnonzero(colours == colour))
        chosen = order[start:stop]
        steps = steps[columns[second[chosen]]]
        values[chosen] = np.divide(change[first[chosen]], steps, values[chosen], where=steps != 0)

    pairs = Triplets(first, second, values, (size, size))
    if is_wide.any():
        is_kept = (values != 0) | ~is_wide[first] | is_dense[first] | (first == second)
        pairs = _symmetric(pairs.where(is_kept))
        graph = pairs.with_values(np.ones(pairs.values.size)).compressed()
        elements = connected_components(graph, directed=False)[1]
    else:
        pairs = _symmetric(pairs)
        elements = np.unique(rows, return_inverse=True)[1]
    updated = np.bincount(pairs.rows, minlength=size) == np.bincount(elements)[elements]
    blend = multipliers[entries.blended]
    return Curvature(entries, pairs, elements, updated, probes, jacobian, blend)


def _pattern(
    entries: Entries,
    is_wide: np.ndarray,
    count: int,
    changed_by: Callable[[np.ndarray], np.ndarray],
) -> _Pattern:
    """Take all pairs in a narrow row, and probe a wide one for the pairs that it has."""
    rows, columns = entries.rows, entries.columns
    wide, narrow = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
    first, second = (narrow[places] for places in all_pairs(rows[narrow]))
    # No two variables of one group may be moved together.
    groups, moved = rows[narrow], columns[narrow]
    is_dense = np.zeros(rows.size, bool)
    if wide.size:
        found, causes, is_dense[wide] = dependencies(
            columns[wide], lambda variables: changed_by(variables)[wide]
        )
        partners = places_of(rows * count + columns, rows[wide[found]] * count + causes)
        found, partners = wide[found][partners >= 0], partners[partners >= 0]
        groups = np.append(groups, -1 - found)
        moved = np.append(moved, columns[partners])
        dense = [np.flatnonzero(is_dense)[places] for places in all_pairs(rows[is_dense])]
        first = np.concatenate([first, found, dense[0]])
        second = np.concatenate([second, partners, dense[1]])

    # A derivative that depends on every variable needs its own moved alone.
    alone = np.unique(columns[is_dense])
    is_shared = ~np.isin(moved, alone)
    colours = colours_of(groups[is_shared], moved[is_shared], count)
    colours[alone] = colours.max(initial=-1) + 1 + np.arange(alone.size)
    return _Pattern(first, second, colours, is_dense)


def _symmetric(pairs: Triplets) -> Triplets:
    """Average what was measured both ways round, and mirror the rest."""
    both = Triplets.assemble([(pairs, 0, 0), (pairs.transposed, 0, 0)], pairs.shape)
    total = both.merged()
    times = both.with_values(np.ones(both.values.size)).merged()
    return total.with_values(total.values / times.values)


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
