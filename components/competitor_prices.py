"""The prices with which competitors answer a line."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.components.demand import LineInputs, declare_market
from atc_mdao.components.equations.logit import inclusive_value
from atc_mdao.components.equations.price_game import Equilibrium


class CompetitorPrices(om.ImplicitComponent):
    """The Bertrand-Nash equilibrium of the ``price_game``, for our characteristics and prices.

    A price's residual is the slope of its firm's profit along it or, where a bound holds the
    price, its distance from that bound. It takes the options of Demand.
    """

    def initialize(self) -> None:
        declare_market(self.options)

    def setup(self) -> None:
        self._line, self._game = LineInputs(self), self.options["price_game"]
        self.add_output("competitor_prices", self._game.start, units="USD")
        self.declare_partials("competitor_prices", ["competitor_prices", *self._line.names])
        self._solved: tuple[bytes, Equilibrium] | None = None

    def solve_nonlinear(self, inputs: Any, outputs: Any) -> None:
        outputs["competitor_prices"] = self._equilibrium(self._inclusive(inputs).real).prices

    def apply_nonlinear(self, inputs: Any, outputs: Any, residuals: Any) -> None:
        prices, inclusive = outputs["competitor_prices"], self._inclusive(inputs)
        solved, slopes = self._equilibrium(inclusive.real), self._game.conditions(prices, inclusive)
        residuals["competitor_prices"] = np.where(solved.held, prices - solved.prices, slopes[0])

    def linearize(self, inputs: Any, outputs: Any, partials: Any) -> None:
        inclusive = self._inclusive(inputs)
        held = self._equilibrium(inclusive).held[:, None]
        _, by_price, by_inclusive = self._game.conditions(outputs["competitor_prices"], inclusive)
        by_price = np.where(held, np.eye(held.size), by_price)
        partials["competitor_prices", "competitor_prices"] = by_price
        shares = np.exp(self._line.utilities(inputs) - inclusive)
        for name, slopes in self._line.slopes(inputs).items():
            block = ((slopes * shares) @ (by_inclusive * ~held).T).T
            partials["competitor_prices", name] = block.reshape(held.size, -1)

    def _inclusive(self, inputs: Any) -> np.ndarray:
        return inclusive_value(self._line.utilities(inputs), self.options["outside_utility"])

    def _equilibrium(self, inclusive: np.ndarray) -> Equilibrium:
        if self._solved is None or self._solved[0] != inclusive.tobytes():
            self._solved = inclusive.tobytes(), self._game.equilibrium(inclusive)
        return self._solved[1]
