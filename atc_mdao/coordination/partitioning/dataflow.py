"""A model as a hypergraph: the components that the optimisation must run, and what joins them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.equations import iterates, needs_a_solver
from atc_mdao.coordination.model.host import Host, ancestors
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.subproblem import Blueprint
from atc_mdao.errors import InputError


@dataclass(frozen=True, eq=False)
class Net:
    """The entries of an output that the same components read.

    A design variable has no ``maker``, and a discrete output no ``entries``.
    """

    source: str
    entries: np.ndarray
    maker: str | None
    readers: tuple[str, ...]

    @property
    def pins(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.maker, *self.readers))) if self.maker else self.readers


def maker_of(source: str) -> str:
    """Return the path of an output's component."""
    return source.rpartition(".")[0]


class Dataflow:
    """What varies in a model, and what it is needed for.

    Attributes
    ----------
    active
        The components, by path and in the order of a run, that both depend on a design variable
        and feed the objective or a constraint.
    fixed
        Those that depend on no design variable.
    nets, inputs_of
        What passes between the active components, and for each of them the nets that it reads.
    loop_of
        For each component, those in one feedback loop with it.
    """

    def __init__(self, host: Host) -> None:
        self.host, model = host, host.model
        self.read_declarations()
        components = [c for c in compat.components_of(model) if not isinstance(c, om.IndepVarComp)]
        self.order = {component.pathname: number for number, component in enumerate(components)}
        self.graph = graph = nx.DiGraph()
        graph.add_nodes_from(self.order)
        read = self._entries_read()
        graph.add_edges_from(
            (maker_of(source), reader)
            for source, readers in read.items()
            for reader in readers
            if maker_of(source) in graph
        )
        designed = self._design_entries_read(read)
        varying = _reached(graph, {reader for readers in designed.values() for reader in readers})
        responses = {maker_of(declared.source) for declared in self.constraints + self.objectives}
        needed = _reached(graph.reverse(copy=False), responses & self.order.keys())
        self.active = dict.fromkeys(
            path for path in self.order if path in varying and path in needed
        )
        self.fixed = [path for path in self.order if path not in varying]
        loops = map(frozenset, nx.strongly_connected_components(graph))
        self.loop_of = {path: loop for loop in loops for path in loop}

        self.nets = [
            net for source, readers in designed.items() for net in self._nets(source, None, readers)
        ]
        for source, readers in read.items():
            if maker_of(source) in self.active:
                self.nets += self._nets(source, maker_of(source), readers)
        self.inputs_of: dict[str, list[Net]] = {path: [] for path in self.active}
        for net in self.nets:
            for reader in net.readers:
                self.inputs_of[reader].append(net)

    @property
    def design_size(self) -> int:
        """The number of entries in all design variables."""
        return sum(declared.indices.size for declared in self.design_vars)

    def work(self, path: str) -> int:
        """Return the entries of a component's inputs and outputs, which stand for its cost."""
        vectors = self.host.systems[path].get_nonlinear_vectors()
        return 1 + len(vectors[0]) + len(vectors[1])

    def blueprint(
        self, name: str, members: Collection[str], counts: Counter[str], holds: Iterable[str] = ()
    ) -> Blueprint:
        """Decide which solvers a part keeps. ``counts`` are ``members_by_group`` of all parts."""
        systems, counts_here = self.host.systems, members_by_group(members)
        opened, solved = [], set()
        for path in (path for path in members if needs_a_solver(systems[path])):
            group = self._solving(ancestors(path), (om.NewtonSolver, om.BroydenSolver))
            has_its_loop = all(other in members for other in self.loop_of[path])
            if group is not None and (counts_here[group] == counts[group] or has_its_loop):
                solved.add(group)
            else:
                opened.append(path)
        run = dict.fromkeys(path for path in members if path not in opened)
        for path in run:
            for maker in self.graph.predecessors(path):
                if maker in run and self.order[maker] >= self.order[path]:
                    common = (group for group in ancestors(path) if group in ancestors(maker))
                    if (group := self._solving(common, object)) is not None:
                        solved.add(group)
        # A Group with solvers of its own runs whole, if all that is needed of it is here.
        counts_here = members_by_group(run)
        entire: dict[str, None] = {}
        for path in run:
            intact = [group for group in ancestors(path) if counts_here[group] == counts[group]]
            with_solvers = [group for group in intact if _has_solvers(systems[group])]
            entire[with_solvers[-1] if with_solvers else path] = None
        return Blueprint(
            name, self.host, tuple(entire), frozenset(solved), tuple(opened), tuple(holds)
        )

    def _solving(self, groups: Iterable[str], kind: type | tuple[type, ...]) -> str | None:
        """Return the first of some Groups that has an iterating solver of a kind."""
        solvers = ((path, self.host.systems[path].nonlinear_solver) for path in groups)
        return next(
            (p for p, solver in solvers if iterates(solver) and isinstance(solver, kind)), None
        )

    def read_declarations(self) -> None:
        """Take the design variables and responses as they are now declared."""
        self.design_vars = compat.declared_design_vars(self.host.model)
        self.constraints = compat.declared_constraints(self.host.model)
        self.objectives = compat.declared_objectives(self.host.model)
        faults = [
            f"The {kind} {declared.name!r} has a lower bound above its upper."
            for kind, declarations in (
                ("design variable", self.design_vars),
                ("constraint", self.constraints),
            )
            for declared in declarations
            if np.any(declared.lower > declared.upper)
        ]
        if sum(declared.indices.size for declared in self.objectives) > 1:
            names = ", ".join(repr(declared.name) for declared in self.objectives)
            faults.append(f"The objective must be a single number, not {names}. Add them up.")
        if not self.design_vars:
            faults.append("The model has no design variables.")
        if faults:
            raise InputError(*faults)

    def _entries_read(self) -> dict[str, dict[str, np.ndarray]]:
        """Return, for each output, the entries that each component reads."""
        read: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for path in self.order:
            for name, source in compat.sources_of(self.host.model, self.host.systems[path]):
                entries = read[source].get(path, joined([]))
                if name in self.host.readings:
                    entries = np.union1d(entries, self.host.readings[name].indices)
                read[source][path] = entries
        return read

    def _design_entries_read(
        self, read: dict[str, dict[str, np.ndarray]]
    ) -> dict[str, dict[str, np.ndarray]]:
        designed = {}
        for declared in self.design_vars:
            is_varied = np.zeros(self.host.positions[declared.source].size, bool)
            is_varied[declared.indices] = True
            readers = read.get(declared.source, {})
            if maker_of(declared.source) in self.order:
                # Some states of an implicit component may be design variables, as in Dymos.
                readers = {maker_of(declared.source): declared.indices}
            varied = {path: entries[is_varied[entries]] for path, entries in readers.items()}
            designed[declared.source] = {
                path: entries for path, entries in varied.items() if entries.size
            }
        return designed

    def _nets(self, source: str, maker: str | None, read: dict[str, np.ndarray]) -> Iterator[Net]:
        read = {path: entries for path, entries in read.items() if path in self.active}
        if read and source not in self.host.positions:
            yield Net(source, joined([]), maker, tuple(read))
        elif read:
            # Each reader gives its entries new labels, so that like labels mean like readers.
            labels, count = np.zeros(self.host.positions[source].size, int), 1
            for entries in read.values():
                known, places = np.unique(labels[entries], return_inverse=True)
                labels[entries], count = count + places, count + known.size
            readers = defaultdict(list)
            for path, entries in read.items():
                for label in np.unique(labels[entries]).tolist():
                    readers[label].append(path)
            for label, paths in readers.items():
                yield Net(source, np.flatnonzero(labels == label), maker, tuple(paths))


def members_by_group(members: Iterable[str]) -> Counter[str]:
    """Count the components in each Group."""
    return Counter(group for path in members for group in ancestors(path))


def _has_solvers(group: om.Group) -> bool:
    return (
        iterates(group.nonlinear_solver)
        or compat.is_approximated(group)
        or not isinstance(group.linear_solver, om.LinearRunOnce | om.DirectSolver)
    )


def _reached(graph: nx.DiGraph, starts: Iterable[str]) -> set[str]:
    return {path for layer in nx.bfs_layers(graph, list(starts)) for path in layer}
