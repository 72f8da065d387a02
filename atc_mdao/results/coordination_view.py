"""Arranges a History for the report's template."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd

from atc_mdao.coordination.integers.tree import NodeStatus
from atc_mdao.results.charts import Chart, decade_axis, linear_axis, path_through
from atc_mdao.results.history import LINK_VALUES, History
from atc_mdao.results.tables.cells import FIGURE, WHOLE
from atc_mdao.results.tables.table import Table
from atc_mdao.results.wording import spaced

# What fits on a printed page; the history has the rest.
_MOST_ROWS = 16
_MOST_TWINS = 4


@dataclass
class TreeNode:
    """A subproblem, or a row of like ones, with the links that join it to those drawn before it.

    Each link is its label, and whether this subproblem is the one that responds.
    """

    names: list[str]
    links: list[tuple[str, bool]]
    at_fault: bool
    children: list["TreeNode"] = field(default_factory=list)


@dataclass(frozen=True)
class BranchAndBoundView:
    chart: Chart
    count: int
    statuses: dict[str, int]
    notable: pd.DataFrame
    bound: float


@dataclass(frozen=True)
class CoordinationView:
    """What the template shows. It lists the first ``most_rows`` of each long table."""

    history: History
    stages: list[tuple[str, list[Chart]]]
    search: BranchAndBoundView | None
    links: pd.DataFrame
    subproblems: pd.DataFrame
    limit_prices: list[tuple[str, float]]
    tree: list[TreeNode]
    most_rows: int = _MOST_ROWS

    def tables(self) -> Iterator[Table]:
        """Yield the tables of runs, links and subproblems."""
        links = self.links[["link", "units", "entry", *LINK_VALUES, "relative_gap"]]
        frames = {"Runs": self.history.runs, "Links": links, "Subproblems": self.subproblems}
        for title, frame in frames.items():
            table = Table(title, [spaced(column).capitalize() for column in frame.columns])
            for row in frame.itertuples(index=False):
                label, *cells = (WHOLE(x) if isinstance(x, int) else FIGURE(x) for x in row)
                table.add(label, cells)
            if table.rows:
                yield table


def coordination_view(history: History, currency: str | None) -> CoordinationView | None:
    """Return None if no iteration is recorded. With a ``currency``, the objective is a profit."""
    if history.runs.empty:
        return None
    last = history.runs.iloc[-1]
    return CoordinationView(
        history=history,
        stages=[
            (str(stage), _charts(rows, history.iterations, currency))
            for stage, rows in history.iterations.groupby("stage", sort=False)
        ],
        search=_search(history.nodes[history.nodes["run"] == last["run"]]),
        links=_links(history),
        subproblems=_subproblems(history, last["culprit"]),
        limit_prices=sorted(history.limit_prices.items(), key=lambda pair: -abs(pair[1])),
        tree=_tree(history, last["culprit"]),
    )


def _charts(rows: pd.DataFrame, every: pd.DataFrame, currency: str | None) -> list[Chart]:
    count = np.arange(1, len(rows) + 1)
    across = linear_axis(count, whole=True, tight=True)
    errors = Chart("Largest relative gap and move", across, decade_axis(every[["gap", "move"]]))
    title, prefix = ("Profit, before the audit", currency) if currency else ("Objective", "")
    objective = Chart(title, across, linear_axis(rows["objective"], prefix))
    for run in rows["run"].unique():
        in_run = (rows["run"] == run).to_numpy()
        errors.add_line(count[in_run], rows["move"][in_run], "second")
        errors.add_line(count[in_run], rows["gap"][in_run], "first")
        objective.add_line(count[in_run], rows["objective"][in_run], "first")
    return [errors, objective]


def _search(nodes: pd.DataFrame) -> BranchAndBoundView | None:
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
    notable = nodes[nodes["status"].isin([NodeStatus.BEST, NodeStatus.FAILED])]
    statuses = {str(status): n for status, n in nodes["status"].value_counts().items()}
    bound = standing["bound"].iloc[-1]
    return BranchAndBoundView(chart, len(nodes), statuses, notable.tail(_MOST_ROWS), bound)


def _links(history: History) -> pd.DataFrame:
    """Return the links that ended furthest apart, each with its widest entry and its trend."""
    last = history.runs.iloc[-1]
    rows = history.links[history.links["stage"] == last["stage"]]
    final = rows[(rows["run"] == last["run"]) & (rows["iteration"] == last["iterations"])]
    widest = final.sort_values("gap", key=np.abs, ascending=False).drop_duplicates("link")
    widest = widest.sort_values("relative_gap", ascending=False).head(_MOST_ROWS)
    trends = rows[rows["entry"] == 0]
    up, paths = decade_axis(trends["relative_gap"]), []
    for link in widest["link"]:
        gaps = trends["relative_gap"][trends["link"] == link]
        paths.append(path_through(np.linspace(2, 78, len(gaps)), up.place(gaps, 22, 2)))
    ends = history.ends[["link", "target", "response"]]
    return widest.assign(trend=paths).merge(ends, "left", on="link", suffixes=("", "_name"))


def _subproblems(history: History, culprit: str) -> pd.DataFrame:
    """Return each subproblem's totals: those in trouble first, then the slowest."""
    totals = history.solves.groupby("subproblem", sort=False, as_index=False).agg(
        status=("status", "last"),
        violation=("violation", "last"),
        evaluations=("evaluations", "sum"),
        derivatives=("derivatives", "sum"),
        seconds=("seconds", "sum"),
    )
    innocent, optimal = totals["subproblem"] != culprit, totals["status"] == "optimal"
    return totals.iloc[np.lexsort((-totals["seconds"], optimal, innocent))]


def _tree(history: History, culprit: str) -> list[TreeNode]:
    """Hang each subproblem under the one that reaches it first, from those that answer fewest."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(history.solves["subproblem"].unique())
    answers: dict[str, int] = defaultdict(int)
    for link in history.ends.to_dict("records"):
        setter, responder = (link[end].partition(".")[0] for end in ("target", "response"))
        graph.add_edge(setter, responder, link=link, responder=responder)
        answers[responder] += 1

    nodes: dict[str, TreeNode] = {}
    roots = []
    for root in sorted(graph, key=lambda name: (answers[name], -graph.degree[name])):
        if root in nodes:
            continue
        roots.append(nodes.setdefault(root, TreeNode([root], [], root == culprit)))
        for parent, name in nx.bfs_edges(graph, root):
            edges = [edge for edge in graph.edges(name, data=True) if edge[1] in nodes]
            links = [
                (_label(edge["link"], other == parent), edge["responder"] == name)
                for _, other, edge in edges
            ]
            blamed = culprit in (name, *(edge["link"]["link"] for _, _, edge in edges))
            nodes[name] = TreeNode([name], links, blamed)
            nodes[parent].children.append(nodes[name])
    for node in nodes.values():
        node.children = _without_twins(node.children)
    return roots


def _label(link: Mapping, to_parent: bool) -> str:
    ends = [link["target"], link["response"]]
    if to_parent:
        ends = list(dict.fromkeys(end.partition(".")[2] for end in ends))
    return " = ".join(ends) + (f" ({link['size']})" if link["size"] > 1 else "")


def _without_twins(nodes: list[TreeNode]) -> list[TreeNode]:
    """Draw many leaves that differ only in their number as one."""
    families = defaultdict(list)
    for node in nodes:
        name = node.names[0]
        stem = name if node.children or node.at_fault else re.sub(r"\d+", "#", name)
        families[stem, *node.links].append(node)
    drawn = []
    for family in families.values():
        if len(family) > _MOST_TWINS:
            family = [TreeNode([node.names[0] for node in family], family[0].links, False)]
        drawn += family
    return drawn
