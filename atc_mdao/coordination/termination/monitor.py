"""Watches the iterations, and decides when to test for an optimum or to look for a fault."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.interface import Sweep
from atc_mdao.coordination.methods.settings import COORDINATION
from atc_mdao.coordination.outcome import Outcome, Verdict
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import Move
from atc_mdao.coordination.subproblems import Model, Subproblems
from atc_mdao.coordination.termination import diagnoses
from atc_mdao.coordination.termination.optimality import examine
from atc_mdao.coordination.termination.probes import Ridge, beats
from atc_mdao.coordination.termination.residuals import KKT
from atc_mdao.coordination.termination.restoration import restore
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS

_CONVERGED = Verdict(Outcome.CONVERGED, None, "Converged: the links agree, at an optimum.")


@dataclass(frozen=True)
class Signs:
    """How the last iteration went: each link's relative gap and move, and any trouble in steps."""

    gaps: np.ndarray
    moves: np.ndarray
    stuck: bool
    blocked: bool

    @classmethod
    def of(
        cls, before: Sweep, sweep: Sweep, statuses: list[str], newton: Move[States] | None
    ) -> "Signs":
        gaps, moves = np.abs([sweep.gaps, sweep.following - before.following]) / sweep.scales
        stuck = newton.stuck if newton else not {*statuses} <= {"optimal", "inexact"}
        return cls(gaps, moves, stuck, "failed" in statuses or bool(newton and newton.blocked))

    @property
    def gap(self) -> float:
        return largest(self.gaps)

    @property
    def move(self) -> float:
        return largest(self.moves)


@dataclass(frozen=True)
class Decision:
    """The residuals of the point, and the verdict or a better point to go on from, if any."""

    kkt: KKT
    verdict: Verdict | None = None
    restart: Model | None = None

    @property
    def next_model(self) -> Model:
        if self.restart:
            return self.restart.moved(self.restart.state, COORDINATION.first_radius)
        return self.kkt.model


class Monitor:
    """The termination test of one run. ``best`` is the best feasible point that it has seen.

    A start that ``is_priced`` by the user's own multipliers has chosen its side of any ridge.
    """

    def __init__(
        self, subproblems: Subproblems, first: Model, tolerance: float, is_priced: bool
    ) -> None:
        self.subproblems, self.first, self.tolerance = subproblems, first, tolerance
        self.best: KKT | None = None
        self.note(first)
        self._ridge: Ridge | None = None
        self._ridge_looks = 0 if is_priced else SETTINGS.ridge_looks
        self._iterations = self._nearly_there = self._stuck = 0
        self._last = first.values.x
        self._window, self._window_left = first, SETTINGS.violation_window
        self._feasible_point: Model | None = None

    def note(self, model: Model) -> KKT:
        """Keep a point if it is the best so far, and return its residuals."""
        kkt = KKT(model, self.tolerance)
        is_lower = self.best is None or model.values.objective < self.best.model.values.objective
        if kkt.is_feasible and is_lower:
            self.best = kkt
        return kkt

    def decide(self, model: Model, signs: Signs, is_last: bool) -> Decision:
        """Judge the point that an iteration has reached. The last always gets a verdict."""
        subproblems = self.subproblems
        self._iterations += 1
        decision = self._judged(model, signs)
        kkt, verdict = decision.kkt, decision.verdict
        if verdict is None and is_last:
            limit = self._iterations
            verdict = diagnoses.out_of_iterations(subproblems, kkt, signs.gaps, signs.moves, limit)
        if verdict and verdict.outcome not in (Outcome.CONVERGED, Outcome.UNBOUNDED):
            verdict = diagnoses.with_remark_on_growth(subproblems, self.first, kkt.model, verdict)
        return replace(decision, verdict=verdict)

    def _judged(self, model: Model, signs: Signs) -> Decision:
        kkt = self.note(model)
        if self._ridge is None and self._iterations <= self._ridge_looks:
            self._ridge = Ridge.near(model, self.first.values.x)
        resting = signs.move <= SETTINGS.resting * self.tolerance
        self._stuck = self._stuck + 1 if signs.stuck and resting else 0
        # With no links to change the terms, a second try from the same point would end the same.
        if self._stuck and not signs.gaps.size and np.array_equal(model.values.x, self._last):
            self._stuck = max(self._stuck, SETTINGS.patience)
        self._last = model.values.x

        if self._is_candidate(kkt, signs):
            decision = self._tested(model)
            if decision.verdict or decision.restart:
                return decision
            kkt = KKT(model.moved(decision.kkt.model.state, model.radius), self.tolerance)
        if self.best and (
            found := diagnoses.unboundedness(self.subproblems, self.first, self.best.model)
        ):
            return Decision(self.best, found)
        if self._violation_persists(kkt):
            return self._restored(kkt)
        if self._stuck > SETTINGS.patience:
            return Decision(kkt, diagnoses.standstill(self.subproblems, kkt, signs.blocked))
        return Decision(kkt)

    def _is_candidate(self, kkt: KKT, signs: Signs) -> bool:
        """Say whether the point is as good as iterating will make it, by remembered curvature."""
        if signs.gap > self.tolerance or not kkt.is_first_order:
            self._nearly_there = 0
            return False
        self._nearly_there += kkt.gain <= kkt.negligible or signs.move <= self.tolerance
        return kkt.gain <= kkt.aim or signs.stuck or self._nearly_there > SETTINGS.patience

    def _tested(self, model: Model) -> Decision:
        self._nearly_there = 0
        finding = examine(self.subproblems.whole, model, self.tolerance)
        kkt, better = finding.kkt, finding.better
        if finding.is_optimal and self.best and beats(self.best, kkt):
            better = self.best.model
        elif finding.is_optimal and self._ridge:
            better, self._ridge = self._ridge.better_beyond(kkt), None
        if better is not None:
            self.note(better)
            return Decision(kkt, restart=better)
        return Decision(kkt, _CONVERGED if finding.is_optimal else None)

    def _violation_persists(self, kkt: KKT) -> bool:
        self._window_left -= 1
        if not kkt.is_feasible and self._stuck >= SETTINGS.patience:
            return True
        if not kkt.is_feasible and self._window_left:
            return False
        window = self._window
        self._window, self._window_left = kkt.model, SETTINGS.violation_window
        left = window.violation_at(kkt.model.state)
        return not kkt.is_feasible and self._feasible_point is None and left > window.violation / 2

    def _restored(self, kkt: KKT) -> Decision:
        """Look for any feasible point. Go on from one only if the iteration is stuck without."""
        subproblems, known = self.subproblems, self._feasible_point
        stuck, self._stuck, self._window_left = self._stuck, 0, SETTINGS.violation_window
        starts = [
            kkt.model.state,
            *([self.best.model.state] if self.best else []),
            self.first.state,
        ]
        found = restore(subproblems.feasibility(), starts, self.tolerance)
        if found.feasible:
            self._feasible_point = QuadraticModel(subproblems.whole, found.model.state, 1.0)
            return Decision(
                kkt, restart=self._feasible_point if stuck or kkt.model.step.relaxed else None
            )
        if known or not found.settled:
            return Decision(kkt, restart=known)
        return Decision(kkt, diagnoses.infeasibility(subproblems, found.model, self.tolerance))
