"""The tree of branch and bound. It knows ranks and objectives, of which less is better."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import floor, inf

import numpy as np

from atc_mdao.coordination.outcome import Outcome, Verdict

# A relaxed optimum this near to whole ranks is worth trying at exactly those.
_NEARLY_WHOLE = 1e-3
# A node that fails is split, since its parts may not. That stops after this many generations.
_MOST_FAILURES = 3
_INFEASIBLE = (Outcome.INFEASIBLE_SUBPROBLEM, Outcome.LINKS_DISAGREE)


class NodeStatus(StrEnum):
    """What became of a node."""

    BRANCHED = "branched"
    BEST = "best so far"
    PRUNED = "pruned"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Branch:
    """The lowest and highest rank of each variable, and a ``bound`` on the objective there.

    It starts from where the node numbered ``parent`` ended, or from the user's start if that is 0.
    ``failures`` counts the failed nodes from which it was split since then.
    """

    ranges: list[list[int]]
    bound: float = -inf
    parent: int = 0
    failures: int = 0

    @property
    def is_leaf(self) -> bool:
        return all(low == high for low, high in self.ranges)


@dataclass(frozen=True)
class Relaxation:
    """How a node's coordination ended. A change of ``margin`` is within the tolerance."""

    verdict: Verdict
    objective: float = inf
    margin: float = 0.0
    point: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class ClosedNode:
    """A node that has been coordinated. In order, these are all that it takes to rebuild a Tree."""

    node: Branch
    solution: Relaxation
    status: NodeStatus
    children: list[Branch]


class Tree:
    """The ``open`` nodes, the ``closed`` ones in order, and the best leaf, or ``incumbent``."""

    def __init__(self, root: Branch) -> None:
        self.open = [root]
        self.closed: list[ClosedNode] = []
        self.incumbent: ClosedNode | None = None
        self.given_up: list[ClosedNode] = []

    @property
    def best(self) -> float:
        return self.incumbent.solution.objective if self.incumbent else inf

    @property
    def bound(self) -> float:
        """The best objective that has not been ruled out."""
        unsettled = [*self.open, *(closed.node for closed in self.given_up)]
        return min([self.best, *(node.bound for node in unsettled)])

    def next_node(self) -> Branch:
        """Dive until there is an incumbent, and then take the best bound. Ties go to the newest."""
        if self.incumbent is None:
            return self.open[-1]
        return min(reversed(self.open), key=lambda node: node.bound)

    def judge(self, node: Branch, solution: Relaxation, ranks: np.ndarray) -> ClosedNode:
        """Decide what becomes of a node whose coordination ended at ``ranks``."""
        if solution.verdict.outcome in _INFEASIBLE:
            return ClosedNode(node, solution, NodeStatus.INFEASIBLE, [])
        if solution.verdict.outcome is not Outcome.CONVERGED:
            # Nothing was learnt, so the parts keep the node's own bound and start.
            is_split = not node.is_leaf and node.failures < _MOST_FAILURES
            parts = _split(replace(node, failures=node.failures + 1), ranks) if is_split else []
            return ClosedNode(node, solution, NodeStatus.FAILED, parts)
        if node.is_leaf and solution.objective < self.best:
            return ClosedNode(node, solution, NodeStatus.BEST, [])
        if not self._is_promising(solution.objective):
            return ClosedNode(node, solution, NodeStatus.PRUNED, [])
        solved = Branch(node.ranges, solution.objective, parent=len(self.closed) + 1)
        children = _split(solved, ranks)
        if np.abs(ranks - np.round(ranks)).max() <= _NEARLY_WHOLE:
            leaf = replace(solved, ranges=[[round(rank)] * 2 for rank in ranks.tolist()])
            children = [*(child for child in children if child != leaf), leaf]
        return ClosedNode(node, solution, NodeStatus.BRANCHED, children)

    def close(self, closed: ClosedNode) -> None:
        """Replace a node by its children, and drop whatever can no longer beat the incumbent."""
        self.closed.append(closed)
        if closed.status is NodeStatus.BEST:
            self.incumbent = closed
        elif closed.status is NodeStatus.FAILED and not closed.children:
            self.given_up.append(closed)
        self.open.remove(closed.node)
        self.open = [node for node in self.open + closed.children if self._is_promising(node.bound)]
        self.given_up = [
            failed for failed in self.given_up if self._is_promising(failed.node.bound)
        ]

    def _is_promising(self, bound: float) -> bool:
        return self.incumbent is None or bound < self.best - self.incumbent.solution.margin


def _split(node: Branch, ranks: np.ndarray) -> list[Branch]:
    """Part a node at its most fractional variable. The part that is nearer comes last."""
    lowest, highest = np.transpose(node.ranges)
    fractions = np.where(lowest < highest, np.abs(ranks - np.round(ranks)), -1.0)
    chosen = int(fractions.argmax())
    low, high = node.ranges[chosen]
    cut = min(max(floor(ranks[chosen]), low), high - 1)
    halves = [[low, cut], [cut + 1, high]]
    if ranks[chosen] <= cut + 0.5:
        halves.reverse()
    before, after = node.ranges[:chosen], node.ranges[chosen + 1 :]
    return [replace(node, ranges=[*before, half, *after]) for half in halves]
