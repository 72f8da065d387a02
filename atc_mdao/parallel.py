"""Long-lived worker processes, on this machine or under MPI."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from atc_mdao.errors import InputError, WorkerError

Workers = int | str | Executor
_MOST_WORKERS = 1024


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


@contextmanager
def worker_pool(workers: Workers, threads: int = 1) -> Iterator[Executor | None]:
    """Yield an Executor for ``workers``, or None for one. No process outlives the block."""
    if isinstance(workers, Executor):
        yield workers
    elif isinstance(workers, str):
        with _mpi_pool(threads) as executor:
            yield executor
    elif workers == 1:
        yield None
    else:
        others = set(multiprocessing.active_children())
        # Forking spares each worker the import of OpenMDAO, and is safe only on Linux.
        context = multiprocessing.get_context("fork") if sys.platform == "linux" else _Spawning()
        pool = ProcessPoolExecutor(workers, context, _start_local_worker, (threads,))
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def results_of(executor: Executor, jobs: Mapping[str, tuple[Any, ...]]) -> list[Any]:
    """Run each job, a function and its arguments under a description, and return the results."""
    results: list[Any] = []
    try:
        for future in [executor.submit(*job) for job in jobs.values()]:
            results.append(future.result())
    except BrokenExecutor:
        raise WorkerError(
            f"A worker process died before {list(jobs)[len(results)]} was solved: it crashed, ran "
            "out of memory or was killed. The recorded iterations are safe; resume the run."
        ) from None
    return results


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
