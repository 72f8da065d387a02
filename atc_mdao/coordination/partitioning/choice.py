"""Reads the option ``partition``: the parts that it names, or those that we find."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import product

import networkx as nx
import numpy as np
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import part_name
from atc_mdao.coordination.partitioning.bisection import divide
from atc_mdao.coordination.partitioning.dataflow import Net
from atc_mdao.coordination.partitioning.placement import Hypergraph, cost_of
from atc_mdao.coordination.partitioning.settings import PARTITIONING as SETTINGS
from atc_mdao.errors import InputError, suggestion

PartitionOption = int | Sequence[str] | Mapping[str, str | Sequence[str]] | None
# The part that answers for each component, and all that each part runs.
Placement = tuple[dict[str, str], dict[str, list[str]]]


def named_parts(given: PartitionOption, systems: Mapping[str, compat.System]) -> dict[str, str]:
    """Return the part of each component that the option names. Report all faults at once."""
    if not isinstance(given, Mapping | Sequence):
        return {}
    by_part = given if isinstance(given, Mapping) else dict(zip(given, given, strict=True))
    listed = {part: [paths] if isinstance(paths, str) else paths for part, paths in by_part.items()}
    named: dict[str, tuple[str, str]] = {}
    faults = []
    for part, path in ((name, path) for name, paths in listed.items() for path in paths):
        if path not in systems or compat.is_automatic(path):
            # A promoted name leaves out Groups, as Dymos's do the Group of phases.
            ending = "." + path.rpartition(".")[2]
            alike = [known for known in systems if known.endswith(ending)]
            hint = suggestion(alike[0], alike) if len(alike) == 1 else suggestion(path, systems)
            faults.append(f"partition: the model has no subsystem {path!r}.{hint}")
            continue
        for component in compat.components_of(systems[path]):
            other, other_path = named.setdefault(component.pathname, (part, path))
            if other != part:
                faults.append(
                    f"partition: the parts {other!r} and {part!r} overlap: both have "
                    f"{max(path, other_path, key=len)!r}."
                )
                break
    if not isinstance(given, Mapping):
        faults += [f"partition: {p!r} is named twice." for p, n in Counter(given).items() if n > 1]
    if faults:
        raise InputError(*faults)
    return {path: part_name(part) for path, (part, _) in named.items()}


def place_named(
    graph: Hypergraph, named: Mapping[str, str], unrepeated: Collection[str]
) -> Placement:
    """Place the rest around the named parts. No part repeats what is named in ``unrepeated``."""
    home = graph.homes(named)
    feeds: dict[str, set[str]] = defaultdict(set)
    handed_on = Counter[str]()
    for net in graph.nets:
        if net.maker and (fed := {home[path] for path in net.readers} - {home[net.maker]}):
            feeds[home[net.maker]] |= fed
            handed_on[home[net.maker]] += net.entries.size
    # A named part is repeated only if no other feeds it, and it feeds several or makes a mesh.
    shared = {
        part for part, fed in feeds.items() if len(fed) > 1 or handed_on[part] > SETTINGS.mesh
    }
    shared = shared.difference(unrepeated, *feeds.values())
    members = graph.members(home, [p for p in home if p not in named or named[p] in shared])
    in_order = dict.fromkeys([*named.values(), *members])
    return home, {part: members[part] for part in in_order if part in members}


def advice(graph: Hypergraph, placement: Placement, is_named: bool = False) -> str:
    """Say why a placement cannot be faster than one part, or return nothing."""
    flow, conclusion = graph.flow, "so partition=1 would be faster."
    linked = sum(net.entries.size for net, _, _ in graph.crossings(*placement))
    if linked > SETTINGS.most_linked * flow.design_size:
        counts = f"linked entries {linked}, design variables {flow.design_size}"
        return f"the parts share much ({counts}), {conclusion}"
    once, work = sum(map(flow.work, graph.nodes)), _work(graph, placement)
    if sum(work) - once > SETTINGS.most_repeated * once:
        return f"the parts repeat {sum(work) / once - 1:.0%} of the model's work, {conclusion}"
    if not is_named and _is_lopsided(work):
        return (
            "the parts are uneven, since no even split links few entries: one has "
            f"{max(work) / sum(work):.0%} of the work, {conclusion}"
        )
    return ""


def parts_that_pay(graph: Hypergraph, workers: int | None) -> Placement | None:
    """Return a sound placement, if there are workers to fill or differenced codes to keep apart."""
    systems, pieces = graph.flow.host.systems, _inseparable(graph)
    codes = sum(compat.is_differenced(systems[path]) for path in graph.nodes)
    count = min(max(codes, workers or SETTINGS.unknown_workers), len(pieces))
    while count > 1:
        placement = find_parts(graph, count, ())
        is_unsound, _ = _badness(graph, placement)
        if not (is_unsound or advice(graph, placement)):
            return placement
        count = (count + 1) // 2
    return None


def find_parts(graph: Hypergraph, count: int, unrepeated: Collection[str]) -> Placement:
    """Return the best of several partitions, judged by their linked entries and largest part."""
    pieces = _inseparable(graph)
    if len(pieces) < count:
        discrete = [net.source for net in graph.nets if not net.entries.size]
        causes = [f" The discrete variable {source!r} cannot be cut." for source in discrete]
        if graph.ties:
            causes.append(" A Group with approx_totals is kept whole.")
        raise InputError(
            f"partition: the model cannot be split in {count}. Between its design variables and "
            f"its objective and constraints it has only {len(pieces)} separable "
            f"component{'' if len(pieces) == 1 else 's'}.{''.join(causes)}"
        )
    found = []
    for labels in dict.fromkeys(_labellings(graph, pieces, count)):
        label_of = {path: labels[n] for n, piece in enumerate(pieces) for path in piece}
        home = {path: f"part_{label_of[path] + 1}" for path in graph.nodes}
        # Repeating what is upstream may leave a part with nothing to do.
        repeatable = [path for path in home if home[path] not in unrepeated]
        tried = [graph.members(home, repeatable), graph.members(home, ())]
        found += [(home, members) for members in tried if len(members) == count]
    return min(found, key=partial(_badness, graph))


def _inseparable(graph: Hypergraph) -> list[list[str]]:
    """Return the sets of components that must share a part, in the order of a run."""
    ties = nx.Graph(graph.ties)
    ties.add_nodes_from(graph.nodes)
    discrete = [net for net in graph.nets if not net.entries.size]
    ties.add_edges_from((net.maker, path) for net in discrete for path in net.readers)
    pieces = map(sorted, nx.connected_components(ties))
    return sorted(pieces, key=lambda piece: graph.flow.order[piece[0]])


def _work(graph: Hypergraph, placement: Placement) -> list[int]:
    return [sum(map(graph.flow.work, members)) for members in placement[1].values()]


def _is_lopsided(work: list[int]) -> bool:
    """Say whether the largest of some parts has far more work than the others."""
    *others, most = sorted(work)
    return most * len(others) > SETTINGS.most_uneven * sum(others)


def _badness(graph: Hypergraph, placement: Placement) -> tuple[bool, float]:
    """Rank a placement first by whether it is unsound, since cutting off a crumb links least."""
    crossing = [net for net, _, _ in graph.crossings(*placement)]
    # A computed value costs a variable and a nonlinear row, and a design variable one copy.
    linked = sum(net.entries.size * (2 if net.maker else 1) for net in crossing)
    work = _work(graph, placement)
    is_unsound = _is_lopsided(work) or linked > SETTINGS.most_linked * graph.flow.design_size
    return is_unsound, (linked + 1.0) * max(work) ** 2


def _labellings(
    graph: Hypergraph, pieces: list[list[str]], count: int
) -> Iterator[tuple[int, ...]]:
    """Yield each piece's part, under several weightings, with the parts numbered in order."""
    work = np.array([sum(map(graph.flow.work, piece)) for piece in pieces])
    # No balance can be had with a piece that outweighs a part's share.
    weightings = [np.minimum(work, 1 + work.sum() // count), np.ones(work.size)]
    for costs in ({net: cost_of(net) for net in graph.nets}, _costs_with_repeats(graph)):
        edges = _edges(pieces, costs)
        for sizes, imbalance in product(weightings, SETTINGS.imbalances):
            labels = divide(edges, sizes, count, imbalance).tolist()
            numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
            yield tuple(numbers[label] for label in labels)


def _edges(pieces: list[list[str]], costs: Mapping[Net, int]) -> sparse.csr_array:
    """Share out each net's cost among whole weights on edges between its pieces."""
    piece_of = {path: number for number, piece in enumerate(pieces) for path in piece}
    cells = []
    for net, cost in costs.items():
        pins = list(dict.fromkeys(piece_of[path] for path in net.pins))
        for place, one in enumerate(pins):
            for other in pins[place + 1 : place + 1 + SETTINGS.neighbours]:
                cells.append((one, other, 1 + cost // (len(pins) - 1)))
    rows, columns, weights = np.array(cells, int).reshape(-1, 3).T
    edges = sparse.csr_array((weights, (rows, columns)), (len(pieces), len(pieces)))
    return edges + edges.T


def _costs_with_repeats(graph: Hypergraph) -> dict[Net, int]:
    """Cap each net's cost at the design entries behind it, which repeating its maker would link."""
    behind: dict[str, frozenset[Net]] = {}
    for path, nets in graph.inputs_of.items():
        upstream = (behind.get(net.maker, ()) if net.maker else [net] for net in nets)
        behind[path] = frozenset().union(*upstream)
    caps = {path: sum(map(cost_of, nets)) for path, nets in behind.items()}
    repeatable = {path for path in caps if len(graph.flow.loop_of[path]) == 1}
    return {
        net: min(cost_of(net), caps[net.maker]) if net.maker in repeatable else cost_of(net)
        for net in graph.nets
    }
