"""Carries a file of recorded cases over into a new run, which would otherwise delete it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.recording.records import read_details
from atc_mdao.errors import InputError


def count_cases(path: Path) -> int:
    """Count a file's driver cases. Opening it also rolls back a write that a kill cut short."""
    if not path.is_file():
        return 0
    with closing(sqlite3.connect(path)) as database:
        try:
            # A view in a table's place is a query, which need never end.
            if database.execute("SELECT 1 FROM sqlite_master WHERE type = 'view'").fetchone():
                raise InputError(f"{path}: not a recorder's file, which has no views.")
            return int(database.execute("SELECT count(*) FROM driver_iterations").fetchone()[0])
        except sqlite3.DatabaseError as error:
            if "no such table" in str(error):
                return 0
            raise InputError(f"{path}: cannot be read as recorded cases ({error}).") from None


def _aside(path: Path) -> Path:
    return path.with_name(f"{path.name}.resuming")


def file_with_cases(path: Path) -> Path | None:
    """Return where the cases recorded to ``path`` are: a kill may have left them set aside."""
    return next((file for file in (path, _aside(path)) if count_cases(file)), None)


def _coordination_cases(cases: list[Any]) -> list[Any]:
    """Leave out the cases of ``find_feasible``, which records through the same driver."""
    return [case for case in cases if str(case.msg).startswith("{")]


class EarlierRun:
    """The last case of an earlier run, and the file that holds its history."""

    def __init__(self, path: Path, file: Path) -> None:
        self.path, self._file = path, file
        cases = compat.PlainCaseReader(file).get_cases()
        self.case_count = len(cases)
        self._cases = _coordination_cases(cases) or cases
        self.case: Any = self._cases[-1]
        self.details = read_details(self.case.msg, path)

    def messages(self) -> list[dict[str, Any]]:
        """Return the details of each case of the last run, in order."""
        found = []
        for case in reversed(self._cases):
            found.append(read_details(case.msg, self.path))
            if found[-1]["iteration"] == 1:
                break
        return found[::-1]

    def set_aside(self) -> None:
        """Move the file out of the way of a recorder that is about to take its name."""
        os.replace(self._file, _aside(self.path))
        self._file = _aside(self.path)

    def hand_over(self, recorder: om.SqliteRecorder) -> None:
        """Put the cases that were set aside at the start of the recorder's new file."""
        if self._file != self.path:
            compat.adopt_cases(recorder, self._file)
            self._file.unlink()
            self._file = self.path


def last_cases_of_runs(path: Path) -> list[tuple[Path, Any, dict[str, Any]]]:
    """Return the file, last case and details of each run of the driver recorded to ``path``."""
    file = file_with_cases(path)
    if file is None:
        return []
    cases = _coordination_cases(compat.PlainCaseReader(file).get_cases())
    details = [read_details(case.msg, path) for case in cases]
    following = [*(each["iteration"] for each in details[1:]), 1][: len(cases)]
    return [(path, cases[n], details[n]) for n, number in enumerate(following) if number == 1]
