"""Reaches into a running model's solvers, transfers and recorders."""

from collections.abc import Iterable
from pathlib import Path

import openmdao.api as om
from openmdao.core.system import System
from openmdao.utils.mpi import MPI

_CASE_TABLES = (
    "global_iterations",
    "driver_iterations",
    "driver_derivatives",
    "problem_cases",
    "system_iterations",
    "solver_iterations",
)


def is_approximated(system: System) -> bool:
    """Say whether a system is a Group that has had ``approx_totals`` called on it."""
    return isinstance(system, om.Group) and bool(system._owns_approx_jac)


def approximates_totals(model: om.Group) -> bool:
    """Say whether any Group in a model is approximated."""
    return any(map(is_approximated, model.system_iter(include_self=True, typ=om.Group)))


def computes_partials(component: System) -> bool:
    """Say whether a component has code for its derivatives, which may use what its run kept."""
    return not isinstance(component, om.ExplicitComponent) or bool(
        component._has_compute_partials or component.matrix_free
    )


def is_differenced(system: System) -> bool:
    """Say whether a Group or a component itself takes finite differences, or needs us to."""
    if isinstance(system, om.Group):
        return is_approximated(system) and "fd" in system._approx_schemes
    partials = [meta for key, meta in system._subjacs_info.items() if key[0] != key[1]]
    if any(meta.get("method") == "fd" for meta in partials):
        return True
    return bool(system._var_abs2meta["input"]) and not (partials or computes_partials(system))


def solves_itself(system: System, method: str = "solve_nonlinear") -> bool:
    """Say whether a system is an implicit component with a solve of its own."""
    return isinstance(system, om.ImplicitComponent) and (
        getattr(type(system), method) is not getattr(om.ImplicitComponent, method)
        or method in vars(system)
    )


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
