"""Copies Groups and Drivers, and puts the copies in Problems that leave no trace."""

import copyreg
import weakref
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from functools import partial
from itertools import count
from multiprocessing.util import Finalize
from numbers import Number
from pathlib import Path
from shutil import rmtree
from tempfile import gettempdir
from threading import RLock
from types import FunctionType
from typing import Any
from uuid import uuid4

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.jacobians.jacobian import Jacobian
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.utils import hooks
from openmdao.utils.mpi import MPI
from openmdao.utils.relevance import Relevance
from openmdao.vectors.transfer import Transfer
from openmdao.vectors.vector import Vector
from scipy.sparse.linalg import SuperLU

_INNER_SOLVERS = ("linear_solver", "linesearch", "precon")
_SPANNING_THE_MODEL = ("comm", "_resolver", "_conn_graph", "_dataflow_graph", "_scale_factors")
_problem_numbers = count(1)
# Held while we change state of the whole process, since workers may be threads.
_process_state = RLock()


def private_problem(model: om.Group, driver: Driver | None = None) -> om.Problem:
    """Make a serial Problem that leaves no files and that ``openmdao n2`` does not notice."""
    # OpenMDAO makes the folder only if something writes to it, as colouring does.
    folder = Path(gettempdir(), f"atc-mdao-{uuid4().hex}")
    if driver is not None:
        driver._rec_mgr._recorders.clear()
    with _process_state:
        hooks_in_use, hooks.use_hooks = hooks.use_hooks, False
        try:
            problem = om.Problem(
                model,
                driver=driver,
                reports=False,
                group_by_pre_opt_post=False,
                comm=MPI.COMM_SELF if MPI else None,
                name=f"atc_private_{next(_problem_numbers)}",
                work_dir=str(folder),
            )
        finally:
            hooks.use_hooks = hooks_in_use
    # Unlike weakref.finalize, this also runs when a worker process ends.
    Finalize(problem, partial(rmtree, folder, ignore_errors=True), exitpriority=0)
    return problem


def problem_settings(model: om.Group) -> dict[str, Any]:
    """Return those settings of a model's Problem that decide how a Group is set up."""
    meta = model._problem_meta
    return {"mode": meta["orig_mode"]} | {
        k: meta[k] for k in ("force_alloc_complex", "model_options")
    }


def drop_recorders(model: om.Group) -> None:
    """Detach the recorders of a copied model, which would overwrite the original's files."""
    for system in model.system_iter(include_self=True):
        solver = system.nonlinear_solver
        for owner in (system, solver, getattr(solver, "linesearch", None)):
            if owner is not None:
                owner._rec_mgr._recorders.clear()


def drop_promotions(system: Any) -> None:
    """Forget how a copied system's parent promoted its variables."""
    system._var_promotes = {kind: [] for kind in system._var_promotes}


def has_been_set_up(system: Any) -> bool:
    """Say whether a system has been part of a Problem's set-up."""
    return system._problem_meta is not None


def lasting_settings(system: Any) -> dict[str, Any]:
    """Copy the options and declarations that a system and its parts keep from set-up to set-up."""
    parts = getattr(system, "_static_subsystems_allprocs", {})
    return {
        "options": plain_options(system),
        "declarations": deepcopy((system._static_design_vars, system._static_responses)),
        "parts": {name: lasting_settings(entry.system) for name, entry in parts.items()},
    }


def take_settings(system: Any, settings: Mapping[str, Any]) -> None:
    """Give a system that has not been set up the ``lasting_settings`` of another like it."""
    set_options(system, settings["options"])
    system._static_design_vars, system._static_responses = deepcopy(settings["declarations"])
    for name, entry in getattr(system, "_static_subsystems_allprocs", {}).items():
        if name in settings["parts"]:
            take_settings(entry.system, settings["parts"][name])


def plain_options(system: Any) -> dict[str, Any]:
    """Return those of a system's options that hold plain data, which a copy can safely share."""
    return {name: meta["val"] for name, meta in system.options._dict.items() if _plain(meta["val"])}


def _plain(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_plain, value.values() if isinstance(value, dict) else value))
    if isinstance(value, FunctionType):
        # A closure may hold the very system whose option it is.
        return value.__closure__ is None
    return value is None or isinstance(value, Number | str | np.ndarray | np.bool_)


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return np.array_equal(one, other)


def set_options(system: Any, values: Mapping[str, Any]) -> None:
    """Give a system those of the options that it has and that differ."""
    for name, value in values.items():
        meta = system.options._dict.get(name)
        if meta is not None and not _same(meta["val"], value):
            system.options[name] = deepcopy(value)


@contextmanager
def _reducing(reducers: Mapping[type, Any]) -> Iterator[None]:
    with _process_state:
        added = reducers.keys() - copyreg.dispatch_table.keys()
        copyreg.dispatch_table.update({kind: reducers[kind] for kind in added})
        try:
            yield
        finally:
            for kind in added:
                del copyreg.dispatch_table[kind]


def whole_options() -> AbstractContextManager[None]:
    """Let copies and pickles keep non-recordable options, and a Driver's weak link to itself."""
    return _reducing(
        {
            om.OptionsDictionary: lambda options: (object.__new__, (type(options),), vars(options)),
            weakref.ref: lambda reference: (weakref.ref, (reference(),)),
        }
    )


def whole_copy(original: Any, parent: om.Group | None = None) -> Any:
    """Deep-copy a Driver, or a system that is not set up, to add to ``parent`` in its set-up."""
    memo: dict[Any, Any] = {} if parent is None else {_NoProblem: parent._problem_meta}
    with whole_options():
        return deepcopy(original, memo)


class _NoProblem(dict[str, Any]):
    """Stands for the Problem in a copy of a system, until that is copied into another."""

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        return memo.get(_NoProblem, self)


def copy_for_setup(system: Any) -> Any:
    """Deep-copy a system as it stands, without what the next set-up would build anew."""
    if not has_been_set_up(system):
        return whole_copy(system)
    memo: dict[int, Any] = {id(system._problem_meta): _NoProblem(static_mode=False)}
    for each in system.system_iter(include_self=True):
        dropped = [getattr(each, name, None) for name in _SPANNING_THE_MODEL]
        solvers = [each.nonlinear_solver, each.linear_solver]
        for solver in filter(None, solvers):
            solvers += [getattr(solver, name, None) for name in _INNER_SOLVERS]
            dropped.append(solver._system)
        memo |= {id(held): None for held in dropped}
    kinds = _with_subclasses([Vector, Transfer, Jacobian, Relevance, SuperLU])
    reducers: dict[type, Any] = dict.fromkeys(kinds, lambda _: (type(None), ()))
    reducers[RecordingManager] = lambda _: (RecordingManager, ())
    with whole_options(), _reducing(reducers):
        return deepcopy(system, memo)


def _with_subclasses(kinds: list[type]) -> list[type]:
    return [each for kind in kinds for each in (kind, *_with_subclasses(kind.__subclasses__()))]
