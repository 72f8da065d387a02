"""All that is known of a subproblem at one point, kept from solve to solve."""

from dataclasses import dataclass, replace

import numpy as np

from atc_mdao.coordination.blackbox.noise import Noise
from atc_mdao.coordination.local.curvature import Curvature
from atc_mdao.coordination.local.problem import Point
from atc_mdao.coordination.model.differenced_partials import WrongPartials


@dataclass(frozen=True)
class Differences:
    """How a black box's Jacobian was taken.

    ``errors`` bound the effect of noise on each cell. ``is_coarse`` says that the steps are still
    the user's, or forward ones, and not yet central ones that are sized by the noise.
    """

    errors: np.ndarray
    is_coarse: bool


@dataclass(frozen=True)
class LocalState:
    """A subproblem's solver state. It holds everything, so that any worker can go on from it.

    Attributes
    ----------
    multipliers, sides
        For each bound and then each row, the objective's first: the last multiplier, and the
        working set.
    nominal
        The variables' sizes as declared or started.
    faults, repairs
        The wrong partial derivatives that have been found, and those that are differenced now.
    differences
        None unless it is a black box, of which only values are used.
    has_kinks
        Whether a solve has met a kink. Then no curvature is kept, and the Jacobian is a mean.
    """

    point: Point
    curvature: Curvature
    multipliers: np.ndarray
    sides: np.ndarray
    nominal: np.ndarray
    radius: float = 1.0
    faults: tuple[WrongPartials, ...] = ()
    repairs: tuple[WrongPartials, ...] = ()
    noise: Noise | None = None
    differences: Differences | None = None
    has_kinks: bool = False

    @classmethod
    def at_start(cls, point: Point, nominal: np.ndarray) -> "LocalState":
        """Return a state with no curvature, and no multiplier but the objective's."""
        size = point.x.size + point.rows.size
        multipliers = np.zeros(size)
        multipliers[point.x.size] = 1.0
        curvature = Curvature.zero((point.rows.size, point.x.size))
        return cls(point, curvature, multipliers, np.zeros(size, int), nominal)

    @property
    def row_multipliers(self) -> np.ndarray:
        return self.multipliers[self.nominal.size :]

    @property
    def is_black_box(self) -> bool:
        return self.differences is not None

    @property
    def is_noisy(self) -> bool:
        """Whether it has enough noise to matter at the default tolerance."""
        return self.noise is not None and self.noise.is_large

    @property
    def has_unrepaired_faults(self) -> bool:
        return not self.is_black_box and len(self.faults) > len(self.repairs)

    def as_black_box(self) -> "LocalState":
        """Return the state marked for differencing as a whole, from its next measurement on."""
        unknown = np.zeros((self.point.rows.size, self.point.x.size))
        return replace(self, differences=Differences(unknown, is_coarse=True))
