"""Words a success, with its accuracy where noise sets that, and refuses one that digits fake."""

import numpy as np

from atc_mdao.coordination.outcome import Outcome, Verdict
from atc_mdao.coordination.sqp.scaling import typical_sizes
from atc_mdao.coordination.subproblems import Subproblems
from atc_mdao.coordination.termination.residuals import KKT, row_sizes
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def verdict_at_optimum(subproblems: Subproblems, kkt: KKT) -> Verdict:
    """Return the verdict on a point that has passed the optimality test."""
    if name := _flat_subproblem(subproblems, kkt):
        message = (
            f"Subproblem {name!r} looks flat, but its noise or its digits hide any change in the "
            "objective, so no optimum can be told. Have it print more digits, or leave out a "
            "large constant. If it is constant, say so with noise=0."
        )
        return Verdict(Outcome.STALLED_SUBPROBLEM, name, message)
    violation = _hidden_violation(kkt)
    if not (kkt.is_noisy or violation > kkt.tolerance):
        return Verdict(Outcome.CONVERGED, None, "Converged: the links agree, at an optimum.")
    error = SETTINGS.clearly_better * kkt.negligible
    message = (
        "Converged: the links agree, at an optimum as far as the noise can tell. The objective is "
        f"accurate to about {error:.1e}, and the limits hold to a share of {violation:.1e}."
    )
    return Verdict(Outcome.CONVERGED, None, message)


def _hidden_violation(kkt: KKT) -> float:
    """Return the largest relative violation that the rows' noise could hide."""
    iterate = kkt.iterate
    if (noise := iterate.expansion.noise) is None:
        return kkt.tolerance
    rows, count = iterate.values.rows, iterate.values.x.size
    excess = np.maximum(iterate.limits.lower[count:] - rows, rows - iterate.limits.upper[count:])
    sizes = row_sizes(iterate)
    shares = np.divide(excess + noise.rows, sizes, out=np.zeros(sizes.size), where=sizes > 0)
    return float(shares.max(initial=kkt.tolerance))


def _flat_subproblem(subproblems: Subproblems, kkt: KKT) -> str | None:
    """Name a subproblem that showed no change at all, or whose noise hides the objective's."""
    iterate, expansion = kkt.iterate, kkt.iterate.expansion
    errors = []
    for name, local in zip(subproblems.names, iterate.state, strict=True):
        if local.noise and local.noise.is_flat:
            return name
        is_noisy = local.noise is not None and local.noise.is_significant
        errors.append(local.noise.errors(local.point.rows)[0] if local.noise and is_noisy else 0.0)
    sizes = typical_sizes(iterate.values.x, iterate.limits)
    change = np.abs(expansion.gradient) @ sizes + expansion.objective_curvature @ sizes**2
    is_hidden = change < SETTINGS.least_visible_change * sum(errors)
    return subproblems.names[int(np.argmax(errors))] if is_hidden else None
