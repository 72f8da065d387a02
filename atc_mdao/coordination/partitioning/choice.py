"""Reads the option ``partition``: the parts that it names, or those that METIS finds."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import accumulate, product
from numbers import Integral
from typing import Any

import networkx as nx

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import part_name
from atc_mdao.coordination.partitioning.dataflow import Net
from atc_mdao.coordination.partitioning.placement import Hypergraph, cost_of
from atc_mdao.coordination.partitioning.settings import PARTITIONING as SETTINGS
from atc_mdao.errors import InputError, suggestion

PartitionOption = int | Sequence[str] | Mapping[str, str | Sequence[str]] | None
# The part that answers for each component, and all that each part runs.
Placement = tuple[dict[str, str], dict[str, list[str]]]


def check_partition(option: str, given: Any) -> None:
    """Refuse anything but None, a number of parts, a list of paths, or such lists by name."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        valid = int(given) >= 1
    elif isinstance(given, Mapping):
        valid = _are_names(list(given)) and all(_are_names(_listed(own)) for own in given.values())
    else:
        valid = given is None or _are_names(given)
    if not valid:
        raise InputError(
            f"The option {option!r} must be a number of parts, a list of subsystems' paths, or a "
            f"dictionary of such lists by each part's name, not {given!r}."
        )


def _are_names(given: Any) -> bool:
    return bool(
        isinstance(given, list | tuple) and given and all(isinstance(x, str) and x for x in given)
    )


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def named_parts(given: Any, systems: Mapping[str, Any]) -> dict[str, str]:
    """Return the part of each component that the option names. Report all faults at once."""
    if isinstance(given, Integral):
        return {}
    pairs = given.items() if isinstance(given, Mapping) else zip(given, given, strict=True)
    named: dict[str, tuple[str, str]] = {}
    faults = []
    for part, path in ((part, path) for part, own in pairs for path in _listed(own)):
        if path not in systems or compat.is_automatic(path):
            # A promoted name leaves out Groups, as Dymos's do the Group of phases.
            alike = [each for each in systems if each.endswith(f".{path.rpartition('.')[2]}")]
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


def is_lopsided(work: list[int]) -> bool:
    """Say whether the largest of some parts has far more work than the others."""
    *others, most = sorted(work)
    return most * len(others) > SETTINGS.most_uneven * sum(others)


def find_parts(graph: Hypergraph, count: int, unrepeated: Collection[str]) -> Placement:
    """Return the best of METIS's partitions, judged by their linked entries and largest part."""
    inseparable = nx.Graph(graph.ties)
    inseparable.add_nodes_from(graph.nodes)
    discrete = [net for net in graph.nets if not net.entries.size]
    inseparable.add_edges_from((net.maker, path) for net in discrete for path in net.readers)
    pieces = [sorted(own) for own in nx.connected_components(inseparable)]
    pieces.sort(key=lambda own: graph.flow.order[own[0]])
    refusal = f"partition: the model cannot be split in {count}."
    if len(pieces) < count:
        joined = "".join(
            f" The discrete variable {net.source!r} cannot be cut." for net in discrete
        )
        joined += " A Group with approx_totals is kept whole." * bool(graph.ties)
        raise InputError(
            f"{refusal} Between its design variables and its objective and constraints it has only "
            f"{len(pieces)} separable component{'s' * (len(pieces) != 1)}.{joined}"
        )

    design = sum(each.indices.size for each in graph.flow.design_vars)

    def badness(placement: Placement) -> tuple[bool, float]:
        crossing = [net for net, _, _ in graph.crossings(*placement)]
        # A computed value costs a variable and a nonlinear row, and a design variable one copy.
        linked = sum(net.entries.size * (2 if net.maker else 1) for net in crossing)
        work = [sum(map(graph.flow.work, own)) for own in placement[1].values()]
        # Cutting off a crumb always links least, so it comes after any sound split.
        is_sound = not is_lopsided(work) and linked <= SETTINGS.most_linked * design
        return not is_sound, (linked + 1.0) * max(work) ** 2

    found = []
    for labels in dict.fromkeys(_metis_labels(graph, pieces, count)):
        part_of = {path: label for own, label in zip(pieces, labels, strict=True) for path in own}
        home = {path: f"part_{part_of[path] + 1}" for path in graph.nodes}
        # Repeating what is upstream may leave a part with nothing to do.
        repeatable = [path for path in home if home[path] not in unrepeated]
        tried = [graph.members(home, repeatable), graph.members(home, ())]
        found += [(home, members) for members in tried if len(members) == count]
    return min(found, key=badness)


def _metis_labels(
    graph: Hypergraph, pieces: list[list[str]], count: int
) -> Iterator[tuple[int, ...]]:
    """Yield each piece's part, under several weightings, with the parts numbered in order."""
    import pymetis

    work = [sum(map(graph.flow.work, own)) for own in pieces]
    # METIS leaves parts empty when one piece outweighs a part's share.
    weightings = [[min(each, 1 + sum(work) // count) for each in work], [1] * len(work)]
    costs = [{net: cost_of(net) for net in graph.nets}, _costs_with_repeats(graph)]
    for edges in (_edges(pieces, each) for each in costs):
        starts = list(accumulate(map(len, edges), initial=0))
        adjacency = pymetis.CSRAdjacency(starts, [other for own in edges for other in own])
        weights = [weight for own in edges for weight in own.values()]
        for sizes, imbalance in product(weightings, SETTINGS.imbalances):
            options = pymetis.Options(ufactor=imbalance, ncuts=SETTINGS.tries, seed=0)
            _, labels = pymetis.part_graph(
                count,
                adjacency,
                vweights=sizes,
                eweights=weights or None,
                recursive=True,
                options=options,
            )
            yield _filled(list(labels), work, count)


def _filled(labels: list[int], work: list[int], count: int) -> tuple[int, ...]:
    """Give each part that is empty the largest piece that another can spare."""
    sizes = Counter(labels)
    for empty in sorted(set(range(count)) - sizes.keys()):
        spare = max((n for n, own in enumerate(labels) if sizes[own] > 1), key=work.__getitem__)
        sizes[labels[spare]] -= 1
        labels[spare] = empty
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return tuple(numbers[label] for label in labels)


def _edges(pieces: list[list[str]], costs: Mapping[Net, int]) -> list[Counter[int]]:
    piece_of = {path: number for number, own in enumerate(pieces) for path in own}
    edges: list[Counter[int]] = [Counter() for _ in pieces]
    for net, cost in costs.items():
        pins = list(dict.fromkeys(piece_of[path] for path in net.pins))
        for place, one in enumerate(pins):
            for other in pins[place + 1 : place + 1 + SETTINGS.neighbours]:
                edges[one][other] += 1 + SETTINGS.fineness * cost // (len(pins) - 1)
                edges[other][one] = edges[one][other]
    return edges


def _costs_with_repeats(graph: Hypergraph) -> dict[Net, int]:
    """Cap each net's cost at the design entries behind it, which repeating its maker would link."""
    behind: dict[str, frozenset[Net]] = {}
    for path, nets in graph.inputs_of.items():
        own = (behind.get(net.maker, ()) if net.maker else [net] for net in nets)
        behind[path] = frozenset().union(*own)
    caps = {path: sum(map(cost_of, own)) for path, own in behind.items()}
    repeatable = {path for path in caps if len(graph.flow.loop_of[path]) == 1}
    return {
        net: min(cost_of(net), caps[net.maker]) if net.maker in repeatable else cost_of(net)
        for net in graph.nets
    }
