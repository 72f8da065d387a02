"""An iterate of SQP: a point, the quadratic programme there, its step, and the merit function."""

from dataclasses import replace
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from atc_mdao.coordination.sqp.programme import Expansion, Limits, Programme, State
from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.scaling import magnitude_of, scales_at
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.step import WorkingSet, find_step
from atc_mdao.coordination.sqp.triplets import largest


class _Prediction(NamedTuple):
    penalty: float
    gain: float


class Iterate(Generic[State]):
    """A programme around ``state``, in scaled variables, with its step inside ``radius``.

    The merit function is the objective plus a penalty on the Euclidean norm of the violation.
    A *gain* is a fall in it, as a share of ``magnitude``, which by default is the objective's own.
    """

    def __init__(
        self,
        programme: Programme[State],
        state: State,
        radius: float,
        magnitude: float | None = None,
    ) -> None:
        self.programme, self.state, self.radius = programme, state, radius
        self.given_magnitude = magnitude
        self.expansion = programme.expand(state)
        self.values = self.expansion.values
        self.limits = _widened_for_constants(programme.limits, self.expansion)
        magnitude = magnitude or magnitude_of(self.expansion, self.limits)
        self.scales = scales_at(self.expansion, self.limits, magnitude)
        self.limit_scales = np.concatenate([self.scales.variables, self.scales.rows])
        self.quadratic = self._quadratic(self.values.rows)
        self.violation = self._violation(self.values.rows)

    @cached_property
    def _solution(self) -> tuple[Step, WorkingSet]:
        quadratic, sides = self.quadratic, self.expansion.sides
        reachable = np.isfinite(np.where(sides > 0, quadratic.upper, quadratic.lower))
        sides = np.where(quadratic.lower == quadratic.upper, 1, sides * reachable)
        working = WorkingSet(quadratic, sides)
        return find_step(quadratic, working, self._last_multipliers, self.radius)

    @property
    def _last_multipliers(self) -> np.ndarray:
        return self.expansion.multipliers * self.limit_scales / self.scales.magnitude

    @property
    def step(self) -> Step:
        return self._solution[0]

    @property
    def working_set(self) -> WorkingSet:
        return self._solution[1]

    @property
    def length(self) -> float:
        """The step's largest move."""
        return largest(self.step.u)

    @property
    def is_cut_short(self) -> bool:
        """Whether the step may have gone further but for the trust region."""
        return self.length > self.radius / 2

    @property
    def multipliers(self) -> np.ndarray:
        """The step's multipliers in physical units, for each bound and then each row."""
        return self.step.multipliers * self.scales.magnitude / self.limit_scales

    @cached_property
    def _prediction(self) -> _Prediction:
        """Choose a penalty ν above the multipliers' norm, and predict ν·repair − change.

        ``repair`` is the step's fall in the linearised violation, and ``change`` its change in the
        quadratic objective. ν is raised until a step that repairs anything predicts a gain.
        """
        step, count = self.step, self.quadratic.count
        repair = self.violation - float(np.linalg.norm(self.quadratic.excess(step.u)[count:]))
        change = self.quadratic.value(step.u)
        multipliers = self._last_multipliers if step.relaxed else step.multipliers
        exact = float(np.linalg.norm((multipliers * self.quadratic.hard)[count:]))
        if repair > SQP.least_repair * self.violation > 0:
            # A relaxed step has no multipliers, so its repair must outweigh its fall too.
            exact = max(exact, (abs(change) if step.relaxed else change) / repair)
        penalty = SQP.penalty_margin * exact + SQP.least_penalty
        return _Prediction(penalty, penalty * repair - change)

    @property
    def gain(self) -> float:
        """The gain that the quadratic programme predicts for its step."""
        return self._prediction.gain

    @property
    def merit_noise(self) -> float:
        """The most that rounding and noise add to a gain, which is a difference of two values."""
        rounding = SQP.rounding * (1 + largest(self.values.terms) / self.scales.magnitude)
        if (noise := self.expansion.noise) is None:
            return rounding
        is_binding = self.step.sides[self.quadratic.count :] != 0
        of_rows = float(np.linalg.norm((noise.rows / self.scales.rows)[is_binding]))
        of_objective = noise.objective / self.scales.magnitude
        return rounding + 2 * (of_objective + self._prediction.penalty * of_rows)

    @cached_property
    def lagrangian_gradient(self) -> np.ndarray:
        """The scaled gradient of the Lagrangian, with the step's multipliers."""
        count, multipliers = self.quadratic.count, self.step.multipliers
        of_rows = self.quadratic.jacobian.weighted_rows(multipliers[count:])
        return self.quadratic.gradient + multipliers[:count] + of_rows

    def violation_at(self, state: State) -> float:
        """Return about how far a state is from feasible, in scaled variables."""
        return self._violation(self.programme.values(state).rows)

    def fall_at(self, state: State) -> float:
        """Return the fall in the objective, with its soft equalities, on moving to a state."""
        values = self.programme.values(state)
        fall = float((self.values.terms - values.terms).sum()) / self.scales.magnitude
        return fall - self.quadratic.soft_cost((values.rows - self.values.rows) / self.scales.rows)

    def gain_at(self, state: State | None) -> float:
        """Return the gain on moving to a state.

        A limit that is not yet active has no multiplier, so the penalty alone would let a step buy
        objective with any violation of it. Past a cap, no gain counts.
        """
        if state is None:
            return -np.inf
        repair = self.violation - self.violation_at(state)
        if -repair > SQP.most_new_violation:
            return -np.inf
        gain = self.fall_at(state) + self._prediction.penalty * repair
        return gain if np.isfinite(gain) else -np.inf

    def try_step(self, u: np.ndarray) -> State | None:
        """Run the programme after a scaled step."""
        x = self.limits.clip(self.values.x + u * self.scales.variables)
        return self.programme.evaluate(x, self.state)

    def corrected(self, trial: State) -> Step:
        """Return the second-order correction: the step again, with the rows' error at ``trial``."""
        values = self.programme.values(trial)
        rows = values.rows - self.expansion.jacobian.times(values.x - self.values.x)
        step, working = self._solution
        return find_step(self._quadratic(rows), working, step.multipliers, self.radius)[0]

    def with_estimates(self, state: State, step: Step) -> State:
        """Return a state with a step's working set and, if they mean anything, its multipliers."""
        found = step.multipliers * self.scales.magnitude / self.limit_scales
        multipliers = self.expansion.multipliers if step.relaxed else found
        return self.programme.with_estimates(state, multipliers, step.sides)

    def moved(self, state: State, radius: float) -> "Iterate[State]":
        """Return the iterate at another state, whose derivatives are measured again if stale."""
        state = self.programme.refreshed(state, self.scales.variables)
        return Iterate(self.programme, state, radius, self.given_magnitude)

    def _violation(self, rows: np.ndarray) -> float:
        return float(np.linalg.norm(self.limits.violations(rows) / self.scales.rows))

    def _quadratic(self, rows: np.ndarray) -> Quadratic:
        expansion, scales, weights = self.expansion, self.scales, self.limits.weights
        here = np.concatenate([self.values.x, rows])
        units = scales.variables / scales.magnitude
        stiffness = weights * scales.rows**2 / scales.magnitude
        return Quadratic(
            expansion.gradient * units,
            expansion.hessian.scaled(scales.variables, units),
            expansion.jacobian.scaled(1 / scales.rows, scales.variables),
            (self.limits.lower - here) / self.limit_scales,
            (self.limits.upper - here) / self.limit_scales,
            np.divide(1.0, stiffness, out=np.zeros(weights.size), where=weights > 0),
        )


def _widened_for_constants(limits: Limits, expansion: Expansion) -> Limits:
    """Widen the limits of rows that no variable moves, and that miss them only by rounding.

    Such a row has no gradient to size it, so 0.1·3 ≤ 0.3 would count as wholly broken.
    """
    rows, count = expansion.values.rows, limits.nominal.size
    violations = limits.violations(rows)
    rounding = SQP.slack * np.maximum(np.nan_to_num(limits.sizes, nan=1.0), expansion.summands)
    is_forgiven = (violations > 0) & (violations <= rounding)
    if is_forgiven.any():
        is_forgiven &= expansion.jacobian.row_norms() == 0
    if not is_forgiven.any():
        return limits
    reached = np.concatenate([np.full(count, np.nan), np.where(is_forgiven, rows, np.nan)])
    return replace(
        limits, lower=np.fmin(limits.lower, reached), upper=np.fmax(limits.upper, reached)
    )
