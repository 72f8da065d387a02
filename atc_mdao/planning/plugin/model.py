"""A design plugin alone in a plain OpenMDAO Problem."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.planning.case import Source


class PluginModel:
    """Set up a plugin's Group, to evaluate designs with it.

    ``variables`` and ``constraints`` are as it declares them: flat, unscaled, in its own units.
    """

    def __init__(self, group: Any) -> None:
        self.problem = compat.private_problem(group)
        self.problem.setup()
        self.problem.set_solver_print(-1)
        self.problem.final_setup()
        self.variables = compat.declared_design_vars(group)
        self.constraints = compat.declared_constraints(group)

    def run(self, design: Mapping[str, np.ndarray]) -> None:
        """Evaluate a design. A variable that it leaves out keeps its value."""
        for variable in self.variables:
            if variable.name in design:
                whole = np.array(self.problem.get_val(variable.source), dtype=float)
                whole.flat[variable.indices] = design[variable.name]
                self.problem.set_val(variable.source, whole)
        with np.errstate(all="ignore"):
            self.problem.run_model()

    def output(self, name: str) -> np.ndarray:
        """Return a flat copy of an output, in its own units."""
        return np.array(self.problem.get_val(name), dtype=float).ravel()

    def value(self, declared: compat.Declared) -> np.ndarray:
        """Return the entries that make up a design variable or a constraint."""
        return self.output(declared.source)[declared.indices]

    def source(self, declared: compat.Declared) -> Source:
        """Return where a design variable is."""
        model, path = self.problem.model, declared.source
        if is_input := compat.is_automatic(path):
            path = next(name for name, own in compat.connections(model).items() if own == path)
        listed = model.get_io_metadata("input" if is_input else "output", [])
        value = np.array(self.problem.get_val(declared.source), float)
        return Source(listed[path]["prom_name"], is_input, value, declared.indices)

    def wrong_derivatives(self, outputs: Iterable[str]) -> list[str]:
        """Name the derivatives, of ``outputs`` and the constraints, that differences contradict.

        OpenMDAO takes an undeclared partial to be zero, which would stall a design without a
        word. Its own ``check_totals`` misses that, since it skips what it thinks irrelevant.
        One difference is taken for each design variable, from the design last run.
        """
        constrained = {constraint.source for constraint in self.constraints}
        plain = [name for name in outputs if self.problem.model.get_source(name) not in constrained]
        names = [*plain, *(constraint.name for constraint in self.constraints)]
        if not names:
            return []

        def responses() -> list[np.ndarray]:
            return [*map(self.output, plain), *map(self.value, self.constraints)]

        design = {x.name: self.value(x) for x in self.variables}
        before = responses()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            totals = self.problem.compute_totals(names, list(design))
        generator = np.random.default_rng(0)
        wrong = []
        for x in self.variables:
            start, span = design[x.name], x.upper - x.lower
            inward = np.where(x.upper - start > start - x.lower, 1e-5, -1e-5)
            length = np.minimum(span, np.abs(start) + 0.01 * span)
            step = inward * length * generator.uniform(0.5, 1, span.size)
            self.run({**design, x.name: start + step})
            for name, old, new in zip(names, before, responses(), strict=True):
                predicted = totals[name, x.name] @ step
                noise = 1e-8 * (1 + np.abs(old))
                if (np.abs(new - old - predicted) > 0.02 * np.abs(predicted) + noise).any():
                    wrong.append(f"{name} by {x.name}")
        return wrong
