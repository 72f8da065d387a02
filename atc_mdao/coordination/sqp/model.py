"""The quadratic model of a programme at one point, its step, and the merit function."""

from functools import cached_property
from typing import Generic

import numpy as np

from atc_mdao.coordination.sqp.programme import Programme, State
from atc_mdao.coordination.sqp.quadratic import Quadratic, Step
from atc_mdao.coordination.sqp.scaling import magnitude_of, scales_at
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.step import WorkingSet, find_step
from atc_mdao.coordination.sqp.triplets import largest


class QuadraticModel(Generic[State]):
    """A programme around ``state``, in scaled variables, with its step inside ``radius``.

    The merit function is the objective plus a penalty on the Euclidean norm of the violation.
    Gains are falls in it, as shares of ``magnitude``, which by default is the objective's own.
    """

    def __init__(
        self,
        programme: Programme[State],
        state: State,
        radius: float,
        magnitude: float | None = None,
    ) -> None:
        self.programme, self.state, self.radius = programme, state, radius
        self.limits, self.given_magnitude = programme.limits, magnitude
        self.expansion = expansion = programme.expand(state)
        self.values = expansion.values
        magnitude = magnitude or magnitude_of(expansion, self.limits)
        self.scales = scales = scales_at(expansion, self.limits, magnitude)
        self.limit_scales = np.concatenate([scales.variables, scales.rows])
        self.quadratic = self._quadratic(self.values.rows)
        self.violation = self.violation_at(state)

    @cached_property
    def _solution(self) -> tuple[Step, WorkingSet]:
        quadratic, sides = self.quadratic, self.expansion.sides
        reachable = np.isfinite(np.where(sides > 0, quadratic.upper, quadratic.lower))
        sides = np.where(quadratic.lower == quadratic.upper, 1, sides * reachable)
        return find_step(quadratic, WorkingSet(quadratic, sides), self._guess, self.radius)

    @property
    def _guess(self) -> np.ndarray:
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
    def _prediction(self) -> tuple[float, float]:
        step, count = self.step, self.quadratic.count
        repair = self.violation - float(np.linalg.norm(self.quadratic.excess(step.u)[count:]))
        change = self.quadratic.value(step.u)
        multipliers = self._guess if step.relaxed else step.multipliers
        exact = float(np.linalg.norm((multipliers * self.quadratic.hard)[count:]))
        if repair > SQP.least_repair * self.violation > 0:
            # A relaxed step has no prices of its own, so its repair must outweigh its fall too.
            exact = max(exact, (abs(change) if step.relaxed else change) / repair)
        penalty = SQP.penalty_margin * exact + SQP.least_penalty
        return penalty, penalty * repair - change

    @property
    def gain(self) -> float:
        """The gain that the model predicts for its step."""
        return self._prediction[1]

    @cached_property
    def lagrangian_slopes(self) -> np.ndarray:
        """The scaled gradient that the step's multipliers leave unbalanced."""
        count, multipliers = self.quadratic.count, self.step.multipliers
        rows = self.quadratic.jacobian.weighted_rows(multipliers[count:])
        return self.quadratic.gradient + multipliers[:count] + rows

    def violation_at(self, state: State) -> float:
        """Return about how far a state is from feasible, in scaled variables."""
        violations = self.limits.violations(self.programme.values(state).rows)
        return float(np.linalg.norm(violations / self.scales.rows))

    def fall_at(self, state: State) -> float:
        """Return the fall in the objective, with its soft equalities, on moving to a state."""
        values = self.programme.values(state)
        fall = float((self.values.terms - values.terms).sum()) / self.scales.magnitude
        return fall - self.quadratic.soft_cost((values.rows - self.values.rows) / self.scales.rows)

    def gain_at(self, state: State | None) -> float:
        """Return the gain on moving to a state."""
        if state is None:
            return -np.inf
        repair = self.violation - self.violation_at(state)
        gain = self.fall_at(state) + self._prediction[0] * repair
        return gain if np.isfinite(gain) else -np.inf

    def try_step(self, u: np.ndarray) -> State | None:
        """Run the programme after a scaled step."""
        x = self.limits.clip(self.values.x + u * self.scales.variables)
        return self.programme.evaluate(x, self.state)

    def corrected(self, trial: State) -> Step:
        """Return the step again, allowing for how the rows bent on the way to ``trial``."""
        values = self.programme.values(trial)
        rows = values.rows - self.expansion.jacobian.times(values.x - self.values.x)
        step, working = self._solution
        return find_step(self._quadratic(rows), working, step.multipliers, self.radius)[0]

    def with_estimates(self, state: State, step: Step) -> State:
        """Return a state with a step's working set and, if they mean anything, its multipliers."""
        found = step.multipliers * self.scales.magnitude / self.limit_scales
        multipliers = self.expansion.multipliers if step.relaxed else found
        return self.programme.with_estimates(state, multipliers, step.sides)

    def moved(self, state: State, radius: float) -> "QuadraticModel[State]":
        """Return the model at another state, whose curvature is measured again if it is stale."""
        state = self.programme.refreshed(state, self.scales.variables)
        return QuadraticModel(self.programme, state, radius, self.given_magnitude)

    def _quadratic(self, rows: np.ndarray) -> Quadratic:
        expansion, scales, weights = self.expansion, self.scales, self.limits.weights
        here, units = np.concatenate([self.values.x, rows]), scales.variables / scales.magnitude
        stiffness = weights * scales.rows**2 / scales.magnitude
        return Quadratic(
            expansion.gradient * units,
            expansion.hessian.scaled(scales.variables, units),
            expansion.jacobian.scaled(1 / scales.rows, scales.variables),
            (self.limits.lower - here) / self.limit_scales,
            (self.limits.upper - here) / self.limit_scales,
            np.divide(1.0, stiffness, out=np.zeros(weights.size), where=weights > 0),
        )
