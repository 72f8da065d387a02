"""The KKT residuals of the whole at one point."""

from functools import cached_property

import numpy as np

from atc_mdao.coordination.outcome import Residuals
from atc_mdao.coordination.sqp.scaling import own_sizes
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.subproblems import Model
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def row_terms(model: Model) -> np.ndarray:
    """Return the size of each row's terms."""
    sizes = np.maximum(np.abs(model.values.x), SETTINGS.size_at_zero * model.scales.variables)
    expansion = model.expansion
    return expansion.jacobian.absolute().times(sizes) + expansion.row_bends.times(sizes**2)


def row_violations(model: Model) -> np.ndarray:
    """Return each row's violation, as a share of the size of its terms."""
    terms, violations = row_terms(model), _violations(model)
    return np.divide(violations, terms + violations, out=violations.copy(), where=violations > 0)


def _violations(model: Model) -> np.ndarray:
    """Return the violations, less what a step could not resolve."""
    violations = model.limits.violations(model.values.rows)
    return np.maximum(violations - SQP.slack * model.scales.rows, 0.0)


class KKT:
    """How far a model's point is from optimal, by the multipliers of the model's own step.

    Every size here follows from that point and the start. None depends on weights or on the way.
    """

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, self.tolerance = model, tolerance
        expansion, sizes = model.expansion, own_sizes(model.values.x, model.limits)
        self.feasibility = largest(row_violations(model))
        # An objective that is mostly a constant is as large as its changes.
        magnitude = model.scales.magnitude
        self.size = min(float(np.abs(model.values.terms).sum()), magnitude)
        slopes = np.abs(expansion.gradient) + expansion.jacobian.absolute().weighted_rows(
            np.abs(expansion.multipliers[sizes.size :])
        )
        self._orders = np.abs(expansion.gradient) @ sizes, expansion.objective_bends @ sizes**2
        # Where constraints are degenerate, multipliers grow without end, and must excuse nothing.
        first = min(SETTINGS.first_order_rounding * slopes @ sizes, tolerance * magnitude)
        second = SETTINGS.second_order_rounding * self._orders[1]
        self._rounding = SQP.rounding * largest(model.values.terms) + float(first + second)

    @property
    def is_feasible(self) -> bool:
        return self.feasibility <= self.tolerance

    @property
    def negligible(self) -> float:
        """A change in the objective that is within the tolerance."""
        return self.tolerance * self.size + self._rounding

    @property
    def aim(self) -> float:
        """The gain that is left when the variables, and not just the objective, are accurate."""
        share = min((SETTINGS.aim * self.tolerance) ** 2, self.tolerance)
        return share * self.size + self._rounding

    @cached_property
    def slopes(self) -> np.ndarray:
        """The Lagrangian's slope for a move of each variable's own size, next to the objective."""
        model = self.model
        sizes = np.maximum(np.abs(model.values.x) / model.scales.variables, 1.0)
        reference = self.size + SETTINGS.least_reference * sum(self._orders)
        return (
            np.abs(model.lagrangian_slopes)
            * sizes
            * model.scales.magnitude
            / (reference or model.scales.magnitude)
        )

    @property
    def stationarity(self) -> float:
        return largest(self.slopes)

    @cached_property
    def priced_violation(self) -> float:
        """What the objective owes to broken limits."""
        count = self.model.quadratic.count
        return float(np.abs(self.model.multipliers[count:]) @ _violations(self.model))

    @cached_property
    def gain(self) -> float:
        """The Newton decrement: the fall in the Lagrangian that the model still promises."""
        model, quadratic = self.model, self.model.quadratic
        owed = model.step.multipliers @ quadratic.excess(np.zeros(quadratic.count))
        gain = abs(owed - quadratic.value(model.step.u)) * model.scales.magnitude
        return float(gain / min(model.radius, 1.0) if model.is_cut_short else gain)

    @property
    def is_first_order(self) -> bool:
        """Whether the point is feasible and nearly level."""
        return (
            self.is_feasible
            and not self.model.step.relaxed
            and self.priced_violation <= (self.negligible or np.inf)
            and self.stationarity <= self.tolerance**0.5
        )

    def report(self) -> Residuals:
        """Return the residuals for the user."""
        model, size = self.model, self.negligible / self.tolerance
        here = np.concatenate([model.values.x, model.values.rows])
        limits = np.where(model.step.sides > 0, model.limits.upper, model.limits.lower)
        slack = np.where(model.step.sides != 0, np.abs(here - limits), 0.0)
        complementarity = float(np.abs(model.multipliers) @ slack)
        return Residuals(
            self.feasibility,
            self.stationarity,
            complementarity / (size or 1),
            self.gain / (size or 1),
        )
