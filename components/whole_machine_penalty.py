"""The paper's way to make machine counts whole."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector


class WholeMachinePenalty(om.ExplicitComponent):
    """weight · Σ max(0, (Σ_j T_jm / T − a)(a + 1 − κ_m))² (Eq. 4).

    Work beyond ``a`` machines' time needs a + 1 machines. Within capacity, only the ``a`` just
    below the load can be broken.
    """

    def initialize(self) -> None:
        self.options.declare("owned", types=np.ndarray, desc="Machines that need not be bought")
        self.options.declare("seconds_per_machine", desc="T")

    def setup(self) -> None:
        zeros = np.zeros(self.options["owned"].size)
        self.add_input("bought", zeros, desc="κ, less the machines already owned")
        self.add_input("overtime", zeros, units="s", desc="Time beyond capacity")
        self.add_input("penalty_weight", 0.0, units="USD")
        self.add_output("penalty", 0.0, units="USD")
        self.declare_partials("penalty", "*")

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        begun, unbought = self._fractions(inputs)
        outputs["penalty"] = inputs["penalty_weight"] * np.sum((begun * unbought) ** 2)

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        begun, unbought = self._fractions(inputs)
        slope = 2 * inputs["penalty_weight"] * begun * unbought
        partials["penalty", "bought"] = slope * (unbought - begun)
        partials["penalty", "overtime"] = slope * unbought / self.options["seconds_per_machine"]
        partials["penalty", "penalty_weight"] = np.sum((begun * unbought) ** 2)

    def _fractions(self, inputs: Vector) -> tuple[np.ndarray, np.ndarray]:
        """Return how much of the last machine is in use, and how much of it is not yet bought."""
        fleet = self.options["owned"] + inputs["bought"]
        load = fleet + inputs["overtime"] / self.options["seconds_per_machine"]
        whole = np.floor(load.real)
        unbought = whole + 1 - fleet
        return load - whole, unbought * (unbought.real > 0)
