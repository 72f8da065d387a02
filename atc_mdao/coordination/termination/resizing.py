"""Tries other sizes for the variables before a verdict, since a start may say nothing of size.

It may be 1e-8 for zero, or OpenMDAO's default of one for a modulus in pascals.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.scaling import restoring_steps, significant_steps
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import maxima
from atc_mdao.coordination.subproblems import StackIterate
from atc_mdao.coordination.termination.residuals import row_terms
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def sized_for_objective(iterate: StackIterate) -> StackIterate | None:
    """Enlarge the variables that are too small to show a gradient. None if there are none."""
    state = iterate.with_estimates(iterate.state, iterate.step)
    expansion = iterate.programme.expand(state)
    steps = significant_steps(expansion, iterate.limits, iterate.scales.magnitude)
    return _resized(iterate, state, SETTINGS.least_visible * steps, np.inf)


def sized_for_violation(iterate: StackIterate, broken: np.ndarray) -> StackIterate | None:
    """Size each variable between what the ``broken`` rows need and what they allow.

    For a row of size r, with derivatives a and h along the variable, it needs a share of r/|a|, the
    step that changes the row by its size. It allows √(r/|h|), past which the row is not linear.
    """
    expansion, count = iterate.expansion, iterate.quadratic.count
    violations = iterate.limits.violations(iterate.values.rows)
    curvature = expansion.row_curvature.where(broken[expansion.row_curvature.rows])
    relative = curvature.values / (row_terms(iterate) + violations)[curvature.rows]
    allowed = maxima(curvature.columns, relative, count) ** -0.5
    scales = np.minimum(iterate.scales.variables, allowed)

    # Any one row may ask for more: a link between two small variables would keep both small.
    jacobian = expansion.jacobian.absolute()
    changes = maxima(jacobian.rows, jacobian.values * scales[jacobian.columns], broken.size)
    jacobian = jacobian.where(broken[jacobian.rows] & (jacobian.values > 0))
    needed = maxima(
        jacobian.columns, (violations + changes)[jacobian.rows] / jacobian.values, count
    )
    least = SQP.least_influence * np.minimum(needed, allowed)

    # The other variables must be able to follow, in the rows that bind.
    binding = iterate.step.sides[count:] != 0
    following = restoring_steps(expansion, np.maximum(scales, least), violations, binding)
    least = np.where(least > 0, least, SQP.least_influence * following)
    return _resized(iterate, iterate.state, least, allowed)


def _resized(
    iterate: StackIterate, state: States, least: np.ndarray, most: np.ndarray | float
) -> StackIterate | None:
    """Move nominal sizes that are far outside a range onto it. None if there are none."""
    limits = iterate.programme.limits
    least = np.minimum(least, limits.spans)
    growth = least / np.maximum(np.abs(iterate.values.x), limits.nominal)
    is_raised = (growth > SETTINGS.least_resizing) & (growth < SETTINGS.most_resizing)
    nominal = np.where(is_raised, least, limits.nominal)
    nominal = np.where(nominal > SETTINGS.least_resizing * most, most, nominal)
    if np.array_equal(nominal, limits.nominal):
        return None
    programme = copy(iterate.programme)
    programme.limits = replace(limits, nominal=nominal)
    return Iterate(programme, state, 1.0)
