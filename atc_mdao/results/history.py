"""The recorded iterations of ATCDriver as tidy tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.integers.log import logged_nodes
from atc_mdao.coordination.recording.records import read_details
from atc_mdao.coordination.recording.resume import file_with_cases
from atc_mdao.errors import InputError
from atc_mdao.results import plots, run_folder

LINK_VALUES = ("target", "response", "gap", "multiplier", "weight")
UNFINISHED = "unfinished"
_PLACE = ["run", "stage", "iteration"]
_PROGRESS = ["objective", "gap", "move"]


def _count(value: Any) -> int:
    return int(np.int64(int(value)))


# Each value is cast as it is read, so that a damaged one fails here and not in a chart.
_SOLVE: dict[str, Callable[[Any], Any]] = {
    "status": str,
    "evaluations": _count,
    "derivatives": _count,
    "seconds": float,
    "violation": float,
}
_NODE: dict[str, Callable[[Any], Any]] = {
    "branch": str,
    "status": str,
    "objective": float,
    "best": float,
    "bound": float,
}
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

# One iteration: the details in its message, and its outputs by name.
Iteration = tuple[Mapping[str, Any], Mapping[str, np.ndarray]]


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
        return history_of(_recorded_iterations(file) if file else ())
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{recorded}: the recorded cases are damaged ({error!r}).") from None


def history_of(recorded: Iterable[Iteration]) -> History:
    """Arrange iterations as tables."""
    runs: list[dict[str, Any]] = []
    iterations, solves, links = [], [], []
    searches: dict[int, list[Mapping[str, Any]]] = defaultdict(list)
    wiring: Mapping[str, Any] = {}
    details: Mapping[str, Any] = {}
    for details, outputs in recorded:
        if details["iteration"] == 1 or not runs:
            runs.append({"run": len(runs) + 1})
        if "hierarchy" in details:
            wiring = details["hierarchy"]["links"]
        if "nodes" in details:
            searches[len(runs)].append(details)
        stage, iteration = str(details["stage"]), _count(details["iteration"])
        place = {"run": len(runs), "stage": stage, "iteration": iteration}
        progress = {key: float(details[key]) for key in _PROGRESS}
        iterations.append(place | progress)
        runs[-1] |= progress | {
            "stage": stage,
            "iterations": iteration,
            "outcome": str(details.get("outcome", UNFINISHED)),
            "culprit": str(details.get("culprit") or ""),
            "message": str(details.get("message", "")),
        }
        solves += [
            place | {"subproblem": name} | {key: cast(solve[key]) for key, cast in _SOLVE.items()}
            for name, solve in details["subproblems"].items()
        ]
        links += [
            place
            | {"link": name, "units": str(link["units"] or "")}
            | {"relative_gap": float(details["gaps"][name])}
            | {"entries": _entries(name, len(link["target"]["indices"]), details, outputs)}
            for name, link in wiring.items()
        ]
    ends = [
        (
            name,
            str(link["target"]["variable"]),
            str(link["response"]["variable"]),
            len(link["target"]["indices"]),
            str(link["units"] or ""),
        )
        for name, link in wiring.items()
    ]
    nodes = [
        {"run": run, "node": _count(each["number"])}
        | {k: cast(each[k]) for k, cast in _NODE.items()}
        for run, cases in searches.items()
        for each in logged_nodes(cases)
    ]
    ending = ["outcome", "culprit", "message"]
    return History(
        pd.DataFrame(runs, columns=["run", "stage", "iterations", *_PROGRESS, *ending]),
        pd.DataFrame(iterations, columns=[*_PLACE, *_PROGRESS]),
        _by_entry(links),
        pd.DataFrame(solves, columns=[*_PLACE, "subproblem", *_SOLVE]),
        pd.DataFrame(ends, columns=["link", "target", "response", "size", "units"]),
        {name: float(price) for name, price in details.get("limit_prices", {}).items()},
        pd.DataFrame(nodes, columns=["run", "node", *_NODE]),
    )


def _recorded_iterations(file: Path) -> Iterator[Iteration]:
    """Yield the coordination's cases. The driver also records those of ``find_feasible``."""
    cases = compat.PlainCaseReader(file).get_cases("driver")
    own = [case for case in cases if str(case.msg).startswith("{")]
    if cases and not own and not any(_DRIVER_NAME in str(case.name) for case in cases):
        raise InputError(f"{file}: these cases were not recorded by ATCDriver.")
    # A case of find_feasible may repeat the message of the iteration before it.
    for _, (case, *_) in groupby(own, key=lambda case: case.msg):
        yield read_details(case.msg, file), case.outputs


def _entries(
    link: str, size: int, details: Mapping[str, Any], outputs: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return a row an entry: its number, then its values, with NaN for any not recorded."""
    table = np.full((size, 1 + len(LINK_VALUES)), np.nan)
    table[:, 0] = np.arange(size)
    if "link_values" in details:
        # An ordinary model has no outputs for its links.
        outputs = {f"links.{link}.{k}": own for k, own in details["link_values"][link].items()}
    for column, kind in enumerate(LINK_VALUES, start=1):
        with suppress(KeyError):
            table[:, column] = np.ravel(outputs[f"links.{link}.{kind}"])
    return table


def _by_entry(links: list[dict[str, Any]]) -> pd.DataFrame:
    whole = pd.DataFrame(links, columns=[*_PLACE, "link", "units", "relative_gap"])
    tables = [each["entries"] for each in links]
    frame = whole.loc[whole.index.repeat([len(each) for each in tables])].reset_index(drop=True)
    values = np.concatenate([np.empty((0, 1 + len(LINK_VALUES))), *tables])
    frame["entry"] = values[:, 0].astype(int)
    frame = frame.assign(**dict(zip(LINK_VALUES, values.T[1:], strict=True)))
    return frame[[*_PLACE, "link", "entry", "units", *LINK_VALUES, "relative_gap"]]
