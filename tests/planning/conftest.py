import json
from pathlib import Path

import numpy as np
import pytest

from atc_mdao.planning.plan import Assignment, Plan, Product

from .trays import TRAY

DATA = Path(__file__).parent.parent / "data"


@pytest.fixture
def tray(tmp_path):
    """Write the tray case. A keyword such as parts_csv gives a file's text, or (old, new) edits."""

    def write(folder="tray", **changes):
        files = dict(TRAY)
        for key, change in changes.items():
            name = ".".join(key.rsplit("_", 1))
            if isinstance(change, str):
                files[name] = change
                continue
            for old, new in [change] if isinstance(change, tuple) else change:
                assert old in files[name]
                files[name] = files[name].replace(old, new)
        (tmp_path / folder).mkdir(exist_ok=True)
        for name, text in files.items():
            (tmp_path / folder / name).write_text(text, encoding="utf-8")
        return tmp_path / folder

    return write


@pytest.fixture
def data():
    """The folder of the scale cases that have best-known plans."""
    return DATA


@pytest.fixture
def best_known():
    """Return a case's best-known plan, and the whole of its JSON record."""

    def read(name):
        record = json.loads((DATA / name / "best-known.json").read_text())
        products = tuple(
            Product(p["price"], p["volume"], {k: np.array([v]) for k, v in p["design"].items()})
            for p in record["products"]
        )
        allocation = tuple(
            Assignment(**{**entry, "product": entry["product"] - 1})
            for entry in record["allocation"]
        )
        return Plan(products, record["machines"], allocation), record

    return read
