"""Runs the search's independent starts, here or in workers, with the same results."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from atc_mdao.parallel import Resident, Task, WorkerPool
from atc_mdao.planning.case import Case
from atc_mdao.planning.climbing import Climber


def _work(climber: Climber, surcharge: float, action: str, arguments: tuple) -> Any:
    climber.surcharge = surcharge
    return getattr(climber, action)(*arguments)


class Crew:
    """A Climber, and the workers that can stand in for it."""

    def __init__(self, case: Case, pool: WorkerPool) -> None:
        self.climber, self.pool = Climber(case), pool
        self._resident = Resident("the search", self.climber, partial(Climber, case))

    def map(self, action: str, tasks: Sequence[tuple]) -> list[Any]:
        """Call one Climber method with each tuple of arguments."""
        shared = self.climber.surcharge, action
        return self.pool.run([Task(self._resident, _work, (*shared, task)) for task in tasks])
