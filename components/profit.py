"""The profit of a product line."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.equations.logit import unit_margin


class Profit(om.ExplicitComponent):
    """Π = Σ V_j (p_j − c_j) − C (Eq. 2), and what is made beyond demand, V_j − q_j.

    Over a ``horizon``, V and q have a row for each scenario, and Π is an expected present value.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("products", types=int, lower=1)
        declare("horizon", Horizon(), recordable=False, desc="The periods and their scenarios")
        declare("kept", 1.0, desc="The share of a price that the retailer leaves to us")
        declare("existing", False, types=bool, desc="Whether to add an existing_margin")

    def setup(self) -> None:
        count, horizon = self.options["products"], self.options["horizon"]
        volumes = np.zeros(horizon.by_scenario(count))
        self.add_input("volume", volumes, desc="V, in products a period")
        self.add_input("demand", volumes, desc="q, in products a period")
        self.add_input("price", np.zeros(count), units="USD", desc="p")
        self.add_input("material_cost", np.zeros(count), units="USD", desc="c, for one product")
        self.add_input("production_cost", 0.0, units="USD", desc="C")
        self.add_output("profit", 0.0, units="USD", desc="Π")
        self.add_output("unsold", volumes, desc="Volume beyond demand")

        rows = np.arange(volumes.size)
        self.declare_partials("profit", ["volume", "price", "material_cost"])
        self.declare_partials("profit", "production_cost", val=-1.0)
        self.declare_partials("unsold", "volume", rows=rows, cols=rows, val=1.0)
        self.declare_partials("unsold", "demand", rows=rows, cols=rows, val=-1.0)
        if self.options["existing"]:
            self.add_input("existing_margin", 0.0, units="USD", desc="Of products already sold")
            self.declare_partials("profit", "existing_margin", val=1.0)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        sold, margin = self._sales(inputs)
        existing = inputs["existing_margin"] if self.options["existing"] else 0.0
        outputs["profit"] = sold @ margin + existing - inputs["production_cost"]
        outputs["unsold"] = inputs["volume"] - inputs["demand"]

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        sold, margin = self._sales(inputs)
        partials["profit", "volume"] = np.outer(self.options["horizon"].weights, margin).ravel()
        partials["profit", "price"] = self.options["kept"] * sold
        partials["profit", "material_cost"] = -sold

    def _sales(self, inputs: Vector) -> tuple[np.ndarray, np.ndarray]:
        sold = self.options["horizon"].weights @ np.atleast_2d(inputs["volume"])
        return sold, unit_margin(inputs["price"], inputs["material_cost"], self.options["kept"])
