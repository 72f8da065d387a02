"""The subproblems of one run: where they are solved, and the whole that they make."""

import time
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.budget import Allowance, Budget, BudgetSpent
from atc_mdao.coordination.dispatch import Dispatcher
from atc_mdao.coordination.local import updates
from atc_mdao.coordination.local.problem import LocalProblem, Work
from atc_mdao.coordination.local.runner import Task
from atc_mdao.coordination.local.solver import Goal, Status, solve
from atc_mdao.coordination.local.stack import SharedRows, Stack, States
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.statement import Statement, joined
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.parallel import WorkerPool

T = TypeVar("T")
StackIterate = Iterate[States]
# Relative noise, for all parts or for some by name.
StatedNoise = float | Mapping[str, float] | None

# A link's scale is its value, but at least this share of its change over the variables' scales,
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

    def __init__(
        self, decomposition: Decomposition, pool: WorkerPool, budget: Budget, noise: StatedNoise
    ) -> None:
        self.layout, self._budget = decomposition.layout, budget
        self.names = list(decomposition.statements)
        self.statements = list(decomposition.statements.values())
        parts = decomposition.parts
        self.has_driver = {name: part.optimizer is not None for name, part in parts.items()}
        self.work = [Work() for _ in self.names]
        self._dispatcher = Dispatcher(decomposition, pool, partial(_prepare, noise))
        self.problems = [self._dispatcher.local[name].problem for name in self.names]
        self.start = updates.started(self, [decomposition.start(name) for name in self.names])

        count = self.layout.count
        self._slots = np.concatenate([self.layout.slots[name] for name in self.names])
        signs = np.where(self._slots < count, 1.0, -1.0)
        gaps = SharedRows(self._slots % max(count, 1), signs, np.zeros(count), np.zeros(count))
        self._refs = [
            joined([declared.refs for declared in parts[name].constraints], float)
            for name in self.names
        ]
        self.whole = Stack(self, self.start, gaps, np.concatenate(self._refs))

    def call(self, function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
        """Return ``function(problem, *arguments)`` for each task, side by side."""
        return self._run(_called, [(place, (function, *arguments)) for place, arguments in tasks])

    def solve(
        self, tasks: Mapping[int, tuple[LocalState, Goal]]
    ) -> list[tuple[LocalState, Status]]:
        """Solve some subproblems, each by its own optimiser."""
        return self._run(_solved, list(tasks.items()))

    def feasibility(self, place: int | None = None) -> Stack:
        """Return the whole, or one subproblem with its link ends free, with no objective."""
        if place is None:
            stack = copy(self.whole)
        else:
            count = self.statements[place].ends.positions.size
            free = SharedRows.one_each(np.full(count, np.nan), np.zeros(count))
            stack = Stack(_OneOf(self, place), (self.start[place],), free, self._refs[place])
        stack.objective_weight = 0.0
        return stack

    def ends(self, state: States) -> np.ndarray:
        """Return the link ends as two rows: leading and following."""
        return self._by_end(np.concatenate([local.point.rows for local in state]))

    def reach(self, iterate: StackIterate) -> np.ndarray:
        """Return each end's change over the variables' scales, as two rows."""
        jacobian = self.whole.side_by_side([local.point.jacobian for local in iterate.state])
        changes = jacobian.values * iterate.scales.variables[jacobian.columns]
        return self._by_end(jacobian.with_values(changes).row_norms())

    def link_scales(self, iterate: StackIterate) -> np.ndarray:
        """Size each linked entry by its value, unless that is near zero or mostly an offset."""
        value, reach = np.abs(self.ends(iterate.state)).max(axis=0), self.reach(iterate)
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

    def _by_end(self, local_rows: np.ndarray) -> np.ndarray:
        vector = np.empty(self._slots.size)
        vector[self._slots] = local_rows[self.whole.is_end]
        return vector.reshape(2, -1)

    def _run(self, function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
        allowance = self._budget.shared_among(len(tasks))
        calls = [
            (self.names[place], _counted, (allowance, function, *arguments))
            for place, arguments in tasks
        ]
        found: list[tuple[T | BudgetSpent, Work]] = self._dispatcher.run(calls) if calls else []
        for (place, _), (_, work) in zip(tasks, found, strict=True):
            self.work[place].add(work)
            self._budget.spend(work.evaluations)
        results = []
        for result, _ in found:
            if isinstance(result, BudgetSpent):
                raise result
            results.append(result)
        return results


class _OneOf(NamedTuple):
    """Runs one of the subproblems, as if there were no other."""

    subproblems: Subproblems
    place: int

    @property
    def problems(self) -> Sequence[LocalProblem]:
        return [self.subproblems.problems[self.place]]

    def call(self, function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
        return self.subproblems.call(function, [(self.place, arguments) for _, arguments in tasks])


def _counted(
    local: _Local, allowance: Allowance, function: Callable[..., T], *arguments: object
) -> tuple[T | BudgetSpent, Work]:
    """Carry out a task within its allowance, and return its work even if that runs out."""
    problem, began = local.problem, time.perf_counter()
    problem.work = Work()
    problem.allowance = allowance
    result: T | BudgetSpent
    try:
        with np.errstate(all="ignore"):
            result = function(local, *arguments)
    except BudgetSpent as spent:
        result = spent
    problem.work.seconds = time.perf_counter() - began
    return result, problem.work


def _called(local: _Local, function: Callable[..., T], *arguments: object) -> T:
    return function(local.problem, *arguments)


def _solved(local: _Local, state: LocalState, goal: Goal) -> tuple[LocalState, Status]:
    return solve(local.problem, state, goal, local.optimizer)


def _prepare(
    noise: StatedNoise, subproblem: Subproblem, statement: Statement, driver: compat.Driver | None
) -> _Local:
    stated = noise.get(subproblem.blueprint.name) if isinstance(noise, Mapping) else noise
    return _Local(LocalProblem(subproblem, statement, stated), driver)
