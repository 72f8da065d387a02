"""One run of the driver: ADMM sweeps with a central Newton step, until the KKT conditions hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atc_mdao.coordination.local.problem import Work
from atc_mdao.coordination.methods import newton
from atc_mdao.coordination.methods.balancing import tightened
from atc_mdao.coordination.methods.interface import CoordinationState, Method, Sweep, checked
from atc_mdao.coordination.methods.settings import COORDINATION
from atc_mdao.coordination.methods.sweeps import Sweeps
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.outcome import Outcome, Residuals, Verdict
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.subproblems import Subproblems
from atc_mdao.coordination.termination.confirmation import confirmed
from atc_mdao.coordination.termination.monitor import Decision, Monitor, Signs
from atc_mdao.coordination.termination.residuals import row_violations
from atc_mdao.parallel import WorkerPool


@dataclass(frozen=True)
class Iteration:
    """One iteration: its largest relative gap and move, and the details to record of it."""

    objective: float
    gap: float
    move: float
    details: dict[str, Any]
    verdict: Verdict | None


class Run:
    """The state of one coordination. ``model`` is the quadratic model of the whole at its point."""

    def __init__(
        self, shown: Decomposition, pool: WorkerPool, method: Method, tolerance: float
    ) -> None:
        """Run each subproblem at the model's values. This may raise StartFailed."""
        self.shown, self.method, self.layout = shown, method, shown.layout
        self.subproblems = Subproblems(shown, pool)
        self.sweeps = Sweeps(self.subproblems)
        whole, start = self.subproblems.whole, self.subproblems.start
        self.model = QuadraticModel(whole, start, COORDINATION.first_radius)
        multipliers, weights = (shown.link_values(kind) for kind in ("multiplier", "weight"))
        # Multipliers that come with weights are an earlier run's, and not the user's.
        is_priced = bool(multipliers.any() and not weights.any())
        self.monitor = Monitor(self.subproblems, self.model, tolerance, is_priced)
        first = self.sweeps.first_state(self.model, self.layout.signs * multipliers, weights)
        self.state = checked(first, self.layout.count, "The model's")
        self._reported = [Work() for _ in self.subproblems.names]

    def iterate(self, limit: int) -> Iterator[Iteration]:
        """Coordinate, and yield each iteration once the model shows it. The last has a verdict."""
        subproblems, sweeps, monitor = self.subproblems, self.sweeps, self.monitor
        model, state, move = self.model, self.state, None
        sweep = sweeps.summary(model)
        for number in range(1, limit + 1):
            # 1. Each subproblem minimises its augmented Lagrangian. An overshoot is taken back.
            swept = sweeps.solve_all(model, state, move)
            if not (rejected := newton.overshoots(subproblems, model, swept, move)):
                model = model.moved(swept, model.radius)
            before, sweep = sweep, sweeps.summary(model)

            # 2. The termination test looks at the whole.
            signs = Signs.of(before, sweep, sweeps.statuses, move)
            decision = monitor.decide(model, signs, is_last=number == limit)
            yield self._shown(decision, state, sweep, signs)
            if decision.verdict:
                return

            # 3. The method updates multipliers and weights; after a setback they tighten instead.
            model = decision.next_model
            if decision.restart:
                state = replace(newton.state_at(subproblems, model, state), memory=None)
            if rejected or decision.restart:
                state = tightened(state, sweep)
            else:
                state = self.method.update(state, sweep)
                checked(state, self.layout.count, f"{type(self.method).__name__}'s")

            # 4. A Newton step on the whole gives new consensus values and multipliers.
            move, model, state = newton.step(subproblems, model, state)
            monitor.note(model)

    @property
    def objective(self) -> float:
        """The system objective, with the sign that the user gave it."""
        return self.shown.sense * self.model.values.objective

    def residuals(self) -> Residuals:
        """Return the KKT residuals of the last iteration."""
        return self._kkt.report()

    def checksums(self) -> dict[str, float]:
        """Return for each subproblem a number that a change in its equations would change."""
        sums = {}
        for (name, own), state in zip(self.shown.statements.items(), self.model.state, strict=True):
            parts = (own.variables, own.constraints, own.ends)
            positions = np.concatenate([part.positions for part in parts])
            sums[name] = float(np.abs(state.point.outputs[positions]).sum())
        return sums

    def shadow_prices(self) -> dict[str, np.ndarray]:
        """Return each link's multiplier as a slope of the system objective."""
        prices = -self.shown.sense * self.layout.signs * self._prices
        return {name: prices[own] for name, own in self.layout.entries.items()}

    def limit_prices(self) -> dict[str, float]:
        """Return the slope of the system objective along each binding bound and constraint."""
        prices: dict[str, float] = {}
        states = self.model.with_estimates(self.model.state, self.model.step)
        for (name, own), state in zip(self.shown.statements.items(), states, strict=True):
            labels = own.variables.labels + own.constraints.labels
            multipliers = np.delete(state.multipliers, state.nominal.size)[: len(labels)]
            slopes = -self.shown.sense * multipliers * self.shown.limit_factors(name)
            for place in np.flatnonzero(slopes):
                prices[labels[place]] = prices.get(labels[place], 0.0) + float(slopes[place])
        return prices

    def _shown(
        self, decision: Decision, state: CoordinationState, sweep: Sweep, signs: Signs
    ) -> Iteration:
        """Put an iteration's point and prices into the user's model."""
        self._kkt, self.model, verdict = decision.kkt, decision.kkt.model, decision.verdict
        names, states, statuses = self.subproblems.names, self.model.state, self.sweeps.statuses
        self._prices = state.multipliers + state.weights * sweep.gaps
        if verdict and verdict.outcome is Outcome.CONVERGED:
            self._prices = self.subproblems.of_links(self.model.multipliers)
            statuses = ["optimal"] * len(names)
        outputs = {name: each.point.outputs for name, each in zip(names, states, strict=True)}
        self.shown.show(outputs, multiplier=self.layout.signs * self._prices, weight=state.weights)
        details = {
            "gaps": {name: largest(signs.gaps[own]) for name, own in self.layout.entries.items()},
            "subproblems": self._solves(statuses),
            "checksums": self.checksums(),
        }
        verdict = verdict and confirmed(verdict, self.shown, states)
        return Iteration(self.objective, signs.gap, signs.move, details, verdict)

    def _solves(self, statuses: list[str]) -> dict[str, dict[str, Any]]:
        violations = np.split(row_violations(self.model), self.subproblems.whole.constraints[1:])
        columns = self.subproblems.names, statuses, self.subproblems.work, self._reported
        self._reported = [replace(each) for each in self.subproblems.work]
        return {
            name: {
                "status": status,
                "evaluations": now.evaluations - then.evaluations,
                "derivatives": now.derivatives - then.derivatives,
                "seconds": now.seconds - then.seconds,
                "violation": largest(own),
            }
            for name, status, now, then, own in zip(*columns, violations[:-1], strict=True)
        }
