"""Tells the user which derivatives are wrong or missing, as soon as that is known."""

import warnings
from collections.abc import Iterator

import openmdao.api as om

from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.subproblems import Subproblems


class DerivativeWarnings:
    """Warns once of each component at fault."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems
        self._named: set[tuple[str, str]] = set()

    def give(self, states: States) -> None:
        """Warn of the faults in some states that are new."""
        for name, path, finding in self._findings(states):
            if (name, path) not in self._named:
                self._named.add((name, path))
                message = f"The derivatives of subproblem {name!r} {finding}"
                warnings.warn(message, om.DerivativesWarning, stacklevel=2)

    def _findings(self, states: States) -> Iterator[tuple[str, str, str]]:
        subproblems = self._subproblems
        for name, problem, state in zip(
            subproblems.names, subproblems.problems, states, strict=True
        ):
            # A part is given its own optimiser when its derivatives are known to be of no use.
            if subproblems.has_driver[name]:
                continue
            for path in problem.approximation.undeclared if problem.approximation else ():
                yield name, path, f"are finite differences, since {path!r} declares no partials."
            for fault in state.faults:
                if fault.error > LOCAL.reported_error:
                    culprit = f"partials of {fault.path!r}" if fault.path else "totals"
                    finding = (
                        f"do not match its values: the {culprit} are off by {fault.error:.1%}. "
                        "Finite differences replace them once they mislead. check_partials and "
                        "check_totals will show why."
                    )
                    yield name, fault.path, finding
