"""The cost of buying and running machines."""

import numpy as np
import openmdao.api as om
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.equations.production import production_cost


class MachineCost(om.ExplicitComponent):
    """C = Σ_m (c_I κ_m + Σ_j c_O T_jm) (Eq. 5) plus any fixed cost, for the machines bought."""

    def initialize(self) -> None:
        declare = self.options.declare
        declare("products", types=int, lower=1)
        declare("capital_charge", types=np.ndarray, desc="c_I, by the period of purchase")
        declare("investment", types=np.ndarray, desc="A machine's full price")
        declare("cost_per_second", types=np.ndarray, desc="c_O")
        declare("fixed_cost", 0.0, desc="Cost that no volume changes, such as tooling")
        declare("fixed_cost_varies", False, types=bool, desc="Whether it is an input")
        declare("horizon", Horizon(), recordable=False, desc="The periods and their scenarios")

    def setup(self) -> None:
        options, horizon = self.options, self.options["horizon"]
        count, machines = options["products"], options["investment"].size
        bought, times = horizon.by_period(machines), horizon.by_scenario(count, machines)
        self.add_input("bought", np.zeros(bought), desc="κ, less the machines already owned")
        self.add_input("machine_time", np.zeros(times), units="s", desc="T")
        self.add_output("production_cost", 0.0, units="USD", desc="C")
        self.add_output("outlay", 0.0, units="USD", desc="The full price of the machines bought")
        if options["fixed_cost_varies"]:
            self.add_input("fixed_cost", options["fixed_cost"], units="USD")
            self.declare_partials("production_cost", "fixed_cost", val=1.0)

        running = np.outer(horizon.weights, np.tile(options["cost_per_second"], count))
        for of, wrt, slopes in (
            ("production_cost", "bought", options["capital_charge"]),
            ("production_cost", "machine_time", running),
            ("outlay", "bought", np.tile(options["investment"], horizon.periods)),
        ):
            # Machines may be free, and OpenMDAO objects to a partial that is declared as zero.
            if slopes.any():
                self.declare_partials(of, wrt, val=slopes.reshape(1, -1))

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        options, weights = self.options, self.options["horizon"].weights
        rates = options["cost_per_second"], options["capital_charge"]
        times = inputs["machine_time"].reshape(weights.size, options["products"], -1)
        fixed = (inputs if options["fixed_cost_varies"] else options)["fixed_cost"]
        cost = production_cost(times, inputs["bought"], *rates, weights)
        outputs["production_cost"] = cost + fixed
        outputs["outlay"] = np.sum(inputs["bought"] @ options["investment"])
