"""The manufacturing subproblem."""

import numpy as np
import openmdao.api as om

from atc_mdao.components.capacity import Capacity
from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.machine_cost import MachineCost
from atc_mdao.components.whole_machine_penalty import WholeMachinePenalty
from atc_mdao.groups.design import deduct_penalty


class Manufacturing(om.Group):
    """Buys machines and grants their time (Eq. 3), at the cost C (Eq. 5)."""

    def initialize(self) -> None:
        declare = self.options.declare
        declare("cost", types=dict, desc="The options of MachineCost")
        declare("owned", types=np.ndarray, desc="Machines that need not be bought")
        declare("most", types=np.ndarray, desc="The limit on each machine's count")
        declare("seconds_per_machine", desc="T")
        declare("capital_budget", np.inf)
        declare("typical_time", types=np.ndarray, desc="The size of a product's time on each")
        declare("penalty_ref", None, desc="If given, the size of a penalty on Eq. 4 to minimise")

    def setup(self) -> None:
        options = self.options
        count, period = options["cost"]["products"], options["seconds_per_machine"]
        fleet = {"owned": options["owned"], "seconds_per_machine": period}
        horizon, times = options["cost"].get("horizon", Horizon()), options["typical_time"]
        capacity = Capacity(products=count, horizon=horizon, **fleet)
        self.add_subsystem("cost", MachineCost(**options["cost"]), promotes=["*"])
        self.add_subsystem("capacity", capacity, promotes=["*"])

        to_buy, machines = options["most"] - options["owned"], count * times / period
        most, ref = np.tile(to_buy, horizon.periods), np.tile(machines, horizon.periods)
        self.add_design_var("bought", lower=0.0, upper=most, ref=ref)
        self.add_design_var(
            "machine_time", lower=0.0, ref=np.tile(times, horizon.scenarios * count)
        )
        self.add_constraint("overtime", upper=0.0, ref=np.tile(count * times, horizon.scenarios))
        if horizon.periods > 1 and np.isfinite(to_buy).any():
            self.add_constraint("added", upper=to_buy, ref=machines)
        if np.isfinite(budget := options["capital_budget"]):
            self.add_constraint("outlay", upper=budget, ref=budget or 1.0)
        if options["penalty_ref"] is not None:
            self.add_subsystem("wholeness", WholeMachinePenalty(**fleet), promotes=["*"])
            deduct_penalty(self, options["penalty_ref"])
