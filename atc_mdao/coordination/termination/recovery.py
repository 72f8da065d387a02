"""Turns to feasibility restoration when the violation of the whole persists."""

from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.subproblems import StackIterate
from atc_mdao.coordination.termination import diagnoses
from atc_mdao.coordination.termination.monitor import Decision, Monitor
from atc_mdao.coordination.termination.residuals import KKT
from atc_mdao.coordination.termination.restoration import restore
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


class Recovery:
    """Watches the violation over a window of iterations, and restores feasibility if it stays."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._feasible_point: StackIterate | None = None
        self._open_window(monitor.first)

    def step(self, kkt: KKT) -> Decision:
        """Count an iteration. If restoration is due, it gives a restart or a diagnosis.

        It is due at an infeasible point if the run is stuck, or if a window of iterations has not
        halved the violation and no feasible point is known.
        """
        self._iterations_left -= 1
        is_stuck = self._monitor.stuck >= SETTINGS.patience
        if not (kkt.is_feasible or is_stuck) and self._iterations_left:
            return Decision(kkt)
        before = self._window_start
        has_halved = before.violation_at(kkt.iterate.state) <= before.violation / 2
        self._open_window(kkt.iterate)
        if kkt.is_feasible or (not is_stuck and (has_halved or self._feasible_point)):
            return Decision(kkt)
        return self._restored(kkt)

    def _open_window(self, iterate: StackIterate) -> None:
        self._window_start = iterate
        self._iterations_left = SETTINGS.violation_window

    def _restored(self, kkt: KKT) -> Decision:
        """Look for any feasible point. Go on from one only if the iteration is stuck without."""
        monitor, subproblems = self._monitor, self._monitor.subproblems
        needs_restart = monitor.stuck > 0 or kkt.iterate.step.relaxed
        monitor.stuck = 0
        best = [monitor.best.iterate.state] if monitor.best else []
        starts = [kkt.iterate.state, *best, monitor.first.state]
        found = restore(subproblems.feasibility(), starts, monitor.tolerance)
        if found.feasible:
            self._feasible_point = Iterate(subproblems.whole, found.iterate.state, 1.0)
            return Decision(kkt, restart=self._feasible_point if needs_restart else None)
        if self._feasible_point or not found.settled:
            return Decision(kkt, restart=self._feasible_point)
        return Decision(kkt, diagnoses.infeasibility(subproblems, found.iterate, monitor.tolerance))
