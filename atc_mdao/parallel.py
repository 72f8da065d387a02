"""One pool of long-lived workers: processes on this machine, MPI ranks, or any Executor."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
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


def check_workers(workers: Any) -> None:
    """Refuse anything but a number of processes, "mpi" or an Executor."""
    counted = isinstance(workers, int) and 1 <= workers <= _MOST_WORKERS
    if not (counted or workers == "mpi" or isinstance(workers, Executor)):
        raise InputError(
            f"workers must be a number from 1 to {_MOST_WORKERS}, 'mpi' or an Executor, "
            f"not {workers!r}."
        )


class Resident(Generic[T]):
    """An object that is slow to build, so that each worker builds its own once and keeps it.

    ``local`` serves this process. ``build`` makes its equal in a worker, and gets there through
    ``dumps``. A task's result must depend on its arguments alone, and not on earlier tasks.
    """

    def __init__(
        self,
        name: str,
        local: T,
        build: Callable[[], T],
        dumps: Callable[[Any], bytes] = cloudpickle.dumps,
    ) -> None:
        self.name, self.local, self.key = name, local, uuid4().hex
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
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


class WorkerPool:
    """Runs tasks in this process or on an Executor's workers, with the same results."""

    def __init__(self, executor: Executor | None = None) -> None:
        self.executor = executor

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Return each task's result. An exception in a worker is raised here."""
        if self.executor is None or len(tasks) < 2:
            return [function(resident.local, *arguments) for resident, function, arguments in tasks]
        results: list[Any] = []
        try:
            futures = [
                self.executor.submit(_serve, each.name, each.key, each.packed, function, arguments)
                for each, function, arguments in tasks
            ]
            for future in futures:
                results.append(future.result())
                if isinstance(results[-1], _Raised):
                    raise results[-1].rebuilt()
        except BrokenExecutor:
            raise WorkerError(
                f"A worker process died before {tasks[len(results)].resident.name} was solved: it "
                "crashed, ran out of memory or was killed. The recorded iterations are safe; "
                "resume the run."
            ) from None
        return results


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
    name: str, key: str, packed: bytes, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    kept = vars(_residents)
    try:
        if kept.get(name, (None,))[0] != key:
            kept[name] = key, cloudpickle.loads(packed)()
        return function(kept[name][1], *arguments)
    except Exception as error:
        return _Raised(error)


@contextmanager
def worker_pool(workers: Workers, threads: int = 1) -> Iterator[WorkerPool]:
    """Yield a pool for ``workers``. No process that it starts outlives the block."""
    if isinstance(workers, Executor):
        yield WorkerPool(workers)
    elif isinstance(workers, str):
        with _mpi_pool(threads) as executor:
            yield WorkerPool(executor)
    elif workers == 1:
        yield WorkerPool()
    else:
        others = set(multiprocessing.active_children())
        # Forking spares each worker the import of OpenMDAO, and is safe only on Linux.
        context = multiprocessing.get_context("fork") if sys.platform == "linux" else _Spawning()
        count = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
        processes = ProcessPoolExecutor(count, context, _start_local_worker, (threads,))
        try:
            yield WorkerPool(processes)
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise
        finally:
            processes.shutdown(cancel_futures=True)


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
