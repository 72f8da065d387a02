"""Reaches into a running model's solvers, transfers and recorders."""

import io
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import openmdao.api as om
from openmdao.utils.mpi import MPI
from scipy.sparse import csc_array, issparse

_LONGEST_CHAIN = 40
_CASE_TABLES = (
    "global_iterations",
    "driver_iterations",
    "driver_derivatives",
    "problem_cases",
    "system_iterations",
    "solver_iterations",
)


def approximates_totals(model: om.Group) -> bool:
    """Say whether any Group in a model has had ``approx_totals`` called on it."""
    return any(
        group._owns_approx_jac for group in model.system_iter(include_self=True, typ=om.Group)
    )


def solves_itself(component: om.ImplicitComponent) -> bool:
    """Say whether an implicit component finds its own states."""
    return type(component).solve_nonlinear is not om.ImplicitComponent.solve_nonlinear or (
        "solve_nonlinear" in vars(component)
    )


class ManySeedSolver(om.DirectSolver):
    """Solves a linearised model for many seeds at once.

    Where every output is explicit and no loop joins them, it applies the chain rule in a few
    sparse products. That is quicker than factorising, and leaves a zero derivative exactly zero:
    pivoting leaves rounding there, which would pass for the slope of a constraint.
    """

    _chain_length: int | None = None

    def solve_many(self, seeds: np.ndarray, transpose: bool) -> np.ndarray:
        """Return the solution for each column of ``seeds``."""
        if not self._chain_length:
            return self._lu.solve(seeds, "T" if transpose else "N")
        partials = self._system()._assembled_jac.get_dr_do_matrix().data
        matrix = self._chains[transpose]
        matrix.data[:] = np.where(self._off_diagonal, partials, 0.0)
        solution = -seeds
        for _ in range(self._chain_length):
            solution = matrix @ solution - seeds
        return solution

    def _setup_solvers(self, system: om.Group, depth: int) -> None:
        # OpenMDAO may print advice on adjoint solves, which this solver never does one by one.
        with redirect_stdout(io.StringIO()):
            super()._setup_solvers(system, depth)

    def _linearize(self) -> None:
        if self._chain_length is None:
            self._chain_length = self._find_chain_length()
        if not self._chain_length:
            super()._linearize()

    def _find_chain_length(self) -> int:
        """Return the most components that a change passes through; 0 if that will not do."""
        model = self._system()
        matrix = model._assembled_jac.get_dr_do_matrix()
        if not issparse(matrix) or any(True for _ in model.system_iter(typ=om.ImplicitComponent)):
            return 0
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        self._off_diagonal = matrix.indices != columns
        pattern = csc_array((1.0 * self._off_diagonal, matrix.indices, matrix.indptr), matrix.shape)
        self._chains = pattern, pattern.T
        reached = pattern @ np.ones(matrix.shape[0])
        for length in range(1, _LONGEST_CHAIN + 1):
            reached = pattern @ reached
            if not reached.any():
                return length * bool(np.all(matrix.diagonal() == -1.0))
        return 0


def transfer(model: om.Group, groups: Iterable[om.Group]) -> None:
    """Pass outputs on to their inputs in each of a model's ``groups``, running nothing."""
    with model._scaled_context_all():
        for group in groups:
            group._transfer("nonlinear", "fwd")


def ranks_held() -> int:
    """Return the number of MPI ranks over which OpenMDAO spreads a Problem by default."""
    return int(MPI.COMM_WORLD.size) if MPI else 1


def is_open(recorder: om.SqliteRecorder) -> bool:
    """Say whether a recorder has already replaced its file with a new one."""
    return bool(recorder._database_initialized)


def adopt_cases(recorder: om.SqliteRecorder, earlier: Path) -> None:
    """Copy every case in the file ``earlier`` into a recorder that has recorded none yet."""
    database = recorder.connection
    database.execute("ATTACH DATABASE ? AS earlier", (str(earlier),))
    with database:
        for table in _CASE_TABLES:
            database.execute(f"INSERT INTO main.{table} SELECT * FROM earlier.{table}")
    database.execute("DETACH DATABASE earlier")
    recorder._counter = database.execute("SELECT count(*) FROM global_iterations").fetchone()[0]
