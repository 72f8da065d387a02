"""The periods that a plan covers, and their scenarios, as the arrays that weigh them."""

from collections.abc import Sequence

import numpy as np


class Horizon:
    """Every period's scenarios, end to end. By default there is one period, which is certain.

    Attributes
    ----------
    weights
        What a dollar in each scenario adds to the expected present value.
    size, shares
        The expected present value of the number of buyers, and each scenario's size over that.
    period_of
        Each scenario's period, from 0.
    in_place
        Whether a machine that is bought in each period serves each scenario: (scenarios, periods).
    """

    def __init__(
        self,
        periods: Sequence[int] = (0,),
        probabilities: Sequence[float] = (1.0,),
        sizes: Sequence[float] = (1.0,),
        discount_rate: float = 0.0,
    ) -> None:
        self.scenarios, self.periods = len(periods), max(periods) + 1
        self.discounts = (1 + discount_rate) ** -np.arange(self.periods, dtype=float)
        self.weights = self.discounts[list(periods)] * probabilities
        self.size = float(self.weights @ sizes)
        self.shares = np.array(sizes) / self.size
        self.period_of = np.array(periods)
        self.in_place = (self.period_of[:, None] >= np.arange(self.periods)).astype(float)

    def by_scenario(self, *shape: int) -> tuple[int, ...]:
        """Return a variable's shape: with a first axis for the scenarios, if there are several."""
        return (self.scenarios, *shape) if self.scenarios > 1 else shape

    def by_period(self, *shape: int) -> tuple[int, ...]:
        """Return a variable's shape: with a first axis for the periods, if there are several."""
        return (self.periods, *shape) if self.periods > 1 else shape
