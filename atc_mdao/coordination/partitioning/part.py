"""Runs and differentiates one part of a model, in place."""

import threading
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
import openmdao.api as om
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.analysis import output_positions
from atc_mdao.coordination.model.equations import Equations
from atc_mdao.coordination.model.linear_system import LinearSystem, Numbering, blocks_of
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.totals import Totals
from atc_mdao.errors import InputError

# In a worker, the one copy of the model that its parts share. Workers may be threads.
_worker = threading.local()


def ancestors(path: str) -> Iterator[str]:
    """Yield the paths of the Groups around a system, from the innermost to the model's own."""
    while path:
        path = path.rpartition(".")[0]
        yield path


class Whole:
    """The model that parts share. Sent to a worker, it is set up again there."""

    def __init__(self, model: om.Group) -> None:
        self.model = model
        self.systems = {each.pathname: each for each in model.system_iter(include_self=True)}
        self.positions, self.readings = output_positions(model), compat.readings(model)
        self.names = compat.user_names(model)
        self.outputs = model.get_nonlinear_vectors()[1].asarray()
        self.residuals = model.get_nonlinear_vectors()[2].asarray()
        self._runners: dict[str, Part] = {}
        self._runs = model.iter_count

    @property
    def runners(self) -> dict[str, "Part"]:
        """For each component, the part that ran it last, unless the whole model has run since."""
        if self._runs != self.model.iter_count:
            self._runners, self._runs = {}, self.model.iter_count
        return self._runners

    def copy_anew(self) -> None:
        """Have workers take the model as it is now, and not as an earlier run sent it."""
        vars(self).pop("_packed", None)

    @cached_property
    def _packed(self) -> tuple[str, bytes]:
        model = self.model
        # An input that is sized by the value set for it needs that value before final_setup.
        loose = {
            self.names[source]: self.outputs[self.positions[source]].reshape(meta["shape"])
            for source, meta in compat.output_metadata(model).items()
            if compat.is_automatic(source)
        }
        options = {path: compat.plain_options(system) for path, system in self.systems.items()}
        sizes = {name: own.size for name, own in self.positions.items()}
        discrete = dict(compat.discrete_outputs(model).items())
        contents = compat.copy_for_setup(model), compat.problem_settings(model)
        with compat.whole_options():
            packed = cloudpickle.dumps((*contents, loose, options, discrete, sizes))
        return uuid4().hex, zlib.compress(packed, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, self._packed


def _in_worker(key: str, packed: bytes) -> Whole:
    if getattr(_worker, "key", None) != key:
        model, settings, loose, options, discrete, sizes = cloudpickle.loads(
            zlib.decompress(packed)
        )
        problem = compat.private_problem(model)
        problem.model_options.update(settings.pop("model_options"))
        with warnings.catch_warnings():
            # The user's own Problem has given every warning.
            warnings.simplefilter("ignore")
            problem.setup(**settings)
            compat.drop_recorders(model)
            for name, value in loose.items():
                problem.set_val(name, value)
            problem.set_solver_print(-1)
            problem.final_setup()
        whole = Whole(model)
        if sizes != {name: own.size for name, own in whole.positions.items()}:
            raise InputError("The model has other variables after a second setup. Use workers=1.")
        for path, system in whole.systems.items():
            compat.set_options(system, options.get(path, {}))
        for name, value in discrete.items():
            compat.discrete_outputs(model)[name] = value
        _worker.key, _worker.whole, _worker.problem = key, whole, problem
    return _worker.whole


@dataclass(frozen=True)
class PartBlueprint:
    """A part, by the paths of its systems.

    Attributes
    ----------
    systems
        The components, and the Groups that run whole under their own solvers.
    solved
        The Groups that are split, but whose solver still has a loop to close in this part.
    opened
        Implicit components of a loop that is cut. Their states are held, and their residuals are
        among the part's outputs.
    also_holds
        Outputs that it holds besides those that its systems read.
    """

    name: str
    whole: Whole
    systems: tuple[str, ...]
    solved: frozenset[str] = frozenset()
    opened: tuple[str, ...] = ()
    also_holds: tuple[str, ...] = ()

    def build(self) -> "Part":
        return Part(self)


class Part:
    """Does for some systems of a model what an Analysis does for a whole Group.

    ``outputs`` are the part's own values of what it computes and what it reads. They stand in the
    model only during a run, so an output of another part is to this one an independent variable.
    """

    def __init__(self, blueprint: PartBlueprint) -> None:
        self.blueprint: Any = blueprint
        whole = blueprint.whole
        self._whole, self._opened = whole, [whole.systems[path] for path in blueprint.opened]
        self._systems = [whole.systems[path] for path in blueprint.systems]
        self._components = [each for own in self._systems for each in compat.components_of(own)]
        present = self._components + self._opened
        self.computed = [name for own in present for name in compat.variables_of(own, "output")]
        read = (
            whole.readings[n].source for own in present for n in compat.variables_of(own, "input")
        )
        sources = dict.fromkeys([*self.computed, *read, *blueprint.also_holds])
        states = [name for own in self._opened for name in compat.variables_of(own, "output")]
        self.in_model, self._states = (
            joined([whole.positions[name] for name in names]) for names in (sources, states)
        )
        self.outputs = np.zeros(self.in_model.size + self._states.size)
        sizes = [whole.positions[name].size for name in (*sources, *states)]
        numbered = np.split(np.arange(self.outputs.size), np.cumsum(sizes))
        self.positions = dict(zip(sources, numbered, strict=False))
        self.residuals = dict(zip(states, numbered[len(sources) :], strict=False))

        around = {path for own in present for path in ancestors(own.pathname)}
        self._groups = [whole.systems[path] for path in sorted(around)]
        self._equations = Equations(self._view(), whole.model)
        self._totals: tuple[tuple[bytes, bytes], Totals] | None = None

    def promoted_name(self, source: str) -> str:
        """Return the name by which the user knows the output ``source``."""
        return self._whole.names[source]

    def apply(self, options: Mapping[str, Any], discrete: Mapping[str, Any]) -> None:
        """Take on nothing: options and discrete values are the model's own."""

    def load(self) -> np.ndarray:
        """Take the values that the model holds, and return ``outputs``."""
        self.outputs[: self.in_model.size] = self._whole.outputs[self.in_model]
        return self.outputs

    def store(self) -> None:
        """Put the part's values into the model."""
        self._whole.outputs[self.in_model] = self.outputs[: self.in_model.size]

    def run(self) -> None:
        """Run the part at the values in ``outputs``. Unsolved equations raise AnalysisError."""
        whole = self._whole
        with self._in_place():
            # A solver that is kept takes its norm over the whole of its Group.
            whole.residuals[:] = 0.0
            whole.runners.update({each.pathname: self for each in self._components})
            self._equations.solve()
            self.load()
            if self._opened:
                compat.transfer(whole.model, self._groups)
                for component in self._opened:
                    component.run_apply_nonlinear()
                self.outputs[self.in_model.size :] = whole.residuals[self._states]
                if not np.isfinite(self.outputs[self.in_model.size :]).all():
                    raise om.AnalysisError(f"a residual of {self.blueprint.opened} is not finite")

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray | sparse.coo_array:
        """Return the total derivatives, at the last run, between positions in ``outputs``."""
        whole = self._whole
        if self._totals is None or self._totals[0] != (of.tobytes(), wrt.tobytes()):
            self._check_partials_exist()
            numbering = Numbering(self.outputs.size, self.positions, whole.readings, self.residuals)
            blocks = [block for own in self._systems for block in blocks_of(own)] + self._opened
            self._totals = (of.tobytes(), wrt.tobytes()), Totals(blocks, numbering, of, wrt)
        with self._in_place():
            compat.transfer(whole.model, self._groups)
            # A component may keep results for its partials, and another part may have run it.
            runners = whole.runners
            for component in self._components:
                if runners.get(component.pathname) is not self:
                    component.run_solve_nonlinear()
                    runners[component.pathname] = self
            return self._totals[1].compute()

    def _check_partials_exist(self) -> None:
        """Raise the error on which the driver takes finite differences, if it must."""
        paths = self.blueprint.systems + self.blueprint.opened
        split = {path for own in paths for path in ancestors(own)}
        if not compat.has_derivatives(self._whole.model) or any(
            compat.is_approximated(self._whole.systems[path]) for path in split | {""}
        ):
            raise om.AnalysisError("the model's derivatives span more than this part")

    @contextmanager
    def _in_place(self) -> Iterator[None]:
        shown = self._whole.outputs[self.in_model]
        self.store()
        try:
            yield
        finally:
            self._whole.outputs[self.in_model] = shown

    def _view(self) -> om.Group:
        """Return the model without what is not the part's."""
        children: dict[str, dict[str, None]] = defaultdict(dict)
        for path in self.blueprint.systems:
            for parent in ancestors(path):
                children[parent][path], path = None, parent
        entire = set(self.blueprint.systems)

        def view(path: str) -> Any:
            system = self._whole.systems[path]
            if path in entire:
                return system
            found = compat.view_of(system, [view(child) for child in children[path]])
            if path in self.blueprint.solved:
                compat.keep_solver(found, system, self._newton_step(path))
            return found

        return view("")

    def _newton_step(self, path: str) -> Any:
        whole = self._whole
        inside = [own for own in self._systems if path in ancestors(own.pathname)]
        blocks = [block for own in inside for block in blocks_of(own)]
        names = [name for block in blocks for name in compat.variables_of(block, "output")]
        system = LinearSystem(
            blocks, Numbering(whole.outputs.size, whole.positions, whole.readings)
        )
        return partial(
            _solve_linear, whole.model, system, joined([whole.positions[n] for n in names])
        )


def _solve_linear(model: om.Group, system: LinearSystem, own: np.ndarray) -> None:
    _, outputs, residuals = (each.asarray() for each in model.get_linear_vectors())
    seeds = np.zeros((outputs.size, 1))
    seeds[own, 0] = -residuals[own]
    system.linearise()
    outputs[:] = system.solve(seeds, reverse=False)[:, 0]
