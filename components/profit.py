"""The profit of a product line."""

from typing import Any

import numpy as np
import openmdao.api as om


class Profit(om.ExplicitComponent):
    """Π = Σ V_j (p_j − c_j) − C (Eq. 2), and what is made beyond demand, V_j − q_j."""

    def initialize(self) -> None:
        self.options.declare("products", types=int, lower=1)

    def setup(self) -> None:
        count = self.options["products"]
        self.add_input("volume", np.zeros(count), desc="V, in products a period")
        self.add_input("demand", np.zeros(count), desc="q, in products a period")
        self.add_input("price", np.zeros(count), units="USD", desc="p")
        self.add_input("material_cost", np.zeros(count), units="USD", desc="c, for one product")
        self.add_input("production_cost", 0.0, units="USD", desc="C")
        self.add_output("profit", 0.0, units="USD", desc="Π")
        self.add_output("unsold", np.zeros(count), desc="Volume beyond demand")

        each = np.arange(count)
        self.declare_partials("profit", ["volume", "price", "material_cost"])
        self.declare_partials("profit", "production_cost", val=-1.0)
        self.declare_partials("unsold", "volume", rows=each, cols=each, val=1.0)
        self.declare_partials("unsold", "demand", rows=each, cols=each, val=-1.0)

    def compute(self, inputs: Any, outputs: Any) -> None:
        margin = inputs["price"] - inputs["material_cost"]
        outputs["profit"] = inputs["volume"] @ margin - inputs["production_cost"]
        outputs["unsold"] = inputs["volume"] - inputs["demand"]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["profit", "volume"] = inputs["price"] - inputs["material_cost"]
        partials["profit", "price"] = inputs["volume"]
        partials["profit", "material_cost"] = -inputs["volume"]
