"""A primal-dual barrier method, after Wächter and Biegler (2006), with a trust region.

It solves min φ = f(x) − μ·Σ ln(distance to each limit) subject to c(x) = s, for falling μ, where
the slacks s stay within the rows' limits. SQP must guess which limits are active, and keeps its
steps short while far from feasible. This method does neither, so it brings SQP near an optimum.
"""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from atc_mdao.coordination.sqp.funnel import Funnel, Measures
from atc_mdao.coordination.sqp.kkt import KKTSystem
from atc_mdao.coordination.sqp.programme import Programme, State
from atc_mdao.coordination.sqp.settings import BARRIER
from atc_mdao.coordination.sqp.triplets import Triplets, largest, maxima


@dataclass(frozen=True)
class _Trial(Generic[State]):
    """A state, its scaled variables and slacks end to end, its residuals c − s, and f."""

    state: State
    primal: np.ndarray
    residuals: np.ndarray
    objective: float


class _Direction(NamedTuple):
    """A step in the variables and the slacks, and the change in the rows' multipliers."""

    primal: np.ndarray
    dual: np.ndarray


class _NewtonSystem(NamedTuple):
    """The factorised Newton equations, with the slacks eliminated.

    ``forces`` is minus the Lagrangian's gradient. ``compliance`` is one over the barrier's
    curvature along each slack, and zero in an equality.
    """

    kkt: KKTSystem
    forces: np.ndarray
    compliance: np.ndarray

    def direction(self, residuals: np.ndarray) -> _Direction:
        """Return the step that removes some residuals, to first order."""
        on_variables, on_slacks = np.split(self.forces, [self.forces.size - residuals.size])
        step, dual = self.kkt.solve(on_variables, self.compliance * on_slacks - residuals)
        return _Direction(np.concatenate([step, self.compliance * (dual + on_slacks)]), dual)

    @property
    def tangential(self) -> _Direction:
        """The step that leaves the residuals as they are."""
        return self.direction(np.zeros(self.compliance.size))


class Barrier(Generic[State]):
    """The method's progress on a programme with no soft rows, scaled once, by ``sizes``.

    Arrays of two rows are for the lower and the upper limits of the variables and the slacks.
    ``is_finished`` says that it is near an optimum or, if not ``has_converged``, can do no more.
    """

    def __init__(
        self, programme: Programme[State], state: State, sizes: np.ndarray, is_loose: np.ndarray
    ) -> None:
        """The variables that ``is_loose`` marks may move much further than the others."""
        self._freedom = np.where(is_loose, BARRIER.loose_freedom, 1.0)
        self.programme = programme
        self._sizes, self._count = sizes, sizes.size
        expansion, limits = programme.expand(state), programme.limits
        jacobian = expansion.jacobian
        entries = np.abs(jacobian.values) * sizes[jacobian.columns]
        row_sizes = maxima(jacobian.rows, entries, jacobian.shape[0])
        self._row_sizes = np.where(row_sizes > 0, row_sizes, 1.0)
        self._scales = np.concatenate([sizes, self._row_sizes])
        self._magnitude = largest(expansion.gradient * sizes) or 1.0

        self._limits = np.array([limits.lower, limits.upper]) / self._scales
        self._is_equality = limits.lower == limits.upper
        self._is_limited = np.isfinite(self._limits) & ~self._is_equality
        self._mu = BARRIER.first_parameter
        self._proximity = 0.0
        self._radius = 1.0
        self._is_radius_binding = False
        self._steps = self._last_progress = 0
        self._least_error = np.inf
        self._multipliers = np.zeros(jacobian.shape[0])

        values = expansion.values
        inside = self._pushed_inside(np.concatenate([values.x, values.rows]) / self._scales)
        start = self._tried(inside, state)
        start = start and self._differentiated(start, state)
        self.has_converged = False
        self.is_finished = start is None
        self._here = start or _Trial(state, inside, self._multipliers, 0.0)
        self._bound_multipliers = self._mu / self._distances(inside)
        self._funnel = Funnel(self._measures(self._here).violation)

    @property
    def state(self) -> State:
        """The state that has been reached, with its multipliers and the limits that look active."""
        lower, upper = self._bound_multipliers
        is_active = self._bound_multipliers > self._distances(self._here.primal)
        sides = np.where(upper > lower, 1 * is_active[1], -1 * is_active[0])
        sides[self._is_equality] = 1
        multipliers = np.concatenate([(upper - lower)[: self._count], self._multipliers])
        multipliers *= self._magnitude / self._scales
        return self.programme.with_estimates(self._here.state, multipliers, sides)

    @property
    def growth(self) -> float:
        """The largest variable, in the size that it was given."""
        return largest(self._here.primal[: self._count])

    def step(self) -> None:
        """Lower μ if that is due, and take one step."""
        self._steps += 1
        self._here = replace(self._here, state=self.programme.refreshed(self.state, self._sizes))
        expansion = self.programme.expand(self._here.state)
        units = self._sizes / self._magnitude
        gradient = np.concatenate([expansion.gradient * units, np.zeros(self._row_sizes.size)])
        jacobian = expansion.jacobian.scaled(1 / self._row_sizes, self._sizes)
        row_forces = np.concatenate([jacobian.weighted_rows(self._multipliers), -self._multipliers])

        # A step that the trust region held back is no sign of being near the barrier's optimum.
        if not self._is_radius_binding:
            self._lower_parameter(gradient + row_forces)
        moved = False
        if not self.has_converged:
            lower, upper = self._mu / self._distances(self._here.primal)
            gradient = gradient + upper - lower
            hessian = expansion.hessian.scaled(self._sizes, units)
            system = self._newton_system(hessian, jacobian, -gradient - row_forces)
            moved = system is not None and self._line_search(system, gradient)
        is_trapped = self._radius < BARRIER.smallest_radius
        self.is_finished = not moved or is_trapped or self._steps >= BARRIER.most_steps

    def _lower_parameter(self, lagrangian_gradient: np.ndarray) -> None:
        """Lower μ for as long as the point solves the barrier problem to a multiple of μ."""
        lower, upper = self._bound_multipliers
        dual = (lagrangian_gradient + upper - lower) * ~self._is_equality
        mean_multiplier = np.abs(self._multipliers).sum() / max(self._multipliers.size, 1)
        error = max(largest(dual) / max(mean_multiplier, 1.0), largest(self._here.residuals))
        distances = self._distances(self._here.primal)[self._is_limited]
        products = self._bound_multipliers[self._is_limited] * distances
        if error < self._least_error / 2:
            self._least_error, self._last_progress = error, self._steps
        # Degenerate rows can hold up the last digits, which SQP's working set then gives.
        is_stagnant = self._steps - self._last_progress >= BARRIER.patience
        self.has_converged = is_stagnant and error <= BARRIER.acceptable_error
        while max(error, largest(products - self._mu)) <= BARRIER.accuracy * self._mu:
            if self._mu <= BARRIER.last_parameter:
                self.has_converged = True
                return
            lowered = min(BARRIER.parameter_factor * self._mu, self._mu**BARRIER.parameter_power)
            self._mu = max(lowered, BARRIER.last_parameter)
            self._funnel.clear_filter()
            self._least_error = np.inf

    def _newton_system(
        self, hessian: Triplets, jacobian: Triplets, forces: np.ndarray
    ) -> _NewtonSystem | None:
        """Raise a proximal term until the step is convex, and fits the trust region if it can.

        The barrier's own curvature is z / distance, where z is each limit's multiplier.
        """
        here = self._here
        curvature = (self._bound_multipliers / self._distances(here.primal)).sum(axis=0)
        of_variables, of_slacks = np.split(curvature, [self._count])
        compliance = ~self._is_equality[self._count :] / (of_slacks + BARRIER.least_curvature)
        self._proximity /= BARRIER.proximity_factor
        self._is_radius_binding = False
        last_length = np.inf
        while np.isfinite(self._proximity):
            diagonal = Triplets.of_diagonal(of_variables + self._proximity / self._metric**2)
            damped = Triplets.assemble([(hessian, 0, 0), (diagonal, 0, 0)], hessian.shape)
            kkt = KKTSystem(damped, jacobian, compliance, correct_inertia=False)
            growth = BARRIER.proximity_factor
            if kkt.is_convex:
                system = _NewtonSystem(kkt, forces, compliance)
                length = self._length(system.direction(here.residuals))
                if length <= self._radius:
                    return system
                excess = self._length(system.tangential) / self._radius
                self._is_radius_binding |= excess > 1
                if excess <= 1 and length > BARRIER.unshortened * last_length:
                    return system
                growth = float(np.clip(excess, growth, growth**3))
                last_length = length
            self._proximity = max(growth * self._proximity, BARRIER.least_proximity)
        return None

    def _line_search(self, system: _NewtonSystem, gradient: np.ndarray) -> bool:
        """Halve Newton's step until the funnel accepts it, and say whether it ever did."""
        here, now = self._here, self._measures(self._here)
        direction = system.direction(here.residuals)
        slope = float(gradient @ direction.primal)
        share = longest = self._longest_share(direction.primal)
        while share > BARRIER.shortest_share * longest:
            trial = self._tried(here.primal + share * direction.primal, here.state)
            if trial and share == longest:
                trial = self._corrected(system, trial, share, share * slope)
            if trial and self._funnel.accepts(now, self._measures(trial), share * slope):
                near = self.state if share == longest else self.programme.with_surprise(self.state)
                if accepted := self._differentiated(trial, near):
                    self._funnel.record(now, self._measures(accepted), share * slope)
                    # A step that was cut short would overstate the multipliers, and so the Hessian.
                    is_whole = share == 1 and self._length(direction) <= self._radius
                    self._multipliers += direction.dual if is_whole else system.tangential.dual
                    self._resize_region(accepted, share * self._length(direction), share, longest)
                    self._move_to(accepted, direction.primal)
                    return True
            share /= 2
        return False

    def _corrected(
        self, system: _NewtonSystem, trial: _Trial[State], share: float, foreseen: float
    ) -> _Trial[State]:
        """Return a second-order correction of a trial that the rows' curvature has spoilt."""
        here, now, spoilt = self._here, self._measures(self._here), self._measures(trial)
        is_worse = spoilt.violation > max(now.violation, BARRIER.last_parameter**0.75)
        if self._funnel.accepts(now, spoilt, foreseen) and not is_worse:
            return trial
        step = system.direction(share * here.residuals + trial.residuals).primal
        step -= (1 - share) * system.tangential.primal
        corrected = self._tried(here.primal + self._longest_share(step) * step, here.state)
        if corrected is None:
            return trial
        measures = self._measures(corrected)
        helps = measures.violation < spoilt.violation
        return corrected if helps and self._funnel.accepts(now, measures, foreseen) else trial

    def _resize_region(
        self, accepted: _Trial[State], length: float, share: float, longest: float
    ) -> None:
        """Shrink the radius after backtracking. Double one that bound a step which went well."""
        foreseen = (1 - share / 2) * self._measures(self._here).violation
        tolerated = max(foreseen, BARRIER.narrowing * self._funnel.width)
        if share < longest:
            self._radius = float(np.clip(length, self._radius / 4, self._radius))
        elif self._measures(accepted).violation <= tolerated:
            wanted = np.inf if self._is_radius_binding and share == 1 else 2 * length
            self._radius = float(np.clip(wanted, self._radius, 2 * self._radius))

    def _move_to(self, accepted: _Trial[State], step: np.ndarray) -> None:
        """Go to a point, and take z along Newton's ``step`` for z·distance = μ."""
        distances, multipliers = self._distances(self._here.primal), self._bound_multipliers
        change = (self._mu - multipliers * np.array([step, -step])) / distances - multipliers
        multipliers = multipliers + _fraction_to_boundary(multipliers, change, self._mu) * change
        central = self._mu / self._distances(accepted.primal)
        spread = BARRIER.multiplier_spread
        self._bound_multipliers = np.clip(multipliers, central / spread, central * spread)
        self._here = accepted

    @property
    def _metric(self) -> np.ndarray:
        """Each scaled variable's unit of length: one, or its value once it has grown past that."""
        return np.maximum(np.abs(self._here.primal[: self._count]), self._freedom)

    def _length(self, direction: _Direction) -> float:
        return largest(direction.primal[: self._count] / self._metric)

    def _tried(self, primal: np.ndarray, near: State) -> _Trial[State] | None:
        x = self.programme.limits.clip(primal[: self._count] * self._sizes)
        state = self.programme.evaluate(x, near) if np.isfinite(primal).all() else None
        if state is None:
            return None
        values = self.programme.values(state)
        residuals = values.rows / self._row_sizes - primal[self._count :]
        return _Trial(state, primal, residuals, values.objective / self._magnitude)

    def _differentiated(self, trial: _Trial[State], near: State) -> _Trial[State] | None:
        state = self.programme.differentiate(trial.state, near, self._sizes)
        return None if state is None else replace(trial, state=state)

    def _measures(self, trial: _Trial[State]) -> Measures:
        barrier = -np.log(self._distances(trial.primal)[self._is_limited]).sum()
        return Measures(np.abs(trial.residuals).sum(), trial.objective + self._mu * barrier)

    def _distances(self, primal: np.ndarray) -> np.ndarray:
        distances = np.array([primal - self._limits[0], self._limits[1] - primal])
        return np.where(self._is_limited, distances, np.inf)

    def _longest_share(self, step: np.ndarray) -> float:
        distances = self._distances(self._here.primal)
        return _fraction_to_boundary(distances, np.array([step, -step]), self._mu)

    def _pushed_inside(self, primal: np.ndarray) -> np.ndarray:
        lower, upper = self._limits
        margin = BARRIER.push * np.minimum(upper - lower, 1.0)
        return np.clip(primal, lower + margin, upper - margin)


def _fraction_to_boundary(values: np.ndarray, changes: np.ndarray, mu: float) -> float:
    """Return the largest α ≤ 1 for which values + α·changes keeps a share of the values."""
    falling = changes < 0
    reach = max(BARRIER.boundary_share, 1 - mu) * values[falling] / -changes[falling]
    return float(reach.min(initial=1.0))
