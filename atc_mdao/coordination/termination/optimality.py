"""The optimality test. It alone can declare a success."""

from dataclasses import dataclass

from atc_mdao.coordination.blackbox.measurement import is_too_coarse
from atc_mdao.coordination.local.stack import Stack
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.trust_region import take_step
from atc_mdao.coordination.subproblems import StackIterate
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
    better: StackIterate | None = None


def examine(whole: Stack, iterate: StackIterate, tolerance: float) -> Finding:
    """Test a point of the whole, trusting nothing that the iteration has remembered."""
    state = iterate.with_estimates(iterate.state, iterate.step)
    state = whole.measured(state, iterate.scales.variables, _to_measure(whole, iterate))
    kkt = KKT(Iterate(whole, state, SETTINGS.test_radius), tolerance)
    if not (kkt.is_first_order and (kkt.is_gain_negligible or _gain_is_noise(kkt))):
        return Finding(kkt, False)
    cone = CriticalCone(kkt.iterate)
    better = better_at_larger_sizes(kkt) or (None if cone.is_empty else better_nearby(kkt, cone))
    return Finding(kkt, better is None, better)


def _to_measure(whole: Stack, iterate: StackIterate) -> list[int]:
    """At a vertex curvature decides nothing, so only doubtful first derivatives are measured."""
    is_vertex = CriticalCone(iterate).is_empty
    scales = whole.by_subproblem(iterate.scales.variables)
    return [
        place
        for place, local in enumerate(iterate.state)
        if not is_vertex
        or local.has_unrepaired_faults
        or (local.is_black_box and (local.is_noisy or is_too_coarse(local, scales[place])))
    ]


def _gain_is_noise(kkt: KKT) -> bool:
    """Say whether the gradient is slight, and no step of any length makes anything of it."""
    if not kkt.is_noisy and kkt.stationarity > SETTINGS.noise_gradient * kkt.allowed_stationarity:
        return False
    move = take_step(kkt.iterate)
    gained = move.origin.gain_at(move.state) * move.origin.scales.magnitude
    return gained <= kkt.negligible + kkt.noise
