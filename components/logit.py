"""Respondents' utilities and choices: the mathematics of Eq. 1, without OpenMDAO."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit


class Utility:
    """Each respondent's utility: a natural cubic spline through each attribute's part-worths.

    Beyond the surveyed levels the splines go on straight, so that a trial step stays finite.

    Parameters
    ----------
    levels, partworths
        For each attribute, its increasing levels and a (respondents, levels) array.
    """

    def __init__(self, levels: Sequence[np.ndarray], partworths: Sequence[np.ndarray]) -> None:
        count, widest = len(levels), max(len(own) for own in levels)
        self.lowest = np.array([own[0] for own in levels], float)
        self.highest = np.array([own[-1] for own in levels], float)
        self._attributes = np.arange(count)
        self._knots = np.full((count, widest - 1), np.inf)
        self._pieces = np.zeros((count, widest - 1, 4, widest))
        self._partworths = np.zeros((count, widest, len(partworths[0])))
        for k, (own, worths) in enumerate(zip(levels, partworths, strict=True)):
            size = len(own)
            spline = CubicSpline(own, np.eye(size), bc_type="natural")
            self._knots[k, : size - 1] = own[:-1]
            self._pieces[k, : size - 1, :, :size] = spline.c.transpose(1, 0, 2)
            self._partworths[k, :size] = worths.T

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
