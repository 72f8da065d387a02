"""Tries other sizes for the variables before a verdict, since a start may say nothing of size.

It may be 1e-8 for zero, or OpenMDAO's default of one for a modulus in pascals.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.scaling import mending_moves, telling_moves
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import maxima
from atc_mdao.coordination.subproblems import Model
from atc_mdao.coordination.termination.residuals import row_terms
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def sized_for_objective(model: Model) -> Model | None:
    """Enlarge the variables that are too small to show a slope. None if there are none."""
    state = model.with_estimates(model.state, model.step)
    telling = telling_moves(model.programme.expand(state), model.limits, model.scales.magnitude)
    return _resized(model, state, SETTINGS.least_visible * telling, np.inf)


def sized_for_violation(model: Model, broken: np.ndarray) -> Model | None:
    """Enlarge what is too small to mend a broken row, and shrink what bends one too sharply."""
    violations, bends = model.limits.violations(model.values.rows), model.expansion.row_bends
    bends = bends.where(broken[bends.rows])
    rates = bends.values / (row_terms(model) + violations)[bends.rows]
    straight = maxima(bends.columns, rates, model.quadratic.count) ** -0.5
    scales = np.minimum(model.scales.variables, straight)
    # Any one row may ask for more: a link between two small variables would keep both small.
    slopes = model.expansion.jacobian.absolute()
    sizes = violations + maxima(slopes.rows, slopes.values * scales[slopes.columns], broken.size)
    slopes = slopes.where(broken[slopes.rows] & (slopes.values > 0))
    moves = maxima(slopes.columns, sizes[slopes.rows] / slopes.values, scales.size)
    least = SQP.least_influence * np.minimum(moves, straight)
    # The others must be able to follow, in the rows that bind.
    binding = model.step.sides[scales.size :] != 0
    following = mending_moves(model.expansion, np.maximum(scales, least), violations, binding)
    least = np.where(least > 0, least, SQP.least_influence * following)
    return _resized(model, model.state, least, straight)


def _resized(
    model: Model, state: States, least: np.ndarray, most: np.ndarray | float
) -> Model | None:
    limits, least = model.limits, np.minimum(least, model.limits.spans)
    growth = least / np.maximum(np.abs(model.values.x), limits.nominal)
    raised = (growth > SETTINGS.least_resizing) & (growth < SETTINGS.most_resizing)
    nominal = np.where(raised, least, limits.nominal)
    nominal = np.where(nominal > SETTINGS.least_resizing * most, most, nominal)
    if np.array_equal(nominal, limits.nominal):
        return None
    programme = copy(model.programme)
    programme.limits = replace(limits, nominal=nominal)
    return QuadraticModel(programme, state, 1.0)
