"""The paper's way to keep work off machines that cannot do it."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector


class CapabilityPenalty(om.ExplicitComponent):
    """weight · Σ max(0, V_jlmn g_lmn)² (Eq. 8), with g = need / limit − 1."""

    def initialize(self) -> None:
        self.options.declare(
            "inverse_limits",
            types=np.ndarray,
            desc="One over each limit, shaped (needs, operations, machines); zero for none",
        )

    def setup(self) -> None:
        needs, *routes = self.options["inverse_limits"].shape
        self.add_input("needs", np.zeros(needs), desc="Sizes and forces, in the tables' units")
        self.add_input("units", np.zeros(routes), desc="V_jlmn, by operation and machine")
        self.add_input("penalty_weight", 0.0, units="USD")
        self.add_output("penalty", 0.0, units="USD")
        self.declare_partials("penalty", "*")

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        misfit = inputs["units"] * self._excess(inputs)
        outputs["penalty"] = inputs["penalty_weight"] * np.sum(misfit**2)

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        units, excess = inputs["units"], self._excess(inputs)
        slope = 2 * inputs["penalty_weight"] * units * excess
        partials["penalty", "units"] = (slope * excess).sum(axis=0).ravel()
        partials["penalty", "needs"] = (slope * units * self.options["inverse_limits"]).sum((1, 2))
        partials["penalty", "penalty_weight"] = np.sum((units * excess) ** 2)

    def _excess(self, inputs: Vector) -> np.ndarray:
        excess = inputs["needs"][:, None, None] * self.options["inverse_limits"] - 1
        return excess * (excess.real > 0)
