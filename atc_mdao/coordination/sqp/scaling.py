"""Sizes the objective, the variables and the rows at a point.

Scales follow from the point, its derivatives and the nominal sizes alone. Nothing is carried from
step to step, so an accident on the way cannot shrink or inflate them for good.
"""

from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.sqp.programme import Expansion, Limits
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import Triplets, maxima


@dataclass(frozen=True)
class Scales:
    """The size of a telling change in the objective, in each variable and in each row."""

    magnitude: float
    variables: np.ndarray
    rows: np.ndarray


def nominal_sizes(start: np.ndarray, refs: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Size each variable by its start or, if that is zero, by its ``ref``, its bounds or one."""
    declared = np.where(np.isnan(refs), np.where(np.isfinite(spans), np.sqrt(spans), 1.0), refs)
    at_zero = np.abs(start) <= SQP.zero_start * declared
    return np.minimum(np.where(at_zero, declared, np.abs(start)), spans)


def own_sizes(x: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the variables' values, kept off zero and within their spans."""
    return np.minimum(np.maximum(np.abs(x), SQP.size_at_zero * limits.nominal), limits.spans)


def magnitude_of(expansion: Expansion, limits: Limits) -> float:
    """Return about how much the objective changes when the variables change by their own size."""
    values, slopes, bends = expansion.values, np.abs(expansion.gradient), expansion.objective_bends
    sizes = own_sizes(values.x, limits)
    # A variable may be mostly an offset, with all that matters in its last digits. Then a move of
    # its own size would dwarf any objective that the run will see.
    with np.errstate(all="ignore"):
        telling = slopes / bends + np.sqrt(np.abs(values.terms).sum() / bends)
        sizes = np.fmin(sizes, np.maximum(SQP.most_curved * telling, SQP.least_move * sizes))
        return float(np.fmin(slopes @ sizes + bends @ sizes**2, SQP.largest_magnitude)) or 1.0


def telling_moves(expansion: Expansion, limits: Limits, magnitude: float) -> np.ndarray:
    """Return how far each variable must go to change a term of the Lagrangian by ``magnitude``."""
    jacobian, multipliers = expansion.jacobian.absolute(), np.abs(expansion.multipliers)
    slopes = np.abs(expansion.gradient) + jacobian.weighted_rows(multipliers[jacobian.shape[1] :])
    stiffness = jacobian.with_values(jacobian.values**2).weighted_rows(limits.weights)
    bends = np.abs(expansion.hessian.diagonal()) + stiffness
    with np.errstate(divide="ignore", over="ignore"):
        return np.minimum(magnitude / slopes, np.sqrt(magnitude / bends))


def scales_at(expansion: Expansion, limits: Limits, magnitude: float) -> Scales:
    """Size each variable by its value, or by the move that would matter if that is larger."""
    x, jacobian = np.abs(expansion.values.x), expansion.jacobian
    telling, bends = telling_moves(expansion, limits, magnitude), abs(expansion.hessian.diagonal())
    most = SQP.most_inflation * np.maximum(x, limits.nominal)
    with np.errstate(divide="ignore", over="ignore"):
        curved = np.maximum(SQP.most_curved * np.sqrt(magnitude / bends), SQP.finest_scale * x)
    # A variable with no influence yet says nothing of its size.
    least = np.where(np.isfinite(telling), SQP.least_influence * telling, limits.nominal)
    ceiling = np.minimum(np.minimum(most, limits.spans), curved)
    scales = np.minimum(np.maximum(x, least), ceiling)

    violations = limits.violations(expansion.values.rows)
    binding = ((expansion.sides[x.size :] != 0) & (limits.weights == 0)) | (violations > 0)
    mending = SQP.least_influence * mending_moves(expansion, scales, violations, binding)
    scales = np.minimum(np.maximum(scales, mending), ceiling)
    rows = _row_scales(jacobian, scales, violations)

    # Nor may a variable's scale reach far past where a binding row bends away from its tangent.
    sharp = expansion.row_bends.where(binding[expansion.row_bends.rows])
    sharpness = maxima(sharp.columns, sharp.values / rows[sharp.rows], x.size) * scales**2
    if np.any(excess := sharpness > SQP.most_curved**2):
        shrunk = np.maximum(scales[excess] * SQP.most_curved / sharpness[excess], x[excess])
        scales[excess] = np.minimum(scales[excess], shrunk)
        rows = _row_scales(jacobian, scales, violations)
    return Scales(magnitude, scales, rows)


def _row_scales(jacobian: Triplets, scales: np.ndarray, violations: np.ndarray) -> np.ndarray:
    lengths = jacobian.with_values(jacobian.values * scales[jacobian.columns]).row_norms()
    rows = np.hypot(lengths, violations)
    return np.where(rows > 0, rows, 1.0)


def mending_moves(
    expansion: Expansion, scales: np.ndarray, violations: np.ndarray, binding: np.ndarray
) -> np.ndarray:
    """Return the move with which each variable could answer for one of the ``binding`` rows."""
    count, slopes, bends = scales.size, expansion.jacobian.absolute(), expansion.row_bends
    sizes = violations + maxima(slopes.rows, slopes.values * scales[slopes.columns], binding.size)
    shares = np.divide(1.0, sizes, out=np.zeros(sizes.size), where=binding & (sizes > 0))
    rates = np.maximum(
        maxima(slopes.columns, slopes.values * shares[slopes.rows], count),
        np.sqrt(maxima(bends.columns, bends.values * shares[bends.rows], count)),
    )
    return np.divide(1.0, rates, out=np.zeros(count), where=rates > 0)
