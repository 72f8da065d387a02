"""Closed nodes as the recorded cases hold them, in the list ``nodes`` of a case's message."""

from collections.abc import Iterable, Mapping
from typing import Any


def logged_nodes(cases: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the entries in one run's messages, in order. A resumed run repeats those before it."""
    by_number = {entry["number"]: entry for case in cases for entry in case.get("nodes", ())}
    return list(by_number.values())
