"""Whether a design's parts fit the machines that are to make them."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector


class Capability(om.ExplicitComponent):
    """g = need / limit − 1 (Eq. 9), for each size and force that a design asks of machines.

    Each limit is that of the weakest machine allowed to do the work, so that g ≤ 0 meets Eq. 8.
    It is given as its reciprocal, which is zero where there is no limit.
    """

    def initialize(self) -> None:
        self.options.declare("needs", types=int, lower=1, desc="The number of sizes and forces")

    def setup(self) -> None:
        rows = np.arange(self.options["needs"])
        self.add_input("needs", np.zeros(rows.size), desc="Sizes and forces, in the tables' units")
        self.add_input("inverse_limits", np.zeros(rows.size), desc="One over each one's limit")
        self.add_output("excess", np.zeros(rows.size), desc="The share by which each is too large")
        self.declare_partials("excess", ["needs", "inverse_limits"], rows=rows, cols=rows)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        outputs["excess"] = inputs["needs"] * inputs["inverse_limits"] - 1

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        partials["excess", "needs"] = inputs["inverse_limits"]
        partials["excess", "inverse_limits"] = inputs["needs"]
