"""Total derivatives between entries of a model's outputs, from as few seeds as will do."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.colouring import Seeds, coloured_seeds
from atc_mdao.coordination.model.linear_system import LinearSystem, Numbering, flow_graph

# With fewer rows or columns than this, colouring costs more than it saves.
_LEAST_COLOURED = 24
# The most numbers to hold at once, of solutions or of a pattern.
_MOST_HELD = 4_000_000


class Totals:
    """The Jacobian of the positions ``of`` along the positions ``wrt``, which must be held."""

    def __init__(
        self, blocks: Sequence[Any], numbering: Numbering, of: np.ndarray, wrt: np.ndarray
    ) -> None:
        self.of, self.wrt, self._size = of, wrt, numbering.size
        self._system = system = LinearSystem(_between(blocks, numbering, of, wrt), numbering)
        # A model's own products may be written for one direction only.
        self._mode = "auto" if system.is_assembled else compat.declared_mode(blocks[0])
        self._seeds: list[Seeds] = []

    def compute(self) -> np.ndarray | sparse.coo_array:
        """Return the Jacobian at the last run: sparse if colouring pays, and otherwise dense."""
        of, wrt = self.of, self.wrt
        if self._system.linearise():
            pattern = self._pattern()
            self._seeds = [] if pattern is None else coloured_seeds(pattern)
        if not self._seeds:
            reverse = of.size < wrt.size if self._mode == "auto" else self._mode == "rev"
            each = np.arange((of if reverse else wrt).size)
            solution = self._solve(reverse, each, each, each.size)
            return solution.T if reverse else solution
        parts = []
        for seeds in self._seeds:
            colours, cells = seeds.colours, (seeds.read, seeds.owners)
            solution = self._solve(seeds.reverse, seeds.seeded, colours[seeds.seeded], seeds.count)
            values = solution[seeds.read, colours[seeds.owners]]
            parts.append((values, *(cells[::-1] if seeds.reverse else cells)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        kept = values != 0
        return sparse.coo_array((values[kept], (rows[kept], columns[kept])), (of.size, wrt.size))

    def _solve(
        self, reverse: bool, seeded: np.ndarray, colours: np.ndarray, count: int
    ) -> np.ndarray:
        given, read = (self.of, self.wrt) if reverse else (self.wrt, self.of)
        width, solutions = max(_MOST_HELD // self._size, 1), []
        for first in range(0, count, width):
            seeds = np.zeros((self._size, min(width, count - first)))
            own = (first <= colours) & (colours < first + width) if count > width else slice(None)
            seeds[given[seeded[own]], colours[own] - first] = 1.0
            solutions.append(self._system.solve(seeds, reverse)[read])
        return np.hstack(solutions)

    def _pattern(self) -> sparse.coo_array | None:
        """Return the cells that the declared partial derivatives can reach, unless that is many."""
        if min(self.of.size, self.wrt.size) < _LEAST_COLOURED or not self._system.is_assembled:
            return None
        steps = [matrix for step in self._system.steps for matrix in step.reach()]
        reverse = self.of.size < self.wrt.size
        given, read = (self.of, self.wrt) if reverse else (self.wrt, self.of)
        reached = sparse.eye_array(self._size, dtype=bool, format="csc")[:, given].tocsr()
        for step in [each.T.tocsr() for each in reversed(steps)] if reverse else steps:
            if (step @ np.diff(reached.indptr).astype(int)).clip(max=given.size).sum() > _MOST_HELD:
                return None
            reached = reached + step @ reached
        return (reached[read].T if reverse else reached[read]).tocoo()


def _between(
    blocks: Sequence[Any], numbering: Numbering, of: np.ndarray, wrt: np.ndarray
) -> list[Any]:
    """Return the blocks on some path from the positions ``wrt`` to the positions ``of``."""
    graph = flow_graph(blocks, numbering)
    graph.add_nodes_from(["wrt", "of"])
    varied, wanted = np.zeros((2, numbering.size), bool)
    varied[wrt], wanted[of] = True, True
    for number, block in enumerate(blocks):
        inputs, outputs = (compat.variables_of(block, kind) for kind in ("input", "output"))
        if any(varied[numbering.read(name)[0]].any() for name in (*inputs, *outputs)):
            graph.add_edge("wrt", number)
        if any(wanted[numbering.computed(name)].any() for name in outputs):
            graph.add_edge(number, "of")
    return [blocks[n] for n in sorted(nx.descendants(graph, "wrt") & nx.ancestors(graph, "of"))]
