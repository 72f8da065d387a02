"""Respondents' utilities and choices: the mathematics of Eq. 1, without OpenMDAO."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

INTERPOLATIONS = ("spline", "monotone", "linear")
# Optima sit at corners, where a search needs a slope: round this share of the narrowest interval.
_CORNER = 0.02
# Odds against of e to this power are never, and two such multiply in single precision.
_NEVER = 40.0
# Likewise certainty, in double precision.
_CERTAIN = 300.0
# Odds that are valued at once, which fit a processor's cache.
_CACHED = 100_000


class Utility:
    """Each respondent's utility: the sum of a piecewise cubic through each attribute's part-worths.

    Beyond the surveyed levels the curves go on straight, so that a trial step stays finite.

    Parameters
    ----------
    levels, partworths
        For each attribute, its increasing levels and a (respondents, levels) array.
    interpolation
        A natural cubic "spline", a "monotone" cubic (PCHIP), or "linear".
    smooth
        Whether to round the corners of straight lines.
    """

    def __init__(
        self,
        levels: Sequence[np.ndarray],
        partworths: Sequence[np.ndarray],
        interpolation: str = "spline",
        smooth: bool = False,
    ) -> None:
        pairs = zip(levels, partworths, strict=True)
        curves = [_curve(own, worths.T, interpolation, smooth) for own, worths in pairs]
        count, (pieces, widest) = len(levels), np.max([c.shape[1:] for _, c, _ in curves], axis=0)
        self.lowest = np.array([own[0] for own in levels], float)
        self.highest = np.array([own[-1] for own in levels], float)
        self._attributes = np.arange(count)
        self._knots = np.full((count, pieces), np.inf)
        self._pieces = np.zeros((count, pieces, 4, widest))
        self._partworths = np.zeros((count, widest, len(partworths[0])))
        for k, (knots, basis, data) in enumerate(curves):
            self._knots[k, : knots.size - 1] = knots[:-1]
            self._pieces[k, : knots.size - 1, :, : len(data)] = basis.transpose(1, 0, 2)
            self._partworths[k, : len(data)] = data

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return v, shaped (products, respondents), for values shaped (products, attributes)."""
        return self.linearised(values)[0]

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, Callable]:
        """Return v, and a function that turns slopes along v into slopes along the values."""
        basis, slope, _ = self._basis(values)
        worths = self._partworths.reshape(-1, self._partworths.shape[-1])
        utilities = basis.reshape(len(values), len(worths)) @ worths
        return utilities, lambda by: ((by @ worths.T).reshape(slope.shape) * slope).sum(axis=-1)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return dv/d(value), shaped (attributes, products, respondents)."""
        return self._basis(values)[1].transpose(1, 0, 2) @ self._partworths

    def expansion(self, values: np.ndarray) -> np.ndarray:
        """Return v and its first two derivatives, for a flat array of the only attribute."""
        return np.array(self._basis(values[:, None]))[:, :, 0] @ self._partworths[0]

    def _basis(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        beyond = np.minimum(np.maximum(values.real, self.lowest), self.highest)
        inside = np.where(beyond == values.real, values, beyond)
        piece = (beyond[..., None] >= self._knots).sum(axis=-1) - 1
        t = (inside - self._knots[self._attributes, piece])[..., None]
        a, b, c, d = self._pieces[self._attributes, piece].transpose(2, 0, 1, 3)
        half_bend = 3 * a * t + b
        slope = (half_bend + b) * t + c
        value = ((a * t + b) * t + c) * t + d + slope * (values - inside)[..., None]
        return value, slope, 2 * half_bend


def _curve(
    levels: np.ndarray, worths: np.ndarray, interpolation: str, smooth: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return knots, the cubics of a basis that all respondents share, and each one's weights."""
    identity = np.eye(len(levels))
    if interpolation == "spline":
        return levels, CubicSpline(levels, identity, bc_type="natural").c, worths
    if interpolation == "monotone":
        data = np.vstack([worths, PchipInterpolator(levels, worths)(levels, 1)])
        return levels, CubicHermiteSpline(levels, *np.split(np.eye(len(data)), 2)).c, data
    slopes = np.diff(identity, axis=0) / np.diff(levels)[:, None]
    if not smooth:
        return levels, np.stack([0 * slopes, 0 * slopes, slopes, identity[:-1]]), worths
    knots = np.repeat(np.array(levels, float), 2)[1:-1]
    knots[1:-1] += np.tile([-1, 1], len(levels) - 2) * _CORNER * np.diff(levels).min()
    values = np.transpose([np.interp(knots, levels, own) for own in identity])
    return knots, CubicHermiteSpline(knots, values, np.repeat(slopes, 2, axis=0)).c, worths


def choice_probabilities(utilities: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Return each respondent's chance of choosing each product over the others and ``outside``."""
    largest = np.maximum(utilities.real.max(axis=0, initial=-np.inf), outside)
    odds = np.exp(utilities - largest)
    return odds / (odds.sum(axis=0) + np.exp(outside - largest))


def entrant_sales(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weighted sums of the chances of choosing a product, in single precision.

    Its utility, over that of all else, is a row of ``one`` plus a row of ``other``. ``weights``
    has a column for each sum, and the result is shaped (sums, rows of one, rows of other).
    """
    middle, weights = other.mean(axis=0).astype(np.float32), weights.astype(np.float32)
    first, second = (
        np.exp(-np.clip(each, -_NEVER, _NEVER), dtype=np.float32)
        for each in (one + middle, other - middle)
    )
    sums = []
    for own in np.array_split(first, 1 + first.size * len(second) // _CACHED):
        against = own[:, None] * second
        against += 1
        sums.append(np.reciprocal(against, out=against) @ weights)
    return np.moveaxis(np.concatenate(sums), -1, 0)


def inclusive_value(utilities: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Return each respondent's log-sum utility of some products and ``outside``."""
    largest = np.maximum(utilities.real.max(axis=0, initial=-np.inf), outside)
    return largest + np.log(np.exp(utilities - largest).sum(axis=0) + np.exp(outside - largest))


def odds_against_one(utilities: np.ndarray) -> np.ndarray:
    """Return the odds of utilities, held to where a product of two cannot overflow."""
    return np.exp(np.clip(utilities, -_CERTAIN, _CERTAIN))


def shared_margin(
    odds: np.ndarray, margins: np.ndarray, others: np.ndarray, earned: np.ndarray
) -> np.ndarray:
    """Return each respondent's expected margin with one product more, for each row of its odds.

    ``others`` is the sum of every other choice's odds, and ``earned`` that of odds times margin.
    """
    return (earned + odds * margins[:, None]) / (others + odds)


def expected_margins(
    utilities: np.ndarray, margins: np.ndarray, outside: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each respondent's choices, their expected margin, and its slopes along utilities.

    ``kept`` is the margin that a respondent brings by making the ``outside`` choice.
    """
    chosen, gains = choice_probabilities(utilities, outside), margins[:, None] - kept
    gained = (chosen * gains).sum(axis=0)
    return chosen, kept + gained, chosen * (gains - gained)
