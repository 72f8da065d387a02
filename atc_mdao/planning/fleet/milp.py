"""A mixed-integer linear programme in HiGHS."""

from typing import Any

import numpy as np
from highspy import Highs, HighsModelStatus, ObjSense, SolutionStatus


class Milp:
    """Maximise the variables' gains. Variables are never negative, and are known by index."""

    def __init__(self) -> None:
        self._highs, self._whole = Highs(), np.zeros(0, bool)
        self._highs.silent()
        # A forked process would wait for ever on its parent's threads.
        self._highs.setOptionValue("threads", 1)
        self._highs.changeObjectiveSense(ObjSense.kMaximize)

    def variables(
        self, gains: Any, lower: Any = 0.0, upper: Any = np.inf, whole: bool = False
    ) -> np.ndarray:
        """Add one variable for each gain, and return their indices."""
        gains, lower, upper = np.broadcast_arrays(np.ravel(gains), lower, upper)
        added = np.arange(gains.size, dtype=np.int32) + self._whole.size
        self._highs.addVars(added.size, lower, upper)
        self._highs.changeColsCost(added.size, added, gains)
        self._highs.changeColsIntegrality(added.size, added, np.full(added.size, whole, np.uint8))
        self._whole = np.append(self._whole, np.full(added.size, whole))
        return added

    def limit(self, *terms: tuple[Any, Any], low: float = -np.inf, high: float = np.inf) -> None:
        """Keep the sum of (variables, coefficients) terms between two limits."""
        columns, values = np.hstack([np.broadcast_arrays(np.ravel(x), by) for x, by in terms])
        self._highs.addRow(low, high, columns.size, columns.astype(np.int32), values)

    def solve(self, gap: float, nodes: int, least: float) -> tuple[np.ndarray, float] | None:
        """Return the best values, to a relative gap, and their gain; None if under ``least``.

        After ``nodes`` nodes it returns the incumbent, or goes on until there is one.
        """
        highs = self._highs
        if np.isfinite(least):
            self.limit((np.arange(self._whole.size), highs.getLp().col_cost_), low=least)
        highs.setOptionValue("mip_rel_gap", gap)
        for most_nodes, most_incumbents in (nodes, _NO_LIMIT), (_NO_LIMIT, 1):
            highs.setOptionValue("mip_max_nodes", most_nodes)
            highs.setOptionValue("mip_max_improving_sols", most_incumbents)
            # HiGHS refuses to run if the user's own code left it with another number of threads.
            Highs.resetGlobalScheduler(False)
            highs.run()
            if highs.getInfo().primal_solution_status == SolutionStatus.kSolutionStatusFeasible:
                x = np.array(highs.getSolution().col_value)
                return np.where(self._whole, x.round(), x.clip(0.0)), highs.getObjectiveValue()
            if (status := highs.getModelStatus()) in _INFEASIBLE:
                return None
        raise RuntimeError(f"The fleet programme failed: {highs.modelStatusToString(status)}.")


_NO_LIMIT = 2**31 - 1
# Every gain is bounded, so "unbounded or infeasible" is infeasible.
_INFEASIBLE = HighsModelStatus.kInfeasible, HighsModelStatus.kUnboundedOrInfeasible
