"""A mixed-integer linear programme in HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, ObjSense, SolutionStatus
from numpy.typing import ArrayLike

from atc_mdao.errors import InputError
from atc_mdao.planning.fleet.settings import FLEET

# In an array of variables, a place that has none.
ABSENT = -1
_NO_LIMIT = 2**31 - 1
_LARGEST = 1e20
# Every gain is bounded, so "unbounded or infeasible" is infeasible.
_INFEASIBLE = HighsModelStatus.kInfeasible, HighsModelStatus.kUnboundedOrInfeasible
# These cost an easy programme most of its time, and give a hard one its best incumbents.
_THOROUGH = (
    "mip_allow_restart",
    *(
        f"mip_heuristic_run_{name}"
        for name in ("rens", "rins", "root_reduced_cost", "feasibility_jump")
    ),
)


class MilpSolution(NamedTuple):
    """The variables' values, their gain, and whether the gap was closed."""

    values: np.ndarray
    gain: float
    proven: bool


class Milp:
    """Maximise the variables' gains. Variables are never negative, and are known by index."""

    def __init__(self) -> None:
        self._highs, self.whole = Highs(), np.zeros(0, bool)
        self._highs.silent()
        # A forked process would wait for ever on its parent's threads.
        self._highs.setOptionValue("threads", 1)
        # HiGHS takes smaller coefficients for zero, and this is the least that it allows.
        _checked(self._highs.setOptionValue("small_matrix_value", 1e-12))
        _checked(self._highs.changeObjectiveSense(ObjSense.kMaximize))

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
        _checked(self._highs.changeColsCost(added.size, added, gains), gains)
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
        entries = columns[present].astype(np.int32), values[present]
        _checked(
            self._highs.addRows(low.size, low, high, counts.sum(), starts, *entries), entries[1]
        )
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
        every = np.arange(self.whole.size, dtype=np.int32)
        _checked(
            self._highs.changeColsIntegrality(every.size, every, np.zeros(every.size, np.uint8))
        )
        self._run()
        return self._highs.getObjectiveValue(), np.append(self._highs.getSolution().row_dual, 0.0)

    def solve(self, gap: float, nodes: int, least: float) -> MilpSolution | None:
        """Return the best values, to a relative gap; None if they gain less than ``least``.

        After ``nodes`` nodes it returns the incumbent, or goes on until there is one.
        """
        highs, every = self._highs, np.arange(self.whole.size, dtype=np.int32)
        _checked(highs.changeColsIntegrality(every.size, every, self.whole.astype(np.uint8)))
        if np.isfinite(least):
            self.limits((every, highs.getLp().col_cost_), low=least)
        highs.setOptionValue("mip_rel_gap", gap)
        for thorough, most_nodes, most_incumbents in (
            (False, min(nodes, FLEET.plain_nodes), _NO_LIMIT),
            (True, nodes, _NO_LIMIT),
            (True, _NO_LIMIT, 1),
        ):
            for option in _THOROUGH:
                highs.setOptionValue(option, thorough)
            highs.setOptionValue("mip_max_nodes", most_nodes)
            highs.setOptionValue("mip_max_improving_sols", most_incumbents)
            self._run()
            if (status := highs.getModelStatus()) in _INFEASIBLE:
                return None
            found = highs.getInfo().primal_solution_status == SolutionStatus.kSolutionStatusFeasible
            if (proven := status == HighsModelStatus.kOptimal) or (thorough and found):
                x = np.array(highs.getSolution().col_value)
                x = np.where(self.whole, x.round(), x.clip(0.0))
                return MilpSolution(x, highs.getObjectiveValue(), proven)
        raise RuntimeError(f"The fleet programme failed: {highs.modelStatusToString(status)}.")

    def _run(self) -> None:
        # HiGHS refuses to run if the user's own code left it with another number of threads.
        Highs.resetGlobalScheduler(False)
        _checked(self._highs.run())


def _checked(status: HighsStatus, numbers: ArrayLike = 0.0) -> None:
    """Raise if HiGHS has refused a change, which it would otherwise leave out without a word.

    It takes a gain of NaN as it is, and one beyond its largest number for infinite.
    """
    if status == HighsStatus.kError or not np.all(np.abs(numbers) < _LARGEST):
        raise InputError(
            "The fleet programme cannot hold this case's numbers. Check the units of the market's "
            "size, the hours, the times and the costs, which are many orders of magnitude apart."
        )
