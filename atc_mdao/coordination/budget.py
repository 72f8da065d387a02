"""The limits on one run of the driver, in runs of subproblems and in time."""

import time
from typing import NamedTuple

import numpy as np

from atc_mdao.coordination.outcome import Outcome, Verdict


class BudgetSpent(Exception):
    """One more run would pass a limit. The argument is the option that sets it."""

    @property
    def verdict(self) -> Verdict:
        message = (
            f"Stopped by {self.args[0]}, at the best point so far. Run again or resume to go on "
            "from here."
        )
        return Verdict(Outcome.BUDGET_SPENT, None, message)


class Allowance(NamedTuple):
    """The runs that one task may make, and the time by which each must start."""

    evaluations: float = np.inf
    deadline: float = np.inf

    def check(self, evaluations: int) -> None:
        """Raise BudgetSpent unless the task may go on to so many runs in all."""
        if evaluations > self.evaluations:
            raise BudgetSpent("max_evaluations")
        # Workers may be other machines, which share only the time of day.
        if time.time() > self.deadline:
            raise BudgetSpent("max_seconds")


class Budget:
    """The runs that have been ``spent``, their limit, and a deadline that is counted from now."""

    def __init__(
        self, max_evaluations: int | None = None, max_seconds: float | None = None
    ) -> None:
        self.spent = 0
        self._most = np.inf if max_evaluations is None else max_evaluations
        self._deadline = np.inf if max_seconds is None else time.time() + max_seconds

    def spend(self, evaluations: int) -> None:
        self.spent += evaluations

    def shared_among(self, tasks: int) -> Allowance:
        """Return what each of some tasks may spend, if they run side by side."""
        return Allowance(np.floor((self._most - self.spent) / max(tasks, 1)), self._deadline)
