"""Second derivatives of a subproblem's rows: measured by coloured probes, kept up by secants."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.sparsity import all_pairs, colours_of, dependencies
from atc_mdao.coordination.sqp.triplets import Triplets, maxima, sums

# Moves some variables a little, and returns each variable's step and the Jacobian there.
Probe = Callable[[np.ndarray], tuple[np.ndarray, Triplets]]


def curved_keys(before: Triplets, after: Triplets, scales: np.ndarray) -> np.ndarray:
    """Return the keys of those cells of a Jacobian that changed between two points."""
    change = Triplets.assemble(
        [(after, 0, 0), (before.with_values(-before.values), 0, 0)], after.shape
    )
    change = change.merged()
    sizes = maxima(before.rows, np.abs(before.values) * scales[before.columns], before.shape[0])
    changed = np.abs(change.values) * scales[change.columns] > LOCAL.rounding * sizes[change.rows]
    return change.keys[changed]


def _find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the places of ``wanted`` among sorted keys, and -1 for those that are not there."""
    places = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[places] == wanted, places, -1)


@dataclass(frozen=True)
class Entries:
    """The first derivatives that vary: the cells ``keys`` of a Jacobian.

    Rows keep their own Hessians, so that the Lagrangian's can follow the multipliers. Where that
    would take too much, the ``blended`` rows are summed by their multipliers into one more row.
    ``places`` gives each cell's entry, and ``rows`` and ``columns`` say where each entry is.
    """

    keys: np.ndarray
    blended: np.ndarray
    places: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, shape: tuple[int, int]) -> "Entries":
        count = max(shape[1], 1)
        rows, columns = np.divmod(keys, count)
        widths = np.bincount(rows, minlength=shape[0])
        blended = (widths > LOCAL.widest_full_row) & (np.arange(shape[0]) > 0)
        blended &= blended.sum() > 1 and widths**2 @ blended > LOCAL.most_second_derivatives
        rows = np.where(blended[rows], shape[0], rows)
        own, places = np.unique(rows * count + columns, return_inverse=True)
        return cls(keys, blended, places, *np.divmod(own, count))

    def read(self, jacobian: Triplets, multipliers: np.ndarray) -> np.ndarray:
        values = np.append(jacobian.values, 0.0)[_find(jacobian.keys, self.keys)]
        weights = np.where(self.blended, multipliers, 1.0)[self.keys // max(jacobian.shape[1], 1)]
        return sums(self.places, weights * values, self.rows.size)


@dataclass(frozen=True)
class Curvature:
    """The second derivatives between pairs of ``entries`` of one row.

    An *element* is a set of entries that depend on each other alone. Each that has all its pairs
    gets its own secant update, as in Griewank and Toint's partitioned quasi-Newton method.

    Attributes
    ----------
    elements, updated
        Each entry's element, and whether that has all its pairs.
    probes, slopes, blend
        When it was measured: the cost, the Jacobian, and the multipliers of the blended rows.
    travel, steps, surprises
        Since then: the scaled distance, the steps, and how many of those were foreseen badly.
    """

    entries: Entries
    pairs: Triplets
    elements: np.ndarray
    updated: np.ndarray
    probes: int
    slopes: Triplets
    blend: np.ndarray
    travel: float = 0.0
    steps: int = 0
    surprises: int = 0

    def lagrangian(self, multipliers: np.ndarray) -> Triplets:
        """Return the sum of the rows' Hessians times their multipliers."""
        entries, pairs, count = self.entries, self.pairs, self.slopes.shape[1]
        values = pairs.values * np.append(multipliers, 1.0)[entries.rows][pairs.rows]
        cells = entries.columns[pairs.rows], entries.columns[pairs.columns]
        hessian = Triplets(*cells, values, (count, count)).where(values != 0)
        return Triplets.of(hessian.dense()) if hessian.values.size > count**2 else hessian

    def bends(self) -> Triplets:
        """Return the size of each row's second derivative along each variable, where it is kept."""
        entries, shape = self.entries, self.slopes.shape
        cells = Triplets(entries.rows, entries.columns, np.abs(self.pairs.diagonal()), shape)
        return cells.where(entries.rows < shape[0])

    def is_stale(self, jacobian: Triplets, multipliers: np.ndarray, scales: np.ndarray) -> bool:
        """Say whether measuring again is likely to cost less than it saves."""
        if multipliers[self.entries.blended].any() and not self.blend.any():
            return True
        if self.travel <= LOCAL.least_travel:
            return False
        now, then = (each.absolute().times(scales) for each in (jacobian, self.slopes))
        return bool(
            self.travel == np.inf
            or self.steps > LOCAL.steps_a_probe * self.probes
            or self.surprises > LOCAL.most_surprises + self.probes / LOCAL.probes_a_surprise
            or np.any(now < LOCAL.flattened * then)
        )

    def after_step(
        self,
        step: np.ndarray,
        jacobians: tuple[Triplets, Triplets],
        multipliers: np.ndarray,
        scales: np.ndarray,
    ) -> "Curvature":
        """Return the curvature that reproduces the change in the Jacobian over a step."""
        travel = self.travel + float(np.abs(step / scales).max(initial=0.0))
        # A longer step shows rounding that a probe does not.
        changed = curved_keys(*jacobians, scales)
        if np.any(_find(self.entries.keys, changed) < 0):
            travel = np.inf
        before, after = (self.entries.read(each, multipliers) for each in jacobians)
        own = self.entries.columns
        pairs = self._secant(step[own], after - before, scales[own])
        return replace(self, pairs=pairs, travel=travel, steps=self.steps + 1)

    def _secant(self, step: np.ndarray, change: np.ndarray, scales: np.ndarray) -> Triplets:
        """Apply the symmetric rank-one update where it is stable, and else Powell's."""

        def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return sums(self.elements, one * other, step.size)[self.elements]

        pairs, error = self.pairs, change - self.pairs.times(step)
        length, along = np.sqrt(dot(step / scales, step / scales)), dot(error, step)
        size = np.sqrt(dot(error * scales, error * scales))
        stable = np.abs(along) > LOCAL.stable_cosine * length * size
        direction = np.where(stable, error, (change != 0) * step / scales**2)
        reach = dot(direction, step)
        usable = stable | (reach > (LOCAL.stable_cosine * length) ** 2)
        usable &= self.updated & (length > LOCAL.shortest_secant)
        direction = np.divide(direction, reach, out=np.zeros(step.size), where=usable)
        half = error - along * direction / 2
        one, other = pairs.rows, pairs.columns
        values = pairs.values + half[one] * direction[other] + direction[one] * half[other]
        return pairs.with_values(values) if np.isfinite(values).all() else pairs


def measure(
    jacobian: Triplets, keys: np.ndarray, probe: Probe, multipliers: np.ndarray, scales: np.ndarray
) -> Curvature:
    """Difference the cells ``keys`` of a Jacobian, moving many variables at a time."""
    entries, count, probes = Entries.of(keys, jacobian.shape), scales.size, 1
    rows, columns, size = entries.rows, entries.columns, entries.rows.size
    here = entries.read(jacobian, multipliers)
    noise = LOCAL.rounding * maxima(rows, np.abs(here) * scales[columns], jacobian.shape[0] + 1)

    def changes(variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal probes
        probes += 1
        steps, other = probe(variables)
        change = entries.read(other, multipliers) - here
        return steps, change * (np.abs(change) * scales[columns] > noise[rows])

    is_wide = np.bincount(rows)[rows] > LOCAL.widest_full_row
    wide, narrow = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
    first, second = (narrow[each] for each in all_pairs(rows[narrow]))
    groups, moved, dense = rows[narrow], columns[narrow], np.zeros(size, bool)
    if wide.size:
        found, on, dense[wide] = dependencies(columns[wide], lambda own: changes(own)[1][wide] != 0)
        found = wide[found]
        partners = _find(rows * count + columns, rows[found] * count + on)
        found, partners = found[partners >= 0], partners[partners >= 0]
        groups, moved = np.append(groups, -1 - found), np.append(moved, columns[partners])
        among = [np.flatnonzero(dense)[each] for each in all_pairs(rows[dense])]
        first = np.concatenate([first, found, among[0]])
        second = np.concatenate([second, partners, among[1]])

    # A derivative that depends on every variable needs its own moved alone.
    alone = np.unique(columns[dense])
    shared = ~np.isin(moved, alone)
    colours = colours_of(groups[shared], moved[shared], count)
    colours[alone] = colours.max(initial=-1) + 1 + np.arange(alone.size)
    values, order = np.zeros(first.size), np.argsort(colours[columns[second]], kind="stable")
    edges = np.searchsorted(colours[columns[second[order]]], np.arange(colours.max(initial=-1) + 2))
    for colour, (start, stop) in enumerate(pairwise(edges)):
        steps, change = changes(np.flatnonzero(colours == colour))
        own = order[start:stop]
        steps = steps[columns[second[own]]]
        values[own] = np.divide(change[first[own]], steps, out=values[own], where=steps != 0)

    pairs = Triplets(first, second, values, (size, size))
    elements = np.unique(rows, return_inverse=True)[1]
    if wide.size:
        pairs = pairs.where((values != 0) | ~is_wide[first] | dense[first] | (first == second))
    pairs = _symmetric(pairs)
    if wide.size:
        graph = pairs.with_values(np.ones(pairs.values.size)).compressed()
        elements = connected_components(graph, directed=False)[1]
    updated = np.bincount(pairs.rows, minlength=size) == np.bincount(elements)[elements]
    blend = multipliers[entries.blended]
    return Curvature(entries, pairs, elements, updated, probes, jacobian, blend)


def _symmetric(pairs: Triplets) -> Triplets:
    """Average what was measured both ways round, and mirror the rest."""
    both = Triplets.assemble([(pairs, 0, 0), (pairs.transposed, 0, 0)], pairs.shape)
    total, times = both.merged(), both.with_values(np.ones(both.values.size)).merged()
    return total.with_values(total.values / times.values)
