"""A compact way to write a textbook subproblem: one formula an output."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver, Hierarchy


class Discipline(om.ExplicitComponent):
    """Runs ``formulas(**inputs)``, which returns a dict of outputs, and counts its calls.

    A benchmark may set ``spoil``, to add noise to every value.
    """

    calls = 0
    spoil: ClassVar[Callable[[np.ndarray], np.ndarray] | None] = None

    def initialize(self) -> None:
        self.options.declare("formulas", recordable=False)
        self.options.declare("start", types=dict, desc="Each input's starting value")
        self.options.declare("partials", values=("cs", "fd"))

    def setup(self) -> None:
        for name, value in self.options["start"].items():
            self.add_input(name, value)
        for name in self.options["formulas"](**self.options["start"]):
            self.add_output(name)
        self.declare_partials("*", "*", method=self.options["partials"])

    def compute(self, inputs: Any, outputs: Any) -> None:
        Discipline.calls += 1
        for name, value in self.options["formulas"](**dict(inputs.items())).items():
            outputs[name] = value
        if Discipline.spoil:
            outputs.set_val(Discipline.spoil(outputs.asarray()))


def element(
    formulas: Callable[..., dict[str, Any]],
    variables: Mapping[str, tuple[float, float, float]],
    partials: str,
) -> om.Group:
    """Build a subproblem from its formulas and each variable's (lower, start, upper).

    An output called ``f`` is the objective. Each ``g…`` is at most zero, and each ``h_…`` zero.
    """
    start = {name: float(value) for name, (_, value, _) in variables.items()}
    group = om.Group()
    discipline = Discipline(formulas=formulas, start=start, partials=partials)
    group.add_subsystem("discipline", discipline, promotes=["*"])
    for name, (lower, _, upper) in variables.items():
        group.add_design_var(name, lower=lower, upper=upper)
    for name in formulas(**start):
        if name == "f":
            group.add_objective(name)
        elif name.startswith("g"):
            group.add_constraint(name, upper=0.0)
        elif name.startswith("h_"):
            group.add_constraint(name, equals=0.0)
    return group


def solve_and_print(model: Hierarchy, optimum: float, **options: Any) -> None:
    """Coordinate a model, and set its result beside the known optimum."""
    problem = om.Problem(model, driver=ATCDriver(**options), reports=False)
    problem.setup()
    problem.run_driver()
    print(f"objective {problem.get_val('system.objective').item():.7g}, known {optimum:.7g}")
