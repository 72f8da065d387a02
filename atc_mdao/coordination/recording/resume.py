"""Carries a file of recorded cases over into a new run, which would otherwise delete it."""

import os
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.recording.records import CaseRecord, LayoutRecord, read_records
from atc_mdao.errors import InputError

# A resumed model must repeat its last case this closely, since solvers start from other guesses,
_REPEAT_TOLERANCE, _REPEAT_FLOOR = 1e-5, 1e-12
# or to this many times its noise.
_NOISE_MARGIN = 10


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


class RecordedRun(NamedTuple):
    """The records of one run of the driver, and its last case."""

    records: list[CaseRecord]
    case: compat.PlainCase


def recorded_runs(cases: list[compat.PlainCase], path: Path) -> list[RecordedRun]:
    """Return the runs among the cases that were recorded to ``path``."""
    # find_feasible records through the same driver, with no message.
    cases = [case for case in cases if str(case.msg).startswith("{")] or cases
    runs: list[RecordedRun] = []
    for case, record in zip(cases, read_records((x.msg for x in cases), path), strict=True):
        records = runs.pop().records if runs and record.iteration > 1 else []
        records.append(record)
        runs.append(RecordedRun(records, case))
    return runs


class EarlierRun:
    """The last run in a file of cases. ``last`` is its last record."""

    def __init__(self, path: Path, file: Path) -> None:
        self.path, self._file = path, file
        cases = compat.read_cases(file)
        self.case_count = len(cases)
        self.records, self.case = recorded_runs(cases, path)[-1]
        self.last = self.records[-1]

    @property
    def changed(self) -> InputError:
        """The error for a model that is not as it was."""
        return InputError(
            f"{self.path}: the model's inputs, limits or equations have changed since this run "
            "was recorded. Undo the change, or start a new run without resume."
        )

    def layout(self, default: LayoutRecord) -> LayoutRecord:
        """Return the subproblems and links that it last had."""
        return next((x.hierarchy for x in reversed(self.records) if x.hierarchy), default)

    def is_repeated_by(self, objective: float, checksums: Mapping[str, float]) -> bool:
        """Say whether the model, run at the last case, gives the values that it gave then."""
        noise = max(self.last.noise.values(), default=0.0)
        share = max(_REPEAT_TOLERANCE, _NOISE_MARGIN * noise)
        now, then = list(checksums.values()), list(self.last.checksums.values())
        if self.last.copies is not None:
            # Parts that were found may have shared the same constraints out in another way.
            now, then = [sum(now)], [sum(then)]
        return np.allclose([objective, *now], [self.last.objective, *then], share, _REPEAT_FLOOR)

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
