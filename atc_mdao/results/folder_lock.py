"""Keeps two solves out of one folder."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from atc_mdao.errors import InputError

# The file stays, and means nothing by itself. Deleting it would let two solves lock two files.
LOCK = ".solve.lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder for the block. The system releases the lock if the process is killed."""
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        _try_flock(folder / LOCK)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another solve is using this folder. Wait for it to end, or choose "
            "another folder."
        ) from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warnings.warn(f"{folder}: its file system has no locks. Run one solve in it.", stacklevel=1)
    try:
        yield
    finally:
        lock.release()


def _try_flock(path: Path) -> None:
    """Raise an OSError if the file system has no flock.

    filelock would then let a file stand for the lock, and that outlives a killed process.
    """
    if sys.platform != "win32":
        import fcntl

        # Releasing a lock that is not held fails as taking it would, and stops no other solve.
        with path.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_UN)
