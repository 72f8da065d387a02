import os

import pytest

os.environ.setdefault("OPENMDAO_REPORTS", "0")
os.environ.setdefault("OPENMDAO_USE_MPI", "0")


def pytest_configure():
    # OpenMDAO puts its own filters of warnings first when it is imported, so do that before ours.
    import openmdao.api  # noqa: F401


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
