"""Decides which steps of the barrier method are progress: a filter inside a funnel.

The filter is Wächter and Biegler's (2006). It alone would let a step buy objective with any
violation, so the funnel (Gould and Toint, 2010) caps the violation, ever more tightly.
"""

from typing import NamedTuple

from atc_mdao.coordination.sqp.settings import BARRIER


class Measures(NamedTuple):
    """A point's violation θ and its barrier objective φ."""

    violation: float
    objective: float

    def improves_on(self, other: "Measures") -> bool:
        """Say whether θ or φ is below the other point's, by a share of that point's θ."""
        margin = BARRIER.margin * other.violation
        return (
            self.violation < other.violation - margin or self.objective < other.objective - margin
        )


class Funnel:
    """The points that a step must improve on, and the ``width`` that caps its violation."""

    def __init__(self, first_violation: float) -> None:
        self._unit = max(first_violation, 1.0)
        self.width = BARRIER.first_funnel * self._unit
        self._filter: list[Measures] = []

    def accepts(self, now: Measures, trial: Measures, foreseen: float) -> bool:
        """Judge a step. ``foreseen`` is its change in φ, to first order."""
        if not (trial.violation < self.width and all(map(trial.improves_on, self._filter))):
            return False
        if self._is_objective_step(now, foreseen):
            rounding = BARRIER.rounding * abs(now.objective)
            return trial.objective <= now.objective + BARRIER.margin * foreseen + rounding
        return trial.improves_on(now)

    def record(self, now: Measures, trial: Measures, foreseen: float) -> None:
        """Rule out a return to the point that an accepted step leaves."""
        if not self._is_objective_step(now, foreseen):
            self._filter.append(now)
            narrowed = self.width - BARRIER.narrowing * (self.width - trial.violation)
            self.width = max(narrowed, BARRIER.least_funnel * self._unit)

    def clear_filter(self) -> None:
        """Forget the points so far, as when φ has changed."""
        self._filter = []

    def _is_objective_step(self, now: Measures, foreseen: float) -> bool:
        """Say whether the point is so nearly feasible that φ must fall (the switching rule)."""
        is_small = now.violation <= BARRIER.small_violation * self._unit
        return is_small and -foreseen > now.violation
