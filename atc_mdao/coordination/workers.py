"""Hands local solves to this process or to workers."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import cloudpickle

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.problem import LocalProblem
from atc_mdao.coordination.local.solver import LocalSolver
from atc_mdao.coordination.model.analysis import Analysis
from atc_mdao.parallel import Resident, Task, WorkerPool


def _build(blueprint: Any, statement: Any, optimizer: Any) -> LocalSolver:
    return LocalSolver(LocalProblem(Analysis(blueprint), statement), optimizer)


def _dumps(build: Any) -> bytes:
    with compat.whole_options():
        return bytes(cloudpickle.dumps(build))


class Team:
    """The subproblems' solvers. A solve gives the same result wherever it runs."""

    def __init__(self, solvers: Mapping[str, LocalSolver], pool: WorkerPool) -> None:
        self.pool, self.residents = pool, {}
        for name, solver in solvers.items():
            problem, driver = solver.problem, solver.external and solver.external.driver
            build = partial(_build, problem.analysis.blueprint, problem.statement, driver)
            self.residents[name] = Resident(f"subproblem {name!r}", solver, build, _dumps)

    def run(self, action: str, tasks: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        """Call one LocalSolver method for each subproblem in ``tasks``, with its arguments."""
        function = getattr(LocalSolver, action)
        calls = [Task(self.residents[name], function, task) for name, task in tasks.items()]
        return dict(zip(tasks, self.pool.run(calls), strict=True))
