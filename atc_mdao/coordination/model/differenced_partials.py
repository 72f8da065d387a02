"""Central differences of one component, in place of partial derivatives that are wrong."""

from typing import NamedTuple

import numpy as np
import openmdao.api as om
from scipy import sparse

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.colouring import LearnedSparsity
from atc_mdao.coordination.openmdao_compat.approximations import input_values, outputs_at

# The step, as a share of each input. It balances the errors of truncation and of rounding.
_STEP = 1e-5
# An entry near zero is sized by this share of the largest in its variable.
_LEAST_OF_VARIABLE = 1e-2
# Two such differences agree to this share of their terms, and to this share of the output.
_AGREEMENT, _ROUNDING = 1e-5, 1e-13


class WrongPartials(NamedTuple):
    """A component whose partial derivatives miss its values by a relative ``error``.

    ``varied`` are the entries of its flat inputs that the variables move. The ``path`` is empty if
    the totals are wrong though no component is.
    """

    path: str
    error: float
    varied: np.ndarray
    can_be_differenced: bool


class DifferencedPartials:
    """A component's Jacobian, from runs of it alone, coloured by the sparsity that they show."""

    def __init__(self, component: om.ExplicitComponent, varied: np.ndarray) -> None:
        sizes = [meta["size"] for meta in compat.variables_of(component, "input").values()]
        self._component, self._varied = component, varied
        self._variable_of_entry = np.repeat(np.arange(len(sizes)), sizes)
        self._sparsity: LearnedSparsity | None = None

    def cells(self) -> sparse.coo_array:
        """Return the Jacobian at the component's inputs, with every cell that was ever non-zero."""
        inputs = input_values(self._component)
        outputs = outputs_at(self._component, inputs)
        steps = self._steps(inputs)

        def half_changes(seeds: sparse.csc_array, _reverse: bool) -> np.ndarray:
            columns = []
            for number in range(seeds.shape[1]):
                move = np.zeros(inputs.size)
                move[self._varied] = steps * seeds[:, [number]].toarray().ravel()
                ahead, behind = (outputs_at(self._component, inputs + s * move) for s in (1, -1))
                columns.append((ahead - behind) / 2)
            return np.column_stack(columns)

        if self._sparsity is None:
            self._sparsity = LearnedSparsity((outputs.size, steps.size), False, _AGREEMENT)
        changes = self._sparsity.matrix(half_changes, _ROUNDING * np.abs(outputs)).tocsr()
        rows, columns = self._sparsity.pattern.nonzero()
        values = np.ravel(changes[rows, columns]) / steps[columns] if rows.size else np.zeros(0)
        return sparse.coo_array(
            (values, (rows, self._varied[columns])), (outputs.size, inputs.size)
        )

    def _steps(self, inputs: np.ndarray) -> np.ndarray:
        largest = np.zeros(inputs.size)
        np.maximum.at(largest, self._variable_of_entry, np.abs(inputs))
        sizes = np.maximum(np.abs(inputs), _LEAST_OF_VARIABLE * largest[self._variable_of_entry])
        return _STEP * np.where(sizes > 0, sizes, 1.0)[self._varied]
