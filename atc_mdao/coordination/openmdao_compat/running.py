"""Reaches into a running model's solvers, transfers and recorders."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import openmdao.api as om
from openmdao.utils.mpi import MPI
from scipy.sparse import issparse
from scipy.sparse.linalg import splu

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
    return any(group._owns_approx_jac for group in model.system_iter(typ=om.Group))


def solves_itself(component: om.ImplicitComponent) -> bool:
    """Say whether an implicit component finds its own states."""
    return type(component).solve_nonlinear is not om.ImplicitComponent.solve_nonlinear or (
        "solve_nonlinear" in vars(component)
    )


class ExactZeroSolver(om.DirectSolver):
    """Pivots on the diagonal where every output is explicit, so that a zero derivative stays zero.

    Other pivots leave rounding there, which would pass for the slope of a constraint.
    """

    def _linearize(self) -> None:
        matrix = self._system()._assembled_jac.get_dr_do_matrix()
        if issparse(matrix) and np.all(matrix.diagonal() == -1.0):
            self._lu = splu(matrix, diag_pivot_thresh=0.0)
        else:
            super()._linearize()


def solve_linearized(model: om.Group, seeds: np.ndarray, transpose: bool) -> np.ndarray:
    """Solve with the factors of a linearised model's DirectSolver, for many seeds at once."""
    return model.linear_solver._lu.solve(seeds, "T" if transpose else "N")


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
