"""Copies Groups and Drivers, and puts the copies in Problems that leave no trace."""

import copyreg
import inspect
import operator
import pickle
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from multiprocessing.util import Finalize
from numbers import Number
from pathlib import Path
from shutil import rmtree
from tempfile import gettempdir
from threading import RLock
from types import CellType, FunctionType
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.core.system import System
from openmdao.func_api import jax_decorate
from openmdao.jacobians.jacobian import Jacobian
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.solvers.solver import Solver
from openmdao.utils import hooks
from openmdao.utils.mpi import MPI
from openmdao.utils.relevance import Relevance
from openmdao.vectors.transfer import Transfer
from openmdao.vectors.vector import Vector
from scipy.sparse.linalg import SuperLU

from atc_mdao.coordination.openmdao_compat.declarations import Declarations
from atc_mdao.errors import InputError
from atc_mdao.parallel import dumps

T = TypeVar("T")
Reducer = Callable[[Any], tuple[Any, ...]]

_SPANNING_THE_MODEL = (
    "comm",
    "_resolver",
    "_conn_graph",
    "_dataflow_graph",
    "_scale_factors",
    "_system",
)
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


@dataclass(frozen=True)
class ProblemSettings:
    """Those settings of a Problem that decide how a Group is set up."""

    mode: str = "auto"
    force_alloc_complex: bool = False
    model_options: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, model: om.Group) -> "ProblemSettings":
        meta = model._problem_meta
        return cls(meta["orig_mode"], meta["force_alloc_complex"], meta["model_options"])

    def set_up(self, problem: om.Problem) -> None:
        """Call a private Problem's ``setup`` with these, and silence its solvers."""
        problem.model_options.update(self.model_options)
        problem.setup(mode=self.mode, force_alloc_complex=self.force_alloc_complex)
        problem.set_solver_print(-1)


def drop_recorders(model: om.Group) -> None:
    """Detach the recorders of a copied model, which would overwrite the original's files."""
    for system in model.system_iter(include_self=True):
        solver = system.nonlinear_solver
        for owner in (system, solver, getattr(solver, "linesearch", None)):
            if owner is not None:
                owner._rec_mgr._recorders.clear()


def drop_promotions(system: System) -> None:
    """Forget how a copied system's parent promoted its variables."""
    system._var_promotes = {kind: [] for kind in system._var_promotes}


def has_been_set_up(system: System) -> bool:
    """Say whether a system has been part of a Problem's set-up."""
    return system._problem_meta is not None


class LastingSettings(NamedTuple):
    """The options and declarations that a system and its subsystems keep between set-ups."""

    options: dict[str, object]
    declarations: Declarations
    subsystems: dict[str, "LastingSettings"]


def lasting_settings(system: System) -> LastingSettings:
    """Copy a system's lasting settings."""
    entries = getattr(system, "_static_subsystems_allprocs", {})
    return LastingSettings(
        plain_options(system),
        deepcopy((system._static_design_vars, system._static_responses)),
        {name: lasting_settings(entry.system) for name, entry in entries.items()},
    )


def take_settings(system: System, settings: LastingSettings) -> None:
    """Give a system that has not been set up the lasting settings of another like it."""
    set_options(system, settings.options)
    system._static_design_vars, system._static_responses = deepcopy(settings.declarations)
    for name, entry in getattr(system, "_static_subsystems_allprocs", {}).items():
        if name in settings.subsystems:
            take_settings(entry.system, settings.subsystems[name])


def plain_options(system: System) -> dict[str, object]:
    """Return those of a system's options that hold plain data, which a copy can safely share."""
    return {name: meta["val"] for name, meta in system.options._dict.items() if _plain(meta["val"])}


def _plain(value: object) -> bool:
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


def set_options(system: System, values: Mapping[str, object]) -> None:
    """Give a system those of the options that it has and that differ."""
    for name, value in values.items():
        meta = system.options._dict.get(name)
        if meta is not None and not _same(meta["val"], value):
            system.options[name] = deepcopy(value)


@contextmanager
def _reducing(reducers: Mapping[type, Reducer]) -> Iterator[None]:
    with _process_state:
        added = reducers.keys() - copyreg.dispatch_table.keys()
        copyreg.dispatch_table.update({kind: reducers[kind] for kind in added})
        try:
            yield
        finally:
            for kind in added:
                del copyreg.dispatch_table[kind]


def _whole_options() -> AbstractContextManager[None]:
    """Let copies and pickles keep non-recordable options, and a Driver's weak link to itself."""
    return _reducing(
        {
            om.OptionsDictionary: lambda options: (object.__new__, (type(options),), vars(options)),
            weakref.ref: lambda reference: (weakref.ref, (reference(),)),
        }
    )


def whole_copy(original: T, parent: om.Group | None = None) -> T:
    """Deep-copy a Driver, or a system that is not set up, to add to ``parent`` in its set-up."""
    memo: dict[Any, Any] = {} if parent is None else {_NoProblem: parent._problem_meta}
    with _whole_options():
        copy = deepcopy(original, memo)
    for copied in [copied for key, copied in memo.items() if isinstance(key, int)]:
        attributes = copied if type(copied) is dict else getattr(copied, "__dict__", {})
        for name, value in attributes.items():
            if isinstance(value, weakref.ref | FunctionType):
                attributes[name] = _rebound(value, memo)
    return copy


def _rebound(value: weakref.ref[object] | FunctionType, memo: Mapping[int, object]) -> object:
    """Point a weak reference or a closure at the copies, which ``deepcopy`` does not do."""
    if isinstance(value, weakref.ref):
        return weakref.ref(memo[id(value())]) if id(value()) in memo else value
    cells = list(value.__closure__ or ())
    for place, cell in enumerate(cells):
        with suppress(ValueError):  # A cell may be empty.
            if isinstance(cell.cell_contents, System) and id(cell.cell_contents) in memo:
                cells[place] = CellType(memo[id(cell.cell_contents)])
    if all(map(operator.is_, cells, value.__closure__ or ())):
        return value
    function = FunctionType(
        value.__code__, value.__globals__, None, value.__defaults__, tuple(cells)
    )
    function.__kwdefaults__ = value.__kwdefaults__
    return function


class _NoProblem(dict[str, object]):
    """Stands for the Problem in a copy of a system, until that is copied into another."""

    def __deepcopy__(self, memo: dict[object, object]) -> object:
        return memo.get(_NoProblem, self)

    def __missing__(self, key: str) -> object:
        raise InputError(
            "An inner Problem that is already set up cannot be copied or sent to a worker. Set it "
            "up in its component's setup, or use workers=1."
        )


def _before_setup(original: System | Solver) -> tuple[object, ...]:
    """Reduce a system or a solver without its ties to the model that it was set up in."""
    build, arguments, state, *rest = original.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
    if original._problem_meta is not None and isinstance(state, dict):
        ties = {id(getattr(original, name, None)) for name in _SPANNING_THE_MODEL}
        state = {name: None if id(value) in ties else value for name, value in state.items()}
        state["_problem_meta"] = _NoProblem(static_mode=False)
    return build, arguments, state, *rest


def _without_setup() -> AbstractContextManager[None]:
    """Let copies and pickles leave out what the next set-up would build anew."""
    rebuilt = _with_subclasses([Vector, Transfer, Jacobian, Relevance, SuperLU])
    reducers: dict[type, Reducer] = dict.fromkeys(rebuilt, lambda _: (type(None), ()))
    reducers[RecordingManager] = lambda _: (RecordingManager, ())
    return _reducing(reducers | dict.fromkeys(_with_subclasses([System, Solver]), _before_setup))


def copy_for_setup(system: System) -> System:
    """Deep-copy a system as it stands, to be set up again."""
    with _without_setup() if has_been_set_up(system) else nullcontext():
        return whole_copy(system)


def pickled(contents: object) -> bytes:
    """Pickle for a worker, which sets up again any system that it finds, even in a closure."""
    with _whole_options(), _without_setup():
        return dumps(contents, _undecorated)


def _undecorated(function: FunctionType) -> tuple[object, ...] | None:
    """Reduce a function component's JAX wrapper, whose closure holds all the script's globals."""
    if function.__qualname__ != "jax_decorate.<locals>._wrap":
        return None
    return jax_decorate, (inspect.getclosurevars(function).nonlocals["func"],)


def _with_subclasses(kinds: list[type]) -> list[type]:
    return [found for kind in kinds for found in (kind, *_with_subclasses(kind.__subclasses__()))]
