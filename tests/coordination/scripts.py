"""Runs a user's script, with no main guard, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

MODELS = Path(__file__).with_name("models.py").read_text("utf-8").replace("import pytest\n", "")


def python(code, *arguments, launcher=(), status=0, **environment):
    """Write ``code`` after the test models as script.py, and run Python with ``arguments``."""
    Path("script.py").write_text(MODELS + dedent(code), "utf-8")
    # OpenMDAO makes no reports while it sees that pytest is running.
    inherited = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    finished = subprocess.run(
        [*launcher, sys.executable, *(arguments or ["script.py"])],
        env={k: v for k, v in (inherited | environment).items() if v is not None},
        capture_output=True,
        text=True,
        timeout=120,
        start_new_session=True,
    )
    assert status is None or finished.returncode == status, finished.stderr
    return finished
