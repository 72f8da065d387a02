"""Links, and the components with which a Hierarchy compares their ends and adds its objective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmdao.api as om
from openmdao.vectors.vector import Vector

# What a link carries from one coordination to the next.
LINK_STATE = ("multiplier", "weight")


@dataclass(frozen=True)
class End:
    """One end of a link, or one term of the objective: some entries of a variable.

    ``factor * value + offset`` puts them in the units of the link or of the objective. ``path`` is
    the variable's absolute name, and ``source`` the output that holds it in the subproblem's host.
    """

    subproblem: str
    variable: str
    path: str
    source: str
    value: np.ndarray
    units: str | None
    indices: np.ndarray
    factor: float = 1.0
    offset: float = 0.0

    def pick(self, value: np.ndarray) -> np.ndarray:
        """Return this end's entries of the variable's ``value``, converted."""
        return self.factor * value.ravel()[self.indices] + self.offset


@dataclass(frozen=True)
class Link:
    """A target t and a response r that must agree. ``ref`` is the user's size for them."""

    name: str
    target: End
    response: End
    units: str | None
    ref: np.ndarray | None

    @property
    def size(self) -> int:
        """The number of linked entries."""
        return self.target.indices.size

    @property
    def path(self) -> str:
        """Where the link's component is in the Hierarchy."""
        return f"links.{self.name}"

    def describe(self, entry: int | None = None) -> str:
        """Name both ends, or one entry of each."""
        ends = [
            end.variable
            if entry is None or end.value.size == 1
            else f"{end.variable}[{end.indices[entry]}]"
            for end in (self.target, self.response)
        ]
        return " -> ".join(ends)


class LinkGap(om.ExplicitComponent):
    """The gap t − r of one link, and the place where the driver keeps its multiplier and weight."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.link = link

    def setup(self) -> None:
        link, rows = self.link, np.arange(self.link.size)
        zeros = np.zeros(link.size)
        self.add_output("gap", zeros, units=link.units, desc="Target minus response")
        for role, end, sign in (("target", link.target, 1), ("response", link.response, -1)):
            self.add_input(f"{role}_end", end.value, units=end.units, desc=end.variable)
            self.add_output(role, zeros, units=link.units, desc=end.variable)
            for output, derivative in ((role, end.factor), ("gap", sign * end.factor)):
                self.declare_partials(
                    output, f"{role}_end", rows=rows, cols=end.indices, val=derivative
                )
        # compute leaves these two alone, so they keep what the driver or the user sets.
        self.add_output("multiplier", zeros, desc="v in the penalty v·gap + w·gap²/2")
        self.add_output("weight", zeros, desc="w in the penalty; zero lets the driver choose")

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        outputs["target"] = self.link.target.pick(inputs["target_end"])
        outputs["response"] = self.link.response.pick(inputs["response_end"])
        outputs["gap"] = outputs["target"] - outputs["response"]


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
