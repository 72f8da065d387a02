"""Demand for each product in a line."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.logit import NOT_OFFERED, ChoiceModel, Choices
from atc_mdao.components.equations.utility import INTERPOLATIONS, Utility


def declare_market(options: om.OptionsDictionary) -> None:
    """Declare the options that describe a market."""
    options.declare("products", types=int, lower=1)
    options.declare("market_size", desc="S, the number of buyers")
    options.declare("interpolation", "spline", values=INTERPOLATIONS, desc="Between levels")
    options.declare("similarity", 0.0, desc="ρ, of the nest that our products form")
    options.declare("withdrawn", (), desc="The places of the products that are not on offer")
    for name, desc in (
        ("levels", "Each characteristic's surveyed levels, then those of price"),
        ("partworths", "A (respondents, levels) array for each of them"),
        ("weights", "Respondents' weights, which add to one"),
        ("outside_utility", "Each respondent's utility of others' choices at fixed prices"),
    ):
        options.declare(name, desc=desc, recordable=False)
    for name, default, desc in (
        ("fixed_utility", 0.0, "Utility that no design changes"),
        ("level_utility", None, "The utility of the levels to choose from: (levels, respondents)"),
        (
            "existing",
            None,
            "The utilities and unit margins of our products that are made elsewhere",
        ),
        ("price_game", None, "The PriceGame of the competitors that reprice"),
    ):
        options.declare(name, default, desc=desc, recordable=False)


class LineInputs:
    """Gives a component the inputs that describe a line, and turns them into utilities.

    ``market`` is what the line faces, apart from the competitors that reprice.
    """

    def __init__(self, component: om.ExplicitComponent | om.ImplicitComponent) -> None:
        self._options = options = component.options
        self._utility = Utility(options["levels"], options["partworths"], options["interpolation"])
        self._by_level = options["level_utility"]
        buyers = options["market_size"] * options["weights"]
        self.market = ChoiceModel(buyers, options["outside_utility"], options["similarity"])
        if options["existing"] is not None:
            self.market = self.market.joined_by(*options["existing"])

        count = options["products"]
        middle = np.tile((self._utility.lowest + self._utility.highest) / 2, (count, 1))
        component.add_input("price", middle[:, -1], units="USD", desc="p")
        self.names = ["price"]
        # With no design, price is the only attribute that varies smoothly.
        if middle.shape[1] > 1:
            component.add_input("characteristics", middle[:, :-1], desc="z, in the survey's units")
            self.names.append("characteristics")
        if self._by_level is not None:
            shape = count, len(self._by_level)
            component.add_input("levels", np.zeros(shape), desc="One for each level chosen")
            self.names.append("levels")

    def utilities(self, inputs: Vector) -> np.ndarray:
        """Return v, shaped (products, respondents)."""
        chosen = 0.0 if self._by_level is None else inputs["levels"] @ self._by_level
        utilities = (
            self._utility(self._attributes(inputs)) + self._options["fixed_utility"] + chosen
        )
        utilities[list(self._options["withdrawn"])] = NOT_OFFERED
        return utilities

    def slopes(self, inputs: Vector) -> dict[str, np.ndarray]:
        """Return v's derivatives by each input, shaped (its columns, products, respondents)."""
        slopes = self._utility.slopes(self._attributes(inputs))
        found = {"price": slopes[-1:], "characteristics": slopes[:-1]}
        return {x: found[x] if x in found else self._by_level[:, None] for x in self.names}

    def _attributes(self, inputs: Vector) -> np.ndarray:
        return np.column_stack([inputs[x] for x in ("characteristics", "price") if x in self.names])


class Demand(om.ExplicitComponent):
    """Heterogeneous logit demand q_j (Eq. 1), from characteristics z_j and prices p_j.

    Every product's demand depends on every other's attributes, so the partials are full. With
    ``existing`` products, ``existing_margin`` is what those then earn.
    """

    def initialize(self) -> None:
        declare_market(self.options)

    def setup(self) -> None:
        self._line, self._game = LineInputs(self), self.options["price_game"]
        self.add_output("demand", np.zeros(self.options["products"]), desc="q, products a period")
        if self.options["existing"] is not None:
            self.add_output("existing_margin", 0.0, units="USD")
        self.declare_partials("*", self._line.names)
        if self._game is not None:
            self.add_input("competitor_prices", self._game.start, units="USD")
            self.declare_partials("*", "competitor_prices")

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        choices = self._market(inputs).choices(self._line.utilities(inputs))
        for name, terms in self._by_respondent(choices).items():
            outputs[name] = terms.sum(axis=1)

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        market = self._market(inputs)
        choices = market.choices(self._line.utilities(inputs))
        terms, substitution = self._by_respondent(choices), market.substitution(choices)
        for name, columns in self._line.slopes(inputs).items():
            for output, rows in terms.items():
                # A column at a time stays within a processor's cache.
                blocks = [-rows @ (column * substitution).T for column in columns]
                for block, column in (
                    zip(blocks, columns, strict=True) if output == "demand" else ()
                ):
                    block += np.diag((rows * column).sum(axis=1) / market.scale)
                partials[output, name] = np.stack(blocks, axis=-1).reshape(len(rows), -1)
        if self._game is not None:
            prices = inputs["competitor_prices"]
            gradients = self._game.diversions(prices, choices.inclusive_value)
            for output, rows in terms.items():
                partials[output, "competitor_prices"] = -rows @ gradients.T

    def _market(self, inputs: Vector) -> ChoiceModel:
        if self._game is None:
            return self._line.market
        return self._line.market.against(self._game.utilities(inputs["competitor_prices"]))

    def _by_respondent(self, choices: Choices) -> dict[str, np.ndarray]:
        """Return each output's terms, shaped (its entries, respondents)."""
        market = self._line.market
        buying = choices.nest * market.buyers
        terms = {"demand": choices.within * buying}
        if self.options["existing"] is not None:
            terms["existing_margin"] = (choices.within_rest * buying * market.mean_margin)[None]
        return terms
