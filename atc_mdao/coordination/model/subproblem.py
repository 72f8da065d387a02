"""Runs and differentiates one subproblem, however it was declared and wherever it runs."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
import openmdao.api as om
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.equations import Equations
from atc_mdao.coordination.model.host import Host, ancestors
from atc_mdao.coordination.model.linear_system import LinearSystem, Numbering, blocks_of
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.totals import Totals

# A subproblem is a black box if differenced components read more than this share of its inputs.
_BLACK_BOX_SHARE = 0.2
# In a worker, the last Subproblem of each name. Workers may be threads.
_worker_subproblems = threading.local()


@dataclass(frozen=True)
class Blueprint:
    """A subproblem, by the paths of its systems in a host. A worker builds its own from this.

    Attributes
    ----------
    systems
        The components, and the Groups that run whole under their own solvers. By default, all.
    solved
        The Groups that are split, but whose solver still has a loop to close in this subproblem.
    opened
        Implicit components of a loop that is cut. Their states are held, and their residuals are
        among the subproblem's outputs.
    also_holds
        Outputs that it holds besides those that its systems read.
    """

    name: str
    host: Host
    systems: tuple[str, ...] = ("",)
    solved: frozenset[str] = frozenset()
    opened: tuple[str, ...] = ()
    also_holds: tuple[str, ...] = ()

    def built(self) -> "Subproblem":
        """Return the subproblem, which a worker builds once for all the nodes of a search."""
        kept: dict[str, Subproblem] = vars(_worker_subproblems)
        if self.name not in kept or kept[self.name].blueprint != self:
            kept[self.name] = Subproblem(self)
        return kept[self.name]


class Subproblem:
    """Some systems of a host, run at a point.

    ``outputs`` are its own values of what it computes and what it reads. In a shared host they
    stand only during a run, so an output of another subproblem is an independent variable here.

    Attributes
    ----------
    positions, residuals
        Where each output, and the residual of each held state, is in ``outputs``.
    in_host
        Where the outputs are in the host's vector.
    components, computed
        The components that it runs, and the names of their outputs.
    known_run
        The outputs of a run that was made for it, and need not be made again.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.host = host = blueprint.host
        self._systems = [host.systems[path] for path in blueprint.systems]
        self._opened = [host.systems[path] for path in blueprint.opened]
        self._solved = [
            component for system in self._systems for component in compat.components_of(system)
        ]
        self.components: list[compat.Component] = self._solved + self._opened

        self.computed = _variables(self.components, "output")
        connections = compat.connections(host.model)
        read = [connections[name] for name in _variables(self.components, "input")]
        sources = list(dict.fromkeys([*self.computed, *read, *blueprint.also_holds]))
        states = _variables(self._opened, "output")
        self._states_in_host = joined([host.positions[name] for name in states])
        self.residuals: dict[str, np.ndarray] = {}
        if host.is_private:
            self.outputs, self.positions = host.outputs, host.positions
            self.in_host = np.arange(self.outputs.size)
        else:
            self.in_host = joined([host.positions[name] for name in sources])
            self.outputs = np.append(
                host.outputs[self.in_host], np.zeros(self._states_in_host.size)
            )
            sizes = [host.positions[name].size for name in sources + states]
            numbered = np.split(np.arange(self.outputs.size), np.cumsum(sizes))
            self.positions = dict(zip(sources, numbered, strict=False))
            self.residuals = dict(zip(states, numbered[len(sources) :], strict=False))

        around = {path for component in self.components for path in ancestors(component.pathname)}
        self._groups = [host.systems[path] for path in sorted(around)]
        self._equations = Equations(self._view(), host.model)
        self.run_count = 0
        self.known_run: np.ndarray | None = None
        self._totals: dict[tuple[bytes, bytes], Totals] = {}

    @property
    def approximated_groups(self) -> list[om.Group]:
        """The Groups in or around it on which ``approx_totals`` was called, outermost first."""
        return list(filter(compat.is_approximated, self._groups))

    @property
    def is_differenced(self) -> bool:
        """Whether some of its derivatives come from finite differences, and so cost runs."""
        return any(map(compat.is_differenced, [*self._groups, *self.components]))

    @property
    def is_black_box(self) -> bool:
        """Whether much of it is differenced, and not only some small component."""
        sizes = [len(component.get_nonlinear_vectors()[0]) for component in self.components]
        differenced = sum(compress(sizes, map(compat.is_differenced, self.components)))
        is_approximated = any(map(compat.is_differenced, self._groups))
        return is_approximated or differenced > _BLACK_BOX_SHARE * sum(sizes)

    def discrete_inputs_in(self, model: om.Group) -> dict[str, object]:
        """Return the values that its discrete inputs have in the user's model, by their source."""
        ours, theirs = compat.connections(self.host.model), compat.connections(model)
        names = [
            name
            for component in self.components
            for name in compat.discrete_names(component, "input")
        ]
        return {ours[name]: compat.discrete_outputs(model)[theirs[name]] for name in names}

    def discrete_outputs(self) -> dict[str, object]:
        """Return the discrete values that its last run computed."""
        computing = [
            component for component in self.components if not isinstance(component, om.IndepVarComp)
        ]
        names = [
            name for component in computing for name in compat.discrete_names(component, "output")
        ]
        return {name: compat.discrete_outputs(self.host.model)[name] for name in names}

    def promoted_name(self, source: str) -> str:
        """Return the name by which the user knows the output ``source``."""
        return self.host.names[source]

    def apply(
        self, options: Mapping[str, Mapping[str, object]], discrete: Mapping[str, object]
    ) -> None:
        """Take on the user's options, by system path, and discrete values, by source."""
        for path in options.keys() & self.host.systems.keys():
            compat.set_options(self.host.systems[path], options[path])
        for source, value in discrete.items():
            compat.discrete_outputs(self.host.model)[source] = value

    def load(self) -> np.ndarray:
        """Take the values that the host holds, and return ``outputs``."""
        self.outputs[: self.in_host.size] = self.host.outputs[self.in_host]
        return self.outputs

    def store(self) -> None:
        """Put its values into the host."""
        self.host.outputs[self.in_host] = self.outputs[: self.in_host.size]

    def transfer(self) -> None:
        """Pass the host's outputs on to its components' inputs."""
        compat.transfer(self.host.model, self._groups)

    def run(self) -> None:
        """Run at the values in ``outputs``. Unsolved equations raise AnalysisError."""
        host = self.host
        self.run_count += 1
        if host.is_private:
            self._equations.solve()
            return
        if self.known_run is not None and np.array_equal(self.outputs, self.known_run):
            host.runners.clear()
            return
        with self._stored():
            # A solver that is kept takes its norm over the whole of its Group.
            host.residuals[:] = 0.0
            host.runners.update({component.pathname: self for component in self._solved})
            self._equations.solve()
            self.load()
            if self._opened:
                self.transfer()
                for component in self._opened:
                    component.run_apply_nonlinear()
                residuals = host.residuals[self._states_in_host]
                self.outputs[self.in_host.size :] = residuals
                if not np.isfinite(residuals).all():
                    raise om.AnalysisError(f"a residual of {self.blueprint.opened} is not finite")

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Within this, the last run stands in the components' input and output vectors."""
        if self.host.is_private:
            yield
            return
        with self._stored():
            self.transfer()
            yield

    def totals(self, of: np.ndarray, wrt: np.ndarray) -> Totals:
        """Return what computes the derivatives between some positions in ``outputs``."""
        key = of.tobytes(), wrt.tobytes()
        if key not in self._totals:
            self._check_partials_exist()
            readings = self.host.readings
            numbering = Numbering(self.outputs.size, self.positions, readings, self.residuals)
            blocks = [block for system in self._systems for block in blocks_of(system)]
            self._totals[key] = Totals(blocks + self._opened, numbering, of, wrt)
        return self._totals[key]

    def derivatives(self, of: np.ndarray, wrt: np.ndarray) -> np.ndarray | sparse.coo_array:
        """Return the total derivatives, at the last run, between positions in ``outputs``."""
        totals = self.totals(of, wrt)
        with self.in_place():
            if not self.host.is_private:
                self._refresh()
            return totals.compute()

    def _refresh(self) -> None:
        """Run again what another has run since, if it may keep results for its partials."""
        runners = self.host.runners
        for component in self._solved:
            if runners.get(component.pathname) is not self and compat.computes_partials(component):
                component.run_solve_nonlinear()
                runners[component.pathname] = self

    def _check_partials_exist(self) -> None:
        """Raise the error on which the driver takes finite differences, if it must."""
        paths = self.blueprint.systems + self.blueprint.opened
        split = {group for path in paths for group in ancestors(path)} | {""}
        if not compat.has_derivatives(self.host.model) or any(
            compat.is_approximated(self.host.systems[path]) for path in split
        ):
            raise om.AnalysisError("the model's derivatives span more than this part")

    @contextmanager
    def _stored(self) -> Iterator[None]:
        before = self.host.outputs[self.in_host]
        self.store()
        try:
            yield
        finally:
            self.host.outputs[self.in_host] = before

    def _view(self) -> om.Group:
        """Return the host's model without what is not the subproblem's."""
        children: dict[str, dict[str, None]] = defaultdict(dict)
        for path in self.blueprint.systems:
            for parent in ancestors(path):
                children[parent][path] = None
                path = parent
        entire = set(self.blueprint.systems)

        def view(path: str) -> compat.System:
            system = self.host.systems[path]
            if path in entire:
                return system
            found = compat.view_of(system, [view(child) for child in children[path]])
            if path in self.blueprint.solved:
                compat.keep_solver(found, system, self._newton_step(path))
            return found

        return view("")

    def _newton_step(self, path: str) -> Callable[[], None]:
        host = self.host
        inside = [system for system in self._systems if path in ancestors(system.pathname)]
        blocks = [block for system in inside for block in blocks_of(system)]
        rows = joined([host.positions[name] for name in _variables(blocks, "output")])
        system = LinearSystem(blocks, Numbering(host.outputs.size, host.positions, host.readings))
        return partial(_solve_linear, host.model, system, rows)


def _variables(systems: list[compat.System], kind: str) -> list[str]:
    return [name for system in systems for name in compat.variables_of(system, kind)]


def _solve_linear(model: om.Group, system: LinearSystem, rows: np.ndarray) -> None:
    """Turn the linear residuals on some rows into the Newton step, in the linear outputs."""
    _, outputs, residuals = (vector.asarray() for vector in model.get_linear_vectors())
    seeds = np.zeros((outputs.size, 1))
    seeds[rows, 0] = -residuals[rows]
    system.linearise()
    outputs[:] = system.solve(seeds, reverse=False)[:, 0]
