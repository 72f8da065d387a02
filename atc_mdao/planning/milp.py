"""A small builder for mixed-integer linear programmes, solved by HiGHS through SciPy."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Programme:
    """Maximise the variables' gains. Variables are never negative, and are known by index."""

    def __init__(self) -> None:
        self._gains: list[float] = []
        self._bounds: list[tuple[float, float]] = []
        self._whole: list[bool] = []
        self._cells: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._limits: list[tuple[float, float]] = []

    def variables(
        self, gains: Any, lower: Any = 0.0, upper: Any = np.inf, whole: bool = False
    ) -> np.ndarray:
        """Add one variable for each gain, and return their indices."""
        gains, lower, upper = np.broadcast_arrays(np.ravel(gains), lower, upper)
        self._gains += gains.tolist()
        self._bounds += zip(lower.tolist(), upper.tolist(), strict=True)
        self._whole += [whole] * gains.size
        return np.arange(len(self._gains) - gains.size, len(self._gains))

    def limit(self, *terms: tuple[Any, Any], low: float = -np.inf, high: float = np.inf) -> None:
        """Keep the sum of (variables, coefficients) terms between two limits."""
        for variables, coefficients in terms:
            columns, values = np.broadcast_arrays(np.ravel(variables).astype(int), coefficients)
            self._cells.append((values, np.full(columns.size, len(self._limits)), columns))
        self._limits.append((low, high))

    def solve(self, gap: float, nodes: int, least: float) -> tuple[np.ndarray, float] | None:
        """Return the best values, to a relative gap, and their gain; None if under ``least``."""
        if np.isfinite(least):
            self.limit((np.arange(len(self._gains)), self._gains), low=least)
        values, rows, columns = (np.concatenate(each) for each in zip(*self._cells, strict=True))
        shape = len(self._limits), len(self._gains)
        matrix = sparse.csr_matrix((values.astype(float), (rows, columns)), shape=shape)
        with _silenced():
            result = milp(
                -np.array(self._gains),
                integrality=self._whole,
                bounds=Bounds(*np.transpose(self._bounds)),
                constraints=LinearConstraint(matrix, *np.transpose(self._limits)),
                options={"mip_rel_gap": gap, "node_limit": nodes},
            )
        if result.x is None:
            return None
        return np.where(self._whole, np.round(result.x), np.maximum(result.x, 0.0)), -result.fun


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep HiGHS's stray lines, which it writes past Python, off the standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
