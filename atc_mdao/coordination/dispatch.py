"""Sends calls on subproblems to where they run: this process, a worker, or a part's Executor."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.folders import in_turn, uses_only_named_files
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.statement import Statement
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.errors import InputError, listed, suggestion
from atc_mdao.parallel import Resident, Task, WorkerPool, Workers

T = TypeVar("T")
R = TypeVar("R")


def part_name(given: str) -> str:
    """Return a path as a part's name, which a dot parts from its variable's."""
    return given.replace(".", "_")


class PartOptions:
    """What the driver's options give to parts by name: Executors, optimisers and noise."""

    def __init__(
        self,
        workers: Workers | Mapping[str, Executor],
        optimizers: Mapping[str, compat.Driver],
        noise: float | Mapping[str, float] | None,
    ) -> None:
        self._options = {"workers": workers, "optimizers": optimizers, "noise": noise}
        self.optimizers = _by_part(optimizers)
        self.executors = _by_part(workers) if isinstance(workers, Mapping) else {}
        self.noise = _by_part(noise) if isinstance(noise, Mapping) else noise
        self.worker_count = workers if isinstance(workers, int) else None
        self._executor_of_all = workers if isinstance(workers, Executor) else None

    @property
    def named_parts(self) -> set[str]:
        """The parts with an Executor or an optimiser of their own, which no other may repeat."""
        return self.executors.keys() | self.optimizers.keys()

    def executor(self, name: str) -> Executor | None:
        """Return the only place where a part may run, or None if this process may run it."""
        return self.executors.get(name, self._executor_of_all)

    def check(self, parts: Collection[str]) -> None:
        """Refuse names that are not among the model's ``parts``."""
        faults = [
            f"The option {option!r} names {name!r}, but the parts are {listed(parts)}."
            + suggestion(name, parts)
            for option, given in self._options.items()
            if isinstance(given, Mapping)
            for name in given
            if part_name(name) not in parts
        ]
        if faults:
            raise InputError(*faults)


def _by_part(given: Mapping[str, T]) -> dict[str, T]:
    return {part_name(name): value for name, value in given.items()}


class Dispatcher(Generic[T]):
    """Runs calls on a decomposition's subproblems side by side, as far as the workers allow.

    Each process makes ``prepare(subproblem, statement, optimizer)`` once for each subproblem, and
    passes that to the calls. ``local`` has this process's, by name.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        pool: WorkerPool,
        prepare: Callable[[Subproblem, Statement, compat.Driver | None], T],
    ) -> None:
        self._pool = pool
        self._has_workers = bool(pool.executor) or any(
            x.executor for x in decomposition.parts.values()
        )
        self._callers: dict[str, int | None] = {}
        self._residents: dict[str, Resident[T]] = {}
        self.local: dict[str, T] = {}
        for name, part in decomposition.parts.items():
            may_move = not part.executor and uses_only_named_files(part.subproblem.components)
            self._callers[name] = os.getpid() if may_move else None
            role = prepare, part.start_run, decomposition.statements[name], part.optimizer
            self.local[name] = _prepared(part.subproblem, *role)
            build = partial(_prepared, part.subproblem.blueprint, *role)
            self._residents[name] = Resident(
                f"subproblem {name!r}", self.local[name], build, compat.pickled, part.executor
            )

    def run(self, calls: Sequence[tuple[str, Callable[..., R], tuple[object, ...]]]) -> list[R]:
        """Return ``function(prepared, *arguments)`` for each (name, function, arguments).

        A subproblem may be named many times. A result must not depend on the calls before it.
        """
        tasks = []
        for name, function, arguments in calls:
            if self._has_workers:
                function, arguments = in_turn, (function, self._callers[name], *arguments)
            tasks.append(Task(self._residents[name], function, arguments))
        return self._pool.run(tasks)


def _prepared(
    source: Subproblem | Blueprint,
    prepare: Callable[..., T],
    known: np.ndarray | None,
    *role: object,
) -> T:
    subproblem = source.built() if isinstance(source, Blueprint) else source
    subproblem.known_run = known
    return prepare(subproblem, *role)


def call_at(
    executor: Executor | None,
    subproblem: Subproblem,
    function: Callable[..., R],
    *arguments: object,
) -> R:
    """Return ``function(subproblem, *arguments)``, from an Executor or else from this process."""
    blueprint = subproblem.blueprint
    name = f"part {blueprint.name!r}" if blueprint.name else "the model"
    resident = Resident(name, subproblem, blueprint.built, compat.pickled, executor)
    return WorkerPool().run([Task(resident, function, arguments)])[0]


def run_at(
    executor: Executor | None,
    subproblem: Subproblem,
    model: om.Group,
    outputs: np.ndarray,
    options: Mapping[str, Mapping[str, object]],
) -> np.ndarray:
    """Run a subproblem from ``outputs``, and return them. The user's model gets discrete ones."""
    given = outputs, options, subproblem.discrete_inputs_in(model)
    outputs, discrete = call_at(executor, subproblem, _run, *given)
    for source, value in discrete.items():
        compat.discrete_outputs(model)[source] = value
    return outputs


def run_once(decomposition: Decomposition, name: str) -> np.ndarray:
    """Run a part at the model's values, wherever it may run, and return its outputs."""
    part, options = decomposition.parts[name], decomposition.statements[name].options
    start = decomposition.start(name)
    return run_at(part.executor, part.subproblem, decomposition.model, start, options)


def _run(
    subproblem: Subproblem,
    outputs: np.ndarray,
    options: Mapping[str, Mapping[str, object]],
    discrete: Mapping[str, object],
) -> tuple[np.ndarray, dict[str, object]]:
    subproblem.apply(options, discrete)
    subproblem.outputs[:] = outputs
    with np.errstate(all="ignore"):
        subproblem.run()
    return subproblem.outputs.copy(), subproblem.discrete_outputs()
