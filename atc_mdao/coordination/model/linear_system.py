"""A model's linearised equations, solved for many seeds at once in the order of its data flow.

Explicit components need only sparse products, which leave a zero derivative exactly zero.
Loops and states are factorised, each apart from the rest. A system that stores no partial
derivatives, or many and has a linear solver of its own, is left to that solver.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import openmdao.api as om
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.statement import joined

# With more partial derivatives than this, a solver that the user chose beats our factorisation.
_MOST_FACTORISED = 200_000
# A dense factorisation is the quicker one up to this many cells, and this many for each nonzero.
_DENSE_CELLS, _DENSE_FILL = 2500, 3


@dataclass(frozen=True)
class Numbering:
    """Where a model's variables are in a flat vector of ``size`` entries.

    The outputs in ``residuals`` are held, and their residuals stand at those further positions.
    """

    size: int
    positions: Mapping[str, np.ndarray]
    readings: Mapping[str, compat.Reading]
    residuals: Mapping[str, np.ndarray] = field(default_factory=dict)

    def computed(self, output: str) -> np.ndarray:
        """Return the positions of what an output's component computes."""
        return self.residuals.get(output, self.positions[output])

    def read(self, variable: str) -> tuple[np.ndarray, float]:
        """Return the positions that an input or a state reads, and the factor of its units."""
        if variable in self.positions:
            return self.positions[variable], 1.0
        source, indices, factor = self.readings[variable]
        return self.positions[source][indices], factor


def blocks_of(system: Any) -> Iterator[Any]:
    """Yield a system's components, but keep whole each Group that is left to its own solver."""
    if isinstance(system, om.IndepVarComp):
        return
    if not isinstance(system, om.Group) or _keeps_its_solver(system):
        yield system
    else:
        for subsystem in system.system_iter(recurse=False):
            yield from blocks_of(subsystem)


def _keeps_its_solver(system: Any) -> bool:
    if compat.is_approximated(system):
        return True
    solver = system.linear_solver
    if isinstance(system, om.Group) and (solver is None or isinstance(solver, om.LinearRunOnce)):
        return False
    chosen = compat.solves_itself(system, "solve_linear") or not (
        solver is None or isinstance(solver, om.DirectSolver)
    )
    return system.matrix_free or (chosen and compat.count_partials(system) > _MOST_FACTORISED)


class _Product:
    """Adds to the ``rows`` of a solution what the chain rule brings them from earlier rows."""

    def __init__(self, at: np.ndarray, cells: np.ndarray, size: int) -> None:
        rows, columns = at
        order = np.argsort(rows, kind="stable")
        self.rows, counts = np.unique(rows, return_counts=True)
        starts, self._cells = np.append(0, counts.cumsum()), cells[order]
        self._matrix = sparse.csr_array(
            (np.ones(rows.size), columns[order], starts), (self.rows.size, size)
        )
        self._transposed = self._matrix.T

    def update(self, values: np.ndarray) -> None:
        self._matrix.data = self._transposed.data = values[self._cells]

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        if reverse:
            x += self._transposed @ x[self.rows]
        else:
            x[self.rows] += self._matrix @ x

    def reach(self) -> list[sparse.csr_array]:
        cells, size = self._matrix.tocoo(), self._matrix.shape[1]
        return [_pattern(self.rows[cells.row], cells.col, size)]


class _Loops:
    """Solves (E − P) x = b on the ``rows`` of loops and states. E is 1 for explicit outputs."""

    def __init__(
        self, rows: np.ndarray, explicit: np.ndarray, at: np.ndarray, cells: np.ndarray, size: int
    ) -> None:
        self.rows, self._cells, self._size = np.sort(rows), cells, size
        self._ones = np.ones(explicit.size)
        self._at = [np.searchsorted(self.rows, np.append(each, explicit)) for each in at]
        self._is_dense = rows.size**2 < _DENSE_CELLS + _DENSE_FILL * cells.size

    def update(self, values: np.ndarray) -> None:
        values, count = np.append(-values[self._cells], self._ones), self.rows.size
        if self._is_dense:
            matrix = np.bincount(self._at[0] * count + self._at[1], values, count**2)
            self._factors = dgetrf(matrix.reshape(count, count))[:2]
        else:
            cells = sparse.csc_matrix((values, tuple(self._at)), (count, count))
            cells.eliminate_zeros()
            self._factors = splu(cells)

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        if self._is_dense:
            x[self.rows] = dgetrs(*self._factors, x[self.rows], trans=reverse)[0]
        else:
            x[self.rows] = self._factors.solve(x[self.rows], "T" if reverse else "N")

    def reach(self) -> list[sparse.csr_array]:
        """Let each entry reach all that it is joined to, by way of the first of them."""
        labels = connected_components(_pattern(self._at[0], self._at[1], self.rows.size))[1]
        firsts = self.rows[np.unique(labels, return_index=True)[1][labels]]
        gather = _pattern(firsts, self.rows, self._size)
        return [gather, gather.T]


class _OwnSolver:
    """Passes seeds, one at a time, through a system's own products and linear solver."""

    def __init__(self, system: Any, numbering: Numbering) -> None:
        self.system = system
        outputs, inputs = (compat.variables_of(system, kind) for kind in ("output", "input"))
        self.rows = joined([numbering.positions[name] for name in outputs])
        read = [numbering.read(name) for name in inputs]
        self._read = joined([positions for positions, _ in read])
        factors = joined([np.full(positions.size, factor) for positions, factor in read], float)
        self._factors = factors * ~np.isin(self._read, self.rows)

    def update(self, _values: np.ndarray) -> None:
        self.system.run_linearize()

    def solve(self, x: np.ndarray, reverse: bool) -> None:
        system, mode = self.system, "rev" if reverse else "fwd"
        inputs, outputs, residuals = (each.asarray() for each in system.get_linear_vectors())
        for column in x.T:
            own = column[self.rows]
            if reverse and own.any():
                inputs[:], outputs[:], residuals[:] = 0.0, own, 0.0
                system.run_solve_linear(mode)
                residuals *= -1
                column[self.rows] += residuals
                inputs[:], outputs[:] = 0.0, 0.0
                system.run_apply_linear(mode)
                column[self.rows] += outputs
                np.add.at(column, self._read, self._factors * inputs)
            elif not reverse and (own.any() or column[self._read].any()):
                inputs[:], outputs[:] = self._factors * column[self._read], own
                system.run_apply_linear(mode)
                # An independent variable's residual is minus its value.
                inputs[:], outputs[:], residuals[:] = 0.0, 0.0, -residuals - own
                system.run_solve_linear(mode)
                column[self.rows] += outputs


def _pattern(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(rows.size, bool), (rows, columns)), (size, size))


def flow_graph(blocks: Sequence[Any], numbering: Numbering) -> nx.DiGraph:
    """Join each block, by its number, to those that read its outputs."""
    graph = nx.DiGraph()
    makers: dict[str, int] = {}
    for number, block in enumerate(blocks):
        graph.add_node(number)
        makers |= dict.fromkeys(compat.variables_of(block, "output"), number)
    for number, block in enumerate(blocks):
        for name in compat.variables_of(block, "input"):
            source = numbering.readings[name].source
            if source in makers and source not in numbering.residuals:
                graph.add_edge(makers[source], number)
    return graph


class LinearSystem:
    """The linearised equations of some ``blocks``. Every other entry of the vector is held."""

    def __init__(self, blocks: Sequence[Any], numbering: Numbering) -> None:
        self.blocks, self.numbering = blocks, numbering
        self._own = {n for n, block in enumerate(blocks) if _keeps_its_solver(block)}
        self._components = [block for n, block in enumerate(blocks) if n not in self._own]
        self._partials: compat.Partials | None = None
        self.steps: list[Any] = []

    @property
    def is_assembled(self) -> bool:
        """Whether every block's partial derivatives are at hand, for use in either direction."""
        return not self._own

    def linearise(self) -> bool:
        """Take the partial derivatives at the last run, and say whether their pattern is new."""
        for component in self._components:
            component.run_linearize(sub_do_ln=False)
        values = self._partials and self._partials.values()
        if is_new := values is None:
            partials = compat.Partials(self._components)
            self._arrange(partials)
            self._partials, values = partials, partials.values()
        assert values is not None
        values *= self._factors
        for step in self.steps:
            step.update(values)
        return is_new

    def solve(self, seeds: np.ndarray, reverse: bool) -> np.ndarray:
        """Overwrite each column of ``seeds`` with its solution, and return them."""
        for step in reversed(self.steps) if reverse else self.steps:
            step.solve(seeds, reverse)
        return seeds

    def _arrange(self, partials: compat.Partials) -> None:
        numbering, size = self.numbering, self.numbering.size
        rows, columns, factors = [], [], []
        for output, variable, own_rows, own_columns in partials.blocks:
            read, factor = numbering.read(variable)
            rows.append(numbering.computed(output)[own_rows])
            columns.append(read[own_columns])
            factors.append(np.full(own_rows.size, factor))
        at, self._factors = np.array([joined(rows), joined(columns)]), joined(factors, float)

        graph = flow_graph(self.blocks, numbering)
        condensed = nx.condensation(graph)
        level, looped, explicit = np.full(size, -1), np.zeros(size, bool), np.ones(size, bool)
        own_solvers: list[list[_OwnSolver]] = []
        for number, generation in enumerate(nx.topological_generations(condensed)):
            own_solvers.append([])
            for members in (condensed.nodes[each]["members"] for each in generation):
                for member in members:
                    block, outputs = self.blocks[member], self._outputs(member)
                    if member in self._own:
                        if len(members) > 1 or outputs & numbering.residuals.keys():
                            raise om.AnalysisError(f"{block.pathname!r} has no linear solver")
                        own_solvers[-1].append(_OwnSolver(block, numbering))
                        continue
                    own = joined([numbering.computed(name) for name in outputs])
                    solved = not outputs & numbering.residuals.keys()
                    is_state = solved and isinstance(block, om.ImplicitComponent)
                    level[own], explicit[own] = number, not is_state
                    looped[own] = is_state or len(members) > 1 or graph.has_edge(member, member)

        self.steps, levels = [], level[at]
        for number, solvers in enumerate(own_solvers):
            cells = np.flatnonzero(levels[0] == number)
            within = levels[1, cells] == number
            if not within.all():
                self.steps.append(_Product(at[:, cells[~within]], cells[~within], size))
            if (own := np.flatnonzero(looped & (level == number))).size:
                inner = cells[within]
                self.steps.append(_Loops(own, own[explicit[own]], at[:, inner], inner, size))
            self.steps += solvers

    def _outputs(self, member: int) -> Any:
        return compat.variables_of(self.blocks[member], "output").keys()
