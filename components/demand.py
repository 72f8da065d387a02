"""Demand for each product in a line."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.components.logit import INTERPOLATIONS, Utility, choice_probabilities


class Demand(om.ExplicitComponent):
    """Heterogeneous logit demand q_j (Eq. 1), from characteristics z_j and prices p_j.

    Every product's demand depends on every other's attributes, so the partials are full.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("products", types=int, lower=1)
        declare("market_size", desc="S, the number of buyers")
        for name, desc in (
            ("levels", "Each characteristic's surveyed levels, then those of price"),
            ("partworths", "A (respondents, levels) array for each of them"),
            ("weights", "Respondents' weights, which add to one"),
            ("outside_utility", "Each respondent's utility of buying none of the products"),
        ):
            declare(name, desc=desc, recordable=False)
        declare("fixed_utility", 0.0, recordable=False, desc="Utility that no design changes")
        declare("interpolation", "spline", values=INTERPOLATIONS, desc="Between surveyed levels")

    def setup(self) -> None:
        count = self.options["products"]
        levels, worths = self.options["levels"], self.options["partworths"]
        self.utility = Utility(levels, worths, self.options["interpolation"])
        self._buyers = self.options["market_size"] * self.options["weights"]
        middle = np.tile((self.utility.lowest + self.utility.highest) / 2, (count, 1))
        self.add_input("characteristics", middle[:, :-1], desc="z, in the survey's units")
        self.add_input("price", middle[:, -1], units="USD", desc="p")
        self.add_output("demand", np.zeros(count), desc="q, in products a period")
        self.declare_partials("demand", "price")
        # A survey may ask about price alone.
        if middle.shape[1] > 1:
            self.declare_partials("demand", "characteristics")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["demand"] = self._choices(inputs)[1] @ self._buyers

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        attributes, chosen = self._choices(inputs)
        count, own = len(attributes), np.arange(len(attributes))
        pull = self.utility.slopes(attributes) * chosen
        taken = pull.reshape(-1, chosen.shape[1]) @ (chosen * self._buyers).T
        slopes = -taken.reshape(-1, count, count).T
        slopes[own, own] += (pull @ self._buyers).T
        partials["demand", "price"] = slopes[..., -1]
        if attributes.shape[1] > 1:
            partials["demand", "characteristics"] = slopes[..., :-1].reshape(count, -1)

    def _choices(self, inputs: Any) -> tuple[np.ndarray, np.ndarray]:
        attributes = np.column_stack([inputs["characteristics"], inputs["price"]])
        utilities = self.utility(attributes) + self.options["fixed_utility"]
        return attributes, choice_probabilities(utilities, self.options["outside_utility"])
