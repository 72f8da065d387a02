import gzip
import shutil
from pathlib import Path

import pytest

from atc_mdao import read_history, write_report

STORED = Path(__file__).parent.parent / "data" / "run-format-1"


def test_a_run_in_format_1_still_opens():
    run = shutil.copytree(STORED, Path("run"))
    (run / "cases.sql").write_bytes(gzip.decompress((run / "cases.sql.gz").read_bytes()))

    history = read_history(run)
    assert history.iterations.groupby("stage", sort=False).size().to_dict() == {
        "no capability limits": 22,
        "capable machines": 1,
        "whole machines": 6,
    }
    assert history.runs.objective.iloc[-1] == pytest.approx(7985.967)
    assert history.links.groupby("link").target.last()["design_1_volume"] == pytest.approx(457.1756)

    report = write_report(run).read_text(encoding="utf-8")
    for shown in ("Make 1 product", "$7,986", "$20.72", "-$409.77", "Drawing of product 1"):
        assert shown in report
    assert "Totals over 29 iterations" in report
