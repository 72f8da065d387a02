"""The recorded iterations of ATCDriver as tidy tables."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.recording.records import CaseRecord, LinkRecord, read_records
from atc_mdao.coordination.recording.resume import file_with_cases
from atc_mdao.errors import InputError
from atc_mdao.results import plots, run_folder

LINK_VALUES = ("target", "response", "gap", "multiplier", "weight")
UNFINISHED = "unfinished"
_PLACE = ["run", "stage", "iteration"]
_PROGRESS = ["objective", "gap", "move"]
_SOLVE = ["subproblem", "status", "evaluations", "derivatives", "seconds", "violation"]
_NODE = ["run", "node", "branch", "status", "objective", "best", "bound"]
_COUNTS = ("iteration", "iterations", "evaluations", "derivatives", "node")
_DAMAGE = (
    OSError,
    OverflowError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
)
# As it stands in a case's name, such as "rank0:ATC|12".
_DRIVER_NAME = ":ATC|"

# One iteration: its message, and its outputs by name.
Iteration = tuple[str, Mapping[str, np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """What ATCDriver recorded. Get one from ``read_history``.

    Each call of ``run_driver`` is a ``run``, counted from 1. A resumed run keeps its number.

    Attributes
    ----------
    runs
        A row a run: run, stage, iterations, the last objective, gap and move, and outcome,
        culprit and message. The outcome of a run that has not ended is "unfinished".
    iterations
        A row an iteration: run, stage, iteration, objective, and the largest relative gap and move.
    links
        A row for each entry of each link in each iteration: run, stage, iteration, link, entry,
        units, target, response, gap, multiplier, weight, and the link's largest relative_gap.
    solves
        A row for each subproblem in each iteration: run, stage, iteration, subproblem, status,
        evaluations, derivatives, seconds and violation.
    ends
        A row a link: link, the names of its target and response, size and units.
    limit_prices
        The last run's ``ATCResult.limit_prices``, or nothing if it has not ended.
    nodes
        A row a node of branch and bound: run, node, branch, status, objective, and the best
        objective and the bound once it was closed. Empty without ``integers`` or ``choices``.
    """

    runs: pd.DataFrame
    iterations: pd.DataFrame
    links: pd.DataFrame
    solves: pd.DataFrame
    ends: pd.DataFrame
    limit_prices: Mapping[str, float]
    nodes: pd.DataFrame

    def __repr__(self) -> str:
        counts = (f"{name}={len(getattr(self, name))}" for name in ("runs", "iterations"))
        return f"History({', '.join(counts)}, links={len(self.ends)})"

    def plot_convergence(self) -> Figure:
        """Return a figure of the objective, and of the largest gap and move, by iteration."""
        return plots.convergence(self.iterations)

    def plot_link(self, name: str) -> Figure:
        """Return a figure of one link's ends, gap, multiplier and weight, with a line an entry."""
        return plots.link(self.iterations, self.links, name)

    def plot_solves(self) -> Figure:
        """Return a figure of each subproblem's evaluations and seconds, by stage."""
        return plots.solves(self.solves)


def read_history(path: str | PathLike[str]) -> History:
    """Read the cases that ATCDriver recorded, whether its run is over, was killed or goes on.

    Parameters
    ----------
    path
        A SqliteRecorder's file, or a folder that holds a ``cases.sql``. For an unfinished range
        of line sizes, the folder gives the size that was begun last.

    Raises
    ------
    InputError
        If the file is missing, damaged or from another driver.
    """
    path = Path(path)
    recorded = run_folder.cases_file(path) if path.is_dir() else path
    file = file_with_cases(recorded)
    if file is None and not recorded.is_file():
        raise InputError(f"{recorded}: no such file.")
    try:
        return history_of(_recorded_iterations(file) if file else (), recorded)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{recorded}: the recorded cases are damaged ({error!r}).") from None


def history_of(recorded: Iterable[Iteration], file: Path = Path()) -> History:
    """Arrange iterations as tables. Errors name the ``file`` that they came from."""
    recorded = list(recorded)
    records = read_records((message for message, _ in recorded), file)
    run = 0
    runs, nodes = {}, {}
    iterations, solves, links = [], [], []
    layout: Mapping[str, LinkRecord] = {}
    for record, (_, outputs) in zip(records, recorded, strict=True):
        if record.iteration == 1 or not run:
            run += 1
        if record.hierarchy:
            layout = record.hierarchy.links
        place = run, record.stage, record.iteration
        iterations.append((*place, record.objective, record.gap, record.move))
        outcome = record.outcome.value if record.outcome else UNFINISHED
        runs[run] = (*iterations[-1], outcome, record.culprit or "", record.message or "")
        solves += [(*place, name, *astuple(solve)) for name, solve in record.subproblems.items()]
        for name, link in layout.items():
            values = _link_values(name, len(link.target.indices), record, outputs).tolist()
            links += [
                (*place, name, entry, link.units or "", *row, record.gaps[name])
                for entry, row in enumerate(values)
            ]
        # A resumed run repeats the nodes that were closed before it.
        for node in record.nodes or ():
            bounds = node.objective, node.best, node.bound
            nodes[run, node.number] = (run, node.number, node.branch, str(node.status), *bounds)
    ends = [
        (
            name,
            link.target.variable,
            link.response.variable,
            len(link.target.indices),
            link.units or "",
        )
        for name, link in layout.items()
    ]
    ending = ["outcome", "culprit", "message"]
    return History(
        _table(runs.values(), ["run", "stage", "iterations", *_PROGRESS, *ending]),
        _table(iterations, [*_PLACE, *_PROGRESS]),
        _table(links, [*_PLACE, "link", "entry", "units", *LINK_VALUES, "relative_gap"]),
        _table(solves, [*_PLACE, *_SOLVE]),
        _table(ends, ["link", "target", "response", "size", "units"]),
        (records[-1].limit_prices or {}) if records else {},
        _table(nodes.values(), _NODE),
    )


def _table(rows: Iterable[tuple], columns: list[str]) -> pd.DataFrame:
    """Return a table. Its counts are cast, so that a damaged one fails here and not in a chart."""
    table = pd.DataFrame(list(rows), columns=columns)
    return table.astype({name: "int64" for name in _COUNTS if name in columns})


def _recorded_iterations(file: Path) -> Iterator[Iteration]:
    """Yield the coordination's cases. The driver also records those of ``find_feasible``."""
    cases = compat.read_cases(file)
    coordinated = [case for case in cases if str(case.msg).startswith("{")]
    if cases and not coordinated and not any(_DRIVER_NAME in str(case.name) for case in cases):
        raise InputError(f"{file}: these cases were not recorded by ATCDriver.")
    # A case of find_feasible may repeat the message of the iteration before it.
    for _, (case, *_) in groupby(coordinated, key=lambda case: case.msg):
        yield case.msg, case.outputs


def _link_values(
    link: str, size: int, record: CaseRecord, outputs: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return a row of `LINK_VALUES` for each entry, with NaN for any that was not recorded."""
    table = np.full((size, len(LINK_VALUES)), np.nan)
    # An ordinary model has no outputs for its links.
    stored = record.link_values[link] if record.link_values is not None else None
    for column, kind in enumerate(LINK_VALUES):
        with suppress(KeyError):
            table[:, column] = np.ravel(stored[kind] if stored else outputs[f"links.{link}.{kind}"])
    return table
