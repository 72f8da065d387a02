"""Arranges a History for the report's template."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from atc_mdao.coordination.integers.tree import Status
from atc_mdao.results.charts import Chart, decade_axis, linear_axis, path_through
from atc_mdao.results.history import History

# What fits on a printed page; the history has the rest.
_MOST_ROWS = 16
_MOST_TWINS = 4


@dataclass
class Node:
    """A subproblem, or a row of like ones, with the links that join it to those drawn before it.

    Each link is its label, and whether this subproblem is the one that responds.
    """

    names: list[str]
    links: list[tuple[str, bool]]
    at_fault: bool
    children: list["Node"] = field(default_factory=list)


def coordination_view(history: History, currency: str | None) -> dict[str, Any] | None:
    """Return what the template needs, or None if no iteration is recorded.

    With a ``currency``, the objective is a profit.
    """
    if history.runs.empty:
        return None
    runs = history.runs.to_dict("records")
    prices = sorted(history.limit_prices.items(), key=lambda pair: -abs(pair[1]))
    subproblems = _subproblems(history, runs[-1]["culprit"])
    return {
        "runs": runs,
        "iterations": len(history.iterations),
        "stages": [
            (stage, _charts(rows, history.iterations, currency))
            for stage, rows in history.iterations.groupby("stage", sort=False)
        ],
        "search": _search(history.nodes[history.nodes["run"] == runs[-1]["run"]]),
        "links": _links(history),
        "link_count": len(history.ends),
        "subproblems": subproblems[:_MOST_ROWS],
        "subproblem_count": len(subproblems),
        "limit_prices": prices[:_MOST_ROWS],
        "limit_count": len(prices),
        "tree": _tree(history, runs[-1]["culprit"]),
    }


def _charts(rows: pd.DataFrame, every: pd.DataFrame, currency: str | None) -> list[Chart]:
    count = np.arange(1, len(rows) + 1)
    across = linear_axis(count, whole=True, tight=True)
    errors = Chart("Largest relative gap and move", across, decade_axis(every[["gap", "move"]]))
    title, prefix = ("Profit, before the audit", currency) if currency else ("Objective", "")
    objective = Chart(title, across, linear_axis(rows["objective"], prefix))
    for run in rows["run"].unique():
        own = (rows["run"] == run).to_numpy()
        errors.add_line(count[own], rows["move"][own], "second")
        errors.add_line(count[own], rows["gap"][own], "first")
        objective.add_line(count[own], rows["objective"][own], "first")
    return [errors, objective]


def _search(nodes: pd.DataFrame) -> dict[str, Any] | None:
    """Return the best value and the bound against nodes, and the last improvements."""
    if nodes.empty:
        return None
    standing = nodes[["best", "bound"]].replace([np.inf, -np.inf], np.nan)
    across = linear_axis(nodes["node"], whole=True, tight=True)
    chart = Chart("Best value and bound, by node", across, linear_axis(standing), width=640)
    for column, kind in (("bound", "second"), ("best", "first")):
        known = standing[column].notna()
        # Each value holds until the node that changes it.
        steps = np.repeat(nodes["node"][known].to_numpy(), 2)[1:]
        chart.add_line(steps, np.repeat(standing[column][known].to_numpy(), 2)[:-1], kind)
    notable = nodes[nodes["status"].isin([Status.BEST, Status.FAILED])]
    return {
        "chart": chart,
        "count": len(nodes),
        "statuses": nodes["status"].value_counts().to_dict(),
        "notable": notable.tail(_MOST_ROWS).to_dict("records"),
        "bound": standing["bound"].iloc[-1],
    }


def _links(history: History) -> list[dict[str, Any]]:
    """Return the links that ended furthest apart, each with its widest entry and its trend."""
    last = history.runs.iloc[-1]
    rows = history.links[history.links["stage"] == last["stage"]]
    final = rows[(rows["run"] == last["run"]) & (rows["iteration"] == last["iterations"])]
    widest = final.sort_values("gap", key=np.abs, ascending=False).drop_duplicates("link")
    widest = widest.sort_values("relative_gap", ascending=False).head(_MOST_ROWS)
    trends = rows[rows["entry"] == 0]
    up, ends = decade_axis(trends["relative_gap"]), history.ends.set_index("link")
    shown: list[Any] = widest.to_dict("records")
    for row in shown:
        gaps = trends["relative_gap"][trends["link"] == row["link"]]
        row["trend"] = path_through(np.linspace(2, 78, len(gaps)), up.place(gaps, 22, 2))
        row["ends"] = ends.loc[row["link"]].to_dict()
    return shown


def _subproblems(history: History, culprit: str) -> list[Any]:
    """Return each subproblem's totals: those in trouble first, then the slowest."""
    totals = history.solves.groupby("subproblem", sort=False, as_index=False).agg(
        status=("status", "last"),
        violation=("violation", "last"),
        evaluations=("evaluations", "sum"),
        derivatives=("derivatives", "sum"),
        seconds=("seconds", "sum"),
    )
    return sorted(
        totals.to_dict("records"),
        key=lambda row: (row["subproblem"] != culprit, row["status"] == "optimal", -row["seconds"]),
    )


def _tree(history: History, culprit: str) -> list[Node]:
    """Hang each subproblem under the one that reaches it first, from those that answer fewest."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(history.solves["subproblem"].unique())
    answers: dict[str, int] = defaultdict(int)
    for link in history.ends.to_dict("records"):
        setter, responder = (link[end].partition(".")[0] for end in ("target", "response"))
        graph.add_edge(setter, responder, link=link, responder=responder)
        answers[responder] += 1

    nodes: dict[str, Node] = {}
    roots = []
    for root in sorted(graph, key=lambda name: (answers[name], -graph.degree[name])):
        if root in nodes:
            continue
        roots.append(nodes.setdefault(root, Node([root], [], root == culprit)))
        for parent, name in nx.bfs_edges(graph, root):
            edges = [each for each in graph.edges(name, data=True) if each[1] in nodes]
            links = [
                (_label(edge["link"], other == parent), edge["responder"] == name)
                for _, other, edge in edges
            ]
            blamed = culprit in (name, *(edge["link"]["link"] for _, _, edge in edges))
            nodes[name] = Node([name], links, blamed)
            nodes[parent].children.append(nodes[name])
    for node in nodes.values():
        node.children = _without_twins(node.children)
    return roots


def _label(link: Any, to_parent: bool) -> str:
    ends = [link["target"], link["response"]]
    if to_parent:
        ends = list(dict.fromkeys(end.partition(".")[2] for end in ends))
    return " = ".join(ends) + (f" ({link['size']})" if link["size"] > 1 else "")


def _without_twins(nodes: list[Node]) -> list[Node]:
    """Draw many leaves that differ only in their number as one."""
    families = defaultdict(list)
    for node in nodes:
        name = node.names[0]
        stem = name if node.children or node.at_fault else re.sub(r"\d+", "#", name)
        families[stem, *node.links].append(node)
    drawn = []
    for family in families.values():
        if len(family) > _MOST_TWINS:
            family = [Node([node.names[0] for node in family], family[0].links, False)]
        drawn += family
    return drawn
