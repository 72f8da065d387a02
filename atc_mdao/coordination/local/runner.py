"""Makes calls on subproblems, and runs the points that black boxes need side by side."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL

T = TypeVar("T")
# The place of a subproblem, and the arguments of a call on it.
Task = tuple[int, tuple[object, ...]]


class Runner(Protocol):
    """Where subproblems run. ``problems`` are this process's copies, which only describe them."""

    @property
    def problems(self) -> Sequence[LocalProblem]: ...

    def call(self, function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
        """Return ``function(problem, *arguments)`` for each task."""
        ...


class InProcess(NamedTuple):
    """Runs subproblems here, as a worker does with the one that it was given."""

    problems: Sequence[LocalProblem]

    def call(self, function: Callable[..., T], tasks: Sequence[Task]) -> list[T]:
        return [function(self.problems[place], *arguments) for place, arguments in tasks]


class Batch(NamedTuple):
    """Points to run, with solvers starting from the outputs ``near``."""

    points: Sequence[np.ndarray]
    near: np.ndarray


# Yields batches of one subproblem, is sent their runs (None for a failure), and returns a result.
Procedure = Generator[Batch, list[Point | None], T]


def run_batches(runner: Runner, batches: Mapping[int, Batch]) -> dict[int, list[Point | None]]:
    """Run all subproblems' batches side by side, but for the points that were run before."""
    wanted = {
        (place, x.tobytes()): (x, batch.near)
        for place, batch in batches.items()
        for x in batch.points
    }
    runs = {(place, key): runner.problems[place].known_points.get(key) for place, key in wanted}
    new = [name for name, point in runs.items() if point is None]
    tasks = [(place, wanted[place, key]) for place, key in new]
    for (place, key), point in zip(new, runner.call(LocalProblem.evaluate, tasks), strict=True):
        runs[place, key] = point
        if point is not None:
            remember(runner.problems[place], point)
    return {
        place: [runs[place, x.tobytes()] for x in batch.points] for place, batch in batches.items()
    }


def remember(problem: LocalProblem, point: Point) -> None:
    """Keep a run, and forget the oldest if that takes too much memory."""
    known = problem.known_points
    known[point.x.tobytes()] = point
    if len(known) * point.outputs.size > LOCAL.most_remembered:
        del known[next(iter(known))]


def run_together(runner: Runner, procedures: Mapping[int, Procedure[T]]) -> dict[int, T]:
    """Carry out a procedure for each of some subproblems, a batch of each at a time."""
    results: dict[int, T] = {}
    runs: dict[int, list[Point | None]] = {}
    while len(results) < len(procedures):
        batches = {}
        for place, procedure in procedures.items():
            try:
                if place not in results:
                    batches[place] = procedure.send(runs[place]) if runs else next(procedure)
            except StopIteration as end:
                results[place] = end.value
        runs = run_batches(runner, batches)
    return results


def run_alone(problem: LocalProblem, procedure: Procedure[T]) -> T:
    """Carry out a procedure in this process."""
    return run_together(InProcess([problem]), {0: procedure})[0]
