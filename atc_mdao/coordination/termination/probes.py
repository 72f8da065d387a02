"""Looks for a better point where the KKT conditions cannot see one.

They hold at a saddle, on a flat such as x³ at zero, and on a limit that binds with no price.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.step import WorkingSet
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import descend
from atc_mdao.coordination.subproblems import Model
from atc_mdao.coordination.termination.residuals import KKT
from atc_mdao.coordination.termination.resizing import sized_for_objective
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


class CriticalCone:
    """The moves from a model's point that keep to the limits that have a price."""

    def __init__(self, model: Model) -> None:
        quadratic, step = model.quadratic, model.step
        self.model, equal = model, quadratic.lower == quadratic.upper
        priced = equal | (np.abs(step.multipliers) > SETTINGS.weak_multiplier)
        self._working = WorkingSet(quadratic, step.sides * priced)
        reach = SETTINGS.probe_lengths[1]
        self._inward = 1.0 * (quadratic.lower > -reach) - (quadratic.upper < reach)
        self._inward *= ~priced
        sizes = np.maximum(np.abs(model.values.x), model.limits.nominal)
        self._sizes = np.minimum(sizes, model.limits.spans) / model.scales.variables
        self._random = np.random.default_rng(0).normal(size=quadratic.count)

    @property
    def is_empty(self) -> bool:
        return largest(self._working.response(self._random)) <= SETTINGS.no_freedom

    def directions(self) -> Iterator[np.ndarray]:
        """Yield scaled moves of the variables' own size: the least curved, and off weak limits."""
        convex = self._working.system.is_convex
        flattest = least_curved(self._working, self._sizes if convex else 1.0)
        moves, count = [flattest, -flattest], flattest.size
        if self._inward.any():
            rows = self.model.quadratic.jacobian.weighted_rows(self._inward[count:])
            moves.append(self._working.response(self._inward[:count] + rows))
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


def better_nearby(kkt: KKT, cone: CriticalCone) -> Model | None:
    """Probe the cone, and go downhill from any probe that the curvature did not foresee."""
    model = kkt.model
    for direction in cone.directions():
        trials = filter(None, (model.try_step(each * direction) for each in SETTINGS.probe_lengths))
        trial = next(trials, None)
        if trial is None or _rises_as_foreseen(model, trial, 0.0):
            continue
        # In a sharp minimum only a shorter probe can confirm the curvature.
        clear = SETTINGS.clearly_better * kkt.negligible / model.scales.magnitude
        if _rise(model, trial) > clear and any(
            _rises_as_foreseen(model, nearer, clear) for nearer in trials
        ):
            continue
        if better := _better_from(kkt, model, trial):
            return better
    return None


def better_at_larger_sizes(kkt: KKT) -> Model | None:
    """Go downhill again with any variables that are too small to show a slope enlarged."""
    if (start := sized_for_objective(kkt.model)) is None:
        return None
    if not start.step.relaxed and KKT(start, kkt.tolerance).gain <= kkt.negligible:
        return None
    better = _descended(kkt, start, 0.0)
    return better and QuadraticModel(kkt.model.programme, better.state, better.radius)


def _rise(model: Model, trial: States) -> float:
    """Return the scaled rise in the Lagrangian."""
    values = model.programme.values(trial)
    moves = np.append(values.x - model.values.x, values.rows - model.values.rows)
    return float(model.step.multipliers @ (moves / model.limit_scales)) - model.fall_at(trial)


def _rises_as_foreseen(model: Model, trial: States, least: float) -> bool:
    u = (model.programme.values(trial).x - model.values.x) / model.scales.variables
    foreseen = u @ model.quadratic.hessian.times(u) / 2
    error = abs(_rise(model, trial) - foreseen)
    return not u.any() or (foreseen > least and error < SETTINGS.foreseen * foreseen)


def _better_from(kkt: KKT, origin: Model, trial: States) -> Model | None:
    """Go downhill from a trial near ``origin``, and return a point that beats ``kkt``'s."""
    state = origin.programme.differentiate(trial, origin.state, origin.scales.variables)
    if state is None:
        return None
    start = QuadraticModel(origin.programme, state, SETTINGS.probe_lengths[0])
    return _descended(kkt, start, SETTINGS.returned * _distance(kkt.model, start))


def _distance(model: Model, other: Model) -> float:
    return largest((other.values.x - model.values.x) / model.scales.variables)


def _descended(kkt: KKT, start: Model, nearest: float) -> Model | None:
    """Go downhill until a point beats ``kkt``'s, or is an optimum, or is back near that one."""

    def is_done(model: Model) -> bool:
        there, returned = KKT(model, kkt.tolerance), _distance(kkt.model, model) < nearest
        settled = there.is_first_order and there.gain <= max(there.negligible, kkt.negligible)
        return returned or settled or beats(there, kkt)

    end = descend(start, is_done, SETTINGS.probe_steps).model
    return end if beats(KKT(end, kkt.tolerance), kkt) else None


def beats(rival: KKT, claim: KKT) -> bool:
    """Say whether one point is feasible, and better than another by more than their errors."""
    fall = claim.model.values.objective - rival.model.values.objective
    margin = SETTINGS.clearly_better * max(claim.negligible, rival.negligible)
    return rival.is_feasible and fall > margin and fall > margin + 2 * rival.priced_violation


@dataclass(frozen=True)
class Ridge:
    """A ridge by the start: the scaled step to its ``top`` from a model, and a move ``across`` it.

    Which side a run goes down depends on how its first gaps happen to close, so the other side is
    tried before a success.
    """

    model: Model
    top: np.ndarray
    across: np.ndarray

    @classmethod
    def near(cls, model: Model, start: np.ndarray) -> "Ridge | None":
        if model.working_set.system.is_convex:
            return None
        quadratic, across = model.quadratic, least_curved(model.working_set, 1.0)
        curvature = across @ quadratic.hessian.times(across)
        if not curvature < 0:
            return None
        to_top = -(quadratic.gradient @ across) / curvature
        to_start = (start - model.values.x) / model.scales.variables @ across / (across @ across)
        near = abs(to_top - to_start) <= SETTINGS.ridge_distance
        return cls(model, to_top * across, across) if near else None

    def better_beyond(self, kkt: KKT) -> Model | None:
        """Go down the side that the run did not, and return a point that beats ``kkt``'s."""
        model = self.model
        went = (kkt.model.values.x - model.values.x) / model.scales.variables - self.top
        other_side = -np.sign(went @ self.across) * SETTINGS.past_ridge * self.across
        trial = model.try_step(self.top + other_side)
        return _better_from(kkt, model, trial) if trial else None
