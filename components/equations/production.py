"""Machine time and what it costs: the mathematics of Eq. 5 and 7, without OpenMDAO.

The components, the search and the fleet programme all call these. Arrays of work end in the axes
(operations, machines).
"""

from numpy import ndarray as Array


def part_seconds(strokes: Array, load: Array, stroke_seconds: Array, given: Array) -> Array:
    """Return r_lmn, the time for one part: its strokes, any time given outright, and loading."""
    return strokes[:, None] * stroke_seconds + given + load[:, None]


def machine_time(units: Array, seconds: Array, setup_time: Array | float = 0.0) -> Array:
    """Return T_jm (Eq. 7)."""
    return (units * seconds).sum(axis=-2) + setup_time


def production_cost(
    time: Array, bought: Array, rates: Array, charges: Array, weights: Array
) -> Array:
    """Return C (Eq. 5), for times by (scenario, product, machine) and purchases by period."""
    return weights @ time.sum(axis=1) @ rates + bought.ravel() @ charges.ravel()
