"""Decides when coordination has reached an optimum, or never will, and whom to blame."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from atc_mdao.coordination.local.solver import Response
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.newton import Linearised
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.outcome import Outcome, Verdict, failed_analysis

_PATIENCE = 5


@dataclass(frozen=True)
class Errors:
    """How far each linked entry is from optimal, relative to its size or to the objective's.

    Small gaps alone prove nothing: heavy weights close them anywhere. ``forces`` is the slope of
    the system objective that a move, or a solve stopped short, leaves unbalanced.
    """

    gaps: np.ndarray
    moves: np.ndarray
    forces: np.ndarray
    multipliers: np.ndarray

    @property
    def worst(self) -> np.ndarray:
        return np.max([self.gaps, self.moves, self.forces, 0.1 * self.multipliers], axis=0)


def local_status(response: Response, tolerance: float, share: float) -> str:
    """Return our own finding on one local solve. ``share`` is the objective over its variation."""
    if response.violation > 0.1 * tolerance:
        return "failed" if response.failure else "infeasible" if response.stuck else "inexact"
    # Where no step helps, what the model still promises is the error of its derivatives.
    if response.remaining <= (10 if response.stuck else 1e-3) * tolerance * share:
        return "optimal"
    return "failed" if response.failure else "stalled" if response.stuck else "inexact"


class Referee:
    """Watches the sweeps of one run."""

    def __init__(self, layout: Layout, tolerance: float) -> None:
        self.layout, self.tolerance = layout, tolerance
        self.errors = Errors(*np.zeros((4, layout.count)))
        self.statuses: dict[str, str] = {}
        self._prices = np.full(layout.count, np.inf)
        self._recent_gaps: deque[np.ndarray] = deque(maxlen=2 * _PATIENCE)
        self._doubts = 0
        self._troubled: Counter[str] = Counter()

    def judge(
        self, state: CoordinationState, sweep: Sweep, responses: Mapping[str, Response]
    ) -> Verdict | None:
        """Return the verdict after a sweep, or None to go on."""
        moves, pushes = np.abs(sweep.following - state.anchors), state.weights * sweep.gaps
        prices = state.multipliers + pushes
        unmoved = self.layout.gather({name: each.unmoved for name, each in responses.items()})
        worth = sweep.scales / sweep.magnitude
        self.errors = Errors(
            np.abs(sweep.gaps) / sweep.scales,
            moves / sweep.scales,
            state.weights * (moves + np.abs(unmoved).sum(axis=0)) * worth,
            np.minimum(np.abs(pushes), np.abs(prices - self._prices)) * worth,
        )
        self._prices = prices
        self._recent_gaps.append(sweep.gaps)

        # The objective may be far smaller than its variation, and must still be right.
        size = max(sum(abs(r.objective) for r in responses.values()), 1e-6 * sweep.magnitude)
        share = float(np.clip(size / sweep.magnitude, 1e-2, 1.0))
        self.statuses = {n: local_status(r, self.tolerance, share) for n, r in responses.items()}
        at_stake = np.abs(prices) @ np.abs(sweep.gaps) + state.weights @ moves**2
        if (
            self.errors.worst.max(initial=0.0) <= self.tolerance
            and at_stake <= self.tolerance * size
            and set(self.statuses.values()) == {"optimal"}
            and not self._slope_runs_on(state, sweep, size)
        ):
            return Verdict(Outcome.CONVERGED, None, "Converged: the links agree, at an optimum.")
        return self._local_trouble(responses) or self._disagreement(sweep, responses)

    def out_of_iterations(self, limit: int) -> Verdict:
        """Return the verdict on a run that was stopped by its iteration limit."""
        stopped = f"Stopped at the limit of {limit} iterations."
        advice = "Run again to go on from here, or raise max_iterations."
        if self.errors.worst.max(initial=0.0) <= self.tolerance:
            name = min(self.statuses, key=lambda name: self.statuses[name] == "optimal")
            finding = f"The links agree, but subproblem {name!r} is not yet at an optimum."
            return Verdict(Outcome.ITERATION_LIMIT, name, f"{stopped} {finding} {advice}")
        entry = int(self.errors.worst.argmax())
        link, place = self.layout.link_at(entry)
        finding = (
            f"Furthest from settled is the link {link.describe(place)}, with a relative gap of "
            f"{self.errors.gaps[entry]:.1e} and a last move of {self.errors.moves[entry]:.1e}."
        )
        return Verdict(Outcome.ITERATION_LIMIT, link.name, f"{stopped} {finding} {advice}")

    def _slope_runs_on(self, state: CoordinationState, sweep: Sweep, size: float) -> bool:
        """Say whether a slight slope goes on so far that it matters.

        It does when a value is still thousands of times smaller than it will be. A slope that
        many sweeps have made nothing of is noise.
        """
        self._doubts += 1
        if self._doubts > 4 * _PATIENCE or not self.layout.count:
            return False
        return Linearised(state, sweep).gain_left(furthest=1e4) > 10 * self.tolerance * size

    def _local_trouble(self, responses: Mapping[str, Response]) -> Verdict | None:
        # Other targets may yet lead a subproblem out of trouble, so wait while the links move.
        resting = self.errors.moves.max(initial=0.0) <= 1e3 * self.tolerance
        for name, status in self.statuses.items():
            response = responses[name]
            infeasible = response.violation > 1e-3
            in_trouble = infeasible or status not in ("optimal", "inexact")
            self._troubled[name] = self._troubled[name] + 1 if in_trouble else 0
            if self._troubled[name] < (_PATIENCE if resting else 4 * _PATIENCE):
                continue
            if status == "failed":
                return failed_analysis(name, "on the way to its optimum", response.failure)
            if infeasible or status == "infeasible":
                return Verdict(
                    Outcome.INFEASIBLE_SUBPROBLEM,
                    name,
                    f"No feasible point was found for subproblem {name!r}: the constraint "
                    f"{response.worst_constraint!r} stays broken. Check its constraints and "
                    "bounds, or start it from a feasible point.",
                )
            return Verdict(
                Outcome.STALLED_SUBPROBLEM,
                name,
                f"Subproblem {name!r} cannot get to an optimum: its derivatives promise a gain "
                "that no step gives. Look for noise, kinks or loose solver tolerances in it, or "
                "give it a gradient-free optimizer.",
            )
        return None

    def _disagreement(self, sweep: Sweep, responses: Mapping[str, Response]) -> Verdict | None:
        """Find a gap that stays open although its price dwarfs the whole objective."""
        if len(self._recent_gaps) < 2 * _PATIENCE or not self.layout.count:
            return None
        stakes = self._prices * sweep.gaps
        entry = int(stakes.argmax())
        history = np.array([gaps[entry] for gaps in self._recent_gaps])
        steady = np.ptp(history) <= 0.02 * abs(history[-1])
        variation = sum(response.variation for response in responses.values())
        dear = self._prices[entry] * np.sign(sweep.gaps[entry]) * sweep.scales[entry] > 1e6 * (
            variation or 1.0
        )
        if not (steady and dear and self.errors.gaps[entry] > self.tolerance):
            return None
        link, place = self.layout.link_at(entry)
        values = (sweep.leading[entry], sweep.following[entry])[:: int(self.layout.signs[entry])]
        return Verdict(
            Outcome.LINKS_DISAGREE,
            link.name,
            f"The link {link.describe(place)} cannot agree: its ends stay at {values[0]:.6g} and "
            f"{values[1]:.6g} at any price. Check the bounds and constraints on both sides; if "
            "they do overlap, try another start.",
        )
