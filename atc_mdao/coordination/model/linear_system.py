"""A model's linearised equations, solved for many seeds at once in the order of its data flow.

Explicit components need only sparse products, which leave a zero derivative exactly zero.
Loops and states are factorised, each apart from the rest. A system that stores no partial
derivatives, or many and has a linear solver of its own, is left to that solver.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import openmdao.api as om
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.differenced_partials import DifferencedPartials, WrongPartials
from atc_mdao.coordination.model.linear_steps import ChainRuleProduct, Loops, OwnSolver
from atc_mdao.coordination.model.statement import joined

# A change below this share of an output is rounding, with a wide margin.
_ROUNDING = 1e-12
# With more partial derivatives than this, a solver that the user chose beats our factorisation.
_MOST_FACTORISED = 200_000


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

    def outputs_of(self, system: compat.System) -> np.ndarray:
        """Return the positions of all that a system computes."""
        return joined([self.computed(name) for name in compat.variables_of(system, "output")])

    def inputs_of(self, system: compat.System) -> tuple[np.ndarray, np.ndarray]:
        """Return the position that each entry of a system's inputs reads, and its factor."""
        read = [self.read(name) for name in compat.variables_of(system, "input")]
        factors = [np.full(positions.size, factor) for positions, factor in read]
        return joined([positions for positions, _ in read]), joined(factors, float)


def blocks_of(system: compat.System) -> Iterator[compat.System]:
    """Yield a system's components, but keep whole each Group that is left to its own solver."""
    if isinstance(system, om.IndepVarComp):
        return
    if not isinstance(system, om.Group) or _keeps_its_solver(system):
        yield system
    else:
        for subsystem in system.system_iter(recurse=False):
            yield from blocks_of(subsystem)


def _keeps_its_solver(system: compat.System) -> bool:
    if compat.is_approximated(system):
        return True
    solver = system.linear_solver
    if isinstance(system, om.Group) and (solver is None or isinstance(solver, om.LinearRunOnce)):
        return False
    chosen = compat.solves_itself(system, "solve_linear") or not (
        solver is None or isinstance(solver, om.DirectSolver)
    )
    return system.matrix_free or (chosen and compat.count_partials(system) > _MOST_FACTORISED)


def flow_graph(blocks: Sequence[compat.System], numbering: Numbering) -> nx.DiGraph:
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

    def __init__(self, blocks: Sequence[compat.System], numbering: Numbering) -> None:
        self.blocks, self.numbering = blocks, numbering
        self._self_solving = {n for n, block in enumerate(blocks) if _keeps_its_solver(block)}
        self._components = {
            block.pathname: block for n, block in enumerate(blocks) if n not in self._self_solving
        }
        self._differenced: dict[str, DifferencedPartials] = {}
        self._differenced_counts: list[int] = []
        self._partials: compat.Partials | None = None
        self.steps: list[ChainRuleProduct | Loops | OwnSolver] = []

    @property
    def is_assembled(self) -> bool:
        """Whether every block's partial derivatives are at hand, for use in either direction."""
        return not self._self_solving

    def difference(self, faults: Sequence[WrongPartials]) -> None:
        """From now on, take finite differences of these components and of no others."""
        if [fault.path for fault in faults] != list(self._differenced):
            self._partials = None
            self._differenced = {
                fault.path: DifferencedPartials(self._components[fault.path], fault.varied)
                for fault in faults
            }

    def linearise(self) -> bool:
        """Take the partial derivatives at the last run, and say whether their pattern is new."""
        trusted = [c for path, c in self._components.items() if path not in self._differenced]
        for component in trusted:
            component.run_linearize(sub_do_ln=False)
        differenced = {path: partials.cells() for path, partials in self._differenced.items()}
        counts = [cells.nnz for cells in differenced.values()]
        values = self._partials.values() if self._partials else None
        if is_new := (values is None or counts != self._differenced_counts):
            self._partials, self._differenced_counts = compat.Partials(trusted), counts
            self._locate(self._partials, differenced)
            self._arrange()
            values = self._partials.values()
        assert values is not None
        differences = [cells.data for cells in differenced.values()]
        self._values = self._factors * np.concatenate([values, *differences])
        for step in self.steps:
            step.update(self._values)
        return is_new

    def solve(self, seeds: np.ndarray, reverse: bool) -> np.ndarray:
        """Overwrite each column of ``seeds`` with its solution, and return them."""
        for step in reversed(self.steps) if reverse else self.steps:
            step.solve(seeds, reverse)
        return seeds

    def wrong_partials(
        self, before: np.ndarray, after: np.ndarray, doubt: float
    ) -> list[WrongPartials]:
        """Return the components whose partials miss the change between two runs by over ``doubt``.

        The partials are the last ones, which should have been taken half way between the runs.
        """
        (rows, columns), size = self._cells, self.numbering.size
        change = after - before
        contributions = self._values * change[columns]
        # An implicit component's partials are those of a residual, which stays at zero.
        actual = np.where(self._is_explicit, change, 0.0)
        misses = np.abs(actual - np.bincount(rows, contributions, size))
        terms = np.abs(actual) + np.bincount(rows, np.abs(contributions), size)
        values = np.abs(before) + np.bincount(rows, np.abs(self._values * before[columns]), size)
        errors = np.divide(misses, terms, out=np.zeros(size), where=misses > _ROUNDING * values)
        faults = []
        for path, component in self._components.items():
            if (error := errors[self.numbering.outputs_of(component)].max(initial=0.0)) > doubt:
                varied = np.flatnonzero(change[self.numbering.inputs_of(component)[0]])
                is_explicit = isinstance(component, om.ExplicitComponent)
                faults.append(WrongPartials(path, error, varied, is_explicit and varied.size > 0))
        return faults

    def _locate(
        self, partials: compat.Partials, differenced: Mapping[str, sparse.coo_array]
    ) -> None:
        """Find each partial derivative's row and column in the vector, and its factor of units."""
        numbering = self.numbering
        rows, columns, factors = [], [], []
        for output, variable, block_rows, block_columns in partials.blocks:
            read, factor = numbering.read(variable)
            rows.append(numbering.computed(output)[block_rows])
            columns.append(read[block_columns])
            factors.append(np.full(block_rows.size, factor))
        for path, cells in differenced.items():
            read, input_factors = numbering.inputs_of(self._components[path])
            rows.append(numbering.outputs_of(self._components[path])[cells.row])
            columns.append(read[cells.col])
            factors.append(input_factors[cells.col])
        self._cells = np.array([joined(rows), joined(columns)])
        self._factors = joined(factors, float)

    def _arrange(self) -> None:
        """Order the blocks in levels, of which each reads only earlier ones and its own loops."""
        numbering, size = self.numbering, self.numbering.size
        graph = flow_graph(self.blocks, numbering)
        condensed = nx.condensation(graph)
        level = np.full(size, -1)
        is_looped = np.zeros(size, bool)
        self._is_explicit = np.ones(size, bool)
        solvers: list[list[OwnSolver]] = []
        for number, generation in enumerate(nx.topological_generations(condensed)):
            solvers.append([])
            for members in (condensed.nodes[node]["members"] for node in generation):
                for member in members:
                    block = self.blocks[member]
                    rows = numbering.outputs_of(block)
                    is_held = compat.variables_of(block, "output").keys() & numbering.residuals
                    if member in self._self_solving:
                        if len(members) > 1 or is_held:
                            raise om.AnalysisError(f"{block.pathname!r} has no linear solver")
                        solvers[-1].append(OwnSolver(block, rows, *numbering.inputs_of(block)))
                        continue
                    is_state = not is_held and isinstance(block, om.ImplicitComponent)
                    level[rows] = number
                    self._is_explicit[rows] = not is_state
                    is_looped[rows] = is_state or len(members) > 1 or graph.has_edge(member, member)

        self.steps = []
        row_levels, column_levels = level[self._cells]
        for number, own_solvers in enumerate(solvers):
            earlier = np.flatnonzero((row_levels == number) & (column_levels != number))
            if earlier.size:
                self.steps.append(ChainRuleProduct(self._cells[:, earlier], earlier, size))
            if (rows := np.flatnonzero(is_looped & (level == number))).size:
                within = np.flatnonzero((row_levels == number) & (column_levels == number))
                explicit = rows[self._is_explicit[rows]]
                self.steps.append(Loops(rows, explicit, self._cells[:, within], within, size))
            self.steps += own_solvers
