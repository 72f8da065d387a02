"""Demand for each product in a line."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.components.equations.logit import INTERPOLATIONS, Utility, choice_probabilities


def declare_market(options: om.OptionsDictionary) -> None:
    """Declare the options that describe a market."""
    options.declare("products", types=int, lower=1)
    options.declare("market_size", desc="S, the number of buyers")
    options.declare("interpolation", "spline", values=INTERPOLATIONS, desc="Between levels")
    for name, desc in (
        ("levels", "Each characteristic's surveyed levels, then those of price"),
        ("partworths", "A (respondents, levels) array for each of them"),
        ("weights", "Respondents' weights, which add to one"),
        ("outside_utility", "Each respondent's utility of all other choices at fixed prices"),
    ):
        options.declare(name, desc=desc, recordable=False)
    for name, default, desc in (
        ("fixed_utility", 0.0, "Utility that no design changes"),
        ("level_utility", None, "The utility of the levels to choose from: (levels, respondents)"),
        ("outside_margin", None, "What each respondent's outside choice earns us, on average"),
        ("price_game", None, "The PriceGame of the competitors that reprice"),
    ):
        options.declare(name, default, desc=desc, recordable=False)


class LineInputs:
    """Gives a component the inputs that describe a line, and turns them into utilities."""

    def __init__(self, component: Any) -> None:
        options, count = component.options, component.options["products"]
        self._utility = Utility(options["levels"], options["partworths"], options["interpolation"])
        self._fixed, self._by_level = options["fixed_utility"], options["level_utility"]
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

    def utilities(self, inputs: Any) -> np.ndarray:
        """Return v, shaped (products, respondents)."""
        chosen = 0.0 if self._by_level is None else inputs["levels"] @ self._by_level
        return self._utility(self._attributes(inputs)) + self._fixed + chosen

    def slopes(self, inputs: Any) -> dict[str, np.ndarray]:
        """Return v's slopes along each input, shaped (its columns, products, respondents)."""
        slopes = self._utility.slopes(self._attributes(inputs))
        found = {"price": slopes[-1:], "characteristics": slopes[:-1]}
        return {x: found[x] if x in found else self._by_level[:, None] for x in self.names}

    def _attributes(self, inputs: Any) -> np.ndarray:
        return np.column_stack([inputs[x] for x in ("characteristics", "price") if x in self.names])


class Demand(om.ExplicitComponent):
    """Heterogeneous logit demand q_j (Eq. 1), from characteristics z_j and prices p_j.

    Every product's demand depends on every other's attributes, so the partials are full. With an
    ``outside_margin``, ``existing_margin`` is what the products that we already sell then earn.
    """

    def initialize(self) -> None:
        declare_market(self.options)

    def setup(self) -> None:
        options = self.options
        self._line, self._game = LineInputs(self), options["price_game"]
        self._buyers = options["market_size"] * options["weights"]
        self.add_output("demand", np.zeros(options["products"]), desc="q, in products a period")
        if options["outside_margin"] is not None:
            self.add_output("existing_margin", 0.0, units="USD")
        if self._game is not None:
            self.add_input("competitor_prices", self._game.start, units="USD")
        self.declare_partials("*", self._line.names + ["competitor_prices"] * bool(self._game))

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name, each in self._by_respondent(self._chosen(inputs)).items():
            outputs[name] = each.sum(axis=1)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        chosen, count = self._chosen(inputs), self.options["products"]
        slopes, each = self._line.slopes(inputs), self._by_respondent(chosen)
        if self._game is not None:
            prices = inputs["competitor_prices"][:, None]
            slopes["competitor_prices"] = self._game.price_utility.slopes(prices)
        for name, columns in slopes.items():
            ours = name != "competitor_prices"
            blocks: dict[str, list[np.ndarray]] = {output: [] for output in each}
            # A column at a time stays within a processor's cache.
            for column in columns:
                pull = column * (chosen[:count] if ours else chosen[count:])
                for output, own in blocks.items():
                    own.append(-each[output] @ pull.T)
                if ours:
                    blocks["demand"][-1] += np.diag(pull @ self._buyers)
            for output, own in blocks.items():
                partials[output, name] = np.stack(own, axis=-1).reshape(len(each[output]), -1)

    def _chosen(self, inputs: Any) -> np.ndarray:
        """Return the chance of choosing each of our products, and then each that is repriced."""
        rivals = [self._game.utilities(inputs["competitor_prices"])] if self._game else []
        utilities = np.vstack([self._line.utilities(inputs), *rivals])
        return choice_probabilities(utilities, self.options["outside_utility"])

    def _by_respondent(self, chosen: np.ndarray) -> dict[str, np.ndarray]:
        found = {"demand": chosen[: self.options["products"]] * self._buyers}
        if (margin := self.options["outside_margin"]) is not None:
            found["existing_margin"] = (1 - chosen.sum(0, keepdims=True)) * margin * self._buyers
        return found
