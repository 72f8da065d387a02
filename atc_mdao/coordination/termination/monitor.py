"""The termination test: watches the iterations, and says when to test for an optimum or to stop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.solver import Status
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.interface import Sweep
from atc_mdao.coordination.outcome import Verdict
from atc_mdao.coordination.sqp.triplets import largest
from atc_mdao.coordination.sqp.trust_region import Move
from atc_mdao.coordination.subproblems import StackIterate, Subproblems
from atc_mdao.coordination.termination import diagnoses
from atc_mdao.coordination.termination.accuracy import verdict_at_optimum
from atc_mdao.coordination.termination.optimality import examine
from atc_mdao.coordination.termination.probes import Ridge, beats
from atc_mdao.coordination.termination.residuals import KKT, forgiven, terms_at_zero
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


@dataclass(frozen=True)
class Signs:
    """How the last iteration went: each link's relative gap and move, and any trouble in steps."""

    gaps: np.ndarray
    moves: np.ndarray
    scales: np.ndarray
    stuck: bool
    blocked: bool

    @classmethod
    def of(
        cls,
        before: Sweep,
        sweep: Sweep,
        statuses: Sequence[Status] = (),
        newton: Move[States] | None = None,
    ) -> "Signs":
        gaps, moves = np.abs([sweep.gaps, sweep.following - before.following]) / sweep.scales
        stuck = newton.stuck if newton else not set(statuses) <= {Status.OPTIMAL, Status.INEXACT}
        blocked = Status.FAILED in statuses or bool(newton and newton.blocked)
        return cls(gaps, moves, sweep.scales, stuck, blocked)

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
    restart: StackIterate | None = None

    @property
    def is_open(self) -> bool:
        """Whether the iteration simply goes on."""
        return self.verdict is None and self.restart is None


class Monitor:
    """The termination test of one run.

    ``best`` is the best feasible point that it has seen, and ``stuck`` counts the last iterations
    in which no step helped. A start that ``is_priced`` by the user's own multipliers has chosen its
    side of any ridge.
    """

    def __init__(
        self, subproblems: Subproblems, first: StackIterate, tolerance: float, is_priced: bool
    ) -> None:
        self.subproblems, self.first, self.tolerance = subproblems, first, tolerance
        self.best: KKT | None = None
        self.stuck = 0
        self._least_gain = np.inf
        self._nearly_there = 0
        self._last = first.values.x
        self._ridge: Ridge | None = None
        self._ridge_looks = 0 if is_priced else SETTINGS.ridge_looks
        self.note(first)

    def note(self, iterate: StackIterate) -> KKT:
        """Keep a point if it is the best so far, and return its residuals."""
        kkt, best = KKT(iterate, self.tolerance), self.best
        is_lower = best is None or iterate.values.objective < best.iterate.values.objective
        if kkt.is_feasible and is_lower:
            self.best = kkt
        return kkt

    def leave_start(self) -> None:
        """Look for no more ridges, since the run is now far from its start."""
        self._ridge_looks = 0

    def test(self, iterate: StackIterate, signs: Signs) -> Decision:
        """Judge the point that an iteration has reached."""
        kkt = self.note(iterate)
        self._count(kkt, signs)
        if self._is_candidate(kkt, signs):
            decision = self._examined(iterate)
            if not decision.is_open:
                return decision
            kkt = KKT(iterate.moved(decision.kkt.iterate.state, iterate.radius), self.tolerance)
        if self.best and (
            verdict := diagnoses.unboundedness(self.subproblems, self.first, self.best.iterate)
        ):
            return Decision(self.best, verdict)
        if self.stuck > SETTINGS.patience:
            return Decision(kkt, diagnoses.standstill(self.subproblems, kkt, signs.blocked))
        return Decision(kkt)

    def _count(self, kkt: KKT, signs: Signs) -> None:
        """Count the iterations that were stuck or nearly there, and look for an early ridge."""
        iterate = kkt.iterate
        if self._ridge is None and self._ridge_looks:
            self._ridge_looks -= 1
            self._ridge = Ridge.near(iterate, self.first.values.x)

        is_resting = signs.move <= SETTINGS.resting * self.tolerance or kkt.is_noisy
        if not (signs.stuck and is_resting):
            self.stuck, self._least_gain = 0, np.inf
        elif self.stuck and kkt.is_feasible and 0 < kkt.gain < self._least_gain / 2:
            # Steps too short for their gain to show still count, if less and less is left.
            self._least_gain = kkt.gain
        else:
            self.stuck += 1
            self._least_gain = min(self._least_gain, kkt.gain)
        # With no links to change the terms, a second try from the same point would end the same.
        if self.stuck and not signs.gaps.size and np.array_equal(iterate.values.x, self._last):
            self.stuck = max(self.stuck, SETTINGS.patience)
        self._last = iterate.values.x

        if not self._looks_stationary(kkt, signs):
            self._nearly_there = 0
        elif kkt.is_gain_negligible or signs.move <= self.tolerance or kkt.is_noisy:
            self._nearly_there += 1

    def _looks_stationary(self, kkt: KKT, signs: Signs) -> bool:
        iterate, of_links = kkt.iterate, self.subproblems.of_links
        # A link's scale vanishes with its value, and the link must still be able to close.
        allowed = self.tolerance * np.maximum(signs.scales, of_links(terms_at_zero(iterate)))
        is_closed = signs.gaps * signs.scales <= allowed + of_links(forgiven(iterate))
        return bool(is_closed.all()) and kkt.is_first_order

    def _is_candidate(self, kkt: KKT, signs: Signs) -> bool:
        """Say whether the point is as good as iterating will make it, by remembered curvature."""
        return self._looks_stationary(kkt, signs) and (
            kkt.gain <= kkt.aim or signs.stuck or self._nearly_there > SETTINGS.patience
        )

    def _examined(self, iterate: StackIterate) -> Decision:
        self._nearly_there = 0
        finding = examine(self.subproblems.whole, iterate, self.tolerance)
        kkt, better = finding.kkt, finding.better
        if finding.is_optimal and self.best and beats(self.best, kkt):
            better = self.best.iterate
        elif finding.is_optimal and self._ridge:
            better = self._ridge.better_beyond(kkt)
            self._ridge = None
        if better is not None:
            self.note(better)
            return Decision(kkt, restart=better)
        verdict = verdict_at_optimum(self.subproblems, kkt) if finding.is_optimal else None
        return Decision(kkt, verdict)
