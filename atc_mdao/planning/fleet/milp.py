"""A mixed-integer linear programme in HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, SolutionStatus
from numpy.typing import ArrayLike

from atc_mdao.errors import InputError
from atc_mdao.planning.fleet.settings import FLEET, Effort

# In an array of variables, a place that has none.
ABSENT = -1
_NO_LIMIT = 2**31 - 1
_LARGEST = 1e20
# Every gain is bounded, so "unbounded or infeasible" is infeasible.
_SETTLED = (
    HighsModelStatus.kOptimal,
    HighsModelStatus.kInfeasible,
    HighsModelStatus.kUnboundedOrInfeasible,
    HighsModelStatus.kObjectiveBound,
)
# These cost an easy programme most of its time, and give a hard one its best incumbents.
_NEIGHBOURHOODS = "mip_heuristic_run_rens", "mip_heuristic_run_rins"
_THOROUGH = (
    *_NEIGHBOURHOODS,
    "mip_allow_restart",
    "mip_heuristic_run_root_reduced_cost",
    "mip_heuristic_run_feasibility_jump",
)


class MilpSolution(NamedTuple):
    """The variables' values, their gain, and whether the gap was closed."""

    values: np.ndarray
    gain: float
    proven: bool


class Milp:
    """Maximise the variables' gains. Variables are never negative, and are known by index.

    HiGHS is given their negatives to minimise, for which its cut-off is defined.
    """

    def __init__(self) -> None:
        self._highs, self.whole = Highs(), np.zeros(0, bool)
        self.simplex_iterations = 0
        self._highs.silent()
        # A forked process would wait for ever on its parent's threads.
        self._highs.setOptionValue("threads", 1)
        # HiGHS takes smaller coefficients for zero, and this is the least that it allows.
        _checked(self._highs.setOptionValue("small_matrix_value", 1e-12))

    def variables(
        self,
        gains: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        whole: ArrayLike = False,
        where: ArrayLike = True,
    ) -> np.ndarray:
        """Add a variable for each gain that is ``where``, and return their indices in its shape."""
        *figures, where = np.broadcast_arrays(gains, lower, upper, whole, where)
        gains, lower, upper, whole = (figure[where] for figure in figures)
        added = np.arange(gains.size, dtype=np.int32) + self.whole.size
        _checked(self._highs.addVars(added.size, lower, upper))
        _checked(self._highs.changeColsCost(added.size, added, -gains), gains)
        self.whole = np.append(self.whole, whole)
        indices = np.full(where.shape, ABSENT)
        indices[where] = added
        return indices

    def limits(
        self,
        *terms: tuple[ArrayLike, ArrayLike],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> np.ndarray:
        """Keep sums of (variables, coefficients) terms between limits, and return their rows.

        Each term is summed along its last axis, and the other axes are those of the limits.
        """
        pairs = [np.broadcast_arrays(*term) for term in terms]
        shape = np.broadcast_shapes(np.shape(where), *(x.shape[:-1] for x, _ in pairs))
        where = np.broadcast_to(where, shape)
        columns, values = (
            np.hstack([np.broadcast_to(x, (*shape, x.shape[-1]))[where] for x in side])
            for side in zip(*pairs, strict=True)
        )
        present = (columns != ABSENT) & (values != 0)
        starts = (np.cumsum(counts := present.sum(axis=1)) - counts).astype(np.int32)
        low, high = (np.broadcast_to(end, shape)[where].astype(float) for end in (low, high))
        rows = np.full(shape, ABSENT)
        rows[where] = self._highs.getNumRow() + np.arange(low.size)
        columns, values = columns[present].astype(np.int32), values[present]
        status = self._highs.addRows(low.size, low, high, counts.sum(), starts, columns, values)
        _checked(status, values)
        return rows

    @contextmanager
    def fixing(self, variables: np.ndarray, values: np.ndarray) -> Iterator[None]:
        """Hold some variables, in increasing order, at these values while the block lasts."""
        indices = variables.astype(np.int32)
        lower, upper = self._highs.getCols(indices.size, indices)[3:5]
        _checked(self._highs.changeColsBounds(indices.size, indices, values, values))
        yield
        _checked(self._highs.changeColsBounds(indices.size, indices, lower, upper))

    def relaxation(self) -> tuple[float, np.ndarray]:
        """Return the most gain with nothing whole, and each row's dual."""
        self._run(np.zeros(self.whole.size, bool), -np.inf)
        duals = np.append(self._highs.getSolution().row_dual, 0.0)
        return -self._highs.getObjectiveValue(), -duals

    def solve(
        self, effort: Effort, least: float, fractional: np.ndarray | None = None
    ) -> MilpSolution | None:
        """Return the best values, some of them ``fractional``; None if they gain under ``least``.

        After the effort's nodes it returns the incumbent, or goes on until there is one.
        """
        whole = self.whole.copy()
        if fractional is not None:
            whole[fractional] = False
        for aids, nodes, incumbents in (
            ((), min(effort.nodes, FLEET.plain_nodes), _NO_LIMIT),
            (_THOROUGH, effort.nodes, _NO_LIMIT),
            (_THOROUGH, _NO_LIMIT, 1),
        ):
            found = self._branch_and_bound(whole, effort.gap, least, aids, nodes, incumbents)
            status = self._highs.getModelStatus()
            if status in _SETTLED or (found and aids):
                return found
        if status == HighsModelStatus.kSolutionLimit:
            return None
        raise RuntimeError(f"The fleet programme failed: {status.name}.")

    def improve(self, effort: Effort, least: float) -> MilpSolution | None:
        """Return the best that a short search finds, if it gains at least ``least``."""
        return self._branch_and_bound(
            self.whole, effort.gap, least, _NEIGHBOURHOODS, effort.set_up_nodes, _NO_LIMIT
        )

    def _branch_and_bound(
        self,
        whole: np.ndarray,
        gap: float,
        least: float,
        aids: tuple[str, ...],
        nodes: int,
        incumbents: int,
    ) -> MilpSolution | None:
        highs = self._highs
        for option in _THOROUGH:
            # Older versions lack some of these, and then do without.
            highs.setOptionValue(option, option in aids)
        _checked(highs.setOptionValue("mip_rel_gap", gap))
        _checked(highs.setOptionValue("mip_max_nodes", nodes))
        _checked(highs.setOptionValue("mip_max_improving_sols", incumbents))
        self._run(whole, least)
        found = highs.getInfo().primal_solution_status == SolutionStatus.kSolutionStatusFeasible
        if not found or (gain := -highs.getObjectiveValue()) < least:
            return None
        values = np.array(highs.getSolution().col_value)
        proven = highs.getModelStatus() == HighsModelStatus.kOptimal
        return MilpSolution(np.where(whole, values.round(), values.clip(0.0)), gain, proven)

    def _run(self, whole: np.ndarray, least: float) -> None:
        every = np.arange(whole.size, dtype=np.int32)
        _checked(self._highs.changeColsIntegrality(every.size, every, whole.astype(np.uint8)))
        _checked(self._highs.setOptionValue("objective_bound", -float(least)))
        # HiGHS refuses to run if the user's own code left it with another number of threads.
        Highs.resetGlobalScheduler(False)
        _checked(self._highs.run())
        self.simplex_iterations += max(self._highs.getInfo().simplex_iteration_count, 0)


def _checked(status: HighsStatus, numbers: ArrayLike = 0.0) -> None:
    """Raise if HiGHS has refused a change, which it would otherwise leave out without a word.

    It takes a gain of NaN as it is, and one beyond its largest number for infinite.
    """
    if status == HighsStatus.kError or not np.all(np.abs(numbers) < _LARGEST):
        raise InputError(
            "The fleet programme cannot hold this case's numbers. Check the units of the market's "
            "size, the hours, the times and the costs, which are many orders of magnitude apart."
        )
