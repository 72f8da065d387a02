"""The design subproblem of one product."""

import numpy as np
import openmdao.api as om

from atc_mdao.components.capability import Capability
from atc_mdao.components.capability_penalty import CapabilityPenalty
from atc_mdao.components.specification import Specification
from atc_mdao.components.workload import Workload
from atc_mdao.groups.deduction import deduct_penalty


class Design(om.Group):
    """Designs one product and shares its work among the machines (Eq. 6 to 9).

    The design plugin is the subsystem ``product``. A machine that may not do an operation has
    an upper bound of zero on its ``units``.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("plugin", recordable=False, desc="A function that builds the design plugin")
        declare("specification", types=dict, desc="The options of Specification")
        declare("workload", types=dict, desc="The options of Workload")
        declare("permitted", types=np.ndarray, desc="Which machines may do each operation")
        declare("inverse_limits", types=np.ndarray, desc="One over the limit on each need")
        declare("typical_volume", desc="The size of the product's volume")
        declare("penalty", None, desc="The options of CapabilityPenalty, to add it as objective")
        declare("penalty_ref", 1.0, desc="The size of that objective")

    def setup(self) -> None:
        options = self.options
        specification, limits = options["specification"], options["inverse_limits"]
        self.add_subsystem("product", options["plugin"]())
        self.add_subsystem("specification", Specification(**specification), promotes_outputs=["*"])
        for name in specification["sources"]:
            self.connect(f"product.{name}", f"specification.from_{name}")
        self.add_subsystem("workload", Workload(**options["workload"]), promotes=["*"])
        self.add_subsystem("capability", Capability(needs=limits.size), promotes=["*"])
        self.set_input_defaults("inverse_limits", limits)

        parts = options["typical_volume"] * options["workload"]["per_product"]
        permitted = options["permitted"]
        self.add_design_var("volume", lower=0.0, ref=options["typical_volume"])
        self.add_design_var(
            "units",
            lower=0.0,
            upper=np.where(permitted, np.inf, 0.0),
            ref=np.repeat(parts, permitted.shape[1]),
        )
        # A spare part costs time and earns nothing, so Eq. 6 holds with equality.
        self.add_constraint("shortfall", equals=0.0, ref=parts)
        self.add_constraint("excess", upper=0.0)
        if options["penalty"] is not None:
            self.add_subsystem("misfit", CapabilityPenalty(**options["penalty"]), promotes=["*"])
            deduct_penalty(self, options["penalty_ref"])
