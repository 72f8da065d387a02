"""Hands local solves to this process or to workers."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any
from uuid import uuid4

import cloudpickle

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.analysis import Analysis
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.solver import LocalSolver
from atc_mdao.errors import InputError
from atc_mdao.parallel import results_of

# In a worker: the solvers of the run that it last served, by subproblem.
_solvers: dict[str, tuple[str, LocalSolver]] = {}


def _work(run: str, name: str, packed: bytes, action: str, arguments: tuple[Any, ...]) -> Any:
    if _solvers.get(name, ("",))[0] != run:
        blueprint, statement, optimizer = cloudpickle.loads(packed)
        _solvers[name] = run, LocalSolver(LocalProblem(Analysis(blueprint), statement), optimizer)
    return getattr(_solvers[name][1], action)(*arguments)


class Team:
    """The subproblems' solvers. A solve gives the same result wherever it runs."""

    def __init__(self, solvers: Mapping[str, LocalSolver], executor: Executor | None) -> None:
        self.solvers, self.executor = solvers, executor
        self._run = uuid4().hex
        self._packed: dict[str, bytes] = {}

    def run(self, action: str, tasks: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        """Call one LocalSolver method for each subproblem in ``tasks``, with its arguments."""
        if self.executor is None or len(tasks) == 1:
            return {
                name: getattr(self.solvers[name], action)(*task) for name, task in tasks.items()
            }
        jobs = {
            f"subproblem {name!r}": (_work, self._run, name, self._pack(name), action, task)
            for name, task in tasks.items()
        }
        return dict(zip(tasks, results_of(self.executor, jobs), strict=True))

    def _pack(self, name: str) -> bytes:
        if name not in self._packed:
            problem, external = self.solvers[name].problem, self.solvers[name].external
            try:
                with compat.whole_options():
                    self._packed[name] = cloudpickle.dumps(
                        (
                            problem.analysis.blueprint,
                            problem.statement,
                            external and external.driver,
                        )
                    )
            except Exception as error:
                raise InputError(
                    f"Subproblem {name!r} cannot be sent to a worker ({error}). Use workers=1, "
                    "or create what cannot be pickled in the Group's setup."
                ) from error
        return self._packed[name]
