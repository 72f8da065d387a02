"""Sets up a copy of a subproblem's Group, or of a whole model, in a Problem of its own."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.errors import InputError


@dataclass(frozen=True)
class GroupReplica:
    """How to set up one subproblem of a Hierarchy, under the ``name`` that it has there.

    ``group`` is a copy that is in no Problem, or a function that builds one. ``settings`` are the
    ``lasting_settings`` of the user's Group.
    """

    name: str
    group: om.Group | Callable[[], om.Group]
    link_ends: tuple[str, ...] = ()
    declarations: compat.Declarations = field(default_factory=lambda: ({}, {}))
    problem_settings: compat.ProblemSettings = field(default_factory=compat.ProblemSettings)
    input_defaults: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    settings: compat.LastingSettings | None = None
    inner_declarations: Mapping[str, compat.Declarations] = field(default_factory=dict)

    def set_up(self) -> om.Problem:
        problem = compat.private_problem(_Shell(self))
        self.problem_settings.set_up(problem)
        with warnings.catch_warnings():
            # The user's own Problem says these too.
            warnings.filterwarnings("ignore", "Inefficient choice of derivative mode")
            warnings.filterwarnings("ignore", "The following groups have a nonlinear solver")
            problem.final_setup()
        compat.drop_constraints(problem.model, problem.model.stand_ins)
        return problem


class _Shell(om.Group):
    def __init__(self, replica: GroupReplica) -> None:
        super().__init__()
        self.replica = replica
        self.stand_ins: list[str] = []

    def setup(self) -> None:
        replica, source = self.replica, self.replica.group
        group = source() if callable(source) else compat.whole_copy(source, self)
        if replica.settings is not None:
            compat.take_settings(group, replica.settings)
        compat.drop_promotions(group)
        self.add_subsystem(replica.name, group)
        compat.declare(self, replica.declarations)
        for name, defaults in replica.input_defaults.items():
            self.set_input_defaults(name, **defaults)

    def configure(self) -> None:
        compat.drop_recorders(self)
        name, ends = self.replica.name, set(self.replica.link_ends)
        # A Group knows nothing of its variables yet in its own configure, but its parts do.
        group = next(self.system_iter(recurse=False))
        # The Hierarchy's own configure may have declared more.
        for system in group.system_iter(include_self=True):
            path = system.pathname.removeprefix(name)
            compat.declare(system, self.replica.inner_declarations.get(path, ({}, {})))
        listed = group.get_io_metadata("output", ["size"], return_rel_names=False)
        outputs = {path: meta for path, meta in listed.items() if not meta["discrete"]}
        # OpenMDAO approximates no derivative of an output that feeds no response.
        declared = compat.declared_outputs(group)
        declared |= {meta["name"] for meta in self.replica.declarations[1].values()}
        for path, meta in outputs.items():
            names = {path, f"{name}.{meta['prom_name']}"}
            if names & ends and not names & declared:
                self.stand_ins.append(f"{name}.{meta['prom_name']}")
                self.add_constraint(self.stand_ins[-1], upper=np.inf)


class ModelReplica:
    """How to set up the user's whole model again. A worker unpickles it and uses it once."""

    def __init__(self, model: om.Group) -> None:
        self._model = model
        self._problem_settings = compat.ProblemSettings.of(model)
        self._sizes = _output_sizes(model)
        self._options = {
            system.pathname: compat.plain_options(system)
            for system in model.system_iter(include_self=True)
        }
        # An input that is sized by the value set for it needs that value before final_setup.
        names, outputs = compat.user_names(model), model.get_nonlinear_vectors()[1]
        self._inputs = {
            names[source]: np.array(outputs[source])
            for source in filter(compat.is_automatic, self._sizes)
        }

    def set_up(self) -> om.Problem:
        problem = compat.private_problem(self._model)
        # The user's own Problem has given every warning.
        with warnings.catch_warnings(action="ignore"):
            self._problem_settings.set_up(problem)
            compat.drop_recorders(self._model)
            for name, value in self._inputs.items():
                problem.set_val(name, value)
            problem.final_setup()
        if self._sizes != _output_sizes(self._model):
            raise InputError("The model has other variables after a second setup. Use workers=1.")
        for system in self._model.system_iter(include_self=True):
            compat.set_options(system, self._options.get(system.pathname, {}))
        return problem


def _output_sizes(model: om.Group) -> dict[str, int]:
    return {name: meta["size"] for name, meta in compat.output_metadata(model).items()}
