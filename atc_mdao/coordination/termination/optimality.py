"""The optimality test. It alone can declare a success."""

from dataclasses import dataclass

from atc_mdao.coordination.local.stack import Stack
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.trust_region import take_step
from atc_mdao.coordination.subproblems import Model
from atc_mdao.coordination.termination.probes import (
    CriticalCone,
    better_at_larger_sizes,
    better_nearby,
)
from atc_mdao.coordination.termination.residuals import KKT
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


@dataclass(frozen=True)
class Finding:
    """A point's residuals from fresh derivatives, the test's answer, and any better point."""

    kkt: KKT
    is_optimal: bool
    better: Model | None = None


def examine(whole: Stack, model: Model, tolerance: float) -> Finding:
    """Test a point of the whole, trusting nothing that the iteration has remembered."""
    state = model.with_estimates(model.state, model.step)
    # At a vertex the priced limits leave curvature nothing to decide.
    if not CriticalCone(model).is_empty:
        state = whole.measured(state, model.scales.variables, range(len(state)))
    kkt = KKT(QuadraticModel(whole, state, SETTINGS.test_radius), tolerance)
    if not (kkt.is_first_order and (kkt.gain <= kkt.negligible or _gain_is_noise(kkt))):
        return Finding(kkt, False)
    cone = CriticalCone(kkt.model)
    better = better_at_larger_sizes(kkt) or (None if cone.is_empty else better_nearby(kkt, cone))
    return Finding(kkt, better is None, better)


def _gain_is_noise(kkt: KKT) -> bool:
    """Say whether the slope is slight, and no step of any length makes anything of it."""
    if kkt.stationarity > SETTINGS.noise_slope * kkt.tolerance**0.5:
        return False
    move = take_step(kkt.model)
    gained = move.origin.gain_at(move.state) * move.origin.scales.magnitude
    return gained <= kkt.negligible
