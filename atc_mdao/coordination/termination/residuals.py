"""The KKT residuals of the whole at one point."""

from functools import cached_property

import numpy as np

from atc_mdao.coordination.outcome import Residuals
from atc_mdao.coordination.sqp.scaling import typical_sizes, value_sizes
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import largest, maxima
from atc_mdao.coordination.subproblems import StackIterate
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def row_terms(iterate: StackIterate) -> np.ndarray:
    """Return Σ |a|·x + |h|·x² for each row's derivatives a and h, with x kept off zero."""
    expansion, sizes = iterate.expansion, _sizes_off_zero(iterate)
    return expansion.jacobian.absolute().times(sizes) + expansion.row_curvature.times(sizes**2)


def row_sizes(iterate: StackIterate) -> np.ndarray:
    """Return the size against which each row's violation is judged.

    That is the size of its terms, but no more than its limit or its ``ref``: a clearance between
    two large values must hold as a clearance. A row that declares neither has OpenMDAO's default
    ``ref`` of one. A link must then close as finely as the rows that read it need.
    """
    terms, declared = row_terms(iterate), iterate.limits.sizes
    by_default = np.maximum(1.0, SETTINGS.least_of_terms * terms)
    sizes = np.minimum(terms, np.where(np.isnan(declared), by_default, declared))

    is_link = np.arange(terms.size) >= terms.size - iterate.limits.link_count
    jacobian = iterate.expansion.jacobian.absolute()
    is_binding = (iterate.expansion.sides[jacobian.shape[1] :] != 0) & ~is_link
    binding = jacobian.where(is_binding[jacobian.rows])
    rates = maxima(binding.columns, binding.values / sizes[binding.rows], jacobian.shape[1])
    amplification = (rates * _sizes_off_zero(iterate))[jacobian.columns]
    finest = maxima(jacobian.rows, amplification, terms.size)
    return np.where(is_link, terms / np.maximum(finest, 1.0), sizes)


def row_violations(iterate: StackIterate) -> np.ndarray:
    """Return each row's violation, as a share of its size."""
    violations = _violations(iterate)
    if not violations.any():
        return violations
    sizes = row_sizes(iterate) + violations
    return np.divide(violations, sizes, out=np.zeros(sizes.size), where=violations > 0)


def forgiven(iterate: StackIterate) -> np.ndarray:
    """Return the violation of each row that rounding and noise can explain."""
    expansion = iterate.expansion
    rounding = SQP.slack * iterate.scales.rows + SQP.rounding * expansion.summands
    # A step aims by one noisy value, and is judged by another.
    return rounding + 2 * expansion.noise.rows if expansion.noise else rounding


def terms_at_zero(iterate: StackIterate) -> np.ndarray:
    """Return the size that each row keeps when all its variables are zero."""
    sizes = SETTINGS.size_at_zero * np.minimum(iterate.limits.nominal, 1.0)
    return iterate.expansion.jacobian.absolute().times(sizes)


def _violations(iterate: StackIterate) -> np.ndarray:
    return np.maximum(iterate.limits.violations(iterate.values.rows) - forgiven(iterate), 0.0)


def _sizes_off_zero(iterate: StackIterate) -> np.ndarray:
    """A variable's scale shrinks with it on the way to zero, so its start counts too, up to one."""
    scales = np.maximum(iterate.scales.variables, np.minimum(iterate.limits.nominal, 1.0))
    return np.maximum(np.abs(iterate.values.x), SETTINGS.size_at_zero * scales)


class KKT:
    """How far an iterate is from optimal, by the multipliers of its own step.

    Every size here follows from that point and the start. None depends on weights or on the way.
    ``size`` is the objective's, or that of its changes if it is mostly a constant.
    """

    def __init__(self, iterate: StackIterate, tolerance: float) -> None:
        self.iterate, self.tolerance = iterate, tolerance
        expansion, magnitude = iterate.expansion, iterate.scales.magnitude
        self.feasibility = largest(row_violations(iterate))
        self.size = min(float(np.abs(iterate.values.terms).sum()), magnitude)

        self._sizes = sizes = value_sizes(iterate.values.x, iterate.limits)
        weights = np.abs(expansion.multipliers[sizes.size :])
        terms = np.abs(expansion.gradient) + expansion.jacobian.absolute().weighted_rows(weights)
        # Where constraints are degenerate, multipliers grow without end, and must excuse nothing.
        first = min(SETTINGS.first_order_rounding * terms @ sizes, tolerance * magnitude)
        second = SETTINGS.second_order_rounding * expansion.objective_curvature @ sizes**2
        self._rounding = SQP.rounding * largest(iterate.values.terms) + float(first + second)
        self.noise = 0.0
        if (errors := expansion.noise) is not None:
            of_rows = min(weights @ errors.rows, SETTINGS.most_priced_noise * magnitude)
            self.noise = errors.objective + float(of_rows)

    @property
    def is_feasible(self) -> bool:
        return self.feasibility <= self.tolerance

    @property
    def is_noisy(self) -> bool:
        """Whether noise, and not the tolerance, sets the accuracy of the objective."""
        return self.noise > self.tolerance * self.size + self._rounding

    @property
    def negligible(self) -> float:
        """A change in the objective that is within the tolerance, or within the noise."""
        return self.tolerance * self.size + self._rounding + self.noise

    @property
    def aim(self) -> float:
        """The gain that is left when the variables, and not just the objective, are accurate."""
        share = min((SETTINGS.aim * self.tolerance) ** 2, self.tolerance)
        if self._has_black_box:
            share = max(share, SETTINGS.black_box_aim * self.tolerance)
        return share * self.size + self._rounding + SETTINGS.aim_of_noise * self.noise

    @property
    def is_gain_negligible(self) -> bool:
        return self._is_negligible(self.gain)

    def _is_negligible(self, change: float) -> bool:
        return change <= self.negligible + self.vanished(self._step)

    def vanished(self, move: np.ndarray) -> float:
        """Return the change that is lost, over a short move, in an objective that vanishes."""
        share = SETTINGS.vanished_in_black_box if self._has_black_box else SETTINGS.vanished
        return share * self._terms(move)

    @property
    def _has_black_box(self) -> bool:
        return any(local.is_black_box for local in self.iterate.state)

    def _terms(self, move: np.ndarray) -> float:
        """Return the objective's first- and second-order terms, which size one that vanishes.

        They count only for a short move, so that a large variable hides no small one.
        """
        iterate, expansion = self.iterate, self.iterate.expansion
        sizes = typical_sizes(iterate.values.x, iterate.limits)
        if np.any(np.abs(move) > SETTINGS.settled_move * sizes):
            return 0.0
        linear = np.abs(expansion.gradient) @ self._sizes
        return float(linear + expansion.objective_curvature @ self._sizes**2)

    @property
    def _step(self) -> np.ndarray:
        return self.iterate.step.u * self.iterate.scales.variables

    @cached_property
    def relative_gradient(self) -> np.ndarray:
        """The Lagrangian's change for a move of each variable's own size, next to the objective."""
        iterate, noise, scales = self.iterate, self.iterate.expansion.noise, self.iterate.scales
        gradient = np.abs(iterate.lagrangian_gradient) * scales.magnitude / scales.variables
        if noise:
            gradient = np.maximum(gradient - noise.gradient, 0.0)
        sizes = np.maximum(np.abs(iterate.values.x), scales.variables)
        terms = max(self._terms(self._step), scales.magnitude)
        return gradient * sizes / (self.size + SETTINGS.least_reference * terms)

    @property
    def stationarity(self) -> float:
        return largest(self.relative_gradient)

    @property
    def allowed_stationarity(self) -> float:
        """Near a minimum the gradient is about √(gain × curvature), here as shares of the size.

        Without noise the curvature counts as one, so that a gradient is slight whatever it is.
        """
        size = self.size or np.inf
        gain, curvature = max(self.tolerance, self.noise / size), 1.0
        if any(local.is_noisy for local in self.iterate.state):
            curvature = max(self.iterate.scales.magnitude / size, 1.0)
        return float(np.sqrt(gain * curvature))

    @cached_property
    def priced_violation(self) -> float:
        """What the objective owes to broken limits: the multipliers times the violations."""
        count = self.iterate.quadratic.count
        return float(np.abs(self.iterate.multipliers[count:]) @ _violations(self.iterate))

    @cached_property
    def gain(self) -> float:
        """The Newton decrement: the fall in the Lagrangian that the step still promises."""
        iterate, quadratic = self.iterate, self.iterate.quadratic
        owed = iterate.step.multipliers @ quadratic.excess(np.zeros(quadratic.count))
        gain = abs(owed - quadratic.value(iterate.step.u)) * iterate.scales.magnitude
        return float(gain / min(iterate.radius, 1.0) if iterate.is_cut_short else gain)

    @property
    def is_first_order(self) -> bool:
        """Whether the point is feasible and nearly stationary."""
        return (
            self.is_feasible
            and not self._cannot_hold
            and (not self.negligible or self._is_negligible(self.priced_violation))
            and self.stationarity <= self.allowed_stationarity
        )

    @property
    def _cannot_hold(self) -> bool:
        """Whether the linearised rows contradict each other, by more than is tolerated."""
        iterate, count = self.iterate, self.iterate.quadratic.count
        if not iterate.step.relaxed:
            return False
        left = np.abs(iterate.quadratic.excess(iterate.step.u)[count:]) * iterate.scales.rows
        return bool(np.any(left > forgiven(iterate) + self.tolerance * row_sizes(iterate)))

    def report(self) -> Residuals:
        """Return the residuals for the user."""
        iterate = self.iterate
        size = self.size + self._rounding / self.tolerance or 1.0
        here = np.concatenate([iterate.values.x, iterate.values.rows])
        limits = np.where(iterate.step.sides > 0, iterate.limits.upper, iterate.limits.lower)
        slack = np.where(iterate.step.sides != 0, np.abs(here - limits), 0.0)
        complementarity = float(np.abs(iterate.multipliers) @ slack)
        return Residuals(
            self.feasibility, self.stationarity, complementarity / size, self.gain / size
        )
