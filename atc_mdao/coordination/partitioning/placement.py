"""Decides which parts run which components, by minimum cuts of the linked entries."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.host import ancestors
from atc_mdao.coordination.partitioning.dataflow import Dataflow, Net, maker_of
from atc_mdao.coordination.partitioning.objective import Objective

TOP = "top"
# Capacities of what should not be cut and of what cannot be. SciPy's flows are of 32 bits.
_DEAR, _UNCUT = 10**7, 10**9
# Of two like cuts, that at design variables is better: their copies keep their bounds.
_DESIGN_ENTRY, _COMPUTED_ENTRY = 8, 9
Edge = tuple[Hashable, Hashable, int]


def cost_of(net: Net) -> int:
    """Weigh the entries that cutting a net would link. A discrete one cannot be linked."""
    return net.entries.size * (_COMPUTED_ENTRY if net.maker else _DESIGN_ENTRY) or _DEAR


class _Network:
    """A flow network, in which to cut some nodes off from others."""

    def __init__(self, edges: Iterable[Edge], nodes: Iterable[str]) -> None:
        self._nodes = list(nodes)
        numbers: dict[Hashable, int] = {node: n for n, node in enumerate(self._nodes)}
        rows = [
            (numbers.setdefault(a, len(numbers)), numbers.setdefault(b, len(numbers)), capacity)
            for a, b, capacity in edges
        ]
        self._edges, self.numbers = np.array(rows, int).reshape(-1, 3), numbers

    def least_side(self, inside: Collection[Hashable], outside: Collection[Hashable]) -> list[str]:
        """Return the fewest nodes that go with those ``inside`` in a minimum cut."""
        size = len(self.numbers)
        merged = np.arange(size)
        for terminal, nodes in ((size + 1, outside), (size, inside)):
            merged[[self.numbers[node] for node in nodes if node in self.numbers]] = terminal
        ends = merged[self._edges[:, :2]].T
        kept = ends[0] != ends[1]
        capacities = sparse.csr_matrix(
            (self._edges[kept, 2], tuple(ends[:, kept])), (size + 2,) * 2
        )
        capacities = capacities.minimum(_UNCUT).astype(np.int32)
        spare = capacities - maximum_flow(capacities, size, size + 1).flow > 0
        side = np.isin(merged, breadth_first_order(spare, size, return_predecessors=False))
        return [self._nodes[n] for n in np.flatnonzero(side[: len(self._nodes)])]


class Hypergraph:
    """The components to share out: those that are active, less any that only sum the objective."""

    def __init__(self, flow: Dataflow, objective: Objective) -> None:
        self.flow = flow
        responses = [declared.source for declared in flow.constraints]
        responses += [source for source, weights in objective.weights.items() if weights.any()]
        self.ends = [path for path in map(maker_of, responses) if path in flow.active]
        needed = set(self.ends)
        for layer in nx.bfs_layers(flow.graph.reverse(copy=False), list(needed)):
            needed.update(layer)
        self.nodes = dict.fromkeys(path for path in flow.active if path in needed)
        nets = (
            replace(n, readers=tuple(p for p in n.readers if p in self.nodes)) for n in flow.nets
        )
        self.nets = [net for net in nets if net.readers]
        self.inputs_of: dict[str, list[Net]] = {path: [] for path in self.nodes}
        for net in self.nets:
            for reader in net.readers:
                self.inputs_of[reader].append(net)

    @cached_property
    def ties(self) -> list[tuple[str, str]]:
        """Pairs of components in a Group whose derivatives are approximated as one."""
        inside = defaultdict(list)
        for path in self.nodes:
            for group in ancestors(path):
                if group and compat.is_approximated(self.flow.host.systems[group]):
                    inside[group].append(path)
        return [pair for paths in inside.values() for pair in pairwise(paths)]

    def homes(self, named: Mapping[str, str]) -> dict[str, str]:
        """Give each component that is not ``named`` the part where it cuts the fewest entries."""
        home = {path: part for path, part in named.items() if path in self.nodes}
        parts = _grouped(home)
        if len(set(named.values())) == 1:
            return {path: home.get(path, TOP) for path in self.nodes}
        if len(home) < len(self.nodes):
            # The isolating cuts of Dahlhaus et al. (1994), on Lawler's (1973) form of the nets.
            network, placed = _Network(self._undirected(), self.nodes), list(home)
            for part, members in parts.items():
                home = dict.fromkeys(network.least_side(members, placed), part) | home
        left = self.flow.graph.subgraph(self.nodes.keys() - home.keys())
        clusters = sorted(map(sorted, nx.weakly_connected_components(left)))
        nets_of = defaultdict(list)
        for net in self.nets:
            for pin in net.pins:
                nets_of[pin].append(net)
        for cluster in clusters:
            nets = dict.fromkeys(net for path in cluster for net in nets_of[path])
            home |= dict.fromkeys(cluster, _nearest(nets, home))
        return {path: home[path] for path in self.nodes}

    def members(self, home: Mapping[str, str], repeatable: Collection[str]) -> dict[str, list[str]]:
        """Return what each part runs: its own, and what it is cheaper to repeat than to link."""
        loops = self.flow.loop_of
        cut = {loop for loop in {loops[p] for p in home} if len({home.get(p) for p in loop}) > 1}
        free = {path for path in repeatable if path in home and loops[path] not in cut}
        runs = {part: set(members) for part, members in _grouped(home).items()}
        network = _Network(self._upstream(free), self.nodes)
        held = [None, *(path for path in home if path not in free)]
        for members in runs.values():
            makers = {net.maker for path in members for net in self.inputs_of[path]}
            if (makers & free) - members:
                members.update(network.least_side(members, held))

        # What every other part repeats may no longer be needed at home.
        needed: dict[str, set[str]] = {part: set() for part in runs}
        waiting = [(home[path], path) for path in self.ends]
        while waiting:
            part, path = waiting.pop()
            if path not in needed[part]:
                needed[part].add(path)
                makers = {net.maker for net in self.inputs_of[path]}
                waiting += [(part if m in runs[part] else home[m], m) for m in makers if m]
        return {
            part: sorted(members, key=self.flow.order.__getitem__)
            for part, members in needed.items()
            if members
        }

    def crossings(
        self, home: Mapping[str, str], members: Mapping[str, list[str]]
    ) -> Iterator[tuple[Net, str, str]]:
        """Yield each net that must be linked, the part that has it, and one that needs a copy."""
        readers: dict[Net, dict[str, None]] = defaultdict(dict)
        for part, paths in members.items():
            inside = set(paths)
            for path in paths:
                for net in self.inputs_of[path]:
                    if net.maker not in inside:
                        readers[net][part] = None
        for net, parts in readers.items():
            giver = home[net.maker] if net.maker else next(iter(parts))
            yield from ((net, giver, part) for part in parts if part != giver)

    def _undirected(self) -> Iterator[Edge]:
        for net in self.nets:
            yield (net, "in"), (net, "out"), cost_of(net)
            for pin in net.pins:
                yield from ((pin, (net, "in"), _UNCUT), ((net, "out"), pin, _UNCUT))
        yield from _both_ways(self.ties, _DEAR)

    def _upstream(self, free: Collection[str]) -> Iterator[Edge]:
        """Lead from each reader to the maker, or to None for a design variable."""
        for net in self.nets:
            yield net, net.maker, cost_of(net)
            yield from ((reader, net, _UNCUT) for reader in net.readers)
        for loop in {self.flow.loop_of[path] for path in free}:
            yield from _both_ways(pairwise(sorted(loop)), _UNCUT)
        yield from _both_ways(self.ties, _DEAR)


def _nearest(nets: Iterable[Net], home: Mapping[str, str]) -> str:
    """Return the part that already has most of some nets, or the top if they join many parts."""
    entries, made, total = Counter[str](), Counter[str](), 0
    for net in nets:
        parts = sorted({home[pin] for pin in net.pins if pin in home})
        entries.update(dict.fromkeys(parts, cost_of(net)))
        total += cost_of(net) * bool(parts)
        if net.maker and net.maker in home:
            made[home[net.maker]] += 1
    best = max(entries, key=lambda part: (entries[part], made[part]), default=TOP)
    return best if len(entries) <= 2 or 2 * entries[best] > total else TOP


def _both_ways(pairs: Iterable[tuple[str, str]], capacity: int) -> Iterator[Edge]:
    for one, other in pairs:
        yield from ((one, other, capacity), (other, one, capacity))


def _grouped(home: Mapping[str, str]) -> dict[str, list[str]]:
    parts = defaultdict(list)
    for path, part in home.items():
        parts[part].append(path)
    return parts
