"""One run of the driver: from the model's values, through the sweeps, back into the model."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination.coordinator import Coordinator
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.solver import LocalSolver, Response
from atc_mdao.coordination.methods.interface import CoordinationState, Method
from atc_mdao.coordination.model.displayed import DisplayedModel
from atc_mdao.coordination.outcome import Outcome, Verdict
from atc_mdao.coordination.ridges import RidgeWatch
from atc_mdao.coordination.runaway import RunawayWatch
from atc_mdao.coordination.saddles import SaddleWatch
from atc_mdao.coordination.stopping import Referee
from atc_mdao.coordination.workers import Team
from atc_mdao.errors import InputError
from atc_mdao.parallel import WorkerPool

# Smaller errors in a model's derivatives are mended without a word.
_WRONG_DERIVATIVE = 1e-2


@dataclass
class Work:
    """Runs and derivatives of the subproblems, and the seconds spent in their solves."""

    evaluations: int = 0
    derivatives: int = 0
    seconds: float = 0.0
    derivative_seconds: float = 0.0


@dataclass(frozen=True)
class Iteration:
    """One iteration: its largest relative gap and move, and the details to record of it."""

    objective: float
    gap: float
    move: float
    details: dict[str, Any]
    verdict: Verdict | None


class Run:
    """The state of one ``run_driver``."""

    def __init__(
        self, shown: DisplayedModel, pool: WorkerPool, method: Method, tolerance: float
    ) -> None:
        """Run each subproblem at the model's values. This may raise StartFailed."""
        self.shown, self.method = shown, method
        self.sense, self.layout, self.statements = shown.sense, shown.layout, shown.statements
        self.referee = Referee(self.layout, tolerance)
        self.work = Work()
        self._saddles = SaddleWatch()
        self._detour: CoordinationState | None = None
        self.start(pool)
        self._count_work()

    def iterate(self, limit: int) -> Iterator[Iteration]:
        """Coordinate, and yield each iteration once the model shows it. The last has a verdict."""
        for remaining in reversed(range(limit)):
            verdict = self.sweep(remaining, limit)
            self._count_work()
            self.show()
            errors = self.referee.errors
            gap, move = (float(each.max(initial=0.0)) for each in (errors.gaps, errors.moves))
            details = describe_sweep(self.referee, self.responses)
            details["checksums"] = self.checksums()
            yield Iteration(self.objective, gap, move, details, verdict and self.confirm(verdict))
            if verdict is not None:
                return
            self.update(self.method)

    def _count_work(self) -> None:
        for response in self.responses.values():
            self.work.evaluations += response.evaluations
            self.work.derivatives += response.differentiations
            self.work.seconds += response.seconds

    @property
    def responses(self) -> dict[str, Response]:
        return self.coordinator.responses

    @property
    def objective(self) -> float:
        """The system objective, with the sign that the user gave it."""
        return self.sense * sum(response.objective for response in self.responses.values())

    def checksums(self) -> dict[str, float]:
        """Return for each subproblem a number that a change in its equations would change."""
        sums = {}
        for name, statement in self.statements.items():
            parts = (statement.variables, statement.constraints, statement.ends)
            positions = np.concatenate([part.positions for part in parts])
            sums[name] = float(np.abs(self.responses[name].outputs[positions]).sum())
        return sums

    def start(self, pool: WorkerPool) -> None:
        """Run each subproblem at the model's values, and take up its multipliers and weights."""
        solvers = {
            name: LocalSolver(LocalProblem(analysis, self.statements[name]), optimizer)
            for (name, analysis), optimizer in zip(
                self.shown.analyses.items(), self.shown.optimizers.values(), strict=True
            )
        }
        starts = {name: self.shown.start(name) for name in solvers}
        self.coordinator = Coordinator(self.layout, Team(solvers, pool), starts)
        self._runaway = RunawayWatch(self.statements, self.responses)
        multipliers, weights = (self.shown.link_values(kind) for kind in ("multiplier", "weight"))
        self.state = self.coordinator.first_state(self.layout.signs * multipliers, weights)
        self._check_state("The model's")
        self._ridges = RidgeWatch(self.coordinator, self.state)

    def sweep(self, remaining: int, limit: int) -> Verdict | None:
        """Solve every subproblem once, and return the verdict if that ends the run.

        ``remaining`` more sweeps are allowed after this one, of ``limit`` in all.
        """
        self.last = self.coordinator.sweep(self.state)
        self.weights = self.state.weights
        self.prices = self.layout.signs * (self.state.multipliers + self.weights * self.last.gaps)
        verdict = self.referee.judge(self.state, self.last, self.responses)
        if verdict is not None and verdict.outcome is Outcome.CONVERGED:
            self._detour = self._saddles.way_off(self.state, self.last)
            verdict = None if self._detour else verdict
        if verdict is None and not remaining:
            verdict = self.referee.out_of_iterations(limit)
        verdict = self._runaway.review(verdict, self.responses)
        if detour := self._ridges.detour(verdict, self.state, self.last, remaining):
            self._detour, verdict = detour, None
        return verdict

    def update(self, method: Method) -> None:
        """Let the method set up the next sweep."""
        self.state, self._detour = self._detour or method.update(self.state, self.last), None
        self._check_state(f"{type(method).__name__}'s")

    def show(self) -> None:
        """Put the last sweep into the model."""
        outputs = {name: response.outputs for name, response in self.responses.items()}
        self.shown.show(outputs, multiplier=self.prices, weight=self.weights)

    def confirm(self, verdict: Verdict) -> Verdict:
        """Run the user's own model at the result, and withdraw a success that it contradicts."""
        self._warn_of_wrong_derivatives()
        try:
            self.shown.run()
        except om.AnalysisError as error:
            if verdict.outcome is Outcome.CONVERGED:
                message = f"The model fails when it is run at the result: {error}"
                return Verdict(Outcome.FAILED_ANALYSIS, None, message)
        if verdict.outcome is not Outcome.CONVERGED:
            return verdict
        for name, response in self.responses.items():
            if self.shown.differing(name, self.statements[name], response.outputs):
                message = (
                    f"Subproblem {name!r} gives other values when it is run again at the result. "
                    "Check that its solvers converge, and that nothing but its inputs and "
                    "options has changed since set-up."
                )
                return Verdict(Outcome.FAILED_ANALYSIS, name, message)
        return verdict

    def shadow_prices(self) -> dict[str, np.ndarray]:
        """Return each link's multiplier as a slope of the system objective."""
        return {name: -self.sense * self.prices[own] for name, own in self.layout.entries.items()}

    def limit_prices(self) -> dict[str, float]:
        """Return the slope of the system objective along each binding bound and constraint."""
        prices: dict[str, float] = {}
        for name, response in self.responses.items():
            statement = self.statements[name]
            labels = statement.variables.labels + statement.constraints.labels
            multipliers = response.multipliers * self.shown.limit_factors(name)
            for label, multiplier in zip(labels, multipliers, strict=True):
                if multiplier:
                    prices[label] = prices.get(label, 0.0) - self.sense * float(multiplier)
        return prices

    def _check_state(self, whose: str) -> None:
        state, shape = self.state, (self.layout.count,)
        if not isinstance(state, CoordinationState):
            raise InputError(f"{whose} update must return a CoordinationState.")
        arrays: tuple[Any, ...] = (state.anchors, state.multipliers, state.weights)
        sound = all(np.shape(array) == shape and np.isfinite(array).all() for array in arrays)
        if not sound or np.any(state.weights <= 0):
            raise InputError(
                f"{whose} anchors, multipliers and weights must each be {shape[0]} finite "
                "numbers, with the weights above zero."
            )

    def _warn_of_wrong_derivatives(self) -> None:
        for name, memory in self.coordinator.memories.items():
            if memory.derivative_error > _WRONG_DERIVATIVE and not self.shown.optimizers[name]:
                warnings.warn(
                    f"The derivatives of subproblem {name!r} do not match its values, so it was "
                    "finite-differenced instead. check_partials and check_totals will show why.",
                    om.DerivativesWarning,
                    stacklevel=2,
                )


def describe_sweep(referee: Referee, responses: Mapping[str, Response]) -> dict[str, Any]:
    """Return each link's largest relative gap, and how each local solve went."""
    return {
        "gaps": {
            name: float(referee.errors.gaps[entries].max())
            for name, entries in referee.layout.entries.items()
        },
        "subproblems": {
            name: {
                "status": referee.statuses[name],
                "evaluations": response.evaluations,
                "derivatives": response.differentiations,
                "seconds": response.seconds,
                "violation": response.violation,
            }
            for name, response in responses.items()
        },
    }
