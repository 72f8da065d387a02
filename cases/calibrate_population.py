"""Make the synthetic respondents of the built-in scale case.

The paper does not print its survey's part-worths. This script draws a seeded population in four
segments, and moves the segments' means until the line of the paper's Table 6 sells Table 6's
volumes and is the most profitable line. Agreement with the paper's revenue, prices and
characteristics therefore follows from this calibration, and is no evidence for the method.

    python -m atc_mdao.cases.calibrate_population partworths.csv

A line is an array with a row for each product: capacity, aspect ratio, area, dial diameter and
price. These span all that the geometry can make, since the levers, spring and rack can be fitted
to any capacity, and the tick gap and number size follow from the capacity and the dial.
"""

import argparse
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares, minimize
from scipy.special import softmax

from atc_mdao.survey.partworths import Partworths, write_partworths
from atc_mdao.tables.reader import read_table

SEED = 2005
MARKET_SIZE = 5_000_000
# Material at $5.23 a scale, and production on fractional machines at $2.19.
UNIT_COST = 7.42
LEVELS = {
    "capacity": np.array([200.0, 250, 300, 350, 400]),
    "aspect_ratio": np.array([0.75, 0.875, 1, 1.14286, 1.33333]),
    "area": np.array([100.0, 110, 120, 130, 140]),
    "tick_gap": np.array([0.0625, 0.09375, 0.125, 0.15625, 0.1875]),
    "number_size": np.array([0.75, 1, 1.25, 1.5, 1.75]),
    "price": np.array([10.0, 15, 20, 25, 30]),
}

# One segment for each of Table 6's products, sized roughly as its volume.
SEGMENT_SIZES = (155, 135, 120, 90)
# Tastes, with each attribute's surveyed range as the unit of length.
CURVATURES = np.array([22.0, 22.0, 12.0, 14.0, 14.0])
IDEAL_SPREAD = 0.10
LOG_SLOPE_SPREAD = 0.25
NONE_SPREAD = 1.0

_LOWER = np.array([200, 0.75, 100, 4, 10])
_UPPER = np.array([400, 1.33333, 140, 12, 30])
_SPAN = _UPPER - _LOWER
# How fast profit rises, in millions a span, past a surveyed bound that a product sits on.
_PUSH = 4.0
_BASES = {name: CubicSpline(x, np.eye(len(x)), bc_type="natural") for name, x in LEVELS.items()}


def _column(package: str, file: str, column: str) -> np.ndarray:
    return read_table(Path(str(files(package) / file))).numbers(column, [])


_Y = dict(enumerate(_column("atc_mdao.groups", "scale_parameters.csv", "value"), start=1))


def table_6() -> tuple[np.ndarray, np.ndarray]:
    """Return Table 6's line, with each dial trimmed by the table's rounding, and its volumes."""
    names = ("capacity", "aspect_ratio", "area", "dial_diameter", "price", "volume")
    table = np.column_stack([_column("atc_mdao.cases", "scale_line/table_6.csv", n) for n in names])
    line = table[:, :5]
    line[:, 3] += np.minimum(_room_for_dial(line).min(axis=0), 0)
    return line, table[:, 5]


def attributes(line: np.ndarray) -> np.ndarray:
    """Return z1 to z5 and the price, shaped (attributes, products)."""
    capacity, aspect_ratio, area, dial, price = line.T
    tangent = np.tan(np.pi * _Y[11] / capacity)
    number_size = 2 * tangent * (dial / 2 - _Y[10]) / (1 + 2 * tangent / _Y[12])
    return np.array([capacity, aspect_ratio, area, np.pi * dial / capacity, number_size, price])


def _room_for_dial(line: np.ndarray) -> np.ndarray:
    """Return the slack in g6 and g7, with the spring as near the edge as it may be."""
    _, aspect_ratio, area, dial, _ = line.T
    length, width = np.sqrt(area * aspect_ratio), np.sqrt(area / aspect_ratio)
    return np.array([width, length - _Y[2] - _Y[9]]) - 2 * _Y[1] - dial


def profit(population: Partworths, line: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the profit in millions, its gradient by the line, and the volumes."""
    assert population.none is not None
    values = dict(zip(LEVELS, attributes(line), strict=True))
    utility, slopes = 0, []
    for name, value in values.items():
        utility += population.utilities[name] @ _BASES[name](value).T
        slopes.append(population.utilities[name] @ _BASES[name](value, 1).T)
    chances = softmax(np.column_stack([utility, population.none]), axis=1)[:, :-1]
    margins = values["price"] - UNIT_COST
    volumes = MARKET_SIZE * chances.mean(axis=0)

    by_utility = MARKET_SIZE * chances * (margins - (chances @ margins)[:, None])
    by_attribute = (by_utility * np.array(slopes)).mean(axis=1)
    by_attribute[-1] += volumes
    steps = [attributes(line + 1e-30j * direction).imag / 1e-30 for direction in np.eye(5)]
    gradient = np.einsum("aj,caj->jc", by_attribute, steps)
    return volumes @ margins / 1e6, gradient / 1e6, volumes


def _population(means: np.ndarray, draws: np.ndarray) -> Partworths:
    """Return respondents with these segment means: five ideals, a log price slope, and none."""
    spreads = np.array([*[IDEAL_SPREAD] * 5, LOG_SLOPE_SPREAD, NONE_SPREAD])
    tastes = np.repeat(means, SEGMENT_SIZES, axis=0) + spreads * draws
    utilities, none = {}, tastes[:, 6]
    for index, (name, levels) in enumerate(LEVELS.items()):
        position = (levels - levels[0]) / np.ptp(levels)
        if name == "price":
            curve = -np.exp(tastes[:, [5]]) * (0.8 * position + 0.2 * position**2)
        else:
            curve = -CURVATURES[index] * (position - tastes[:, [index]]) ** 2
        # Part-worths are centred by custom. Moving none with them leaves every choice as it was.
        utilities[name] = curve - curve.mean(axis=1, keepdims=True)
        none = none - curve.mean(axis=1)
    return Partworths(LEVELS, utilities, {}, {}, none)


def _outward(line: np.ndarray) -> np.ndarray:
    """Return 1 where a line is on an upper bound of the survey, -1 on a lower, and 0 elsewhere."""
    return np.isclose(line, _UPPER).astype(float) - np.isclose(line, _LOWER)


def calibrate() -> Partworths:
    """Return the population for which Table 6 has its volumes and no profit gradient."""
    line, volumes = table_6()
    draws = np.random.default_rng(SEED).standard_normal((sum(SEGMENT_SIZES), 7))
    ideals = [
        (z - x[0]) / np.ptp(x) for z, x in zip(attributes(line), LEVELS.values(), strict=True)
    ]
    guess = np.column_stack([*ideals[:5], np.log([5, 5, 5, 3]), np.full(4, -6.0)])

    def residuals(flat: np.ndarray) -> np.ndarray:
        _, gradient, sold = profit(_population(flat.reshape(guess.shape), draws), line)
        slope = gradient * _SPAN - _PUSH * _outward(line)
        # There are more means than conditions, so a weak pull keeps the rest near the guess.
        pull = 1e-2 * (flat - guess.ravel())
        return np.concatenate([slope.ravel(), 100 * (sold / volumes - 1), pull])

    means = least_squares(residuals, guess.ravel(), xtol=1e-13, ftol=1e-13).x.reshape(guess.shape)
    fitted = _population(means, draws)
    assert fitted.none is not None
    rounded = {name: values.round(4) for name, values in fitted.utilities.items()}
    return Partworths(LEVELS, rounded, {}, {}, fitted.none.round(4))


def largest_curvature(population: Partworths, line: np.ndarray) -> float:
    """Return the largest eigenvalue of profit's Hessian, in millions a span squared.

    It is below zero at a strict maximum. Only what profit presses against a bound of the survey
    is held still, so directions that the dial's limits forbid count too.
    """
    free = np.flatnonzero(_outward(line) * profit(population, line)[1] <= 0)
    steps = 1e-5 * _SPAN * np.eye(line.size).reshape(-1, *line.shape)[free]
    changes = [profit(population, line + s)[1] - profit(population, line - s)[1] for s in steps]
    hessian = np.array([(change * _SPAN).ravel()[free] for change in changes]) / 2e-5
    return float(np.linalg.eigvalsh(hessian).max())


def climb(population: Partworths, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the profit and line of the feasible local maximum found from ``start``."""
    low, high = np.array([(x[0], x[-1]) for x in LEVELS.values()]).T[:, 3:5, None]

    def as_line(flat: np.ndarray) -> np.ndarray:
        return _LOWER + _SPAN * flat.reshape(start.shape)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = profit(population, as_line(flat))
        return -value / 100, -(gradient * _SPAN).ravel() / 100

    def slack(flat: np.ndarray) -> np.ndarray:
        dial_marks = attributes(as_line(flat))[3:5]
        return np.ravel([_room_for_dial(as_line(flat)), dial_marks - low, high - dial_marks])

    result = minimize(
        loss,
        ((start - _LOWER) / _SPAN).ravel(),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * start.size,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    return (-100 * result.fun if slack(result.x).min() > -1e-6 else -np.inf), as_line(result.x)


def search(population: Partworths, starts: int) -> list[float]:
    """Return the profits reached from random lines, and from Table 6 with one product moved."""
    generator = np.random.default_rng(SEED)
    line, _ = table_6()
    profits = []
    for index in range(starts):
        start = _LOWER + _SPAN * generator.random(line.shape)
        if index % 2:
            kept = np.arange(len(line)) != index // 2 % len(line)
            start[kept] = line[kept]
        profits.append(climb(population, start)[0])
    return profits


def verify(population: Partworths, starts: int, say: Callable[[str], None] = print) -> bool:
    """Tell whether Table 6 is a strict maximum that no start improves on."""
    line, volumes = table_6()
    value, _, sold = profit(population, line)
    peak, top = climb(population, line)
    drift = np.abs(attributes(top) / attributes(line) - 1).max()
    miss = np.abs(sold / volumes - 1).max()
    curvature = largest_curvature(population, line)
    profits = np.array(search(population, starts))
    others = profits[profits < peak - 1e-4]
    say(f"Table 6: profit ${value:.3f}M, volumes within {miss:.3%}")
    say(f"nearest maximum: ${peak:.3f}M, within {drift:.3%}; largest curvature {curvature:.1f}")
    say(f"{starts} starts: best ${profits.max():.3f}M, {starts - others.size} reach that maximum")
    if others.size:
        say(f"next best maximum: ${others.max():.3f}M")
    return bool(miss < 1e-3 and drift < 1e-3 and curvature < 0 and profits.max() < peak + 1e-4)


def main() -> None:
    """Calibrate, verify and write the population."""
    parser = argparse.ArgumentParser(description="Make the scale case's synthetic respondents.")
    parser.add_argument("out", type=Path, help="the part-worths file to write")
    parser.add_argument("--starts", type=int, default=400, help="starts of the global check")
    arguments = parser.parse_args()
    population = calibrate()
    if not verify(population, arguments.starts):
        raise SystemExit("Table 6 is not the best line for this population. Nothing was written.")
    write_partworths(arguments.out, population)


if __name__ == "__main__":
    main()
