"""Looks for a better point where the KKT conditions are degenerate, and cannot see one.

They hold at a saddle, on a flat such as x³ at zero, and on a weakly active limit: one that binds
with a multiplier of zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.scaling import typical_sizes
from atc_mdao.coordination.sqp.step import WorkingSet
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import descend
from atc_mdao.coordination.subproblems import StackIterate
from atc_mdao.coordination.termination.residuals import KKT
from atc_mdao.coordination.termination.resizing import sized_for_objective
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


class CriticalCone:
    """The moves from an iterate that keep to its strongly active limits."""

    def __init__(self, iterate: StackIterate) -> None:
        self.iterate = iterate
        quadratic, step = iterate.quadratic, iterate.step
        is_equality = quadratic.lower == quadratic.upper
        is_strong = is_equality | (np.abs(step.multipliers) > SETTINGS.weak_multiplier)
        self._working = WorkingSet(quadratic, np.where(is_strong, step.sides, 0))
        reach = SETTINGS.probe_lengths[1]
        inward = (quadratic.lower > -reach).astype(float) - (quadratic.upper < reach)
        self._inward = np.where(is_strong, 0.0, inward)
        self._sizes = typical_sizes(iterate.values.x, iterate.limits) / iterate.scales.variables

    @property
    def is_empty(self) -> bool:
        forces = np.random.default_rng(0).normal(size=self._sizes.size)
        return largest(self._working.response(forces)) <= SETTINGS.no_freedom

    def directions(self) -> Iterator[np.ndarray]:
        """Yield scaled moves of the variables' own size: the least curved, and off weak limits."""
        is_convex = self._working.system.is_convex
        flattest = least_curved(self._working, self._sizes if is_convex else 1.0)
        moves = [flattest, -flattest]
        if self._inward.any():
            of_bounds, of_rows = np.split(self._inward, [flattest.size])
            forces = of_bounds + self.iterate.quadratic.jacobian.weighted_rows(of_rows)
            moves.append(self._working.response(forces))
        for move in moves:
            if length := largest(move / self._sizes):
                yield move / length


def least_curved(working: WorkingSet, sizes: np.ndarray | float) -> np.ndarray:
    """Return the move of least curvature within a working set, by inverse iteration."""
    move = sizes * np.random.default_rng(0).normal(size=working.free.size)
    for _ in range(SETTINGS.inverse_iterations):
        move = working.response(move / sizes**2)
        move /= largest(move) or 1.0
    return move


def better_nearby(kkt: KKT, cone: CriticalCone) -> StackIterate | None:
    """Probe the cone, and go downhill from any probe that the curvature did not foresee."""
    iterate = kkt.iterate
    clear_rise = SETTINGS.clearly_better * kkt.negligible / iterate.scales.magnitude
    is_dear = any(local.is_black_box for local in iterate.state)
    for direction in cone.directions():
        probes = (iterate.try_step(length * direction) for length in SETTINGS.probe_lengths)
        trials = filter(None, probes)
        trial = next(trials, None)
        if trial is None or _rises_as_foreseen(iterate, trial, 0.0):
            continue
        rise = _rise(iterate, trial)
        # A black box's curvature is too rough to foresee a rise, so only a fall earns a descent.
        if is_dear and rise > -kkt.negligible / iterate.scales.magnitude:
            continue
        # In a sharp minimum only a shorter probe can confirm the curvature.
        if rise > clear_rise and any(_rises_as_foreseen(iterate, t, clear_rise) for t in trials):
            continue
        if better := _better_from(kkt, iterate, trial):
            return better
    return None


def better_at_larger_sizes(kkt: KKT) -> StackIterate | None:
    """Go downhill again with any variables that are too small to show a gradient enlarged."""
    if (start := sized_for_objective(kkt.iterate)) is None:
        return None
    if not start.step.relaxed and KKT(start, kkt.tolerance).gain <= kkt.negligible:
        return None
    better = _descended(kkt, start, 0.0)
    return better and Iterate(kkt.iterate.programme, better.state, better.radius)


def _rise(iterate: StackIterate, trial: States) -> float:
    """Return the scaled rise in the Lagrangian."""
    values = iterate.programme.values(trial)
    moves = np.append(values.x - iterate.values.x, values.rows - iterate.values.rows)
    return float(iterate.step.multipliers @ (moves / iterate.limit_scales)) - iterate.fall_at(trial)


def _rises_as_foreseen(iterate: StackIterate, trial: States, least: float) -> bool:
    """Say whether the Lagrangian rises by about u·H·u/2 for the move u, and by over ``least``."""
    u = (iterate.programme.values(trial).x - iterate.values.x) / iterate.scales.variables
    foreseen = u @ iterate.quadratic.hessian.times(u) / 2
    error = abs(_rise(iterate, trial) - foreseen)
    return not u.any() or (foreseen > least and error < SETTINGS.foreseen * foreseen)


def _better_from(kkt: KKT, origin: StackIterate, trial: States) -> StackIterate | None:
    """Go downhill from a trial near ``origin``, and return a point that beats ``kkt``'s."""
    state = origin.programme.differentiate(trial, origin.state, origin.scales.variables)
    if state is None:
        return None
    start = Iterate(origin.programme, state, SETTINGS.probe_lengths[0])
    return _descended(kkt, start, SETTINGS.returned * _distance(kkt.iterate, start))


def _distance(iterate: StackIterate, other: StackIterate) -> float:
    return largest((other.values.x - iterate.values.x) / iterate.scales.variables)


def _descended(kkt: KKT, start: StackIterate, nearest: float) -> StackIterate | None:
    """Go downhill until a point beats ``kkt``'s, or is an optimum, or is back near that one."""

    def is_done(iterate: StackIterate) -> bool:
        there = KKT(iterate, kkt.tolerance)
        if _distance(kkt.iterate, iterate) < nearest or beats(there, kkt):
            return True
        return there.is_first_order and (there.is_gain_negligible or there.gain <= kkt.negligible)

    end = descend(start, is_done, SETTINGS.probe_steps).iterate
    return end if beats(KKT(end, kkt.tolerance), kkt) else None


def beats(rival: KKT, claim: KKT) -> bool:
    """Say whether one point is feasible, and better than another by more than their errors."""
    fall = claim.iterate.values.objective - rival.iterate.values.objective
    margin = SETTINGS.clearly_better * max(claim.negligible, rival.negligible)
    margin += claim.vanished(rival.iterate.values.x - claim.iterate.values.x)
    return rival.is_feasible and fall > margin and fall > margin + 2 * rival.priced_violation


@dataclass(frozen=True)
class Ridge:
    """A ridge by the start: the scaled step from an iterate to its ``top``, and one ``across`` it.

    Which side a run goes down depends on how its first gaps happen to close, so the other side is
    tried before a success.
    """

    iterate: StackIterate
    top: np.ndarray
    across: np.ndarray

    @classmethod
    def near(cls, iterate: StackIterate, start: np.ndarray) -> "Ridge | None":
        """Return the maximum along the direction of most negative curvature, if by the start."""
        if iterate.working_set.system.is_convex:
            return None
        quadratic, across = iterate.quadratic, least_curved(iterate.working_set, 1.0)
        curvature = across @ quadratic.hessian.times(across)
        if not curvature < 0:
            return None
        to_top = -(quadratic.gradient @ across) / curvature
        from_here = (start - iterate.values.x) / iterate.scales.variables
        to_start = from_here @ across / (across @ across)
        is_near = abs(to_top - to_start) <= SETTINGS.ridge_distance
        return cls(iterate, to_top * across, across) if is_near else None

    def better_beyond(self, kkt: KKT) -> StackIterate | None:
        """Go down the side that the run did not, and return a point that beats ``kkt``'s."""
        iterate = self.iterate
        went = (kkt.iterate.values.x - iterate.values.x) / iterate.scales.variables - self.top
        other_side = -np.sign(went @ self.across) * SETTINGS.past_ridge * self.across
        trial = iterate.try_step(self.top + other_side)
        return _better_from(kkt, iterate, trial) if trial else None
