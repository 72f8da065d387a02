"""Branch and bound around the coordination, after Michalek and Papalambros (2006).

With no discrete variable the root is a leaf, and the search is one coordination.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.budget import BudgetSpent
from atc_mdao.coordination.dispatch import run_once
from atc_mdao.coordination.integers import verdicts
from atc_mdao.coordination.integers.infeasibility import screened
from atc_mdao.coordination.integers.tree import Branch, ClosedNode, Relaxation, Tree
from atc_mdao.coordination.integers.variables import Variable, narrowed
from atc_mdao.coordination.local.problem import Work
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.outcome import Outcome, StartFailed, Verdict, breakdown
from atc_mdao.coordination.recording.records import CaseRecord, NodeRecord
from atc_mdao.coordination.run import Iteration, Run


class BranchAndBound:
    """The nodes of one run of the driver. ``run`` coordinates the node in hand."""

    run: Run
    verdict: Verdict | None = None

    def __init__(
        self,
        decomposition: Decomposition,
        variables: Sequence[Variable],
        new_run: Callable[[], Run],
    ) -> None:
        self.decomposition, self.variables, self._new_run = decomposition, variables, new_run
        self._declared = decomposition.design_vars
        self._first_point = decomposition.carried().tolist()
        self._node = Branch([[x.allowed.first, x.allowed.last] for x in variables])
        self.tree = Tree(self._node)
        self._unrecorded: list[NodeRecord] = []
        self._best_outputs: np.ndarray | None = None
        self._earlier_work = Work()
        self._work_in_hand: list[Work] = []
        self._narrow()

    def replay(self, records: Sequence[CaseRecord]) -> None:
        """Rebuild the tree of an earlier run, and take on the bounds of its last case."""
        if number := records[-1].node:
            # A resumed run repeats the nodes before it.
            by_number = {node.number: node for record in records for node in record.nodes or ()}
            for node in by_number.values():
                self._close(node)
            closed = self.tree.closed
            self._node = closed[number - 1].node if number <= len(closed) else self.tree.next_node()
            self._narrow()

    def start(self) -> Run:
        """Run the subproblems of the node in hand at the model's values. May raise StartFailed."""
        run = self._new_run()
        self._earlier_work = self.work
        self._work_in_hand = run.subproblems.work
        self.run = run
        return run

    def iterate(self, max_iterations: int, max_nodes: int) -> Iterator[Iteration]:
        """Go on from ``start``, and yield every iteration. Only the last of all has a verdict."""
        try:
            yield from self._explore(max_iterations, max_nodes)
            if self.verdict is None and self.tree.incumbent:
                yield from self._return_to(self.tree.incumbent, max_iterations)
        except BudgetSpent as spent:
            self.verdict = self._conclusion(spent.verdict)
        self.verdict = self.verdict or verdicts.on_search(self.tree, self.decomposition.sense)
        if self.verdict.outcome is Outcome.BUDGET_SPENT and self.tree.incumbent:
            self._restore(self.tree.incumbent)

    @property
    def best(self) -> float:
        """The objective of the best allowed point so far, with the sign that the user gave it."""
        return self.decomposition.sense * self.tree.best

    @property
    def bound(self) -> float:
        """The best objective that has not been ruled out, with the sign that the user gave it."""
        return self.decomposition.sense * self.tree.bound

    @property
    def work(self) -> Work:
        """The runs and derivatives of all subproblems, at all nodes."""
        total = replace(self._earlier_work)
        for work in self._work_in_hand:
            total.add(work)
        return total

    def _explore(self, max_iterations: int, max_nodes: int) -> Iterator[Iteration]:
        """Coordinate open nodes until none is left, or until a limit."""
        tree = self.tree
        last_node = len(tree.closed) + max_nodes
        has_begun = self._node in tree.open
        while self.verdict is None and tree.open and len(tree.closed) < last_node:
            number = len(tree.closed) + 1
            try:
                if not has_begun:
                    self._begin(tree.next_node(), self._start_of(tree.next_node()))
            except StartFailed as failure:
                self._close(tree.judge(self._node, Relaxation(failure.verdict), self._ranks()))
                continue
            has_begun = False
            coordinate = Run.iterate if number == 1 else screened
            for iteration in _ending_on_breakdown(coordinate(self.run, max_iterations)):
                if iteration.verdict:
                    self._end_node(iteration.verdict, is_last=number == last_node)
                yield self._placed(iteration, number)

    def _end_node(self, verdict: Verdict, is_last: bool) -> None:
        """Close the node in hand, and give the search its verdict if nothing more is to be run."""
        tree = self.tree
        if verdict.outcome is Outcome.BUDGET_SPENT and self.variables:
            # The node stays open, for a resumed run to go on with.
            self.verdict = self._conclusion(verdict)
            return
        self._close(tree.judge(self._node, self._solution(verdict), self._ranks()))
        is_best = tree.incumbent is tree.closed[-1]
        if is_best:
            self._best_outputs = self.decomposition.outputs.copy()
        if (is_last or not tree.open) and (is_best or tree.incumbent is None):
            self.verdict = self._conclusion(verdict)

    def _return_to(self, best: ClosedNode, limit: int) -> Iterator[Iteration]:
        """Coordinate the incumbent once more, so that the model, prices and last case are its."""
        self._begin(best.node, best.solution.point)
        for iteration in _ending_on_breakdown(self.run.iterate(limit)):
            if (verdict := iteration.verdict) is not None:
                holds = verdict.outcome in (Outcome.CONVERGED, Outcome.BUDGET_SPENT)
                self.verdict = self._conclusion(verdict) if holds else verdict
            yield self._placed(iteration, self.tree.closed.index(best) + 1)

    def _restore(self, best: ClosedNode) -> None:
        """Put the incumbent into the model. Only one from before a resume needs a run."""
        decomposition = self.decomposition
        decomposition.vary(self._declared)
        decomposition.carry(best.solution.point)
        if self._best_outputs is None:
            decomposition.write_results(
                {name: run_once(decomposition, name) for name in decomposition.parts}
            )
        else:
            decomposition.outputs[:] = self._best_outputs
            decomposition.transfer()

    def _start_of(self, node: Branch) -> list[float]:
        """Return the design variables, multipliers and weights that a node inherits."""
        return (
            self.tree.closed[node.parent - 1].solution.point if node.parent else self._first_point
        )

    def _begin(self, node: Branch, point: list[float]) -> None:
        self._node = node
        self.decomposition.carry(point)
        self._narrow()
        self.start()

    def _narrow(self) -> None:
        if self.variables:
            self.decomposition.vary(narrowed(self._declared, self.variables, self._node.ranges))

    def _ranks(self) -> np.ndarray:
        outputs, positions = self.decomposition.outputs, self.decomposition.positions
        values = {
            declared.source: outputs[positions[declared.source]] for declared in self._declared
        }
        ranks = [variable.rank_in(values) for variable in self.variables]
        return np.clip(ranks, *np.reshape(self._node.ranges, (-1, 2)).T)

    def _solution(self, verdict: Verdict) -> Relaxation:
        if verdict.outcome is not Outcome.CONVERGED:
            return Relaxation(verdict)
        kkt, point = self.run.kkt, self.decomposition.carried().tolist()
        return Relaxation(verdict, kkt.iterate.values.objective, float(kkt.negligible), point)

    def _conclusion(self, last: Verdict) -> Verdict:
        if not self.variables:
            return last
        return verdicts.on_search(self.tree, self.decomposition.sense, last)

    def _close(self, closed: ClosedNode) -> None:
        self.tree.close(closed)
        branch = map(Variable.describe, self.variables, closed.node.ranges)
        record = NodeRecord(
            closed.node,
            closed.solution,
            closed.status,
            closed.children,
            number=len(self.tree.closed),
            branch=", ".join(filter(None, branch)),
            objective=self.decomposition.sense * closed.solution.objective,
            best=self.best,
            bound=self.bound,
        )
        self._unrecorded.append(record)

    def _placed(self, iteration: Iteration, number: int) -> Iteration:
        """Add to an iteration where the search stands, and the nodes closed since the last."""
        if self.variables:
            iteration = replace(
                iteration, node=number, best=self.best, bound=self.bound, nodes=self._unrecorded
            )
        self._unrecorded = []
        return replace(iteration, verdict=self.verdict)


def _ending_on_breakdown(iterations: Iterator[Iteration]) -> Iterator[Iteration]:
    """Turn a breakdown of the coordination's own arithmetic into a verdict on its last point."""
    last = None
    try:
        for last in iterations:
            yield last
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        if last is None:
            raise
        yield replace(last, verdict=breakdown(error))
