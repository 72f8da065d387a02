"""One subproblem's optimisation problem, as positions in its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from atc_mdao.coordination.openmdao_compat import Declared


def joined(arrays: Sequence[np.ndarray], dtype: type = int) -> np.ndarray:
    """Return arrays end to end, however few there are."""
    return np.concatenate([np.zeros(0, dtype), *arrays])


@dataclass(frozen=True)
class Bounded:
    """Named entries of a subproblem's outputs, with their limits."""

    positions: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    labels: tuple[str, ...]

    @classmethod
    def of(cls, declarations: Sequence[Declared], sources: Sequence[np.ndarray]) -> "Bounded":
        """Join declarations end to end, given the positions of each one's whole source."""
        pairs = list(zip(declarations, sources, strict=True))
        return cls(
            joined([source[declared.indices] for declared, source in pairs]),
            joined([declared.lower for declared in declarations], float),
            joined([declared.upper for declared in declarations], float),
            tuple(
                f"{declared.name}[{index}]" if source.size > 1 else declared.name
                for declared, source in pairs
                for index in declared.indices
            ),
        )

    def select(self, chosen: np.ndarray) -> "Bounded":
        labels = tuple(compress(self.labels, chosen))
        return Bounded(self.positions[chosen], self.lower[chosen], self.upper[chosen], labels)


@dataclass(frozen=True)
class Converted:
    """Entries of a subproblem's outputs, taken as ``factor * value + offset``."""

    positions: np.ndarray
    factor: np.ndarray
    offset: np.ndarray

    def read(self, outputs: np.ndarray) -> np.ndarray:
        return self.factor * outputs[self.positions] + self.offset


@dataclass(frozen=True)
class Statement:
    """What to vary, limit, minimise and link in one subproblem, as it stands for one run.

    ``refs`` are the declared sizes of the variables, NaN where there is none. ``options`` and
    ``discrete`` are the user's model's, for a replica to take on.
    """

    variables: Bounded
    refs: np.ndarray
    constraints: Bounded
    objective: Converted
    ends: Converted
    options: Mapping[str, Mapping[str, object]]
    discrete: Mapping[str, object]
