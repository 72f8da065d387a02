"""Second derivatives of a subproblem's rows, kept up by partitioned quasi-Newton updates."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.sqp.triplets import Triplets, maxima, sums


def curved_keys(
    before: Triplets, after: Triplets, scales: np.ndarray, least: float = LOCAL.rounding
) -> np.ndarray:
    """Return the keys of a Jacobian's cells that changed by more than a share of their row."""
    negated = before.with_values(-before.values)
    change = Triplets.assemble([(after, 0, 0), (negated, 0, 0)], after.shape).merged()
    sizes = maxima(before.rows, np.abs(before.values) * scales[before.columns], before.shape[0])
    changed = np.abs(change.values) * scales[change.columns] > least * sizes[change.rows]
    return change.keys[changed]


def places_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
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
        """Arrange the Jacobian's cells ``keys``, each of which is row × columns + column.

        A row of n cells has n² second derivatives. Where the wide rows would have too many, they
        are *blended*: summed, with their multipliers as weights, into one last row.
        """
        count = max(shape[1], 1)
        rows, columns = np.divmod(keys, count)
        widths = np.bincount(rows, minlength=shape[0])
        blended = widths > LOCAL.widest_full_row
        blended[0] = False
        if blended.sum() < 2 or widths**2 @ blended <= LOCAL.most_second_derivatives:
            blended[:] = False
        rows = np.where(blended[rows], shape[0], rows)
        entry_keys, places = np.unique(rows * count + columns, return_inverse=True)
        return cls(keys, blended, places, *np.divmod(entry_keys, count))

    def read(self, jacobian: Triplets, multipliers: np.ndarray) -> np.ndarray:
        """Return the entries' values in a Jacobian."""
        values = np.append(jacobian.values, 0.0)[places_of(jacobian.keys, self.keys)]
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
    probes, jacobian, blend
        When it was measured: the cost in Jacobians, the Jacobian, and the multipliers of the blend.
    travel, steps, surprises
        Since then: the scaled distance, the steps, and how many of those were foreseen badly.
    """

    entries: Entries
    pairs: Triplets
    elements: np.ndarray
    updated: np.ndarray
    probes: int
    jacobian: Triplets
    blend: np.ndarray
    travel: float = 0.0
    steps: int = 0
    surprises: int = 0

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> "Curvature":
        """Return the curvature of rows that are linear, with a Jacobian of this shape."""
        none = np.zeros(0, int)
        pairs = Triplets(none, none, np.zeros(0), (0, 0))
        jacobian = Triplets(none, none, np.zeros(0), shape)
        return cls(Entries.of(none, shape), pairs, none, none > 0, 1, jacobian, np.zeros(0))

    @property
    def is_linear(self) -> np.ndarray:
        """Which variables have no derivative that varies."""
        return np.bincount(self.entries.columns, minlength=self.jacobian.shape[1]) == 0

    def lagrangian(self, multipliers: np.ndarray) -> Triplets:
        """Return the sum of the rows' Hessians times their multipliers."""
        entries, pairs, count = self.entries, self.pairs, self.jacobian.shape[1]
        values = pairs.values * np.append(multipliers, 1.0)[entries.rows][pairs.rows]
        cells = entries.columns[pairs.rows], entries.columns[pairs.columns]
        hessian = Triplets(*cells, values, (count, count)).where(values != 0)
        return Triplets.of(hessian.dense()) if hessian.values.size > count**2 else hessian

    def diagonals(self) -> Triplets:
        """Return the size of each row's second derivative along each variable, where it is kept."""
        entries, shape = self.entries, self.jacobian.shape
        cells = Triplets(entries.rows, entries.columns, np.abs(self.pairs.diagonal()), shape)
        return cells.where(entries.rows < shape[0])

    def surprised(self) -> "Curvature":
        """Return the curvature, knowing that it foresaw one more step badly."""
        return replace(self, surprises=self.surprises + 1)

    def is_stale(self, jacobian: Triplets, multipliers: np.ndarray, scales: np.ndarray) -> bool:
        """Say whether measuring again is likely to cost less than it saves."""
        if multipliers[self.entries.blended].any() and not self.blend.any():
            return True
        if self.travel <= LOCAL.least_travel:
            return False
        now, then = (matrix.absolute().times(scales) for matrix in (jacobian, self.jacobian))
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
        errors: np.ndarray | None = None,
    ) -> "Curvature":
        """Return the curvature that reproduces the change in the Jacobian over a step.

        Of differenced Jacobians, only what exceeds the ``errors`` of that change is learnt.
        """
        entries = self.entries
        travel = self.travel + float(np.abs(step / scales).max(initial=0.0))
        before, after = (entries.read(jacobian, multipliers) for jacobian in jacobians)
        step = step[entries.columns]
        residual = after - before - self.pairs.times(step)
        if errors is not None:
            margins = entries.read(Triplets.of(errors), np.abs(multipliers))
            residual -= np.clip(residual, -margins, margins)
        else:
            changed = curved_keys(*jacobians, scales, LOCAL.new_curvature)
            if np.any(places_of(entries.keys, changed) < 0):
                travel = np.inf
        pairs = self._secant(step, residual, after != before, scales[entries.columns])
        return replace(self, pairs=pairs, travel=travel, steps=self.steps + 1)

    def _secant(
        self, step: np.ndarray, residual: np.ndarray, changed: np.ndarray, scales: np.ndarray
    ) -> Triplets:
        """Add (r·vᵀ + v·rᵀ)/(v·s) − (r·s)·v·vᵀ/(v·s)² to each element, for its step s.

        r is the ``residual`` of the secant equation. With v = r this is the symmetric rank-one
        update. Where that is unstable v is the scaled step, which gives Powell's symmetric update.
        """

        def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return sums(self.elements, one * other, step.size)[self.elements]

        length = np.sqrt(dot(step / scales, step / scales))
        size = np.sqrt(dot(residual * scales, residual * scales))
        along = dot(residual, step)
        is_stable = np.abs(along) > LOCAL.stable_cosine * length * size
        direction = np.where(is_stable, residual, np.where(changed, step / scales**2, 0.0))
        reach = dot(direction, step)
        is_usable = is_stable | (reach > (LOCAL.stable_cosine * length) ** 2)
        is_usable &= self.updated & (length > LOCAL.shortest_secant)
        direction = np.divide(direction, reach, out=np.zeros(step.size), where=is_usable)
        half = residual - along * direction / 2
        one, other = self.pairs.rows, self.pairs.columns
        values = self.pairs.values + half[one] * direction[other] + direction[one] * half[other]
        return self.pairs.with_values(values) if np.isfinite(values).all() else self.pairs
