"""Collects what a design plugin computes, and what the case's tables say, into vectors."""

import numpy as np
import openmdao.api as om
from openmdao.vectors.vector import Vector


class Specification(om.ExplicitComponent):
    """Each output is ``matrix @ (the inputs, end to end) + constant``."""

    def initialize(self) -> None:
        self.options.declare("sources", types=dict, desc="Each input's (size, units)")
        self.options.declare("vectors", types=dict, desc="Each output's (matrix, constant, units)")

    def setup(self) -> None:
        for name, (_, constant, units) in self.options["vectors"].items():
            self.add_output(name, constant, units=units)
        start = 0
        for source, (size, units) in self.options["sources"].items():
            self.add_input(f"from_{source}", np.zeros(size), units=units, desc=source)
            for name, (matrix, _, _) in self.options["vectors"].items():
                block = matrix[:, start : start + size]
                rows, cols = np.nonzero(block)
                if rows.size:
                    self.declare_partials(
                        name, f"from_{source}", rows=rows, cols=cols, val=block[rows, cols]
                    )
            start += size

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        values = np.hstack([[], *(inputs[f"from_{source}"] for source in self.options["sources"])])
        for name, (matrix, constant, _) in self.options["vectors"].items():
            outputs[name] = matrix @ values + constant
