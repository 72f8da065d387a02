import errno
from pathlib import Path

import pytest

from atc_mdao.results.folder_lock import LOCK, locked

fcntl = pytest.importorskip("fcntl")


def test_without_flock_what_a_killed_solve_left_locks_nothing(monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    Path(LOCK).write_text("1\nanother-node\n")
    with pytest.warns(UserWarning, match="no locks"), locked(Path()):
        pass
