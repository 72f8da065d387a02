"""Copies Groups and Drivers, and puts the copies in Problems that leave no trace."""

import copyreg
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from itertools import count
from numbers import Number
from threading import RLock
from types import FunctionType
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.utils import hooks
from openmdao.utils.mpi import MPI

_problem_numbers = count(1)
# Held while we change state of the whole process, since workers may be threads.
_process_state = RLock()


def private_problem(model: om.Group, driver: Driver | None = None) -> om.Problem:
    """Make a serial Problem that writes no files and that ``openmdao n2`` does not notice."""
    if driver is not None:
        driver._rec_mgr._recorders.clear()
    with _process_state:
        hooks_in_use, hooks.use_hooks = hooks.use_hooks, False
        try:
            return om.Problem(
                model,
                driver=driver,
                reports=False,
                group_by_pre_opt_post=False,
                comm=MPI.COMM_SELF if MPI else None,
                name=f"atc_private_{next(_problem_numbers)}",
            )
        finally:
            hooks.use_hooks = hooks_in_use


def drop_recorders(model: om.Group) -> None:
    """Detach the recorders of a copied model, which would overwrite the original's files."""
    for system in model.system_iter(include_self=True):
        solver = system.nonlinear_solver
        for owner in (system, solver, getattr(solver, "linesearch", None)):
            if owner is not None:
                owner._rec_mgr._recorders.clear()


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
def whole_options() -> Iterator[None]:
    """Let copies and pickles keep non-recordable options, and a Driver's weak link to itself."""
    reducers: dict[type, Any] = {
        om.OptionsDictionary: lambda options: (object.__new__, (type(options),), vars(options)),
        weakref.ref: lambda reference: (weakref.ref, (reference(),)),
    }
    with _process_state:
        added = reducers.keys() - copyreg.dispatch_table.keys()
        copyreg.dispatch_table.update({kind: reducers[kind] for kind in added})
        try:
            yield
        finally:
            for kind in added:
                del copyreg.dispatch_table[kind]


def whole_copy(original: Any) -> Any:
    """Deep-copy a system or a Driver that has not been set up."""
    with whole_options():
        return deepcopy(original)
