"""Divides a weighted graph by recursive spectral bisection (Pothen, Simon and Liou, 1990)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# Inverse iteration need only get the order of the nodes about right.
_ITERATIONS = 60
# Makes the Laplacian regular, as a share of its smallest edge over the total size squared.
_SHIFT = 1e-2


def divide(edges: sparse.csr_array, sizes: np.ndarray, count: int, imbalance: float) -> np.ndarray:
    """Return a label below ``count`` for each node, with every label in use.

    ``edges`` is symmetric. Each cut keeps its sides within ``imbalance`` of their shares of
    ``sizes``, if it can.
    """
    labels = np.zeros(sizes.size, int)
    if count > 1:
        counts = count // 2, count - count // 2
        is_first = _bisect(edges, sizes, counts, imbalance)
        for side, own_count, offset in (
            (is_first, counts[0], 0),
            (~is_first, counts[1], counts[0]),
        ):
            labels[side] = offset + divide(edges[side][:, side], sizes[side], own_count, imbalance)
    return labels


def _fiedler_vector(edges: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    """Return the v of least λ > 0 in L v = λ diag(sizes) v, where L is the graph's Laplacian."""
    shift = _SHIFT * sizes / sizes.sum() ** 2
    factors = splu(sparse.csc_array(sparse.diags_array(edges.sum(axis=1) + shift) - edges))
    vector = np.random.default_rng(0).standard_normal(sizes.size)
    for _ in range(_ITERATIONS):
        vector = factors.solve(sizes * (vector - np.average(vector, weights=sizes)))
        vector /= np.abs(vector).max()
    return vector


def _bisect(
    edges: sparse.csr_array, sizes: np.ndarray, counts: tuple[int, int], imbalance: float
) -> np.ndarray:
    """Return the first side of the best cut along the Fiedler vector, improved by single moves."""
    share, total, degrees = counts[0] / sum(counts), sizes.sum(), edges.sum(axis=1)

    def excess(filled: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return how far a first side of this size and this many nodes is out of balance."""
        ratio = np.maximum(filled / share, (total - filled) / (1 - share)) / total
        has_enough = (members >= counts[0]) & (sizes.size - members >= counts[1])
        return np.where(has_enough, np.maximum(ratio - 1, imbalance), np.inf)

    ascending, cuts = np.argsort(_fiedler_vector(edges, sizes), kind="stable"), []
    for order in (ascending, ascending[::-1]):
        to_earlier = sparse.tril(edges[order][:, order], format="csr").sum(axis=1)
        weights = np.cumsum(degrees[order] - 2 * to_earlier)
        excesses = excess(np.cumsum(sizes[order]), np.arange(1, sizes.size + 1))
        last = np.lexsort((weights, excesses))[0]
        cuts.append((excesses[last], weights[last], order[: last + 1]))
    allowed, _, first = min(cuts, key=lambda cut: cut[:2])

    signs = np.where(np.isin(np.arange(sizes.size), first), 1, -1)
    while True:
        gains = -signs * (edges @ signs)
        is_first = signs > 0
        gains[excess(sizes[is_first].sum() - signs * sizes, is_first.sum() - signs) > allowed] = 0
        if gains.max() <= 0:
            return is_first
        signs[gains.argmax()] *= -1
