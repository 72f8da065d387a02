"""Matplotlib figures of a History's tables. None of them is known to pyplot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from atc_mdao.errors import InputError, suggestion

_MOST_IN_LEGEND = 10


def convergence(iterations: pd.DataFrame) -> Figure:
    """Plot the objective above the largest relative gap and move."""
    figure, (above, below) = _panels(iterations, ["objective", "largest relative"])
    _by_run(above, iterations, iterations["objective"], color="C0")
    for column, colour in (("gap", "C0"), ("move", "C1")):
        _by_run(below, iterations, iterations[column], color=colour, label=column)
    _logarithmic(below, iterations[["gap", "move"]])
    below.legend()
    return figure


def link(iterations: pd.DataFrame, links: pd.DataFrame, name: str) -> Figure:
    """Plot each entry of one link."""
    rows = links[links["link"] == name]
    if rows.empty:
        hint = suggestion(name, links["link"].unique())
        raise InputError(f"No link {name!r} is recorded.{hint} History.ends lists the links.")
    units = f" ({units})" if (units := rows["units"].iloc[0]) else ""
    labels = [f"target, and response\ndashed{units}", f"|gap|{units}", "multiplier", "weight"]
    figure, (ends, gaps, multipliers, weights) = _panels(iterations, labels)
    for number, (entry, values) in enumerate(rows.groupby("entry")):
        values = iterations[["run", "iteration"]].merge(values, how="left")
        colour = f"C{number % 10}"
        _by_run(ends, iterations, values["target"], color=colour, label=f"entry {entry}")
        _by_run(ends, iterations, values["response"], color=colour, linestyle="--")
        _by_run(gaps, iterations, values["gap"].abs(), color=colour)
        _by_run(multipliers, iterations, values["multiplier"], color=colour)
        _by_run(weights, iterations, values["weight"], color=colour)
    _logarithmic(gaps, rows["gap"].abs())
    _logarithmic(weights, rows["weight"])
    if 1 < rows["entry"].nunique() <= _MOST_IN_LEGEND:
        figure.legend(loc="outside right center")
    figure.suptitle(name, parse_math=False)
    return figure


def solves(table: pd.DataFrame) -> Figure:
    """Plot each subproblem's evaluations and seconds as bars, with a part for each stage."""
    names, stages = list(table["subproblem"].unique()), list(table["stage"].unique())
    figure = Figure(figsize=(8, 1.6 + 0.25 * len(names)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column in zip(panels, ("evaluations", "seconds"), strict=True):
        left = np.zeros(len(names))
        for stage in stages:
            totals = table[table["stage"] == stage].groupby("subproblem")[column].sum()
            widths = totals.reindex(names, fill_value=0).to_numpy(float)
            axes.barh(range(len(names)), widths, left=left)
            left = left + widths
        axes.set_xlabel(column)
    panels[0].set_yticks(range(len(names)), names, parse_math=False)
    panels[0].invert_yaxis()
    if any(stages):
        legend = figure.legend(panels[0].containers, stages, loc="outside upper center", ncols=3)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _panels(iterations: pd.DataFrame, labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Return panels over one count of iterations, with a rule at each run and the stages' names."""
    figure = Figure(figsize=(8, 1.2 + 1.8 * len(labels)), layout="constrained")
    panels = list(figure.subplots(len(labels), sharex=True))
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label, parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=(-4, 10), useOffset=False)
        axes.grid(axis="y", color="0.92")
        for start in _starts(iterations["run"])[1:]:
            axes.axvline(start + 0.5, color="0.8", linewidth=0.8)
    panels[-1].set_xlabel("iteration")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    place = panels[0].get_xaxis_transform()
    for start in _starts(iterations["stage"]):
        stage = iterations["stage"].iloc[start]
        panels[0].text(start + 1, 1.03, stage, transform=place, size="small", parse_math=False)
    return figure, panels


def _starts(column: pd.Series) -> np.ndarray:
    return np.flatnonzero(column != column.shift())


def _by_run(axes: Axes, iterations: pd.DataFrame, values: pd.Series, **style: Any) -> None:
    """Draw one line that is broken between runs."""
    breaks = _starts(iterations["run"])[1:]
    across = np.insert(np.arange(1.0, len(values) + 1), breaks, np.nan)
    axes.plot(across, np.insert(values.to_numpy(float), breaks, np.nan), marker=".", **style)


def _logarithmic(axes: Axes, values: pd.Series | pd.DataFrame) -> None:
    if np.any(values.to_numpy(float) > 0):
        axes.set_yscale("log", nonpositive="mask")
