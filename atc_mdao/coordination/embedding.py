"""All that a program which embeds the coordination, as the planner does, needs of its insides."""

from collections import deque
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.failures import may_be_numerical
from atc_mdao.coordination.model.analysis import output_positions
from atc_mdao.coordination.model.equations import Equations
from atc_mdao.coordination.model.linear_system import Numbering, blocks_of
from atc_mdao.coordination.model.totals import Totals
from atc_mdao.coordination.outcome import Outcome
from atc_mdao.coordination.recording.records import fingerprint
from atc_mdao.coordination.recording.resume import last_cases_of_runs

__all__ = ["Ending", "FlatModel", "Replay", "may_be_numerical"]


class FlatModel:
    """The model of a Problem after ``final_setup``, with its outputs as one vector.

    ``positions`` has each output's entries in that vector, by absolute name.
    """

    def __init__(self, model: om.Group) -> None:
        self._model = model
        self.positions = output_positions(model)
        self._totals: dict[tuple[bytes, bytes], Totals] = {}

    @property
    def outputs(self) -> np.ndarray:
        """A writable view of every output, the sources of loose inputs included."""
        return self._model.get_nonlinear_vectors()[1].asarray()

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self._model, self._model)

    def run(self) -> None:
        """Run the model at the values in ``outputs``. Unsolved equations raise AnalysisError."""
        self._equations.solve()

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray:
        """Return the total derivatives, at the last run, between positions in ``outputs``."""
        key = of.tobytes(), wrt.tobytes()
        if key not in self._totals:
            numbering = Numbering(self.outputs.size, self.positions, compat.readings(self._model))
            self._totals[key] = Totals(list(blocks_of(self._model)), numbering, of, wrt)
        jacobian = self._totals[key].compute()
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
        self._recorded = deque(last_cases_of_runs(Path(files[0])) if resume and files else ())

    def run(self, stage: str) -> Ending:
        """Leave the model at the end of the next run, whose cases are labelled ``stage``."""
        driver, done = self._problem.driver, 0
        driver.options["stage"], driver.options["resume"] = stage, False
        if self._recorded:
            path, case, details = self._recorded.popleft()
            shown = driver.displayed_model()
            if (details["stage"], details["data"]) != (stage, fingerprint(shown.data())):
                self._recorded.clear()
            elif "outcome" in details:
                shown.load(case, path)
                self._problem.run_model()
                converged = details["outcome"] == Outcome.CONVERGED
                return Ending(
                    converged, details["message"], details["limit_prices"], details["iteration"]
                )
            elif not self._recorded:
                driver.options["resume"], done = self._resume, details["iteration"]
        result = self._problem.run_driver()
        converged = result.outcome == Outcome.CONVERGED
        return Ending(converged, result.message, result.limit_prices, done + result.iter_count)
