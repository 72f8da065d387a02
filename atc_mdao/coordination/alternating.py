"""The default coordination method."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.methods import CoordinationState, Sweep
from atc_mdao.coordination.newton import newton_step

import os

P = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("P_")}.get

_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1.0
_MISSES_ALLOWED = P("miss", 2)


@dataclass(frozen=True)
class _Residual:
    """A sweep's gaps, and the forces that its moves leave unbalanced."""

    gaps: np.ndarray
    forces: np.ndarray

    def vector(self, weights: np.ndarray) -> np.ndarray:
        root = np.sqrt(weights)
        return np.concatenate([self.gaps * root, self.forces / root])


@dataclass(frozen=True)
class _Memory:
    """``best`` is the last accepted sweep's residual, and ``retreat`` the plain step from it."""

    best: _Residual
    retreat: CoordinationState
    damping: float = P("mu0", 0.25)
    misses: int = 0
    leapt: bool = False
    rest: int = 0
    retreats: int = 0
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
        lower the residual are taken back.
    """

    adapt_weights: bool = True
    accelerate: bool = True

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        residual = _Residual(sweep.gaps, state.weights * (sweep.following - state.anchors))
        plain = CoordinationState(
            sweep.following, state.multipliers + state.weights * sweep.gaps, state.weights
        )
        memory: _Memory = state.memory or _Memory(residual, plain)
        memory = _judge(memory, residual, plain)
        if memory.misses > _MISSES_ALLOWED:
            damping = min(P("up", 16) * memory.damping, _MOST_DAMPING)
            retreats = memory.retreats + 1
            rest = retreats if damping == _MOST_DAMPING else 0
            memory = replace(
                memory, damping=damping, misses=0, leapt=False, rest=rest, retreats=retreats
            )
            return replace(memory.retreat, memory=memory)

        weights = state.weights
        if self.adapt_weights and not memory.misses:
            weights = _balanced(weights, residual, plain, sweep, memory.sweeps)
            memory = replace(memory, retreat=replace(plain, weights=weights))
        leap = None
        if self.accelerate and not memory.rest and memory.sweeps >= P("warm", 1):
            leap = newton_step(state, sweep, memory.damping)
        memory = replace(
            memory, leapt=leap is not None, rest=max(memory.rest - 1, 0), sweeps=memory.sweeps + 1
        )
        return CoordinationState(*(leap or (plain.anchors, plain.multipliers)), weights, memory)


def _judge(memory: _Memory, residual: _Residual, plain: CoordinationState) -> _Memory:
    """Accept the last sweep or count it as a miss, and set the length of the next leap."""
    damping = memory.damping
    if memory.leapt:
        now, before = residual.vector(plain.weights), memory.best.vector(plain.weights)
        size, size_before = np.linalg.norm(now), np.linalg.norm(before)
        # In a drift the residual holds steady, and only a longer leap gets to its end.
        drifting = size < 1.05 * size_before and now @ before > 0.9 * size * size_before
        if size > 0.9 * size_before and not drifting:
            return replace(memory, misses=memory.misses + 1)
        damping = max(damping / P("down", 4), _LEAST_DAMPING)
    return replace(memory, best=residual, retreat=plain, damping=damping, misses=0)


def _balanced(
    weights: np.ndarray, residual: _Residual, plain: CoordinationState, sweep: Sweep, sweeps: int
) -> np.ndarray:
    """Raise the weight of an entry whose gap outweighs its move, and lower it in the reverse case."""
    gaps, moves = np.abs(residual.vector(weights)).reshape(2, -1)
    if P("rel", 0):
        force = np.maximum(
            np.abs(plain.multipliers), P("ff", 0.1) * sweep.magnitude / sweep.scales / weights.size
        )
        gaps, moves = np.abs(residual.gaps) / sweep.scales, np.abs(residual.forces) / force
    quiet = P("quiet", 0.03) * max(gaps.max(initial=0.0), moves.max(initial=0.0)) + 1e-300
    most = 1 + (P("most", 3) - 1) / (1 + sweeps / P("fade", 30)) ** 2
    factor = np.clip(((gaps + quiet) / (moves + quiet)) ** P("pow", 0.5), 1 / most, most)
    natural = sweep.magnitude / sweep.scales**2
    return np.clip(weights * factor, P("lo", 1e-6) * natural, P("hi", 1e4) * natural)
