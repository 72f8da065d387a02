"""What goes into a product whose parts depend on its levels."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector


class BillOfMaterials(om.ExplicitComponent):
    """c_j: the cost of a product's levels, and of those parts that they need."""

    def initialize(self) -> None:
        self.options.declare("parts", types=int, lower=1)

    def setup(self) -> None:
        zeros = np.zeros(self.options["parts"])
        self.add_input("part_costs", zeros, units="USD", desc="Of each part, for one product")
        self.add_input("parts_needed", zeros, desc="One for each part that the product has")
        self.add_input("level_cost", 0.0, units="USD", desc="The unit cost before parts")
        self.add_output("material_cost", 0.0, units="USD", desc="c")
        self.declare_partials("material_cost", ["part_costs", "parts_needed"])
        self.declare_partials("material_cost", "level_cost", val=1.0)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        parts = inputs["parts_needed"] @ inputs["part_costs"]
        outputs["material_cost"] = inputs["level_cost"] + parts

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        partials["material_cost", "part_costs"] = inputs["parts_needed"]
        partials["material_cost", "parts_needed"] = inputs["part_costs"]
