"""Checks a verdict against the user's own model, of which the iteration ran only copies."""

import warnings

import openmdao.api as om

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.model.displayed import DisplayedModel
from atc_mdao.coordination.outcome import Outcome, Verdict
from atc_mdao.coordination.termination.settings import TERMINATION as SETTINGS


def confirmed(verdict: Verdict, shown: DisplayedModel, states: States) -> Verdict:
    """Run the user's model at the result, and withdraw a success that it contradicts."""
    named = dict(zip(shown.statements, states, strict=True))
    for name, state in named.items():
        if state.derivative_error > SETTINGS.wrong_derivative and not shown.optimizers[name]:
            warnings.warn(
                f"The derivatives of subproblem {name!r} do not match its values, so it was "
                "finite-differenced instead. check_partials and check_totals will show why.",
                om.DerivativesWarning,
                stacklevel=2,
            )
    succeeded = verdict.outcome is Outcome.CONVERGED
    try:
        shown.run()
    except om.AnalysisError as error:
        if succeeded:
            message = f"The model fails when it is run at the result: {error}"
            return Verdict(Outcome.FAILED_ANALYSIS, None, message)
    for name, state in named.items():
        if succeeded and shown.differing(name, shown.statements[name], state.point.outputs):
            message = (
                f"Subproblem {name!r} gives other values when it is run again at the result. "
                "Check that its solvers converge, and that nothing but its inputs and "
                "options has changed since set-up."
            )
            return Verdict(Outcome.FAILED_ANALYSIS, name, message)
    return verdict
