"""The errors that users are meant to read."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

# Enough to show a pattern, and few enough for one line.
_MOST_LISTED = 8


class InputError(ValueError):
    """Bad input. Each of ``faults`` is one line naming the file, the place and the cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to ``name``, or nothing."""
    nearest = get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def listed(items: Iterable[object]) -> str:
    """Return the first few items with commas between them, and a count of the rest."""
    texts = list(map(str, items))
    rest = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


class OutputError(OSError):
    """A run's file could not be written. ``result`` is the finished ``result.json``, if any."""

    result: Mapping[str, Any] | None = None


class PluginError(RuntimeError):
    """A design plugin failed or exited part of the way through a run, which can be resumed."""

    def __str__(self) -> str:
        # OpenMDAO puts its own words before the message.
        return re.sub(r"^.*: Error calling \w+\(\), ", "", str(self.args[-1]))


class WorkerError(RuntimeError):
    """A worker process died. What was recorded up to then can be resumed."""
