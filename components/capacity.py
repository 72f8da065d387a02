"""The time that a fleet of machines can give."""

from typing import Any

import numpy as np
import openmdao.api as om


class Capacity(om.ExplicitComponent):
    """Σ_j T_jm − κ_m T (Eq. 3): the time granted beyond what each machine type has."""

    def initialize(self) -> None:
        self.options.declare("products", types=int, lower=1)
        self.options.declare("owned", types=np.ndarray, desc="Machines that need not be bought")
        self.options.declare("seconds_per_machine", desc="T")

    def setup(self) -> None:
        count, machines = self.options["products"], self.options["owned"].size
        self.add_input("bought", np.zeros(machines), desc="κ, less the machines already owned")
        self.add_input("machine_time", np.zeros((count, machines)), units="s", desc="T")
        self.add_output("overtime", np.zeros(machines), units="s", desc="Time beyond capacity")

        each, cells = np.arange(machines), np.arange(count * machines)
        period = self.options["seconds_per_machine"]
        self.declare_partials("overtime", "bought", rows=each, cols=each, val=-period)
        self.declare_partials(
            "overtime", "machine_time", rows=cells % machines, cols=cells, val=1.0
        )

    def compute(self, inputs: Any, outputs: Any) -> None:
        available = (self.options["owned"] + inputs["bought"]) * self.options["seconds_per_machine"]
        outputs["overtime"] = inputs["machine_time"].sum(axis=0) - available
