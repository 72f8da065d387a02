"""Checks a model's derivatives against its values."""

import numpy as np

from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.settings import LOCAL


def derivative_error(
    problem: LocalProblem, point: Point, probe: Point, scales: np.ndarray
) -> float:
    """Return the relative error of derivatives that are wrong, and zero for sound ones.

    A step that is too long errs less when it is shortened, and noise less when it is lengthened.
    So a row is blamed only if it errs at every step that can tell, and alike at two of them.
    """
    errors = [_trapezium_errors(point, probe)]
    for step in LOCAL.check_steps:
        doubted = np.fmin.reduce(errors) > LOCAL.derivative_doubt
        if not doubted.any():
            return 0.0
        steps = (probe.x - point.x) * step / LOCAL.probe_step
        if other := problem.probe(point, np.abs(steps), scales, by_differences=False):
            errors.append(_trapezium_errors(point, other))
    if len(errors) < 2:
        return 0.0
    least, second = np.sort(errors, axis=0)[:2]
    wrong = (least > LOCAL.derivative_doubt) & (second < LOCAL.alike * least)
    return float(least.max(initial=0.0, where=wrong))


def _trapezium_errors(start: Point, end: Point) -> np.ndarray:
    """Return each row's relative error in the trapezium rule; NaN where rounding would hide it."""
    step, change = end.x - start.x, end.rows - start.rows
    before, after = start.slopes.times(step), end.slopes.times(step)
    size = sum(each.slopes.absolute().times(np.abs(step)) for each in (start, end)) + np.abs(change)
    noise = LOCAL.value_noise * (
        np.abs(start.rows) + start.slopes.absolute().times(np.abs(start.x))
    )
    # The true change lies between what the two ends' slopes give, unless the row winds.
    error = np.maximum(np.abs(change - (before + after) / 2) - np.abs(after - before) / 2, 0.0)
    error = np.maximum(error - LOCAL.derivative_doubt * noise, 0.0)
    return np.divide(error, size, out=np.full(size.size, np.nan), where=size > noise)
