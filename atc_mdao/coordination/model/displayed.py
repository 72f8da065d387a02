"""The model that the user sees, as the subproblems and links of one run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.analysis import Runnable
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.model.statement import Bounded, Statement, joined
from atc_mdao.errors import InputError

# Two runs of one model agree to this share, however loosely its solvers are set.
AGREEMENT = 1e-4
# Rounding, as a share of the largest value compared and where all of them are zero.
NOISE, NOISE_FLOOR = 1e-8, 1e-12


class DisplayedModel(ABC):
    """The user's Problem during one run: a Hierarchy, or an ordinary model in parts.

    Each subproblem has a vector of outputs of its own, to which its Statement refers. ``sense`` is
    negative if the objective is maximised.
    """

    problem: om.Problem
    model: om.Group
    positions: Mapping[str, np.ndarray]
    analyses: Mapping[str, Runnable]
    optimizers: Mapping[str, compat.Driver | None]
    layout: Layout
    sense: float
    _constraints: dict[Any, list[compat.Declared]]

    @cached_property
    def key(self) -> str:
        """What tells this run from any other."""
        return uuid4().hex

    @property
    def outputs(self) -> np.ndarray:
        return self.model.get_nonlinear_vectors()[1].asarray()

    def vary(self, design_vars: Sequence[compat.Declared]) -> None:
        """Put bounds in force for the next coordination, and leave the model's own alone."""
        self._varied = self._shared_out(design_vars)
        self.statements = {name: self.statement(name) for name in self.analyses}

    def starts_outside_bounds(self) -> bool:
        """Say whether a design variable is further outside its bounds than a solver leaves it."""
        for each in chain(*self._varied.values()):
            values = self.outputs[self.positions[each.source][each.indices]]
            if not np.allclose(values, np.clip(values, each.lower, each.upper), AGREEMENT, NOISE):
                return True
        return False

    def run(self) -> None:
        """Run the whole model at the values shown."""
        self.model.run_solve_nonlinear()

    def limit_factors(self, name: str) -> np.ndarray:
        """Return, for each bound and then each constraint, its declared unit in its source's."""
        design_vars = self._varied[name]
        variables = self._bounded(name, design_vars)
        bounds, constraints = (
            joined(
                [
                    np.full(each.indices.size, compat.conversion(each.driver_units, each.units)[0])
                    for each in declarations
                ],
                float,
            )
            for declarations in (design_vars, self._constraints[name])
        )
        return np.concatenate([bounds[variables.lower < variables.upper], constraints])

    def details(self) -> dict[str, Any]:
        """Return what a recorded case needs besides the model's own variables."""
        return {}

    @abstractmethod
    def data(self) -> list[Any]:
        """Return the limits and fixed inputs in force."""

    @abstractmethod
    def link_values(self, kind: str) -> np.ndarray:
        """Return every linked entry's ``multiplier`` or ``weight``."""

    @abstractmethod
    def carried(self) -> np.ndarray:
        """Return what a coordination starts from: variables, multipliers and weights."""

    @abstractmethod
    def carry(self, values: Sequence[float]) -> None:
        """Go back to what ``carried`` returned."""

    @abstractmethod
    def start(self, name: str) -> np.ndarray:
        """Return the outputs that a subproblem should start from."""

    @abstractmethod
    def statement(self, name: str) -> Statement:
        """Return a subproblem's optimisation problem, with the limits now in force."""

    @abstractmethod
    def show(self, outputs: Mapping[str, np.ndarray], **link_values: np.ndarray) -> None:
        """Put the subproblems' results into the model, without running them again."""

    @abstractmethod
    def load(self, case: Any, file: Path) -> None:
        """Take the variables, multipliers and weights from a recorded case."""

    @abstractmethod
    def differing(self, name: str, statement: Statement, outputs: np.ndarray) -> bool:
        """Say whether the model's objective or link ends differ from a subproblem's own."""

    @abstractmethod
    def _shared_out(self, design_vars: Sequence[compat.Declared]) -> dict[Any, list[Any]]:
        """Return what each subproblem varies."""

    @abstractmethod
    def _positions_in(self, name: str, source: str) -> np.ndarray:
        """Return where a subproblem's own outputs hold an output of the model."""

    def _bounded(self, name: str, declarations: Sequence[compat.Declared]) -> Bounded:
        return Bounded.of(declarations, [self._positions_in(name, x.source) for x in declarations])

    def _free(self, name: str) -> tuple[Bounded, np.ndarray]:
        """Return the variables that a subproblem can move, and their declared sizes."""
        design_vars = self._varied[name]
        variables = self._bounded(name, design_vars)
        refs = [np.abs(1 / x.scaler) if x.has_scaler else x.scaler * np.nan for x in design_vars]
        free = variables.lower < variables.upper
        return variables.select(free), joined(refs, float)[free]

    def _within_bounds(self, name: str, outputs: np.ndarray) -> np.ndarray:
        variables = self._bounded(name, self._varied[name])
        start = outputs[variables.positions]
        outputs[variables.positions] = np.clip(start, variables.lower, variables.upper)
        return outputs

    def _load(self, case: Any, file: Path, sources: Mapping[str, str]) -> None:
        for name, source in sources.items():
            try:
                self.outputs[self.positions[source]] = np.ravel(case.get_val(name))
            except KeyError:
                raise InputError(
                    f"{file}: {name!r} was not recorded, and resuming needs it."
                ) from None
