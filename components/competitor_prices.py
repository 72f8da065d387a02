"""The prices with which competitors answer a line."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

from atc_mdao.components.demand import LineInputs, declare_market
from atc_mdao.components.equations.logit import Choices
from atc_mdao.components.equations.price_game import Equilibrium


class CompetitorPrices(om.ImplicitComponent):
    """The Bertrand-Nash equilibrium of the ``price_game``, for our characteristics and prices.

    A price's residual is the derivative of its firm's profit by it or, where a bound holds the
    price, its distance from that bound. It takes the options of Demand.
    """

    def initialize(self) -> None:
        declare_market(self.options)

    def setup(self) -> None:
        self._line, self._game = LineInputs(self), self.options["price_game"]
        self.add_output("competitor_prices", self._game.start, units="USD")
        self.declare_partials("competitor_prices", ["competitor_prices", *self._line.names])
        self._solved: tuple[bytes, Equilibrium] | None = None

    def solve_nonlinear(self, inputs: Vector, outputs: Vector) -> None:
        inclusive = self._choices(inputs).inclusive_value
        outputs["competitor_prices"] = self._equilibrium(inclusive.real).prices

    def apply_nonlinear(self, inputs: Vector, outputs: Vector, residuals: Vector) -> None:
        prices, inclusive = outputs["competitor_prices"], self._choices(inputs).inclusive_value
        solved = self._equilibrium(inclusive.real)
        gradient = self._game.conditions(prices, inclusive).gradient
        residuals["competitor_prices"] = np.where(solved.held, prices - solved.prices, gradient)

    def linearize(self, inputs: Vector, outputs: Vector, partials: Jacobian) -> None:
        choices = self._choices(inputs)
        held = self._equilibrium(choices.inclusive_value).held[:, None]
        conditions = self._game.conditions(outputs["competitor_prices"], choices.inclusive_value)
        by_price = np.where(held, np.eye(held.size), conditions.by_price)
        partials["competitor_prices", "competitor_prices"] = by_price
        # The inclusive value's derivative by a product's utility is that product's probability.
        for name, slopes in self._line.slopes(inputs).items():
            block = ((slopes * choices.chosen) @ (conditions.by_inclusive * ~held).T).T
            partials["competitor_prices", name] = block.reshape(held.size, -1)

    def _choices(self, inputs: Vector) -> Choices:
        """Return what would be chosen without the competitors that reprice."""
        return self._line.market.choices(self._line.utilities(inputs))

    def _equilibrium(self, inclusive: np.ndarray) -> Equilibrium:
        if self._solved is None or self._solved[0] != inclusive.tobytes():
            self._solved = inclusive.tobytes(), self._game.equilibrium(inclusive)
        return self._solved[1]
