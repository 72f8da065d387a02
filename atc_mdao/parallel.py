"""One pool of long-lived workers: processes on this machine, MPI ranks, or any Executor."""

import io
import linecache
import marshal
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from multiprocessing.context import SpawnContext, SpawnProcess
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, NamedTuple, TypeVar
from uuid import uuid4

import cloudpickle
from threadpoolctl import threadpool_limits

from atc_mdao.errors import InputError, WorkerError

Workers = int | str | Executor
T = TypeVar("T")

# More than any one machine has cores: such a number is a slip.
_MOST_WORKERS = 1024
# ProcessPoolExecutor refuses more, since Windows waits on at most 63 handles.
_MOST_ON_WINDOWS = 61
# In a worker, by name. Each thread has its own, since workers may be threads.
_residents = threading.local()


class _ScriptlessProcess(SpawnProcess):
    """A fresh interpreter that does not run the user's script, which then needs no main guard.

    Whatever the script defines reaches the worker by value, through cloudpickle.
    """

    def start(self) -> None:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _Spawning(SpawnContext):
    Process = _ScriptlessProcess


def check_workers(workers: object) -> None:
    """Refuse anything but a number of processes, "mpi" or an Executor."""
    counted = isinstance(workers, int) and 1 <= workers <= _MOST_WORKERS
    if not (counted or workers == "mpi" or isinstance(workers, Executor)):
        raise InputError(
            f"workers must be a number from 1 to {_MOST_WORKERS}, 'mpi' or an Executor, "
            f"not {workers!r}."
        )


def _code_with_source(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    # With no time of modification, the entry is never checked against a file.
    linecache.cache[code.co_filename] = len(lines), None, lines, code.co_filename
    return code


def dumps(contents: object, reduce: Callable[[FunctionType], object] = lambda _: None) -> bytes:
    """Pickle by value whatever a worker cannot import. ``reduce`` may take over some functions.

    A script's functions keep their source, which OpenMDAO parses for some components.
    """

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, held: object) -> object:
            if isinstance(held, CodeType):
                lines = linecache.getlines(held.co_filename)
                return _code_with_source, (marshal.dumps(held), lines)
            reduced = reduce(held) if isinstance(held, FunctionType) else None
            return reduced or super().reducer_override(held)

    file = io.BytesIO()
    Pickler(file).dump(contents)
    return file.getvalue()


class Resident(Generic[T]):
    """An object that is slow to build, so that each worker builds its own once and keeps it.

    ``local`` serves this process. ``build`` makes its equal in a worker, and gets there through
    ``dumps``. A task's result must depend on its arguments alone, and not on earlier tasks.
    With an ``executor``, its tasks run there and nowhere else.
    """

    def __init__(
        self,
        name: str,
        local: T,
        build: Callable[[], T],
        dumps: Callable[[object], bytes] = dumps,
        executor: Executor | None = None,
    ) -> None:
        self.name, self.local, self.key = name, local, uuid4().hex
        self.executor = executor
        self._build, self._dumps = build, dumps

    @cached_property
    def packed(self) -> bytes:
        """``build``, ready to send."""
        try:
            return self._dumps(self._build)
        except Exception as error:
            raise InputError(
                f"{self.name[0].upper()}{self.name[1:]} cannot be sent to a worker ({error}). "
                "Use workers=1, or create what cannot be pickled in the Group's setup."
            ) from error


class Task(NamedTuple):
    """The call ``function(resident, *arguments)``."""

    resident: Resident[Any]
    function: Callable[..., object]
    arguments: tuple[object, ...] = ()


class WorkerPool:
    """Runs tasks in this process or on an Executor's workers, with the same results."""

    def __init__(self, executor: Executor | None = None) -> None:
        self.executor = executor

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Return each task's result. An exception in a worker is raised here."""
        # A lone task would only wait for a worker.
        shared = self.executor if len(tasks) > 1 else None
        futures: dict[int, Future[object]] = {}
        results = {}
        try:
            for number, (resident, function, arguments) in enumerate(tasks):
                if executor := resident.executor or shared:
                    call = resident.name, resident.key, resident.packed, function, arguments
                    with _reporting_loss(resident.name):
                        futures[number] = executor.submit(_serve, *call)
            for number, (resident, function, arguments) in enumerate(tasks):
                if number not in futures:
                    results[number] = function(resident.local, *arguments)
            for number, future in futures.items():
                with _reporting_loss(tasks[number].resident.name):
                    results[number] = future.result()
                if isinstance(raised := results[number], _Raised):
                    raise raised.rebuilt()
        except BaseException:
            for future in futures.values():
                with suppress(Exception):
                    future.cancel()
            raise
        return [results[number] for number in range(len(tasks))]


@contextmanager
def _reporting_loss(name: str) -> Iterator[None]:
    """Raise WorkerError for an Executor's own errors. Those of a task come back as results."""
    try:
        yield
    except Exception as error:
        raise WorkerError(
            f"A worker was lost before {name} was solved ({type(error).__name__}). It may "
            "have crashed, run out of memory or been killed. The recorded iterations are safe; "
            "resume the run."
        ) from error


class _Raised:
    """A worker's exception. Plain pickle cannot send one whose class the user's script defines."""

    def __init__(self, error: Exception) -> None:
        self._traceback = "".join(traceback.format_exception(error))
        self._packed = b""
        with suppress(Exception):
            self._packed = cloudpickle.dumps((type(error), error.args, vars(error)))

    def rebuilt(self) -> Exception:
        """Return the exception, without calling an ``__init__`` whose arguments we do not know."""
        try:
            kind, arguments, attributes = cloudpickle.loads(self._packed)
            error: Exception = kind.__new__(kind, *arguments)
            error.args = arguments
            vars(error).update(attributes)
        except Exception:
            error = RuntimeError(self._traceback.splitlines()[-1])
        error.add_note(f"Raised in a worker:\n{self._traceback}")
        return error


def _serve(
    name: str,
    key: str,
    packed: bytes,
    function: Callable[..., object],
    arguments: tuple[object, ...],
) -> object:
    kept = vars(_residents)
    try:
        if kept.get(name, (None,))[0] != key:
            kept[name] = key, cloudpickle.loads(packed)()
        return function(kept[name][1], *arguments)
    except Exception as error:
        return _Raised(error)


@contextmanager
def worker_pool(
    workers: Workers | Mapping[str, Executor], threads: int = 1
) -> Iterator[WorkerPool]:
    """Yield a pool for ``workers``. No process that it starts outlives the block."""
    if isinstance(workers, Executor):
        yield WorkerPool(workers)
    elif isinstance(workers, str):
        with _mpi_pool(threads) as executor:
            yield WorkerPool(executor)
    elif isinstance(workers, Mapping) or workers == 1:
        yield WorkerPool()
    else:
        others = set(multiprocessing.active_children())
        # Forking spares each worker the import of OpenMDAO, and is safe only on Linux.
        can_fork = sys.platform == "linux" and not _has_native_threads()
        context = multiprocessing.get_context("fork") if can_fork else _Spawning()
        count = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
        processes = ProcessPoolExecutor(count, context, _start_local_worker, (threads,))
        try:
            if can_fork:
                # Fork now, before a model's first run can start such threads.
                processes.submit(int)
            yield WorkerPool(processes)
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise
        finally:
            processes.shutdown(cancel_futures=True)


def _has_native_threads() -> bool:
    """Say whether JAX or gRPC may have threads, whose locks a forked process would wait on."""
    jax = sys.modules.get("jax._src.xla_bridge")
    return "grpc" in sys.modules or (jax is not None and bool(getattr(jax, "_backends", True)))


def _start_local_worker(threads: int) -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what becomes of us.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _limit_threads(threads)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _limit_threads(threads: int) -> None:
    # The variables reach libraries that are yet to load, and threadpoolctl those that have.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)


def _start_mpi_worker(threads: int) -> None:
    os.environ["OPENMDAO_USE_MPI"] = "0"
    _limit_threads(threads)


def _mpi_pool(threads: int) -> Executor:
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPIPoolExecutor
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"workers='mpi' needs mpi4py and an MPI library ({error}). Install the 'mpi' extra."
        ) from None
    if MPI.COMM_WORLD.size > 1 and not any("mpi4py.futures" in word for word in sys.orig_argv):
        raise InputError(
            "Every MPI rank is running this script, but all but one should wait for work. "
            "Start it with: mpiexec -n N python -m mpi4py.futures script.py"
        )
    return MPIPoolExecutor(initializer=_start_mpi_worker, initargs=(threads,), main=False)
