"""Runs the search's independent starts, here or in workers, with the same results."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any
from uuid import uuid4

import cloudpickle

from atc_mdao.parallel import results_of
from atc_mdao.planning.case import Case
from atc_mdao.planning.climbing import Climber

# In a worker: the Climber of the study that it last served.
_climbers: dict[str, Climber] = {}


def _work(study: str, case: bytes, surcharge: float, action: str, arguments: tuple) -> Any:
    if study not in _climbers:
        _climbers.clear()
        _climbers[study] = Climber(cloudpickle.loads(case))
    _climbers[study].surcharge = surcharge
    return getattr(_climbers[study], action)(*arguments)


class Crew:
    """A Climber, and the workers that can stand in for it."""

    def __init__(self, case: Case, executor: Executor | None) -> None:
        self.climber, self.executor = Climber(case), executor
        self._study = uuid4().hex
        self._case = b"" if executor is None else cloudpickle.dumps(case)

    def map(self, action: str, tasks: Sequence[tuple]) -> list[Any]:
        """Call one Climber method with each tuple of arguments."""
        if self.executor is None or len(tasks) < 2:
            return [getattr(self.climber, action)(*task) for task in tasks]
        shared = (_work, self._study, self._case, self.climber.surcharge, action)
        jobs = {f"start {number}": (*shared, task) for number, task in enumerate(tasks, start=1)}
        return results_of(self.executor, jobs)
