"""Notices a problem that has no optimum, before its numbers overflow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.problem import Statement
from atc_mdao.coordination.local.solver import Response
from atc_mdao.coordination.outcome import Outcome
from atc_mdao.coordination.stopping import Verdict

# Multiples of the size at the start.
_SUSPECT_GROWTH, _ENDLESS_GROWTH, _ENDLESS_FALL = 1e4, 1e20, 1e30


class RunawayWatch:
    """Compares the objective, and the variables that have no bound, with their start."""

    def __init__(self, statements: Mapping[str, Statement], starts: Mapping[str, Response]) -> None:
        self.statements, self.starts = statements, dict(starts)
        self._size = max(sum(abs(each.objective) + each.variation for each in starts.values()), 1.0)

    def review(self, verdict: Verdict | None, responses: Mapping[str, Response]) -> Verdict | None:
        """Return the verdict after a sweep, changed if the objective is running away."""
        objective = sum(response.objective for response in responses.values())
        if objective >= sum(start.objective for start in self.starts.values()):
            return verdict
        if verdict is not None and verdict.outcome is Outcome.CONVERGED:
            return verdict
        growth, name, finding = max(self._furthest(name, responses[name]) for name in responses)
        if growth > _ENDLESS_GROWTH or objective < -_ENDLESS_FALL * self._size:
            if not growth:
                name = min(responses, key=lambda name: responses[name].objective)
                finding = f"Check the bounds and constraints of subproblem {name!r}."
            return Verdict(Outcome.UNBOUNDED, name, f"The objective improves endlessly. {finding}")
        if verdict is not None and growth > _SUSPECT_GROWTH:
            return replace(verdict, message=f"{verdict.message} {finding}")
        return verdict

    def _furthest(self, name: str, response: Response) -> tuple[float, str, str]:
        variables = self.statements[name].variables
        start, now = (each.outputs[variables.positions] for each in (self.starts[name], response))
        open_ahead = np.isinf(np.where(now > start, variables.upper, variables.lower))
        growth = open_ahead * np.abs(now - start) / np.maximum(np.abs(start), 1.0)
        if not growth.any():
            return 0.0, name, ""
        entry = int(growth.argmax())
        label = variables.labels[entry]
        return growth[entry], name, f"{label!r} has run to {now[entry]:.3g}; it may need a bound."
