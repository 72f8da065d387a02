"""The time that a fleet of machines can give."""

import numpy as np
import openmdao.api as om
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.horizon import Horizon


class Capacity(om.ExplicitComponent):
    """Σ_j T_jm − κ_m T (Eq. 3): the time granted beyond what each machine type has.

    Over several periods, ``added`` is the number of each that are bought in all.
    """

    def initialize(self) -> None:
        self.options.declare("products", types=int, lower=1)
        self.options.declare("owned", types=np.ndarray, desc="Machines that need not be bought")
        self.options.declare("seconds_per_machine", desc="T")
        self.options.declare("horizon", Horizon(), recordable=False, desc="Periods and scenarios")

    def setup(self) -> None:
        count, machines = self.options["products"], self.options["owned"].size
        horizon, period = self.options["horizon"], self.options["seconds_per_machine"]
        bought, times = horizon.by_period(machines), horizon.by_scenario(count, machines)
        overtime = np.zeros(horizon.by_scenario(machines))
        self.add_input("bought", np.zeros(bought), desc="κ, less the machines already owned")
        self.add_input("machine_time", np.zeros(times), units="s", desc="T")
        self.add_output("overtime", overtime, units="s", desc="Time beyond capacity")

        rows, cols = np.nonzero(np.kron(horizon.in_place, np.eye(machines)))
        self.declare_partials("overtime", "bought", rows=rows, cols=cols, val=-period)
        rows = np.arange(overtime.size).reshape(-1, machines).repeat(count, axis=0).ravel()
        self.declare_partials(
            "overtime", "machine_time", rows=rows, cols=np.arange(rows.size), val=1.0
        )
        if horizon.periods > 1:
            self.add_output("added", np.zeros(machines), desc="Machines bought in any period")
            self.declare_partials("added", "bought", val=np.tile(np.eye(machines), horizon.periods))

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        options, bought = self.options, np.atleast_2d(inputs["bought"])
        fleet = options["owned"] + options["horizon"].in_place @ bought
        used = inputs["machine_time"].sum(axis=-2)
        outputs["overtime"] = used - fleet.reshape(used.shape) * options["seconds_per_machine"]
        if len(bought) > 1:
            outputs["added"] = bought.sum(axis=0)
