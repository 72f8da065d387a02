"""The values that one entry of a design variable may take."""

from dataclasses import dataclass, replace

import numpy as np

# A change of units moves a value by no more than this share of itself.
_ROUNDING = 1e-12


def is_whole(values: np.ndarray) -> np.ndarray:
    """Say which values are whole numbers, but for rounding."""
    return np.isclose(values, np.round(values), _ROUNDING, _ROUNDING)


def are_among(values: np.ndarray, catalogue: np.ndarray) -> np.ndarray:
    """Say which values are in a catalogue, but for rounding."""
    return np.isclose(values[:, None], catalogue, _ROUNDING, 0.0).any(axis=1)


@dataclass(frozen=True)
class Allowed:
    """The sorted ``catalogue`` or, without one, the whole numbers, each with a whole *rank*.

    The tree works on ranks, from ``first`` to ``last``, and so treats both kinds alike.
    """

    first: int
    last: int
    catalogue: np.ndarray | None = None

    @classmethod
    def between(cls, lower: float, upper: float, catalogue: np.ndarray | None) -> "Allowed":
        """Return the values within bounds, which must be finite if there is no catalogue."""
        lower, upper = lower - _ROUNDING * abs(lower), upper + _ROUNDING * abs(upper)
        if catalogue is None:
            return cls(int(np.ceil(lower)), int(np.floor(upper)))
        return cls(0, 0, catalogue).only((lower <= catalogue) & (catalogue <= upper))

    def only(self, kept: np.ndarray) -> "Allowed":
        """Return some of a catalogue."""
        assert self.catalogue is not None
        return replace(self, last=int(kept.sum()) - 1, catalogue=self.catalogue[kept])

    def value(self, rank: int) -> float:
        return float(rank if self.catalogue is None else self.catalogue[rank])

    def rank(self, value: float) -> float:
        """Return a value's rank, with a fraction if it is between two allowed ones."""
        if self.catalogue is None:
            return value
        return float(np.interp(value, self.catalogue, np.arange(self.catalogue.size)))
