"""The cost of buying and running machines."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.components.production import production_cost


class MachineCost(om.ExplicitComponent):
    """C = Σ_m (c_I κ_m + Σ_j c_O T_jm) (Eq. 5) plus any fixed cost, for the machines bought."""

    def initialize(self) -> None:
        declare = self.options.declare
        declare("products", types=int, lower=1)
        declare("capital_charge", types=np.ndarray, desc="c_I: a machine's cost in this period")
        declare("investment", types=np.ndarray, desc="A machine's full price")
        declare("cost_per_second", types=np.ndarray, desc="c_O")
        declare("fixed_cost", 0.0, desc="Cost that no decision changes, such as tooling")

    def setup(self) -> None:
        options = self.options
        count, machines = options["products"], options["investment"].size
        self.add_input("bought", np.zeros(machines), desc="κ, less the machines already owned")
        self.add_input("machine_time", np.zeros((count, machines)), units="s", desc="T")
        self.add_output("production_cost", 0.0, units="USD", desc="C")
        self.add_output("outlay", 0.0, units="USD", desc="The full price of the machines bought")

        running = np.tile(options["cost_per_second"], count)
        for of, wrt, slopes in (
            ("production_cost", "bought", options["capital_charge"]),
            ("production_cost", "machine_time", running),
            ("outlay", "bought", options["investment"]),
        ):
            # Machines may be free, and OpenMDAO objects to a partial that is declared as zero.
            if slopes.any():
                self.declare_partials(of, wrt, val=slopes[None])

    def compute(self, inputs: Any, outputs: Any) -> None:
        options = self.options
        rates = options["cost_per_second"], options["capital_charge"]
        cost = production_cost(inputs["machine_time"], inputs["bought"], *rates)
        outputs["production_cost"] = cost + options["fixed_cost"]
        outputs["outlay"] = inputs["bought"] @ options["investment"]
