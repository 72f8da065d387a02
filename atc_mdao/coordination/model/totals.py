"""Total derivatives between entries of a model's outputs, from as few seeds as will do."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.colouring import LearnedSparsity, Seeds, coloured_seeds, recovered
from atc_mdao.coordination.model.linear_system import LinearSystem, Numbering, flow_graph

# With fewer rows or columns than this, colouring costs more than it saves.
_LEAST_COLOURED = 24
# The most numbers to hold at once, of solutions or of a pattern.
_MOST_HELD = 4_000_000
# Exact products of one matrix agree to this share.
_PRODUCT_ACCURACY = 1e-10


class Totals:
    """The Jacobian of the positions ``of`` along the positions ``wrt``, which must be held."""

    def __init__(
        self, blocks: Sequence[compat.System], numbering: Numbering, of: np.ndarray, wrt: np.ndarray
    ) -> None:
        self.of, self.wrt, self._size = of, wrt, numbering.size
        self.system = system = LinearSystem(_between(blocks, numbering, of, wrt), numbering)
        # A model's own products may be written for one direction only.
        mode = "auto" if system.is_assembled else compat.declared_mode(blocks[0])
        self._reverse = of.size < wrt.size if mode == "auto" else mode == "rev"
        self._seeds: list[Seeds] = []
        self._learned: LearnedSparsity | None = None
        if not system.is_assembled and min(of.size, wrt.size) >= _LEAST_COLOURED:
            self._learned = LearnedSparsity((of.size, wrt.size), self._reverse, _PRODUCT_ACCURACY)

    def compute(self) -> np.ndarray | sparse.coo_array:
        """Return the Jacobian at the last run: sparse if colouring pays, and otherwise dense."""
        if self.system.linearise():
            pattern = self._pattern()
            self._seeds = [] if pattern is None else coloured_seeds(pattern)
        if self._learned:
            return self._learned.matrix(self._products)
        if self._seeds:
            return recovered(self._seeds, self._products, (self.of.size, self.wrt.size))
        count = self.of.size if self._reverse else self.wrt.size
        every = np.arange(count)
        solution = self._solve(self._reverse, every, every, np.ones(count), count)
        return solution.T if self._reverse else solution

    def _products(self, seeds: sparse.csc_array, reverse: bool) -> np.ndarray:
        cells = seeds.tocoo()
        return self._solve(reverse, cells.row, cells.col, cells.data, seeds.shape[1])

    def _solve(
        self, reverse: bool, entries: np.ndarray, seeds: np.ndarray, values: np.ndarray, count: int
    ) -> np.ndarray:
        """Solve for ``count`` seeds, of which ``seeds[k]`` has ``values[k]`` at ``entries[k]``."""
        given, read = (self.of, self.wrt) if reverse else (self.wrt, self.of)
        width = max(_MOST_HELD // self._size, 1)
        solutions = []
        for first in range(0, count, width):
            batch = np.zeros((self._size, min(width, count - first)))
            held = (first <= seeds) & (seeds < first + width) if count > width else slice(None)
            np.add.at(batch, (given[entries[held]], seeds[held] - first), values[held])
            solutions.append(self.system.solve(batch, reverse)[read])
        return np.hstack(solutions)

    def _pattern(self) -> sparse.coo_array | None:
        """Return the cells that the declared partial derivatives can reach, unless that is many."""
        if min(self.of.size, self.wrt.size) < _LEAST_COLOURED or not self.system.is_assembled:
            return None
        steps = [matrix for step in self.system.steps for matrix in step.reach()]
        reverse = self.of.size < self.wrt.size
        given, read = (self.of, self.wrt) if reverse else (self.wrt, self.of)
        reached = sparse.eye_array(self._size, dtype=bool, format="csc")[:, given].tocsr()
        for step in [matrix.T.tocsr() for matrix in reversed(steps)] if reverse else steps:
            if (step @ np.diff(reached.indptr).astype(int)).clip(max=given.size).sum() > _MOST_HELD:
                return None
            reached = reached + step @ reached
        return (reached[read].T if reverse else reached[read]).tocoo()


def _between(
    blocks: Sequence[compat.System], numbering: Numbering, of: np.ndarray, wrt: np.ndarray
) -> list[compat.System]:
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
