"""The parts of one model: what each runs, varies and limits, and the links between them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.link_gap import End, Link
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.partitioning.choice import find_parts, named_parts, place_named
from atc_mdao.coordination.partitioning.dataflow import Dataflow, maker_of, members_by_group
from atc_mdao.coordination.partitioning.objective import Objective, split_objective
from atc_mdao.coordination.partitioning.part import Part
from atc_mdao.coordination.partitioning.placement import TOP, Hypergraph
from atc_mdao.errors import InputError

# Some flat entries of each of some outputs.
Entries = dict[str, np.ndarray]


class Plan:
    """How the option ``partition`` divides a model.

    Attributes
    ----------
    home, members
        The part that answers for each component, and the components that each part runs.
    design, copies
        For each part, the design variables that it varies, and the outputs of other parts that it
        stands in for with variables of its own.
    links, sources
        The links, and the output that each of their ends stands for.
    link_state
        The multipliers and weights of the last run, from which the next goes on.
    """

    def __init__(self, flow: Dataflow, option: Any, objective: Objective | None = None) -> None:
        self.flow, self.option = flow, option
        self.named = named_parts(option, flow.whole.systems)
        self.objective = objective or split_objective(flow, self.named)
        self.graph = graph = Hypergraph(flow, self.objective)
        if isinstance(option, Integral) and int(option) > 1:
            self.home, members = find_parts(graph, int(option))
        else:
            self.home, members = place_named(graph, self.named or dict.fromkeys(graph.nodes, TOP))
        self.members: Mapping[str, list[str]] = members or {TOP: []}
        self.design: dict[str, Entries] = {name: {} for name in self.members}
        self.copies: dict[str, Entries] = {name: {} for name in self.members}
        self._owners = self._share_design()
        self.links: list[Link] = []
        self.sources: dict[str, str] = {}
        self._link()
        self.link_state = np.zeros((2, sum(link.size for link in self.links)))

        holds = {name: [*self.design[name]] for name in self.members}
        responses = [(each.source, each.indices) for each in flow.constraints]
        for source, entries in [*responses, *self.terms(self.objective)]:
            for name, _ in self.shares(source, entries):
                holds[name].append(source)
        counts = members_by_group(graph.nodes)
        self.parts: dict[str, Part] = {
            name: flow.blueprint(name, dict.fromkeys(own), counts, holds[name]).build()
            for name, own in self.members.items()
        }

    @staticmethod
    def terms(objective: Objective) -> list[tuple[str, np.ndarray]]:
        """Return the outputs in an objective, each with its entries that have a weight."""
        return [(source, np.flatnonzero(own)) for source, own in objective.weights.items()]

    def shares(self, source: str, entries: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each part that answers for some of an output's entries, with a mask of them."""
        names = list(self.members)
        if source in self._owners and maker_of(source) not in self.home:
            owners = self._owners[source][entries]
            yield from ((names[number], owners == number) for number in np.unique(owners))
        elif entries.size:
            yield self.home.get(maker_of(source), names[0]), np.ones(entries.size, bool)

    def divided(self, declarations: Sequence[compat.Declared]) -> dict[str, list[compat.Declared]]:
        """Give each entry of some constraints to the part that answers for it."""
        found: dict[str, list[compat.Declared]] = {name: [] for name in self.members}
        for each in declarations:
            for name, chosen in self.shares(each.source, each.indices):
                found[name].append(only(each, chosen))
        return found

    def _share_design(self) -> Entries:
        """Give each design entry to the parts that read it, and number the first as its owner."""
        names, read = list(self.members), defaultdict(list)
        for number, own in enumerate(self.members.values()):
            for net in dict.fromkeys(net for path in own for net in self.graph.inputs_of[path]):
                if not net.maker:
                    read[net.source].append((number, net.entries))
        found = {}
        for each in self.flow.design_vars:
            readers = read[each.source]
            first = readers[0][0] if readers else 0
            owners = np.full(self.flow.whole.positions[each.source].size, first)
            for number, entries in reversed(readers):
                owners[entries] = number
            unread = np.setdiff1d(each.indices, joined([entries for _, entries in readers]))
            for number, entries in readers + [(first, unread)] * bool(unread.size):
                _add(self.design[names[number]], each.source, entries)
            found[each.source] = owners
        return found

    def _link(self) -> None:
        model, faults = self.flow.whole.model, []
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
        labels = set()
        for (giver, taker, is_computed), own in crossing.items():
            for source, entries in own.items():
                meta, name = compat.output_metadata(model)[source], self.flow.whole.names[source]
                giving, taking = (
                    End(
                        part,
                        f"{part}.{name}",
                        False,
                        np.zeros(meta["shape"]),
                        meta["units"],
                        entries,
                    )
                    for part in (giver, taker)
                )
                # Who uses a computed value sets its target, and who computes it responds.
                ends = (taking, giving) if is_computed else (giving, taking)
                label = re.sub(r"\W", "_", f"{name}__{giver}__{taker}", flags=re.ASCII)
                while label in labels:
                    label += "_"
                labels.add(label)
                self.links.append(Link(label, *ends, meta["units"], None))
                self.sources |= {end.variable: source for end in ends}


def only(declared: compat.Declared, chosen: np.ndarray) -> compat.Declared:
    """Return a declaration of only some of its entries."""
    arrays = ("indices", "lower", "upper", "scaler")
    return replace(declared, **{key: getattr(declared, key)[chosen] for key in arrays})


def _add(held: Entries, source: str, entries: np.ndarray) -> None:
    held[source] = np.union1d(held.get(source, entries), entries)
