"""Checks a verdict against the user's own model, of which the iteration ran only parts."""

from collections.abc import Mapping, Sequence

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import run_once
from atc_mdao.coordination.local.failures import may_be_numerical
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.outcome import Outcome, Verdict

# Two runs of one model agree to this share, however loosely its solvers are set,
_AGREEMENT = 1e-4
# or to this many times its noise.
_NOISE_MARGIN = 10
# Rounding, as a share of the largest value compared and where all of them are zero.
_ROUNDING, _ROUNDING_FLOOR = 1e-8, 1e-12
# Closing the gaps that are left may move a linked value by this many times the largest of them.
_AMPLIFICATION = 100
# An objective that was taken for a sum is one to this share of its terms.
_SUM_AGREEMENT = 1e-6


def confirmed(
    verdict: Verdict,
    decomposition: Decomposition,
    states: States,
    noise: Mapping[str, float] | None = None,
) -> Verdict:
    """Run the user's model at the result, and withdraw a success that it twice contradicts.

    ``noise`` is the relative noise of the parts that have any.
    """
    named = dict(zip(decomposition.parts, states, strict=True))
    outputs = {name: state.point.outputs for name, state in named.items()}
    if verdict.outcome is not Outcome.CONVERGED:
        # The run only fills in the model's other outputs. If it goes wrong, restore the result.
        if _objection(decomposition, outputs, {}):
            decomposition.write_results(outputs)
        return verdict
    if not _objection(decomposition, outputs, noise or {}):
        return verdict
    decomposition.write_results(outputs)
    return _objection(decomposition, outputs, noise or {}) or verdict


def _objection(
    decomposition: Decomposition, outputs: Mapping[str, np.ndarray], noise: Mapping[str, float]
) -> Verdict | None:
    """Run the model, and return a failure if it cannot be run or gives other values."""
    try:
        left_out = _run(decomposition)
    except Exception as error:
        if not may_be_numerical(error):
            raise
        message = f"The model fails when it is run at the result: {error}"
        return Verdict(Outcome.FAILED_ANALYSIS, None, message)
    # Noise in one part reaches those that read it.
    share = max(_AGREEMENT, _NOISE_MARGIN * max(noise.values(), default=0.0))
    differing = [
        name
        for name in decomposition.parts
        if name not in left_out and not _agrees(decomposition, name, outputs[name], share)
    ]
    if not differing and _adds_up(decomposition):
        return None
    name = (differing or list(decomposition.parts))[0]
    message = (
        f"Subproblem {name!r} gives other values when it is run again at the result. Check that "
        "its solvers converge, and that nothing but its inputs and options has changed since "
        "set-up."
    )
    return Verdict(Outcome.FAILED_ANALYSIS, name, message)


def _run(decomposition: Decomposition) -> Sequence[str]:
    """Bring the model up to date, and return the parts whose values were taken as they stood."""
    # The iteration keeps no discrete values, so those need their own run.
    for name, part in decomposition.parts.items():
        if part.is_dear and part.subproblem.discrete_outputs():
            run_once(decomposition, name)
    return decomposition.run_rest()


def _in_model(decomposition: Decomposition, name: str, positions: np.ndarray) -> np.ndarray:
    return decomposition.outputs[decomposition.in_model[name][positions]]


def _agrees(decomposition: Decomposition, name: str, outputs: np.ndarray, share: float) -> bool:
    """Say whether the model's objective terms and link ends are a subproblem's own."""
    statement = decomposition.statements[name]
    checked = np.concatenate([statement.objective.positions, statement.ends.positions])
    expected = outputs[checked]
    slack = _ROUNDING * np.abs(expected).max(initial=0.0) + _ROUNDING_FLOOR
    slack += _AMPLIFICATION * np.abs(np.subtract(*decomposition.link_ends)).max(initial=0.0)
    return np.allclose(_in_model(decomposition, name, checked), expected, share, slack)


def _adds_up(decomposition: Decomposition) -> bool:
    """Say whether the model's objective is still the sum that it was taken for."""
    terms, constant = [], 0.0
    for name, part in decomposition.parts.items():
        objective = part.objective
        terms.append(objective.factor * _in_model(decomposition, name, objective.positions))
        constant += objective.offset.sum()
    entries = np.append(joined(terms, float), constant)
    if entries.size == 1:
        return True
    (declared,) = compat.declared_objectives(decomposition.model)
    factor, offset = compat.conversion(declared.units, declared.driver_units)
    value = decomposition.outputs[decomposition.positions[declared.source][declared.indices]].item()
    miss = decomposition.sense * (factor * value + offset) - entries.sum()
    return bool(abs(miss) <= _SUM_AGREEMENT * np.abs(entries).sum() + _ROUNDING_FLOOR)
