"""The marketing subproblem."""

import numpy as np
import openmdao.api as om

from atc_mdao.components.demand import Demand
from atc_mdao.components.profit import Profit


class Marketing(om.Group):
    """Sets prices and targets for the most profit (Eq. 2), selling no more than demand (Eq. 1).

    The targets are z_j, V_j, C, T_jm and, where the design decides it, c_j.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("demand", types=dict, recordable=False, desc="The options of Demand")
        declare("material_cost", desc="c: the constant, or a start for its target")
        declare("material_cost_varies", False, types=bool)
        declare("typical_volume", desc="The size of a product's volume")
        declare("typical_time", types=np.ndarray, desc="The size of its time on each machine")

    def setup(self) -> None:
        options = self.options
        count, levels = options["demand"]["products"], options["demand"]["levels"]
        lowest, highest = (np.tile([own[end] for own in levels], (count, 1)) for end in (0, -1))
        middle, span = (lowest + highest) / 2, highest - lowest
        volume, times = options["typical_volume"], np.tile(options["typical_time"], (count, 1))
        revenue = count * volume * highest[0, -1]

        targets = self.add_subsystem("targets", om.IndepVarComp(), promotes=["*"])
        targets.add_output("characteristics", middle[:, :-1], desc="z")
        targets.add_output("price", middle[:, -1], units="USD", desc="p")
        targets.add_output("volume", np.zeros(count), desc="V")
        targets.add_output("material_cost", np.full(count, options["material_cost"]), units="USD")
        targets.add_output("production_cost", 0.0, units="USD", desc="C")
        targets.add_output("machine_time", np.zeros(times.shape), units="s", desc="T")
        self.add_subsystem("choice", Demand(**options["demand"]), promotes=["*"])
        self.add_subsystem("accounts", Profit(products=count), promotes=["*"])

        for name, columns in (("characteristics", slice(-1)), ("price", -1)):
            lower, upper, ref = (array[:, columns] for array in (lowest, highest, span))
            self.add_design_var(name, lower=lower, upper=upper, ref=ref)
        self.add_design_var("volume", lower=0.0, ref=volume)
        self.add_design_var("production_cost", ref=revenue)
        self.add_design_var("machine_time", ref=times)
        if options["material_cost_varies"]:
            self.add_design_var("material_cost", ref=highest[0, -1])
        self.add_constraint("unsold", upper=0.0, ref=volume)
        self.add_objective("profit", scaler=-1 / revenue)
