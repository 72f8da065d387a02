"""Respondents' utilities between the surveyed levels, without OpenMDAO."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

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
        curves = [_basis_curves(tuple(surveyed), interpolation, smooth) for surveyed in levels]
        count = len(levels)
        pieces, widest = np.max([cubics.shape[1:] for _, cubics in curves], axis=0)
        self.lowest = np.array([surveyed[0] for surveyed in levels], float)
        self.highest = np.array([surveyed[-1] for surveyed in levels], float)
        self._attributes = np.arange(count)
        self._knots = np.full((count, pieces), np.inf)
        self._pieces = np.zeros((count, pieces, 4, widest))
        self._partworths = np.zeros((count, widest, len(partworths[0])))
        for k, (knots, cubics) in enumerate(curves):
            data = partworths[k].T
            if interpolation == "monotone":
                data = np.vstack([data, PchipInterpolator(levels[k], data)(levels[k], 1)])
            self._knots[k, : knots.size - 1] = knots[:-1]
            self._pieces[k, : knots.size - 1, :, : len(data)] = cubics.transpose(1, 0, 2)
            self._partworths[k, : len(data)] = data

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return v, shaped (products, respondents), for values shaped (products, attributes)."""
        return self.linearised(values)[0]

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, Callable]:
        """Return v, and a function that turns a gradient by v into one by the values."""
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
        half_curvature = 3 * a * t + b
        slope = (half_curvature + b) * t + c
        value = ((a * t + b) * t + c) * t + d + slope * (values - inside)[..., None]
        return value, slope, 2 * half_curvature


@lru_cache(maxsize=256)
def _basis_curves(
    surveyed: tuple[float, ...], interpolation: str, smooth: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots and cubics of a basis that all respondents share.

    Its weights are the part-worths, followed for a monotone curve by the slopes at the levels.
    """
    levels, identity = np.array(surveyed, float), np.eye(len(surveyed))
    if interpolation == "spline":
        return levels, CubicSpline(levels, identity, bc_type="natural").c
    if interpolation == "monotone":
        return levels, CubicHermiteSpline(levels, *np.split(np.eye(2 * levels.size), 2)).c
    slopes = np.diff(identity, axis=0) / np.diff(levels)[:, None]
    if not smooth:
        return levels, np.stack([0 * slopes, 0 * slopes, slopes, identity[:-1]])
    knots = np.repeat(levels, 2)[1:-1]
    knots[1:-1] += np.tile([-1, 1], len(levels) - 2) * _CORNER * np.diff(levels).min()
    values = np.transpose([np.interp(knots, levels, row) for row in identity])
    return knots, CubicHermiteSpline(knots, values, np.repeat(slopes, 2, axis=0)).c
