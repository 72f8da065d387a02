"""The ends of the links that hold shared parts equal."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector


class SharedParts(om.ExplicitComponent):
    """For each product of the line, the design variables that this one has in common with it.

    A variable that is not ``tied`` to a product is zero at both ends of their link, so that the
    sharing can change between runs while the links stay.
    """

    def initialize(self) -> None:
        self.options.declare("products", types=int, lower=2)
        self.options.declare("variables", types=dict, desc="Each input's (value, units, indices)")

    def setup(self) -> None:
        variables, count = self.options["variables"], self.options["products"]
        width = sum(len(indices) for _, _, indices in variables.values())
        cells = np.arange(count * width).reshape(count, width)
        self.add_input("tied", np.zeros(cells.shape), desc="One where a variable is in common")
        self.add_output("shared", np.zeros(cells.shape), desc="The variables that are in common")
        self.declare_partials("shared", "tied", rows=cells.ravel(), cols=cells.ravel())
        self._columns, start = {}, 0
        for name, (value, units, indices) in variables.items():
            self._columns[name] = columns = slice(start, start := start + len(indices))
            self.add_input(name, value, units=units)
            rows = cells[:, columns].ravel()
            self.declare_partials("shared", name, rows=rows, cols=np.tile(indices, count))

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        outputs["shared"] = inputs["tied"] * self._values(inputs)

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        partials["shared", "tied"] = np.tile(self._values(inputs), self.options["products"])
        for name, columns in self._columns.items():
            partials["shared", name] = inputs["tied"][:, columns].ravel()

    def _values(self, inputs: Vector) -> np.ndarray:
        variables = self.options["variables"].items()
        return np.concatenate([inputs[name].ravel()[at] for name, (_, _, at) in variables])
