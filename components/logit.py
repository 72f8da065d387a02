"""Respondents' utilities and choices: the mathematics of Eq. 1, without OpenMDAO."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator
from scipy.special import expit

INTERPOLATIONS = ("spline", "monotone", "linear")
# Optima sit at corners, where a search needs a slope: round this share of the narrowest interval.
_CORNER = 0.02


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
        basis = self._basis(values)[0].reshape(len(values), -1)
        return basis @ self._partworths.reshape(basis.shape[1], -1)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return dv/d(value), shaped (attributes, products, respondents)."""
        return self._basis(values)[1].transpose(1, 0, 2) @ self._partworths

    def _basis(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beyond = np.clip(values.real, self.lowest, self.highest)
        inside = np.where(beyond == values.real, values, beyond)
        piece = (beyond[..., None] >= self._knots).sum(axis=-1) - 1
        t = (inside - self._knots[self._attributes, piece])[..., None]
        a, b, c, d = np.moveaxis(self._pieces[self._attributes, piece], -2, 0)
        slope = (3 * a * t + 2 * b) * t + c
        return ((a * t + b) * t + c) * t + d + slope * (values - inside)[..., None], slope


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


def entrant_probability(utility: np.ndarray, inclusive_value: np.ndarray) -> np.ndarray:
    """Return the chance of choosing one product, given the log-sum utility of all else."""
    return expit(utility - inclusive_value)


def margin_slopes(chosen: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Return the slope of each respondent's expected margin along each product's utility."""
    return chosen * (margins - (margins * chosen).sum(axis=0))
