"""Checks a model's derivatives against its values, and finds the components at fault."""

from collections.abc import Callable

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.model.differenced_partials import WrongPartials


def derivative_error(
    point: Point, other: Point, probe: Callable[[np.ndarray], Point | None]
) -> float:
    """Return the relative error of derivatives that are wrong, and zero for sound ones.

    ``other`` is a probe near the point, and ``probe(steps)`` makes more. A step that is too long
    errs less when it is shortened, and noise less when it is lengthened. So a row is blamed only
    if it errs at every step that can tell, and alike at two of them.
    """
    errors = [_trapezium_errors(point, other)]
    for step in LOCAL.check_steps:
        doubted = np.fmin.reduce(errors) > LOCAL.derivative_doubt
        if not doubted.any():
            return 0.0
        if further := probe(np.abs(other.x - point.x) * step / LOCAL.probe_step):
            errors.append(_trapezium_errors(point, further))
    if len(errors) < 2:
        return 0.0
    least, second = np.sort(errors, axis=0)[:2]
    wrong = (least > LOCAL.derivative_doubt) & (second < LOCAL.alike * least)
    return float(least.max(initial=0.0, where=wrong))


def wrong_partials(
    problem: LocalProblem, state: LocalState, step: np.ndarray, error: float
) -> list[WrongPartials]:
    """Find whose partial derivatives miss the change in the outputs over a short ``step``.

    If no component's do, the result is one fault with no path, and with the totals' ``error``.
    """
    point = state.point
    whole = [WrongPartials("", error, np.zeros(0, int), can_be_differenced=False)]
    middle, end = (problem.evaluate(point.x + share * step, point.outputs) for share in (0.5, 1.0))
    if middle is None or end is None or problem.differentiate(middle, state.repairs) is None:
        return whole
    system, repaired = problem.totals.system, {fault.path for fault in state.repairs}
    faults = system.wrong_partials(point.outputs, end.outputs, LOCAL.derivative_doubt)
    return [fault for fault in faults if fault.path not in repaired] or whole


def _trapezium_errors(start: Point, end: Point) -> np.ndarray:
    """Return each row's relative error in the trapezium rule; NaN where rounding would hide it."""
    step = end.x - start.x
    change = end.rows - start.rows
    before, after = start.jacobian.times(step), end.jacobian.times(step)
    terms = start.jacobian.absolute()
    size = terms.times(np.abs(step)) + end.jacobian.absolute().times(np.abs(step)) + np.abs(change)
    noise = LOCAL.value_noise * (np.abs(start.rows) + terms.times(np.abs(start.x)))
    # The true change lies between what the two ends' derivatives give, unless the row winds.
    error = np.maximum(np.abs(change - (before + after) / 2) - np.abs(after - before) / 2, 0.0)
    error = np.maximum(error - LOCAL.derivative_doubt * noise, 0.0)
    return np.divide(error, size, out=np.full(size.size, np.nan), where=size > noise)
