"""The parts of one model: what each runs, varies and limits, and the links between them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import PartOptions
from atc_mdao.coordination.model.link_gap import End, Link
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.partitioning.choice import (
    PartitionOption,
    Placement,
    find_parts,
    named_parts,
    parts_that_pay,
    place_named,
)
from atc_mdao.coordination.partitioning.dataflow import Dataflow, maker_of, members_by_group
from atc_mdao.coordination.partitioning.objective import Objective, split_objective
from atc_mdao.coordination.partitioning.placement import TOP, Hypergraph
from atc_mdao.errors import InputError

# Some flat entries of each of some outputs.
Entries = dict[str, np.ndarray]


class Division:
    """How the option ``partition`` divides a model.

    Attributes
    ----------
    named, home, members
        The part in which the user put each component, the part that answers for each component,
        and the components that each part runs.
    design, copies
        For each part, the design variables that it varies, and the outputs of other parts that it
        stands in for with variables of its own.
    link_state
        The multipliers and weights of the last run, from which the next goes on.
    """

    def __init__(
        self,
        flow: Dataflow,
        option: PartitionOption,
        assignment: PartOptions,
        objective: Objective | None = None,
    ) -> None:
        self.flow, self.assignment = flow, assignment
        self.named = named_parts(option, flow.host.systems)
        self.objective = objective or split_objective(flow, self.named, assignment.executor(""))
        self.graph = graph = Hypergraph(flow, self.objective)
        self.home: dict[str, str]
        self.home, members = _placement(graph, option, self.named, assignment)
        self.members: dict[str, list[str]] = members or {TOP: []}
        self.design: dict[str, Entries] = {name: {} for name in self.members}
        self.copies: dict[str, Entries] = {name: {} for name in self.members}
        self._owners = self._share_design()
        self.links = self._link()
        self.link_state = np.zeros((2, sum(link.size for link in self.links)))

        holds = {name: [*self.design[name]] for name in self.members}
        responses = [(declared.source, declared.indices) for declared in flow.constraints]
        for source, entries in responses + self.objective.terms:
            for name, _ in self.shares(source, entries):
                holds[name].append(source)
        counts = members_by_group(graph.nodes)
        self.subproblems = {
            name: Subproblem(flow.blueprint(name, dict.fromkeys(paths), counts, holds[name]))
            for name, paths in self.members.items()
        }

    @property
    def part_names(self) -> list[str]:
        """The parts, with those that were named but have nothing to optimise."""
        return list(dict.fromkeys([*self.members, *self.named.values()]))

    def executor_of(self, path: str) -> Executor | None:
        """Return the only place where a component may run, if there is one."""
        return self.assignment.executor(self.named.get(path) or self.home.get(path, ""))

    def shares(self, source: str, entries: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each part that answers for some of an output's entries, with those."""
        names = list(self.members)
        if source in self._owners and maker_of(source) not in self.home:
            owners = self._owners[source][entries]
            yield from ((names[number], entries[owners == number]) for number in np.unique(owners))
        elif entries.size:
            yield self.home.get(maker_of(source), names[0]), entries

    def divided(self, constraints: Sequence[compat.Declared]) -> dict[str, list[compat.Declared]]:
        """Give each entry of some constraints to the part that answers for it."""
        found: dict[str, list[compat.Declared]] = {name: [] for name in self.members}
        for declared in constraints:
            for name, entries in self.shares(declared.source, declared.indices):
                found[name].append(declared.at(entries))
        return found

    def _share_design(self) -> Entries:
        """Give each design entry to the parts that read it, and number the first as its owner."""
        names, readers_of = list(self.members), defaultdict(list)
        for number, paths in enumerate(self.members.values()):
            for net in dict.fromkeys(net for path in paths for net in self.graph.inputs_of[path]):
                if not net.maker:
                    readers_of[net.source].append((number, net.entries))
        owners = {}
        for declared in self.flow.design_vars:
            source, readers = declared.source, readers_of[declared.source]
            first = readers[0][0] if readers else 0
            owners[source] = np.full(self.flow.host.positions[source].size, first)
            for number, entries in reversed(readers):
                owners[source][entries] = number
                _add(self.design[names[number]], source, entries)
            unread = np.setdiff1d(declared.indices, joined([entries for _, entries in readers]))
            if unread.size:
                _add(self.design[names[first]], source, unread)
        return owners

    def _link(self) -> list[Link]:
        """Return a link for each output that passes between two parts, and note the copies."""
        host, faults = self.flow.host, []
        crossing: dict[tuple[str, str, bool], Entries] = defaultdict(dict)
        for net, giver, taker in self.graph.crossings(self.home, self.members):
            _add(crossing[giver, taker, bool(net.maker)], net.source, net.entries)
            if not net.entries.size:
                faults.append(
                    f"partition: the discrete variable {net.source!r} passes from the part "
                    f"{giver!r} to {taker!r}, and cannot be linked. Put its source and its users "
                    "in one part."
                )
            elif net.maker:
                _add(self.copies[taker], net.source, net.entries)
        if faults:
            raise InputError(*faults)
        links: dict[str, Link] = {}
        for (giver, taker, is_computed), passed in crossing.items():
            # Who uses a computed value sets its target, and who computes it responds.
            parts = (taker, giver) if is_computed else (giver, taker)
            for source, entries in passed.items():
                meta, name = compat.output_metadata(host.model)[source], host.names[source]
                zeros, units = np.zeros(meta["shape"]), meta["units"]
                target, response = (
                    End(part, f"{part}.{name}", source, source, zeros, units, entries)
                    for part in parts
                )
                label = re.sub(r"\W", "_", f"{name}__{giver}__{taker}", flags=re.ASCII)
                while label in links:
                    label += "_"
                links[label] = Link(label, target, response, units, None)
        return list(links.values())


def _placement(
    graph: Hypergraph, option: PartitionOption, named: Mapping[str, str], assignment: PartOptions
) -> Placement:
    if isinstance(option, Integral) and int(option) > 1:
        return find_parts(graph, int(option), assignment.named_parts)
    if option is None and (placement := parts_that_pay(graph, assignment.worker_count)):
        return placement
    return place_named(graph, named or dict.fromkeys(graph.nodes, TOP), assignment.named_parts)


def _add(held: Entries, source: str, entries: np.ndarray) -> None:
    held[source] = np.union1d(held.get(source, entries), entries)
