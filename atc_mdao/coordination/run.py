"""One run of the driver: ADMM sweeps with a central Newton step, until the KKT conditions hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from atc_mdao.coordination.budget import Budget, BudgetSpent
from atc_mdao.coordination.derivative_warnings import DerivativeWarnings
from atc_mdao.coordination.local.problem import Work
from atc_mdao.coordination.local.solver import Status
from atc_mdao.coordination.methods import central_solve, newton
from atc_mdao.coordination.methods.balancing import tightened
from atc_mdao.coordination.methods.interface import CoordinationState, Method, Sweep, checked
from atc_mdao.coordination.methods.settings import COORDINATION
from atc_mdao.coordination.methods.sweeps import Sweeps
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.outcome import Outcome, Residuals, Verdict
from atc_mdao.coordination.recording.records import NodeRecord, SolveRecord
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.subproblems import StackIterate, StatedNoise, Subproblems
from atc_mdao.coordination.termination import diagnoses
from atc_mdao.coordination.termination.confirmation import confirmed
from atc_mdao.coordination.termination.monitor import Decision, Monitor, Signs
from atc_mdao.coordination.termination.recovery import Recovery
from atc_mdao.coordination.termination.residuals import KKT, row_violations
from atc_mdao.parallel import WorkerPool


@dataclass(frozen=True)
class Iteration:
    """One iteration, with the fields of a CaseRecord. Branch and bound fills in the last four."""

    verdict: Verdict | None
    objective: float
    gap: float
    move: float
    gaps: dict[str, float]
    subproblems: dict[str, SolveRecord]
    checksums: dict[str, float]
    noise: dict[str, float]
    node: int | None = None
    best: float | None = None
    bound: float | None = None
    nodes: list[NodeRecord] | None = None


class _Standing(NamedTuple):
    """Where an iteration leaves the run."""

    decision: Decision
    state: CoordinationState
    sweep: Sweep
    signs: Signs


class Run:
    """One coordination. ``kkt`` holds the iterate that the user's model now has."""

    def __init__(
        self,
        decomposition: Decomposition,
        pool: WorkerPool,
        method: Method,
        tolerance: float,
        budget: Budget,
        noise: StatedNoise,
    ) -> None:
        """Run each subproblem at the model's values. This may raise StartFailed or BudgetSpent."""
        self.decomposition, self.method, self.layout = decomposition, method, decomposition.layout
        self.subproblems = Subproblems(decomposition, pool, budget, noise)
        self._warnings = DerivativeWarnings(self.subproblems)
        self._warnings.give(self.subproblems.start)
        self._sweeps = Sweeps(self.subproblems)
        first = Iterate(self.subproblems.whole, self.subproblems.start, COORDINATION.first_radius)
        self.kkt = KKT(first, tolerance)

        multipliers = self.layout.signs * decomposition.link_values("multiplier")
        weights = decomposition.link_values("weight")
        self._is_cold = not (multipliers.any() or weights.any())
        # Multipliers that come with weights are an earlier run's, and not the user's.
        is_priced = bool(multipliers.any() and not weights.any())
        self._monitor = Monitor(self.subproblems, first, tolerance, is_priced)
        state = self._sweeps.first_state(first, multipliers, weights)
        state = replace(state, accelerate=getattr(method, "accelerate", False))
        self._first_state = checked(state, self.layout.count, "The model's")
        self._reported = [Work() for _ in self.subproblems.names]

    def iterate(self, limit: int) -> Iterator[Iteration]:
        """Coordinate, and yield each iteration once the model has it. The last has a verdict."""
        sweep = self._sweeps.summary(self.kkt.iterate)
        standing = _Standing(Decision(self.kkt), self._first_state, sweep, Signs.of(sweep, sweep))
        standings = self._standings(standing)
        for number in range(1, limit + 1):
            try:
                standing = next(standings)
            except BudgetSpent as spent:
                standing = self._at_best(standing, spent.verdict)
            verdict = self._verdict(standing, limit if number == limit else None)
            yield self._written(standing, verdict)
            if verdict:
                return

    def _standings(self, start: _Standing) -> Iterator[_Standing]:
        """The iteration itself."""
        subproblems, sweeps, monitor = self.subproblems, self._sweeps, self._monitor
        kkt, state, sweep = start.decision.kkt, start.state, start.sweep
        iterate = kkt.iterate
        recovery = Recovery(monitor)
        move, gains = None, list[float]()
        for done in count():
            # 0. Where steps would be short, another method takes the whole nearer.
            may_be_slow = state.accelerate and not central_solve.is_steady(gains)
            if may_be_slow and central_solve.is_due(subproblems, kkt, done, self._is_cold):
                monitor.leave_start()
                for iterate in central_solve.iterates(subproblems, iterate, done):  # noqa: B020
                    state = newton.state_at(subproblems, iterate, state)
                    before, sweep = sweep, sweeps.summary(iterate)
                    decision = Decision(monitor.note(iterate))
                    yield _Standing(decision, state, sweep, Signs.of(before, sweep))
                move, iterate, state = newton.step(subproblems, iterate, state)

            # 1. Each subproblem minimises its augmented Lagrangian. An overshoot is taken back.
            swept = sweeps.solve_all(iterate, state, move)
            if not (is_rejected := newton.overshoots(subproblems, iterate, swept, move)):
                iterate = iterate.moved(swept, iterate.radius)
            before, sweep = sweep, sweeps.summary(iterate)

            # 2. The termination test looks at the whole. A violation that stays is minimised alone.
            signs = Signs.of(before, sweep, sweeps.statuses, move)
            decision = monitor.test(iterate, signs)
            if decision.is_open:
                decision = recovery.step(decision.kkt)
            yield _Standing(decision, state, sweep, signs)

            # 3. The method updates multipliers and weights; after a setback they tighten instead.
            iterate = decision.kkt.iterate
            if decision.restart:
                iterate = decision.restart.moved(decision.restart.state, COORDINATION.first_radius)
                state = replace(newton.state_at(subproblems, iterate, state), memory=None)
            if is_rejected or decision.restart:
                state = tightened(state, sweep)
            else:
                state = self.method.update(state, sweep)
                checked(state, self.layout.count, f"{type(self.method).__name__}'s")

            # 4. A Newton step on the whole gives new consensus values and multipliers.
            move, iterate, state = newton.step(subproblems, iterate, state)
            kkt = monitor.note(iterate)
            gains.append(move.origin.gain if move else 0.0)

    @property
    def objective(self) -> float:
        """The system objective, with the sign that the user gave it."""
        return self.decomposition.sense * self.kkt.iterate.values.objective

    def residuals(self) -> Residuals:
        """Return the KKT residuals of the last iteration."""
        return self.kkt.report()

    def checksums(self) -> dict[str, float]:
        """Return for each subproblem a number that a change in its equations would change."""
        sums = {}
        for problem, local in zip(self.subproblems.problems, self.kkt.iterate.state, strict=True):
            statement = problem.statement
            parts = statement.variables, statement.constraints, statement.ends
            positions = np.concatenate([part.positions for part in parts])
            sums[problem.name] = float(np.abs(local.point.outputs[positions]).sum())
        return sums

    def shadow_prices(self) -> dict[str, np.ndarray]:
        """Return each link's multiplier as a derivative of the system objective."""
        prices = -self.decomposition.sense * self.layout.signs * self._link_multipliers
        return {name: prices[entries] for name, entries in self.layout.entries.items()}

    def limit_prices(self) -> dict[str, float]:
        """Return the derivative of the system objective along each binding bound and constraint."""
        prices: dict[str, float] = {}
        iterate = self.kkt.iterate
        states = iterate.with_estimates(iterate.state, iterate.step)
        for problem, local in zip(self.subproblems.problems, states, strict=True):
            labels = problem.statement.variables.labels + problem.statement.constraints.labels
            multipliers = np.delete(local.multipliers, local.nominal.size)[: len(labels)]
            factors = -self.decomposition.sense * self.decomposition.limit_factors(problem.name)
            for place in np.flatnonzero(multipliers):
                price = float(factors[place] * multipliers[place])
                prices[labels[place]] = prices.get(labels[place], 0.0) + price
        return prices

    def _at_best(self, last: _Standing, verdict: Verdict) -> _Standing:
        """Stop at the best feasible point so far or, if there was none, at the last point."""
        kkt = self._monitor.best or last.decision.kkt
        sweep = self._sweeps.summary(kkt.iterate)
        state = newton.state_at(self.subproblems, kkt.iterate, last.state)
        return _Standing(Decision(kkt, verdict), state, sweep, Signs.of(last.sweep, sweep))

    def _verdict(self, standing: _Standing, limit_reached: int | None) -> Verdict | None:
        kkt, verdict, signs = standing.decision.kkt, standing.decision.verdict, standing.signs
        subproblems = self.subproblems
        if verdict is None and limit_reached:
            errors = signs.gaps, signs.moves
            verdict = diagnoses.out_of_iterations(subproblems, kkt, *errors, limit_reached)
        if verdict is None or verdict.outcome in (Outcome.CONVERGED, Outcome.UNBOUNDED):
            return verdict
        return diagnoses.with_remark_on_growth(
            subproblems, self._monitor.first, kkt.iterate, verdict
        )

    def _written(self, standing: _Standing, verdict: Verdict | None) -> Iteration:
        """Put an iteration's point and multipliers into the user's model, and confirm a verdict."""
        decision, state, sweep, signs = standing
        self.kkt = decision.kkt
        names, iterate = self.subproblems.names, decision.kkt.iterate
        self._warnings.give(iterate.state)
        statuses = self._sweeps.statuses
        self._link_multipliers = state.multipliers + state.weights * sweep.gaps
        if verdict and verdict.outcome is Outcome.CONVERGED:
            self._link_multipliers = self.subproblems.of_links(iterate.multipliers)
            statuses = [Status.OPTIMAL] * len(names)
        states = dict(zip(names, iterate.state, strict=True))
        outputs = {name: local.point.outputs for name, local in states.items()}
        multipliers = self.layout.signs * self._link_multipliers
        self.decomposition.write_results(outputs, multiplier=multipliers, weight=state.weights)

        noise = {
            name: local.noise.relative if local.noise else 0.0 for name, local in states.items()
        }
        if verdict and verdict.outcome is not Outcome.BUDGET_SPENT:
            verdict = confirmed(verdict, self.decomposition, iterate.state, noise)
        gaps = {name: largest(signs.gaps[entries]) for name, entries in self.layout.entries.items()}
        solves = self._solves(iterate, statuses)
        return Iteration(
            verdict, self.objective, signs.gap, signs.move, gaps, solves, self.checksums(), noise
        )

    def _solves(self, iterate: StackIterate, statuses: list[Status]) -> dict[str, SolveRecord]:
        """Return each subproblem's work since the last iteration."""
        subproblems = self.subproblems
        violations = np.split(row_violations(iterate), subproblems.whole.constraints[1:])
        solves = {}
        for place, name in enumerate(subproblems.names):
            now, then = subproblems.work[place], self._reported[place]
            solves[name] = SolveRecord(
                statuses[place],
                now.evaluations - then.evaluations,
                now.derivatives - then.derivatives,
                now.seconds - then.seconds,
                largest(violations[place]),
            )
        self._reported = [replace(work) for work in subproblems.work]
        return solves
