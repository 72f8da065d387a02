"""A private copy of one subproblem's Group, run and differentiated on its own."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import openmdao.api as om
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.equations import Equations
from atc_mdao.coordination.model.linear_system import Numbering, blocks_of
from atc_mdao.coordination.model.totals import Totals

# Design variables and responses, as a system holds them.
Declarations = tuple[dict[str, Any], dict[str, Any]]


@dataclass(frozen=True)
class Blueprint:
    """All that another process needs to build an Analysis: a Group, and its role.

    ``group`` is a copy that is in no Problem, or a function that builds one. ``settings`` are the
    displayed Group's ``lasting_settings``.
    """

    name: str
    group: om.Group | Callable[[], om.Group]
    link_ends: tuple[str, ...]
    declarations: Declarations
    force_alloc_complex: bool
    model_options: Mapping[str, Any]
    input_defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] | None = None
    inner_declarations: Mapping[str, Declarations] = field(default_factory=dict)
    mode: str = "auto"

    def build(self) -> "Analysis":
        return Analysis(self)


class Runnable(Protocol):
    """What a subproblem's solver needs of its model: an Analysis, or a Part of a larger model."""

    blueprint: Any
    positions: dict[str, np.ndarray]

    @property
    def outputs(self) -> np.ndarray: ...

    def promoted_name(self, source: str) -> str: ...

    def apply(self, options: Mapping[str, Any], discrete: Mapping[str, Any]) -> None: ...

    def run(self) -> None: ...

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray | sparse.coo_array: ...


class _Shell(om.Group):
    """Holds a subproblem under the name that it has in the Hierarchy."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.stand_ins: list[str] = []

    def setup(self) -> None:
        blueprint, source = self.blueprint, self.blueprint.group
        group = source() if callable(source) else compat.whole_copy(source, self)
        if blueprint.settings is not None:
            compat.take_settings(group, blueprint.settings)
        compat.drop_promotions(group)
        self.add_subsystem(blueprint.name, group)
        compat.declare(self, blueprint.declarations)
        for name, defaults in blueprint.input_defaults.items():
            self.set_input_defaults(name, **defaults)

    def configure(self) -> None:
        compat.drop_recorders(self)
        name, ends = self.blueprint.name, set(self.blueprint.link_ends)
        # A Group knows nothing of its variables yet in its own configure, but its parts do.
        group = next(self.system_iter(recurse=False))
        # The Hierarchy's own configure may have declared more.
        for system in group.system_iter(include_self=True):
            path = system.pathname.removeprefix(name)
            compat.declare(system, self.blueprint.inner_declarations.get(path, ({}, {})))
        listed = group.get_io_metadata("output", ["size"], return_rel_names=False)
        outputs = {path: meta for path, meta in listed.items() if not meta["discrete"]}
        # OpenMDAO approximates no derivative of an output that feeds no response.
        declared = compat.declared_outputs(group)
        declared |= {meta["name"] for meta in self.blueprint.declarations[1].values()}
        for path, meta in outputs.items():
            names = {path, f"{name}.{meta['prom_name']}"}
            if names & ends and not names & declared:
                self.stand_ins.append(f"{name}.{meta['prom_name']}")
                self.add_constraint(self.stand_ins[-1], upper=np.inf)


def output_positions(model: om.Group) -> dict[str, np.ndarray]:
    """Return where each output's entries are in the model's flat output vector."""
    outputs = model.get_nonlinear_vectors()[1]
    flat = outputs.asarray()
    values = flat.copy()
    flat[:] = np.arange(flat.size)
    positions = {
        name: np.ravel(outputs[name]).astype(int) for name in compat.output_metadata(model)
    }
    flat[:] = values
    return positions


class Analysis:
    """One subproblem in a Problem of its own, with its outputs as one flat vector."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint: Any = blueprint
        self.problem = compat.private_problem(_Shell(blueprint))
        self.problem.model_options.update(blueprint.model_options)
        self.problem.setup(mode=blueprint.mode, force_alloc_complex=blueprint.force_alloc_complex)
        self.problem.set_solver_print(-1)
        with warnings.catch_warnings():
            # The user's own Problem says these too.
            warnings.filterwarnings("ignore", "Inefficient choice of derivative mode")
            warnings.filterwarnings("ignore", "The following groups have a nonlinear solver")
            self.problem.final_setup()
        self.model = self.problem.model
        compat.drop_constraints(self.model, self.model.stand_ins)
        self.positions = output_positions(self.model)
        self._equations = Equations(self.model, self.model)
        self._totals: tuple[tuple[bytes, bytes], Totals] | None = None

    @property
    def outputs(self) -> np.ndarray:
        """A writable view of every output, the sources of the inputs included."""
        return self.model.get_nonlinear_vectors()[1].asarray()

    @cached_property
    def variables(self) -> dict[str, Mapping[str, Any]]:
        """The metadata of each promoted name: its output's if it has one, else an input's."""
        found: dict[str, Mapping[str, Any]] = {}
        for kind in ("input", "output"):
            listed = self.model.get_io_metadata(kind, ["units"], return_rel_names=False)
            for path, meta in listed.items():
                if not compat.is_automatic(path):
                    source = compat.connections(self.model).get(path, path)
                    found[meta["prom_name"]] = meta | {"source": source, "path": path}
        return found

    def full_name(self, name: str) -> str:
        """Return a variable's promoted name, given that or its absolute one."""
        if name in self.variables:
            return name
        listed = self.model.get_io_metadata(("input", "output"), [], return_rel_names=False)
        return str(listed[name]["prom_name"]) if name in listed else name

    def promoted_name(self, source: str) -> str:
        """Return the name by which the Hierarchy knows the output ``source``."""
        named = [name for name, meta in self.variables.items() if meta["source"] == source]
        return next((name for name in named if self.variables[name]["path"] == source), named[0])

    def apply(self, options: Mapping[str, Mapping[str, Any]], discrete: Mapping[str, Any]) -> None:
        """Take on the options, by system path, and discrete values of the displayed model."""
        for system in self.model.system_iter():
            compat.set_options(system, options.get(system.pathname, {}))
        for name, value in discrete.items():
            self.problem.set_val(name, value)

    def run(self) -> None:
        """Run the Group at the values in ``outputs``. Unsolved equations raise AnalysisError."""
        self._equations.solve()

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray | sparse.coo_array:
        """Return the total derivatives, at the last run, between positions in ``outputs``."""
        if self._totals is None or self._totals[0] != (of.tobytes(), wrt.tobytes()):
            numbering = Numbering(self.outputs.size, self.positions, compat.readings(self.model))
            totals = Totals(list(blocks_of(self.model)), numbering, of, wrt)
            self._totals = (of.tobytes(), wrt.tobytes()), totals
        return self._totals[1].compute()
