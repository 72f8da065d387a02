"""The component that adds up the subproblems' objectives."""

from collections.abc import Sequence

import openmdao.api as om
from openmdao.vectors.vector import Vector

from atc_mdao.coordination.model.link_gap import End


class SystemObjective(om.ExplicitComponent):
    """The sum of the subproblems' objectives, each converted and signed by its ``End``."""

    def __init__(self) -> None:
        super().__init__()
        self.add_up((), None)

    def add_up(self, terms: Sequence[End], units: str | None) -> None:
        """Choose the terms, and the units of their sum, for the next set-up."""
        self.terms = {f"term_{number}": term for number, term in enumerate(terms)}
        self.total_units = units

    def setup(self) -> None:
        self.add_output("objective", 0.0, units=self.total_units, desc="The system objective")
        for name, term in self.terms.items():
            self.add_input(name, term.value, units=term.units, desc=term.variable)
            self.declare_partials("objective", name, rows=[0], cols=term.indices, val=term.factor)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        outputs["objective"] = sum(term.pick(inputs[name]) for name, term in self.terms.items())
