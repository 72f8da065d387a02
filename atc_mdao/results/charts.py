"""The geometry of the report's line charts, which a template draws as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from atc_mdao.results import wording

# More labels than this would overlap.
_MOST_DECADE_TICKS = 5
# A smaller relative gap is round-off.
_LOWEST_POWER = -12
# Values this close, relatively, are drawn as one level, with a margin about it.
_FLAT, _FLAT_MARGIN = 1e-5, 0.01


@dataclass(frozen=True)
class Axis:
    """Maps values from ``low`` to ``high`` onto pixels. Each tick is a value and its label."""

    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    logarithmic: bool = False

    def place(self, values: ArrayLike, start: float, end: float) -> np.ndarray:
        """Return where the values lie between two pixels. Any beyond the ends lie at the ends."""
        kept = np.clip(np.asarray(values, float), self.low, self.high)
        shown = np.log10 if self.logarithmic else np.asarray
        low, high = shown(self.low), shown(self.high)
        return start + (end - start) * (shown(kept) - low) / (high - low)


def linear_axis(
    values: ArrayLike, prefix: str = "", whole: bool = False, tight: bool = False
) -> Axis:
    """Return an axis with round ticks. It ends at ticks or, if ``tight``, where the values do."""
    finite = _finite(values)
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if high - low <= _FLAT * abs(high):
        margin = 1.0 if whole else _FLAT_MARGIN * abs(high) or 1.0
        low, high = low - margin, high + margin
    locator = MaxNLocator(6 if tight else 4, steps=[1, 2, 5, 10], integer=whole)
    ticks = np.asarray(locator.tick_values(low, high))
    # Rounding to the step clears the noise that would print zero as 1e-17.
    ticks = np.round(ticks / (ticks[1] - ticks[0])) * (ticks[1] - ticks[0])
    if not tight:
        low, high = ticks[0], ticks[-1]
    return Axis(low, high, [(x, wording.brief(x, prefix, 8)) for x in ticks if low <= x <= high])


def decade_axis(values: ArrayLike) -> Axis:
    """Return a logarithmic axis for relative errors. Zero and round-off lie on its floor."""
    powers = np.log10(np.maximum([*_finite(values)] or [1.0], 10.0**_LOWEST_POWER))
    top = max(int(np.ceil(powers.max())), _LOWEST_POWER + 1)
    bottom = min(int(np.floor(powers.min())), top - 1)
    step = int(np.ceil((top - bottom) / _MOST_DECADE_TICKS))
    labels = {0: "1", _LOWEST_POWER: f"≤1e{_LOWEST_POWER}"}
    ticks = [(10.0**n, labels.get(n, f"1e{n}")) for n in range(bottom, top + 1, step)]
    return Axis(10.0**bottom, 10.0**top, ticks, logarithmic=True)


@dataclass
class Chart:
    """Lines, a band and marked points over two axes. ``kind`` is a class in the style sheet."""

    title: str
    across: Axis
    up: Axis
    width: int = 320
    height: int = 190
    top: int = 10
    paths: list[tuple[str, str]] = field(default_factory=list)
    dots: list[tuple[float, float, int, str]] = field(default_factory=list)
    flags: list[tuple[float, str]] = field(default_factory=list)

    @property
    def left(self) -> float:
        return 12 + 6.6 * max((len(label) for _, label in self.up.ticks), default=0)

    @property
    def right(self) -> float:
        return self.width - 20

    @property
    def bottom(self) -> float:
        return self.height - 22

    def x(self, values: ArrayLike) -> np.ndarray:
        return self.across.place(values, self.left, self.right).round(1)

    def y(self, values: ArrayLike) -> np.ndarray:
        return self.up.place(values, self.bottom, self.top).round(1)

    def add_line(self, across: ArrayLike, up: ArrayLike, kind: str) -> None:
        """Add a line through the points that have values."""
        x, y = self.x(across), self.y(up)
        self.paths.append((f"{kind} lone" if x.size == 1 else kind, path_through(x, y)))

    def add_band(
        self, across: Sequence[float], low: Sequence[float], high: Sequence[float]
    ) -> None:
        """Shade between two lines."""
        self.add_line([*across, *across[::-1]], [*low, *high[::-1]], "band")


def path_through(across: np.ndarray, up: np.ndarray) -> str:
    """Return an SVG path. A lone point is doubled, so that it shows as a dot."""
    points = [f"{x:.1f},{y:.1f}" for x, y in zip(across, up, strict=True) if np.isfinite(x + y)]
    return f"M{points[0]}L{' '.join(points)}" if points else ""


def _finite(values: ArrayLike) -> np.ndarray:
    array = np.ravel(np.asarray(values, float))
    return array[np.isfinite(array)]
