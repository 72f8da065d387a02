"""The default coordination method."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.newton import Linearised
from atc_mdao.coordination.methods.weights import balanced_weights

_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-9, 0.25, 1.0
_FIRST_REACH = 0.5
# A leap that overshoots a change of active limits is often mended by the next.
_MISSES_ALLOWED = 2
_LONGEST_REST = 10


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
    """The safeguard's state.

    ``accepted`` is the sweep to retreat to, ``reach`` limits a leap in the links' own scales, and
    ``rest`` is the number of plain steps to take before the next leap.
    """

    accepted: _Reading
    damping: float = _FIRST_DAMPING
    reach: float = _FIRST_REACH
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
        if restart := _deflated(reading.plain, sweep):
            return restart
        memory = _judged(state.memory or _Memory(reading), reading, sweep.magnitude)
        if memory.misses > _MISSES_ALLOWED:
            return _retreat(memory)

        plain = reading.plain
        if self.adapt_weights and not memory.misses:
            plain = replace(plain, weights=balanced_weights(state, sweep, memory.sweeps))
            memory = replace(memory, accepted=replace(reading, plain=plain))
        rest, memory = memory.rest, replace(memory, leapt=False, sweeps=memory.sweeps + 1)
        if rest or not self.accelerate:
            return replace(plain, memory=replace(memory, rest=max(rest - 1, 0)))
        return _leap(Linearised(state, sweep), plain, memory)


def _deflated(plain: CoordinationState, sweep: Sweep) -> CoordinationState | None:
    """Return a fresh start if prices left from a far larger objective now push links apart."""
    natural = sweep.magnitude / sweep.scales
    wide = np.abs(sweep.gaps) > 0.01 * sweep.scales
    if not np.any(wide & (plain.multipliers * np.sign(sweep.gaps) < -1e3 * natural)):
        return None
    weights = np.minimum(plain.weights, 10 * natural / sweep.scales)
    return CoordinationState(plain.anchors, np.clip(plain.multipliers, -natural, natural), weights)


def _judged(memory: _Memory, reading: _Reading, magnitude: float) -> _Memory:
    """Accept the last sweep, and let the next leap go further, or count it as a miss."""
    if not memory.leapt:
        return replace(memory, accepted=reading, misses=0)
    if not _is_progress(memory.accepted, reading, magnitude):
        return replace(memory, misses=memory.misses + 1)
    damping = max(memory.damping / 4, _LEAST_DAMPING)
    return replace(memory, accepted=reading, misses=0, damping=damping, reach=2 * memory.reach)


def _is_progress(accepted: _Reading, reading: _Reading, magnitude: float) -> bool:
    now, before = (each.residual(reading.plain.weights) for each in (reading, accepted))
    size, size_before = np.linalg.norm(now), np.linalg.norm(before)
    gaps, moves = np.linalg.norm(now, axis=1)
    fall = accepted.value - reading.value
    return bool(
        size <= 0.9 * size_before
        # In a drift the residual holds steady, and only a longer leap gets to its end.
        or (size < 1.05 * size_before and np.sum(now * before) > 0.9 * size * size_before)
        # On the way down from a ridge the residual grows, but the objective falls.
        or (size < 5 * size_before and gaps < 0.5 * moves and fall > size * size_before)
        # Past the end of a drift the residual jumps, but by too little to explain the fall.
        or 2 * (size**2 + size_before**2) < min(fall, 0.02 * magnitude)
    )


def _retreat(memory: _Memory) -> CoordinationState:
    """Take the plain step from the last accepted sweep, and leap less boldly from now on."""
    damping = min(16 * memory.damping, _MOST_DAMPING)
    # If even the shortest leaps fail, ever more plain steps go between them.
    in_vain = damping == _MOST_DAMPING
    retreats = memory.retreats + in_vain
    chastened = _Memory(
        memory.accepted,
        damping,
        _FIRST_REACH / 2,
        retreats=retreats,
        rest=min(retreats, _LONGEST_REST) * in_vain,
        sweeps=memory.sweeps,
    )
    return replace(memory.accepted.plain, memory=chastened)


def _leap(linear: Linearised, plain: CoordinationState, memory: _Memory) -> CoordinationState:
    """Return the boldest leap within reach, or failing that the plain step."""
    sweep, damping = linear.sweep, memory.damping
    # Undamped, Newton's step is drawn to a ridge as much as to a valley.
    if bend := linear.downward_bend(damping):
        damping = max(damping, bend[0])
    price_scales = 4 * (np.abs(plain.multipliers) + 0.1 * sweep.magnitude / sweep.scales)
    while leap := linear.leap(damping):
        moves = np.abs(leap[0] - plain.anchors) / sweep.scales
        pushes = np.abs(leap[1] - plain.multipliers) / price_scales
        length = max(moves.max(initial=0.0), pushes.max(initial=0.0))
        if length <= memory.reach:
            reach = min(memory.reach, max(4 * length, _FIRST_REACH))
            memory = replace(memory, leapt=True, damping=min(damping, _MOST_DAMPING), reach=reach)
            return CoordinationState(*leap, plain.weights, memory)
        if damping >= 4 * _MOST_DAMPING:
            break
        damping *= np.clip(length / memory.reach, 2, 16)
    return replace(plain, memory=memory)
