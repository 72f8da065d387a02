"""All that a program which embeds the coordination, as the planner does, needs of its insides."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.failures import may_be_numerical
from atc_mdao.coordination.model.host import Host
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.coordination.outcome import Outcome
from atc_mdao.coordination.recording.records import LayoutRecord, fingerprint
from atc_mdao.coordination.recording.resume import file_with_cases, recorded_runs
from atc_mdao.coordination.recording.state import fixed_data, load_state

__all__ = ["Ending", "FlatModel", "Replay", "may_be_numerical"]


class FlatModel(Subproblem):
    """The model of a Problem after ``final_setup``, as one subproblem.

    ``outputs`` is a writable view of the model's own vector, the sources of loose inputs included.
    """

    def __init__(self, model: om.Group) -> None:
        super().__init__(Blueprint("", Host(model, is_private=True)))

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray:
        """Return the total derivatives as a dense array."""
        jacobian = super().derivatives(of, wrt)
        return jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()


class Ending(NamedTuple):
    """How a run of the driver ended, and all its iterations, those before a resume included."""

    converged: bool
    message: str
    limit_prices: dict[str, float]
    iterations: int


class Replay:
    """A series of runs of one ATCDriver that can be resumed, as its option ``resume`` asks.

    Runs that were recorded to their end are read back, for as long as the series repeats them.
    """

    def __init__(self, problem: om.Problem) -> None:
        self._problem, driver = problem, problem.driver
        self._resume = resume = driver.options["resume"]
        files = list(driver.sqlite_recorders(problem.model)) if resume is True else [resume]
        self._path = Path(files[0]) if resume and files else Path()
        file = file_with_cases(self._path) if resume and files else None
        cases = compat.read_cases(file) if file else []
        self._recorded = deque(recorded_runs(cases, self._path) if cases else ())

    def run(self, stage: str) -> Ending:
        """Leave the model at the end of the next run, whose cases are labelled ``stage``."""
        driver, done = self._problem.driver, 0
        driver.options["stage"], driver.options["resume"] = stage, False
        if self._recorded:
            (*_, last), case = self._recorded.popleft()
            decomposition = driver.decomposition()
            data = fingerprint(fixed_data(decomposition, LayoutRecord.of(decomposition.layout)))
            if (last.stage, last.data) != (stage, data):
                self._recorded.clear()
            elif last.outcome:
                load_state(decomposition, case, last, self._path)
                self._problem.run_model()
                converged = last.outcome is Outcome.CONVERGED
                return Ending(
                    converged, last.message or "", last.limit_prices or {}, last.iteration
                )
            elif not self._recorded:
                driver.options["resume"], done = self._resume, last.iteration
        result = self._problem.run_driver()
        converged = result.outcome == Outcome.CONVERGED
        return Ending(converged, result.message, result.limit_prices, done + result.iter_count)
