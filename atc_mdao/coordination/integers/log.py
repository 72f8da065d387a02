"""Closed nodes as the recorded cases hold them, in the list ``nodes`` of a case's message."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from atc_mdao.coordination.integers.tree import Closed, Node, Solution, Status
from atc_mdao.coordination.outcome import Outcome, Verdict


def logged_nodes(cases: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the entries in one run's messages, in order. A resumed run repeats those before it."""
    by_number = {entry["number"]: entry for case in cases for entry in case.get("nodes", ())}
    return list(by_number.values())


def write_entry(closed: Closed, summary: dict[str, Any]) -> dict[str, Any]:
    """Return a closed node as plain data, with a summary for those who read the history."""
    return summary | asdict(closed)


def read_entry(entry: Mapping[str, Any]) -> Closed:
    """Return the closed node that ``write_entry`` was given."""
    told = entry["solution"]["verdict"]
    verdict = Verdict(Outcome(told["outcome"]), told["culprit"], told["message"])
    solution = Solution(**entry["solution"] | {"verdict": verdict})
    children = [Node(**child) for child in entry["children"]]
    return Closed(Node(**entry["node"]), solution, Status(entry["status"]), children)
