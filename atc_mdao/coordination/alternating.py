"""The default coordination method."""

import os
from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.methods import CoordinationState, Sweep
from atc_mdao.coordination.newton import Linearised

P = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("P_")}.get

_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1.0
_MISSES_ALLOWED = P("miss", 2)


@dataclass(frozen=True)
class _Reading:
    """What one sweep left unsettled, and the plain step from it.

    ``forces`` are what its moves leave unbalanced. ``value`` is the objective, corrected to first
    order for the gaps.
    """

    gaps: np.ndarray
    forces: np.ndarray
    value: float
    plain: CoordinationState

    @classmethod
    def of(cls, state: CoordinationState, sweep: Sweep) -> "_Reading":
        multipliers = state.multipliers + state.weights * sweep.gaps
        return cls(
            sweep.gaps,
            state.weights * (sweep.following - state.anchors),
            sweep.objective + float(multipliers @ sweep.gaps),
            CoordinationState(sweep.following, multipliers, state.weights),
        )

    def residual(self, weights: np.ndarray) -> np.ndarray:
        """Return gaps and forces as two rows, in the norm that plain sweeps never raise."""
        root = np.sqrt(weights)
        return np.array([self.gaps * root, self.forces / root])


@dataclass(frozen=True)
class _Memory:
    """``accepted`` is the sweep to retreat to. ``reach`` limits a leap, in the links' scales."""

    accepted: _Reading
    damping: float = P("mu0", 0.25)
    reach: float = P("cap", 0.5)
    leapt: bool = False
    misses: int = 0
    retreats: int = 0
    rest: int = 1
    sweeps: int = 0


@dataclass(frozen=True)
class AlternatingDirections:
    """The augmented Lagrangian with alternating directions: v ← v + w·d after every sweep.

    Parameters
    ----------
    adapt_weights
        Balance each entry's weight between closing its gap and letting it move.
    accelerate
        Leap to where the sweeps are heading, by the subproblems' compliances. Leaps that do not
        help are taken back.
    """

    adapt_weights: bool = True
    accelerate: bool = True

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        reading = _Reading.of(state, sweep)
        memory = _judged(state.memory or _Memory(reading), reading, sweep.magnitude)
        if memory.misses > _MISSES_ALLOWED:
            return _retreat(memory)

        plain = reading.plain
        if self.adapt_weights and not memory.misses:
            plain = replace(plain, weights=_balanced(reading, sweep, memory.sweeps))
            memory = replace(memory, accepted=replace(reading, plain=plain))
        rest, memory = memory.rest, replace(memory, leapt=False, sweeps=memory.sweeps + 1)
        if rest or not self.accelerate:
            return replace(plain, memory=replace(memory, rest=max(rest - 1, 0)))
        return _leap(Linearised(state, sweep), plain, memory)


def _judged(memory: _Memory, reading: _Reading, magnitude: float) -> _Memory:
    """Accept the last sweep, and let the next leap go further, or count it as a miss."""
    if not memory.leapt:
        return replace(memory, accepted=reading, misses=0)
    now, before = (each.residual(reading.plain.weights) for each in (reading, memory.accepted))
    size, size_before = np.linalg.norm(now), np.linalg.norm(before)
    # In a drift the residual holds steady, and only a longer leap gets to its end.
    drifting = size < 1.05 * size_before and np.sum(now * before) > 0.9 * size * size_before
    # On the way down from a ridge the residual grows, but the objective falls.
    gaps, moves = np.linalg.norm(now, axis=1)
    fall = memory.accepted.value - reading.value
    descending = (
        size < 5 * size_before and gaps < P("dg", 0.5) * moves and fall > size * size_before
    )
    calm = size**2 + size_before**2
    descending |= P("calm", 2) * calm < min(fall, 0.02 * magnitude)
    if size > 0.9 * size_before and not drifting and not descending:
        return replace(memory, misses=memory.misses + 1)
    damping = max(memory.damping / P("down", 4), _LEAST_DAMPING)
    return replace(
        memory, accepted=reading, misses=0, damping=damping, reach=memory.reach * P("grow", 2)
    )


def _retreat(memory: _Memory) -> CoordinationState:
    """Take the plain step from the last accepted sweep, and leap less boldly from now on."""
    damping = min(P("up", 16) * memory.damping, _MOST_DAMPING)
    retreats = memory.retreats + (damping == _MOST_DAMPING)
    rest = min(retreats, P("maxrest", 10)) if damping == _MOST_DAMPING else 0
    fresh = _Memory(
        memory.accepted,
        damping,
        P("cap2", 0.25),
        retreats=retreats,
        rest=rest,
        sweeps=memory.sweeps,
    )
    return replace(memory.accepted.plain, memory=fresh)


def _leap(linear: Linearised, plain: CoordinationState, memory: _Memory) -> CoordinationState:
    """Return the boldest leap within reach, or failing that the plain step."""
    sweep, damping = linear.sweep, memory.damping
    # Undamped, Newton's step is drawn to a ridge as much as to a valley.
    if bend := linear.downward_bend(damping):
        damping = max(damping, bend[0])
    price_scales = np.abs(plain.multipliers) + 0.1 * sweep.magnitude / sweep.scales
    while leap := linear.leap(damping):
        moves = np.abs(leap[0] - plain.anchors) / sweep.scales
        pushes = np.abs(leap[1] - plain.multipliers) / price_scales
        length = max(moves.max(initial=0.0), pushes.max(initial=0.0) / P("lcap", 4))
        if length <= memory.reach:
            reach = min(memory.reach, max(4 * length, P("cap", 0.5)))
            memory = replace(memory, leapt=True, damping=min(damping, _MOST_DAMPING), reach=reach)
            return CoordinationState(*leap, plain.weights, memory)
        if damping >= P("mumax", 4):
            break
        damping *= np.clip(length / memory.reach, 2, 16)
    return replace(plain, memory=memory)


def _balanced(reading: _Reading, sweep: Sweep, sweeps: int) -> np.ndarray:
    """Raise the weight of an entry whose gap outweighs its move, and lower it in the reverse case."""
    weights = reading.plain.weights
    gaps, moves = sizes = np.abs(reading.residual(weights))
    quiet = P("quiet", 0.003) * sizes.max(initial=0.0) + 1e-300
    most = 1 + (P("most", 3) - 1) / (1 + sweeps / P("fade", 30)) ** 2
    factors = np.clip(((gaps + quiet) / (moves + quiet)) ** P("pow", 0.5), 1 / most, most)

    # An end that moves further than it is pulled curves downward: only weight keeps it steady.
    follows = sweep.compliance.diagonal().reshape(2, -1).max(axis=0) * weights
    apart = np.abs(reading.gaps) > P("wide", 0.05) * sweep.scales
    factors = np.maximum(
        factors,
        np.select(
            [follows > P("nc", 1.5), apart | (follows > P("nc1", 1.1))], [2, P("apart", 1)], 0
        ),
    )
    natural = sweep.magnitude / sweep.scales**2
    least = P("lo", 1e-2) * natural / weights.size
    return np.clip(
        weights * factors,
        np.where(apart, least, np.minimum(least, weights)),
        P("hi", 1e4) * natural,
    )
