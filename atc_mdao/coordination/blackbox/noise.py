"""Measures the noise in a subproblem's rows, from a difference table (Moré and Wild, 2011).

Along a line, the k-th differences of a smooth function vanish as k grows, while those of noise of
variance σ² keep a variance of σ²·(2k)!/(k!)², and change sign. Values that were printed also show
their noise in their digits.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from atc_mdao.coordination.blackbox.settings import BLACK_BOX
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.runner import Batch, Procedure
from atc_mdao.coordination.sqp.triplets import maxima

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Noise:
    """The noise in a subproblem's rows.

    Attributes
    ----------
    relative
        The largest error of any row, as a share of that row's size.
    levels, digits
        Each row's largest error, and the digits to which it is printed: infinite if it is not.
    objective
        The size of the objective where this was measured.
    is_flat
        Whether it has an objective, and yet no output changed even at the wide spacing.
    """

    relative: float
    levels: np.ndarray
    digits: np.ndarray
    objective: float
    is_flat: bool = False

    @property
    def is_significant(self) -> bool:
        return self.relative > BLACK_BOX.least_noise

    @property
    def is_large(self) -> bool:
        return self.relative > BLACK_BOX.large_noise

    def errors(self, rows: np.ndarray) -> np.ndarray:
        """Return the largest error in some values, whose last axis is that of the rows."""
        sizes = np.abs(rows)
        with np.errstate(divide="ignore"):
            last_digit = 10 ** (np.floor(np.log10(sizes)) + 1 - self.digits)
        return np.maximum(np.maximum(self.levels, last_digit / 2), _EPSILON * sizes)

    def is_stale(self, point: Point) -> bool:
        """Say whether the objective has changed so much that its noise will have too."""
        now, factor = abs(point.rows[0]), BLACK_BOX.stale_factor
        matters = self.is_significant or self.levels[0] > BLACK_BOX.least_noise * now
        return matters and not self.objective / factor <= now <= self.objective * factor


def stated_noise(problem: LocalProblem, point: Point) -> Noise | None:
    """Return the noise that the user stated, at a point, or None if they did not."""
    if problem.stated_noise is None:
        return None
    sizes = np.abs(point.rows)
    if (jacobian := point.derivatives) is not None:
        # A constraint near zero is a difference of larger values, and has their noise.
        terms = np.abs(jacobian.values * point.x[jacobian.columns])
        sizes[1:] = np.maximum(sizes, maxima(jacobian.rows, terms, sizes.size))[1:]
    levels = np.where(problem.is_computed, problem.stated_noise * sizes, 0.0)
    return Noise(problem.stated_noise, levels, np.full(sizes.size, np.inf), sizes[0])


def measure_noise(problem: LocalProblem, point: Point, scales: np.ndarray) -> Procedure[Noise]:
    """Run along a short line from a point, and along a longer one if printed outputs stay put."""
    stated = problem.approximation.steps_at(point.x) if problem.approximation else np.nan
    spacings = np.fmax(BLACK_BOX.spacing * scales, BLACK_BOX.spacing_of_step * stated)
    runs = yield from _run_line(point, _line(problem, point, spacings))
    levels = _table_levels(runs)
    outputs = np.array([run.outputs for run in runs])
    is_hidden = (np.ptp(outputs, axis=0) == 0) & (point.outputs != 0)
    is_hidden &= np.isfinite(_digits(point.outputs[None]))

    changed = np.ptp([run.rows for run in runs], axis=0)[problem.is_computed].any()
    if is_hidden.any():
        line = _line(problem, point, BLACK_BOX.wide_spacing * scales)
        (furthest,) = yield Batch(line[-1:], point.outputs)
        if furthest and np.any(furthest.outputs[is_hidden] != point.outputs[is_hidden]):
            wide = yield from _run_line(point, line)
            levels = np.maximum(levels, _table_levels(wide))
            runs += wide
            changed = True

    rows = np.array([run.rows for run in runs])
    digits = np.where(problem.is_computed, _printed_digits(rows), np.inf)
    levels = np.where(problem.is_computed, levels, 0.0)
    objective = abs(point.rows[0])
    is_flat = len(runs) > 1 and problem.is_computed[0] and objective > 0 and not changed
    errors = Noise(0.0, levels, digits, objective).errors(rows).max(axis=0)
    # A row near zero is as large as its change over the variables' scales.
    sizes = np.abs(rows).max(axis=0)
    sizes = np.maximum(sizes, np.ptp(rows[: BLACK_BOX.samples + 1], axis=0) / _line_length())
    relative = np.divide(errors, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    return Noise(float(relative.max()), levels, digits, objective, bool(is_flat))


def _line_length() -> float:
    return BLACK_BOX.samples * BLACK_BOX.spacing


def _line(problem: LocalProblem, point: Point, spacings: np.ndarray) -> list[np.ndarray]:
    """Return evenly spaced points in a mixed direction, towards each variable's further bound."""
    above, below = problem.upper - point.x, point.x - problem.lower
    spacings = np.minimum(spacings, np.maximum(above, below) / BLACK_BOX.samples)
    spacings = spacings * np.random.default_rng(0).uniform(0.5, 1, spacings.size)
    step = np.where(above >= below, spacings, -spacings)
    return [point.x + number * step for number in range(1, BLACK_BOX.samples + 1)]


def _run_line(point: Point, line: list[np.ndarray]) -> Procedure[list[Point]]:
    """Return the runs from a point along a line, as far as the first that fails twice."""
    runs = yield Batch(line, point.outputs)
    if not all(runs):
        runs = yield Batch(line, point.outputs)
    found = [point]
    for run in runs:
        if run is None:
            break
        found.append(run)
    return found


def _table_levels(runs: list[Point]) -> np.ndarray:
    """Return a bound on each row's noise: zero where its differences keep one sign."""
    rows = np.array([run.rows for run in runs])
    differences = np.diff(rows, BLACK_BOX.order, axis=0)
    if len(differences) < 2:
        return np.zeros(rows.shape[1])
    variance = (differences**2).mean(axis=0) / comb(2 * BLACK_BOX.order, BLACK_BOX.order)
    is_smooth = np.all(differences > 0, axis=0) | np.all(differences < 0, axis=0)
    return np.where(is_smooth, 0.0, BLACK_BOX.deviations * np.sqrt(variance))


def _printed_digits(rows: np.ndarray) -> np.ndarray:
    """Return each row's digits. One that never changed may have as many as those that did."""
    digits, changed = _digits(rows), np.ptp(rows, axis=0) > 0
    shown = digits[changed & np.isfinite(digits)]
    return np.where(changed, digits, np.maximum(digits, shown.max() if shown.size else np.inf))


def _digits(values: np.ndarray) -> np.ndarray:
    """Return the significant digits that each column needs, or infinity if that is many."""
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    digits = np.full(values.shape[1], np.inf)
    for count in range(BLACK_BOX.most_printed_digits, 0, -1):
        misses = np.abs(np.round(mantissas, count - 1) - mantissas)
        # Sums of printed values are off by a few roundings.
        digits[np.all(misses <= 8 * _EPSILON * mantissas, axis=0)] = count
    return digits
