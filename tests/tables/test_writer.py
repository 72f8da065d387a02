import csv
from pathlib import Path

import numpy as np
import pytest

from atc_mdao.tables.reader import read_table
from atc_mdao.tables.writer import write_table

TEXTS = ["=1+1", "+x", "-5", "@sum", "'=quoted", "it's", 'a,"b";c', "two\nlines", "Größe"]


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    write_table("t.csv", ["=name", "x"], [[text, np.float64(-1.5)] for text in TEXTS])
    with open("t.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    assert [row[1] for row in rows[1:]] == ["-1.5"] * len(TEXTS)


def test_round_trip():
    values = [1 / 3, 1.125, -2, 1e-20, None, np.nan, 7, 8, 9]
    write_table("t.csv", ["=name", "x"], zip(TEXTS, values, strict=True))
    table = read_table("t.csv")
    assert table.headers == ("=name", "x")
    assert table.texts("=name") == TEXTS
    np.testing.assert_equal(table.numbers("x", []), np.array(values, dtype=float))


def test_a_failed_write_keeps_the_old_file(monkeypatch):
    def disk_full(path, content):
        path.write_text("part")
        raise OSError(28, "No space left on device")

    write_table("t.csv", ["x"], [[1]])
    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(OSError, match=r"t\.csv"):
        write_table("t.csv", ["x"], [[2]])
    assert [path.read_text() for path in Path().iterdir()] == ["x\n1\n"]
