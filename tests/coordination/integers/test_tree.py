"""The tree and the allowed values, without a coordination."""

import numpy as np
import pytest

from atc_mdao import Outcome
from atc_mdao.coordination.integers.allowed import Allowed
from atc_mdao.coordination.integers.tree import Branch, NodeStatus, Relaxation, Tree
from atc_mdao.coordination.outcome import Verdict


def close(tree, ranks, objective=np.inf, outcome=Outcome.CONVERGED):
    relaxation = Relaxation(Verdict(outcome, None, ""), objective)
    closed = tree.judge(tree.next_node(), relaxation, np.array(ranks))
    tree.close(closed)
    return closed.status


def test_it_splits_the_most_fractional_variable_and_dives_to_the_nearer_side():
    tree = Tree(Branch([[0, 9], [0, 9]]))
    assert close(tree, [2.1, 4.6], 10.0) is NodeStatus.BRANCHED
    assert [branch.ranges[1] for branch in tree.open] == [[0, 4], [5, 9]]
    assert (tree.next_node().ranges, tree.bound) == ([[0, 9], [5, 9]], 10.0)


def test_a_leaf_becomes_the_incumbent_and_prunes_what_is_worse():
    tree = Tree(Branch([[0, 1]]))
    close(tree, [0.4], 1.0)
    assert close(tree, [0], 2.0) is NodeStatus.BEST
    assert (tree.best, tree.bound) == (2.0, 1.0)
    assert close(tree, [1], 3.0) is NodeStatus.PRUNED
    assert (tree.open, tree.bound) == ([], 2.0)


@pytest.mark.parametrize(
    ("outcome", "bound"), [(Outcome.FAILED_ANALYSIS, 1.0), (Outcome.LINKS_DISAGREE, 2.0)]
)
def test_a_failed_leaf_keeps_its_bound_and_an_infeasible_one_does_not(outcome, bound):
    tree = Tree(Branch([[0, 1]]))
    close(tree, [0.4], 1.0)
    close(tree, [0], 2.0)
    close(tree, [1], outcome=outcome)
    assert tree.bound == bound


def test_ranks_of_whole_numbers_and_of_a_catalogue():
    assert Allowed.between(0.5, 0.1 * 30 - 1e-15, None) == Allowed(1, 3)
    sizes = Allowed.between(15, 50, np.array([10.0, 20, 40, 80]))
    assert (sizes.first, sizes.last, sizes.value(1), sizes.rank(25.0)) == (0, 1, 40, 0.25)
