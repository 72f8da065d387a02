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
    """The size of a significant change in the objective, in each variable and in each row."""

    magnitude: float
    variables: np.ndarray
    rows: np.ndarray


def nominal_sizes(start: np.ndarray, refs: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Size each variable by its start or, if that is zero, by its ``ref``, its bounds or one."""
    undeclared = np.where(np.isfinite(spans), np.sqrt(spans), 1.0)
    declared = np.where(np.isnan(refs), undeclared, refs)
    at_zero = np.abs(start) <= SQP.zero_start * declared
    return np.minimum(np.where(at_zero, declared, np.abs(start)), spans)


def value_sizes(x: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the variables' absolute values, kept off zero and within their spans."""
    return np.minimum(np.maximum(np.abs(x), SQP.size_at_zero * limits.nominal), limits.spans)


def typical_sizes(x: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the larger of each variable's value and its nominal size, within its span."""
    return np.minimum(np.maximum(np.abs(x), limits.nominal), limits.spans)


def magnitude_of(expansion: Expansion, limits: Limits) -> float:
    """Return Σ |g|·d + |h|·d², the objective's change when each variable moves by its size d.

    g and h are its first and second derivatives along the variable. A variable may be mostly an
    offset, with all that matters in its last digits. So d is cut to a multiple of
    |g/h| + √(|f|/h), the move past which the objective f would dwarf any that the run will see.
    """
    values = expansion.values
    gradient, curvature = np.abs(expansion.gradient), expansion.objective_curvature
    sizes = value_sizes(values.x, limits)
    with np.errstate(all="ignore"):
        relevant = gradient / curvature + np.sqrt(np.abs(values.terms).sum() / curvature)
        sizes = np.fmin(sizes, np.maximum(SQP.most_curved * relevant, SQP.least_move * sizes))
        change = gradient @ sizes + curvature @ sizes**2
    return float(np.fmin(change, SQP.largest_magnitude)) or 1.0


def significant_steps(expansion: Expansion, limits: Limits, magnitude: float) -> np.ndarray:
    """Return min(m/|g|, √(m/|h|)): the step that changes a term of the Lagrangian by m.

    m is the ``magnitude``. |g| sums the sizes of the terms in each variable's first derivative,
    and |h| is the size of its second.
    """
    jacobian, multipliers = expansion.jacobian.absolute(), np.abs(expansion.multipliers)
    gradient = np.abs(expansion.gradient) + jacobian.weighted_rows(multipliers[jacobian.shape[1] :])
    stiffness = jacobian.with_values(jacobian.values**2).weighted_rows(limits.weights)
    curvature = np.abs(expansion.hessian.diagonal()) + stiffness
    with np.errstate(divide="ignore", over="ignore"):
        return np.minimum(magnitude / gradient, np.sqrt(magnitude / curvature))


def restoring_steps(
    expansion: Expansion, scales: np.ndarray, violations: np.ndarray, binding: np.ndarray
) -> np.ndarray:
    """Return the least step by which each variable alone changes a ``binding`` row by its size.

    A row's size r is its violation plus its largest change for a step of one scale. The step is
    min(r/|a|, √(r/|h|)), for the row's derivatives a and h. It is zero if there is no such row.
    """
    jacobian, curvature = expansion.jacobian.absolute(), expansion.row_curvature
    changes = maxima(jacobian.rows, jacobian.values * scales[jacobian.columns], binding.size)
    sizes = violations + changes
    per_size = np.divide(1.0, sizes, out=np.zeros(sizes.size), where=binding & (sizes > 0))
    linear = maxima(jacobian.columns, jacobian.values * per_size[jacobian.rows], scales.size)
    quadratic = maxima(curvature.columns, curvature.values * per_size[curvature.rows], scales.size)
    rates = np.maximum(linear, np.sqrt(quadratic))
    return np.divide(1.0, rates, out=np.zeros(scales.size), where=rates > 0)


def scales_at(expansion: Expansion, limits: Limits, magnitude: float) -> Scales:
    """Size each variable by its value, or by the step that would matter if that is larger."""
    x, jacobian = np.abs(expansion.values.x), expansion.jacobian
    ceiling = _largest_scales(expansion, limits, magnitude)
    significant = significant_steps(expansion, limits, magnitude)
    # A variable with no influence yet says nothing of its size.
    least = np.where(np.isfinite(significant), SQP.least_influence * significant, limits.nominal)
    scales = np.minimum(np.maximum(x, least), ceiling)

    violations = limits.violations(expansion.values.rows)
    binding = ((expansion.sides[x.size :] != 0) & (limits.weights == 0)) | (violations > 0)
    restoring = SQP.least_influence * restoring_steps(expansion, scales, violations, binding)
    scales = np.minimum(np.maximum(scales, restoring), ceiling)
    rows = _row_scales(jacobian, scales, violations)

    # Nor may a variable's scale reach far past where a binding row curves away from its tangent.
    curvature = expansion.row_curvature.where(binding[expansion.row_curvature.rows])
    relative = curvature.values / rows[curvature.rows]
    sharpness = maxima(curvature.columns, relative, x.size) * scales**2
    if np.any(too_long := sharpness > SQP.most_curved**2):
        shrunk = scales[too_long] * SQP.most_curved / sharpness[too_long]
        scales[too_long] = np.minimum(scales[too_long], np.maximum(shrunk, x[too_long]))
        rows = _row_scales(jacobian, scales, violations)
    return Scales(magnitude, scales, rows)


def _largest_scales(expansion: Expansion, limits: Limits, magnitude: float) -> np.ndarray:
    """Cap each scale by the variable's size, by its span, and by the Lagrangian's curvature."""
    x, curvature = np.abs(expansion.values.x), np.abs(expansion.hessian.diagonal())
    with np.errstate(divide="ignore", over="ignore"):
        curved = np.maximum(SQP.most_curved * np.sqrt(magnitude / curvature), SQP.finest_scale * x)
    inflated = SQP.most_inflation * np.maximum(x, limits.nominal)
    return np.minimum(np.minimum(inflated, limits.spans), curved)


def _row_scales(jacobian: Triplets, scales: np.ndarray, violations: np.ndarray) -> np.ndarray:
    lengths = jacobian.with_values(jacobian.values * scales[jacobian.columns]).row_norms()
    rows = np.hypot(lengths, violations)
    return np.where(rows > 0, rows, 1.0)
