"""Forgives rounding in constraints and links that fixed variables alone decide.

A coordination sizes a violation by the row's slopes, and such a row has none. So 0.1·n ≤ 0.3 would
be broken at n = 3, by 6e-17, and the node lost.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.run import Run

# A row is met if it misses by less than this share of the fixed values would change it.
_SHARE = 1e-9


def forgiving(run: Run, declared: Mapping[str, Statement]) -> dict[str, Statement] | None:
    """Return statements that such rows meet, or None if there are none.

    ``declared`` are the statements before any variable was fixed.
    """
    model, parts = run.model, run.subproblems
    misses = model.limits.violations(model.values.rows)
    forgiven = (misses > 0) & (model.expansion.jacobian.row_norms() == 0)
    if forgiven.any():
        forgiven &= misses <= _changes(run, declared)
    if not forgiven.any():
        return None
    values, edges = np.where(forgiven, model.values.rows, np.nan), parts.whole.constraints
    # A link's row is its leading end less its following one, which takes up the gap.
    gaps = np.nan_to_num(parts.of_links(values))
    shifts, statements = np.concatenate([0 * gaps, gaps]), {}
    for place, (name, each) in enumerate(zip(parts.names, parts.statements, strict=True)):
        own, limits = values[edges[place] : edges[place + 1]], each.constraints
        limits = replace(limits, lower=np.fmin(limits.lower, own), upper=np.fmax(limits.upper, own))
        ends = replace(each.ends, offset=each.ends.offset + shifts[parts.layout.slots[name]])
        statements[name] = replace(each, constraints=limits, ends=ends)
    return statements


def _changes(run: Run, declared: Mapping[str, Statement]) -> np.ndarray:
    """Return how each row changes when the fixed variables do, by shares that do not cancel."""
    random, parts, states = np.random.default_rng(0), run.subproblems, list(run.model.state)
    for place, (name, own) in enumerate(zip(parts.names, parts.statements, strict=True)):
        fixed = np.setdiff1d(declared[name].variables.positions, own.variables.positions)
        if fixed.size:
            point = states[place].point
            outputs = point.outputs.copy()
            outputs[fixed] *= 1 + _SHARE * random.uniform(size=fixed.size)
            (moved,) = parts.call(LocalProblem.evaluate, {place: (point.x, outputs)})
            states[place] = replace(states[place], point=moved or point)
    return np.abs(parts.whole.values(tuple(states)).rows - run.model.values.rows)
