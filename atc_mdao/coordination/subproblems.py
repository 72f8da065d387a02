"""The subproblems of one run: where they are solved, and the whole that they make."""

import time
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import Dispatcher
from atc_mdao.coordination.local.problem import LocalProblem, Work
from atc_mdao.coordination.local.solver import Goal, solve
from atc_mdao.coordination.local.stack import Stack, States
from atc_mdao.coordination.local.state import LocalState, first_state
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.parallel import WorkerPool

Model = QuadraticModel[States]

# A link's scale is its value, but at least this share of what a telling move changes it by,
_LEAST_OF_REACH = 0.3
# and for a value that is mostly an offset, at least this share of the value.
_LEAST_OF_VALUE = 1e-3


class _Local(NamedTuple):
    problem: LocalProblem
    optimizer: compat.Driver | None


class Subproblems:
    """Runs the subproblems, in this process or on workers, and counts their ``work``.

    ``whole`` is all of them as one programme, with each link's gap held at zero. ``start`` is
    where they stand at first.
    """

    def __init__(self, shown: Decomposition, pool: WorkerPool) -> None:
        self.layout, self.names = shown.layout, list(shown.statements)
        self.statements = list(shown.statements.values())
        self.has_driver = {name: part.optimizer is not None for name, part in shown.parts.items()}
        self.work = [Work() for _ in self.names]
        self._dispatcher = Dispatcher(shown, pool, _prepare)

        starts = {place: (shown.start(name),) for place, name in enumerate(self.names)}
        self.start: States = tuple(self.call(first_state, starts))
        count = self.layout.count
        self._slots = np.concatenate([self.layout.slots[name] for name in self.names])
        rows, signs = self._slots % max(count, 1), np.where(self._slots < count, 1.0, -1.0)
        zeros = np.zeros(count)
        self.whole = Stack(self.statements, self.start, self.call, rows, signs, zeros, zeros, True)

    def problem(self, place: int) -> LocalProblem:
        """Return this process's copy of a subproblem."""
        return self._dispatcher.local[self.names[place]].problem

    def call(self, function: Callable[..., Any], tasks: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Call ``function(problem, *arguments)`` for the subproblems at some places."""
        return self._run(_counted, {place: (function, *own) for place, own in tasks.items()})

    def solve(self, tasks: Mapping[int, tuple[LocalState, Goal]]) -> list[tuple[LocalState, str]]:
        """Solve some subproblems, each by its own optimiser."""
        return self._run(_solved, tasks)

    def feasibility(self, place: int | None = None) -> Stack:
        """Return the whole, or one subproblem with its link ends free, with no objective."""
        if place is None:
            stack = copy(self.whole)
        else:
            count = self.statements[place].ends.positions.size
            stack = Stack(
                [self.statements[place]],
                [self.start[place]],
                lambda function, tasks: self.call(
                    function, dict(zip([place], tasks.values(), strict=False))
                ),
                np.arange(count),
                np.ones(count),
                np.full(count, np.nan),
                np.zeros(count),
            )
        stack.objective_weight = 0.0
        return stack

    def ends(self, state: States) -> np.ndarray:
        """Return the link ends as two rows: leading and following."""
        return self._by_end(np.concatenate([each.point.rows for each in state]))

    def reach(self, model: Model) -> np.ndarray:
        """Return how far a telling move of the variables takes each end, as two rows."""
        slopes = self.whole.side_by_side([each.point.slopes for each in model.state])
        moves = slopes.with_values(slopes.values * model.scales.variables[slopes.columns])
        return self._by_end(moves.row_norms())

    def link_scales(self, model: Model) -> np.ndarray:
        """Size each linked entry by its value, unless that is near zero or mostly an offset."""
        value, reach = np.abs(self.ends(model.state)).max(axis=0), self.reach(model)
        near, far = reach.min(axis=0), reach.max(axis=0)
        scales = np.clip(far, _LEAST_OF_VALUE * value, value)
        scales = np.maximum(scales, _LEAST_OF_REACH * np.where(near > 0, near, far))
        return np.where(scales > 0, scales, 1.0)

    def of_links(self, by_limit: np.ndarray) -> np.ndarray:
        """Return the links' share of a vector that ends with the whole's rows."""
        return by_limit[by_limit.size - self.layout.count :]

    def owner(self, edges: np.ndarray, entry: int) -> tuple[int, int]:
        """Return the subproblem that holds a variable or a constraint, and its place there."""
        place = int(np.searchsorted(edges, entry, side="right")) - 1
        return place, entry - int(edges[place])

    def _by_end(self, own_rows: np.ndarray) -> np.ndarray:
        vector = np.empty(self._slots.size)
        vector[self._slots] = own_rows[self.whole.is_end]
        return vector.reshape(2, -1)

    def _run(self, function: Callable[..., Any], tasks: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        calls = [(self.names[place], function, own) for place, own in tasks.items()]
        found = self._dispatcher.run(calls)
        for place, (_, work) in zip(tasks, found, strict=True):
            self.work[place].add(work)
        return [result for result, _ in found]


def _counted(local: _Local, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Work]:
    local.problem.work, began = Work(), time.perf_counter()
    with np.errstate(all="ignore"):
        result = function(local.problem, *arguments)
    local.problem.work.seconds = time.perf_counter() - began
    return result, local.problem.work


def _solved(local: _Local, state: LocalState, goal: Goal) -> tuple[Any, Work]:
    return _counted(local, solve, local.optimizer, state, goal)


def _prepare(subproblem: Subproblem, statement: Statement, driver: compat.Driver | None) -> _Local:
    return _Local(LocalProblem(subproblem, statement), driver)
