"""Numbers the linked entries, and orders the subproblems by their links."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from atc_mdao.coordination.model.link_gap import End, Link


def solving_order(names: Sequence[str], links: Sequence[Link]) -> list[list[str]]:
    """Group the subproblems into rounds, none of which holds both ends of a link.

    The walk starts from the subproblem that sets most targets and answers fewest. A tree of any
    depth takes two rounds: its odd levels, then its even ones.
    """
    graph = nx.Graph()
    graph.add_nodes_from(names)
    answers = dict.fromkeys(names, 0)
    for link in links:
        graph.add_edge(link.target.subproblem, link.response.subproblem)
        answers[link.response.subproblem] += 1
    round_of: dict[str, int] = {}
    for root in sorted(names, key=lambda name: (answers[name], -graph.degree[name])):
        if root not in round_of:
            for name in nx.bfs_tree(graph, root):
                taken = {round_of.get(neighbour) for neighbour in graph[name]}
                round_of[name] = next(n for n in range(len(names)) if n not in taken)
    rounds = range(max(round_of.values()) + 1)
    return [[name for name in names if round_of[name] == number] for number in rounds]


class Layout:
    """Where each subproblem's link ends are in one vector: all leading ends, then all following.

    Attributes
    ----------
    count
        The number of linked entries.
    entries
        Each link's slice of them.
    signs
        For each entry, 1 if its target leads and -1 if its response does.
    ends, slots
        For each subproblem, its link ends and their places in the vector.
    """

    def __init__(self, names: Sequence[str], links: Sequence[Link]) -> None:
        self.links = links
        self.rounds = solving_order(names, links)
        round_of = {name: n for n, members in enumerate(self.rounds) for name in members}
        self.count = sum(link.size for link in links)
        self.entries: dict[str, slice] = {}
        self.signs = np.ones(self.count)
        self.ends: dict[str, list[End]] = {name: [] for name in names}
        slots: dict[str, list[int]] = {name: [] for name in names}
        start = 0
        for link in links:
            self.entries[link.name] = slice(start, start + link.size)
            ordered = sorted((link.target, link.response), key=lambda end: round_of[end.subproblem])
            self.signs[self.entries[link.name]] = 1 if ordered[0] is link.target else -1
            for end, first in zip(ordered, (start, self.count + start), strict=True):
                self.ends[end.subproblem].append(end)
                slots[end.subproblem].extend(range(first, first + link.size))
            start += link.size
        self.slots = {name: np.array(places, int) for name, places in slots.items()}

    def gather(self, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        """Arrange each subproblem's values for its ends as two rows: leading and following."""
        vector = np.empty(2 * self.count)
        for name, slots in self.slots.items():
            vector[slots] = values[name]
        return vector.reshape(2, self.count)

    def link_at(self, entry: int) -> tuple[Link, int]:
        """Return the link that holds an entry, and the entry's place in it."""
        link = next(link for link in self.links if entry < self.entries[link.name].stop)
        return link, entry - self.entries[link.name].start
