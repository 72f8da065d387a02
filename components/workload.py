"""The parts that one product needs, and the machine time that they take."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.components.production import machine_time, part_seconds


class Workload(om.ExplicitComponent):
    """ξ_l V_j − Σ_m V_jlmn (Eq. 6), and T_jm = Σ V_jlmn r_lmn (Eq. 7) plus set-up time.

    Arrays are shaped (operations, machines). A part takes
    r = strokes · ``stroke_seconds`` + load time + ``given_seconds``.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("per_product", types=np.ndarray, desc="ξ, for each operation's part")
        declare("stroke_seconds", types=np.ndarray, desc="The time of one stroke")
        declare("given_seconds", types=np.ndarray, desc="The time of work that is not stamping")

    def setup(self) -> None:
        operations, machines = shape = self.options["stroke_seconds"].shape
        self.add_input("volume", 0.0, desc="V_j")
        self.add_input("units", np.zeros(shape), desc="V_jlmn, by operation and machine")
        self.add_input("strokes", np.zeros(operations), desc="Strokes for one part")
        self.add_input("load_seconds", np.zeros(operations), units="s", desc="For one part")
        self.add_input("setup_time", np.zeros(machines), units="s", desc="On each machine type")
        self.add_output("shortfall", np.zeros(operations), desc="Parts needed less parts made")
        self.add_output("machine_time", np.zeros(machines), units="s", desc="T_jm")

        cells, each = np.arange(operations * machines), np.arange(machines)
        operation, machine = np.divmod(cells, machines)
        self.declare_partials("shortfall", "volume", val=self.options["per_product"][:, None])
        self.declare_partials("shortfall", "units", rows=operation, cols=cells, val=-1.0)
        self.declare_partials("machine_time", "units", rows=machine, cols=cells)
        self.declare_partials("machine_time", ["strokes", "load_seconds"])
        self.declare_partials("machine_time", "setup_time", rows=each, cols=each, val=1.0)

    def compute(self, inputs: Any, outputs: Any) -> None:
        units = inputs["units"]
        outputs["shortfall"] = self.options["per_product"] * inputs["volume"] - units.sum(axis=1)
        outputs["machine_time"] = machine_time(units, self._seconds(inputs), inputs["setup_time"])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["machine_time", "units"] = self._seconds(inputs).ravel()
        partials["machine_time", "strokes"] = (inputs["units"] * self.options["stroke_seconds"]).T
        partials["machine_time", "load_seconds"] = inputs["units"].T

    def _seconds(self, inputs: Any) -> np.ndarray:
        stroke, given = self.options["stroke_seconds"], self.options["given_seconds"]
        return part_seconds(inputs["strokes"], inputs["load_seconds"], stroke, given)
