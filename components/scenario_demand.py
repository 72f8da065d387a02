"""Demand in each period and scenario."""

import numpy as np
import openmdao.api as om
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.horizon import Horizon


class ScenarioDemand(om.ExplicitComponent):
    """Spreads an expected present demand over the scenarios, which differ in size alone."""

    def initialize(self) -> None:
        self.options.declare("products", types=int, lower=1)
        self.options.declare("horizon", types=Horizon, recordable=False)

    def setup(self) -> None:
        count, shares = self.options["products"], self.options["horizon"].shares
        self.add_input("demand", np.zeros(count), desc="The expected present value of q")
        self.add_output("scenario_demand", np.zeros((shares.size, count)), desc="q, by scenario")
        rows, slopes = np.arange(shares.size * count), shares.repeat(count)
        self.declare_partials("scenario_demand", "demand", rows=rows, cols=rows % count, val=slopes)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        outputs["scenario_demand"] = np.outer(self.options["horizon"].shares, inputs["demand"])
