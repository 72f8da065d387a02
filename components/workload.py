"""The parts that one product needs, and the machine time that they take."""

import numpy as np
import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.equations.production import machine_time, part_seconds


class Workload(om.ExplicitComponent):
    """ξ_l V_j − Σ_m V_jlmn (Eq. 6), and T_jm = Σ V_jlmn r_lmn (Eq. 7) plus set-up time.

    Arrays are shaped (operations, machines), after any axis of scenarios. A part takes
    r = strokes · ``stroke_seconds`` + load time + ``given_seconds``.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("per_product", types=np.ndarray, desc="ξ, for each operation's part")
        declare("stroke_seconds", types=np.ndarray, desc="The time of one stroke")
        declare("given_seconds", types=np.ndarray, desc="The time of work that is not stamping")
        declare("horizon", Horizon(), recordable=False, desc="The periods and their scenarios")
        declare("needed", None, desc="Which operations are needed at first, to make that an input")
        declare("designed", True, types=bool, desc="Whether the design changes a part's time")

    def setup(self) -> None:
        options, shaped = self.options, self.options["horizon"].by_scenario
        operations, machines = options["stroke_seconds"].shape
        units, times = np.zeros(shaped(operations, machines)), np.zeros(shaped(machines))
        self.add_input("volume", np.zeros(options["horizon"].scenarios), desc="V_j")
        self.add_input("units", units, desc="V_jlmn, by operation and machine")
        self.add_input("strokes", np.zeros(operations), desc="Strokes for one part")
        self.add_input("load_seconds", np.zeros(operations), units="s", desc="For one part")
        self.add_input("setup_time", times, units="s", desc="On each machine type")
        self.add_output("shortfall", units[..., 0], desc="Parts needed less parts made")
        self.add_output("machine_time", times, units="s", desc="T_jm")

        cells, jobs = np.arange(units.size), np.arange(units.size // machines)
        diagonal = np.arange(times.size)
        time = cells // (operations * machines) * machines + cells % machines
        self.declare_partials("shortfall", "volume", rows=jobs, cols=jobs // operations)
        self.declare_partials("shortfall", "units", rows=cells // machines, cols=cells, val=-1.0)
        self.declare_partials("machine_time", "units", rows=time, cols=cells)
        self.declare_partials("machine_time", "setup_time", rows=diagonal, cols=diagonal, val=1.0)
        if options["designed"]:
            operation, figures = cells // machines % operations, ["strokes", "load_seconds"]
            self.declare_partials("machine_time", figures, rows=time, cols=operation)
        if options["needed"] is not None:
            self.add_input("needed", options["needed"] * 1.0, desc="One for work that is needed")
            self.declare_partials("shortfall", "needed", rows=jobs, cols=jobs % operations)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        units = inputs["units"]
        wanted = np.outer(inputs["volume"], self._per_product(inputs))
        outputs["shortfall"] = wanted.reshape(units.shape[:-1]) - units.sum(axis=-1)
        outputs["machine_time"] = machine_time(units, self._seconds(inputs), inputs["setup_time"])

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        options, units, volume = self.options, inputs["units"], inputs["volume"]
        partials["shortfall", "volume"] = np.tile(self._per_product(inputs), volume.size)
        partials["machine_time", "units"] = np.tile(self._seconds(inputs).ravel(), volume.size)
        if options["designed"]:
            partials["machine_time", "strokes"] = (units * options["stroke_seconds"]).ravel()
            partials["machine_time", "load_seconds"] = units.ravel()
        if options["needed"] is not None:
            partials["shortfall", "needed"] = np.outer(volume, options["per_product"]).ravel()

    def _per_product(self, inputs: Vector) -> np.ndarray:
        needed = 1.0 if self.options["needed"] is None else inputs["needed"]
        return self.options["per_product"] * needed

    def _seconds(self, inputs: Vector) -> np.ndarray:
        stroke, given = self.options["stroke_seconds"], self.options["given_seconds"]
        return part_seconds(inputs["strokes"], inputs["load_seconds"], stroke, given)
