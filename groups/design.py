"""The design subproblem of one product."""

import numpy as np
import openmdao.api as om

from atc_mdao.components.bill_of_materials import BillOfMaterials
from atc_mdao.components.capability import Capability
from atc_mdao.components.capability_penalty import CapabilityPenalty
from atc_mdao.components.shared_parts import SharedParts
from atc_mdao.components.specification import Specification
from atc_mdao.components.workload import Workload


def deduct_penalty(group: om.Group, ref: float) -> None:
    """Have a Group maximise minus its ``penalty``, so that the system objective stays a profit."""
    deduction = om.ExecComp("deduction = -penalty", units="USD", do_coloring=False)
    group.add_subsystem("deduct", deduction, promotes=["*"])
    group.add_objective("deduction", scaler=-1 / ref)


class Design(om.Group):
    """Designs one product and shares its work among the machines (Eq. 6 to 9).

    The design plugin is the subsystem ``product``. A machine that may not do an operation has
    an upper bound of zero on its ``units``. The plugin and the work are each optional.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("plugin", None, recordable=False, desc="A function that builds the design plugin")
        declare("specification", types=dict, desc="The options of Specification")
        declare("workload", types=dict, desc="The options of Workload")
        declare("permitted", types=np.ndarray, desc="Which machines may do each operation")
        declare("inverse_limits", types=np.ndarray, desc="One over the limit on each need")
        declare("typical_volume", desc="The size of the product's volume")
        declare("penalty", None, desc="The options of CapabilityPenalty, to add it as objective")
        declare("penalty_ref", 1.0, desc="The size of that objective")
        declare("bill", None, desc="The parts needed and the level cost, if levels decide them")
        declare("sharing", None, desc="The options of SharedParts, and the state of its ties")
        declare("shared_sources", {}, desc="For each of its inputs: (the plugin's name, is input)")

    def setup(self) -> None:
        options = self.options
        specification = options["specification"]
        if options["plugin"] is not None:
            self.add_subsystem("product", options["plugin"]())
        self.add_subsystem("specification", Specification(**specification), promotes_outputs=["*"])
        for name in specification["sources"]:
            self.connect(f"product.{name}", f"specification.from_{name}")
        if options["bill"] is not None:
            parts, level_cost = options["bill"]
            self.add_subsystem("bill", BillOfMaterials(parts=parts.size), promotes=["*"])
            self.set_input_defaults("parts_needed", parts.astype(float))
            self.set_input_defaults("level_cost", level_cost)
        if options["sharing"] is not None:
            self._add_sharing(*options["sharing"])
        if options["permitted"].size:
            self._add_work(options["permitted"], options["inverse_limits"])

    def _add_sharing(self, options: dict, tied: np.ndarray) -> None:
        ends = SharedParts(**options)
        self.add_subsystem("sharing", ends, promotes_inputs=["tied"], promotes_outputs=["shared"])
        self.set_input_defaults("tied", tied.astype(float))
        for local, (name, is_input) in self.options["shared_sources"].items():
            if is_input:
                # A design variable that is an input can be read only by sharing its name.
                self.promotes("sharing", inputs=[(local, f"product.{name}")])
                self.set_input_defaults(f"product.{name}", *options["variables"][local][:2])
            else:
                self.connect(f"product.{name}", f"sharing.{local}")

    def _add_work(self, permitted: np.ndarray, limits: np.ndarray) -> None:
        options, workload = self.options, Workload(**self.options["workload"])
        self.add_subsystem("workload", workload, promotes=["*"])
        self.add_subsystem("capability", Capability(needs=limits.size), promotes=["*"])
        self.set_input_defaults("inverse_limits", limits)

        scenarios, volume = workload.options["horizon"].scenarios, options["typical_volume"]
        parts = np.tile(volume * options["workload"]["per_product"], scenarios)
        most = np.tile(np.where(permitted, np.inf, 0.0).ravel(), scenarios)
        self.add_design_var("volume", lower=0.0, ref=volume)
        self.add_design_var("units", lower=0.0, upper=most, ref=parts.repeat(permitted.shape[1]))
        # A spare part costs time and earns nothing, so Eq. 6 holds with equality.
        self.add_constraint("shortfall", equals=0.0, ref=parts)
        self.add_constraint("excess", upper=0.0)
        if options["penalty"] is not None:
            self.add_subsystem("misfit", CapabilityPenalty(**options["penalty"]), promotes=["*"])
            deduct_penalty(self, options["penalty_ref"])
