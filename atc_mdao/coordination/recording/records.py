"""What the driver writes, as JSON, in the message of each recorded case."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import numpy as np

from atc_mdao.coordination.integers.tree import ClosedNode
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.outcome import Outcome, Progress
from atc_mdao.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class SolveRecord:
    """One subproblem's work in one iteration, and its largest relative violation."""

    status: str
    evaluations: int
    derivatives: int
    seconds: float
    violation: float


@dataclass(frozen=True)
class NodeRecord(ClosedNode):
    """A closed node, with a summary in the user's terms."""

    number: int
    branch: str
    objective: float
    best: float
    bound: float


@dataclass(frozen=True)
class EndRecord:
    variable: str
    indices: list[int]


@dataclass(frozen=True)
class LinkRecord:
    units: str | None
    target: EndRecord
    response: EndRecord


@dataclass(frozen=True)
class LayoutRecord:
    """The solving order and the links."""

    rounds: list[list[str]]
    links: dict[str, LinkRecord]

    @classmethod
    def of(cls, layout: Layout) -> "LayoutRecord":
        links = {}
        for link in layout.links:
            target = EndRecord(link.target.variable, link.target.indices.tolist())
            response = EndRecord(link.response.variable, link.response.indices.tolist())
            links[link.name] = LinkRecord(link.units, target, response)
        return cls(layout.rounds, links)


@dataclass(frozen=True, kw_only=True)
class CaseRecord(Progress):
    """The details of one iteration.

    Attributes
    ----------
    model, data, checksums
        Fingerprints of the variables and of the fixed values, and a sum of each subproblem's
        outputs. They tell a resumed run whether the model has changed.
    gaps, subproblems, noise
        Each link's largest relative gap, and each subproblem's work and relative noise.
    hierarchy
        Only in the first case that a call of ``run_driver`` records.
    copies, link_values
        Only for a partitioned model, which has no variables for these.
    nodes
        The nodes of branch and bound that were closed since the last case.
    outcome, culprit, message, limit_prices
        Only in the last case of a run.
    """

    model: str
    data: str
    checksums: dict[str, float]
    gaps: dict[str, float]
    subproblems: dict[str, SolveRecord]
    noise: dict[str, float] = field(default_factory=dict)
    hierarchy: LayoutRecord | None = None
    copies: list[float] | None = None
    link_values: dict[str, dict[str, list[float]]] | None = None
    nodes: list[NodeRecord] | None = None
    outcome: Outcome | None = None
    culprit: str | None = None
    message: str | None = None
    limit_prices: dict[str, float] | None = None

    def as_message(self) -> str:
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.outcome:
            given["culprit"] = self.culprit
        return json.dumps({"format": FORMAT, **given}, default=vars)


def fingerprint(parts: Iterable[object]) -> str:
    """Return a short digest of text, numbers and arrays."""
    digest = sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:16]


def _read_json(message: str, path: Path) -> dict[str, object]:
    """Return the JSON in the message of a case from the file ``path``."""
    try:
        details = json.loads(message)
        is_newer = details["format"] > FORMAT
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path}: these cases were not recorded by ATCDriver.") from None
    if is_newer:
        raise InputError(
            f"{path}: recorded in format {details['format']}. Upgrade atc-mdao to read it."
        )
    return dict(details)


def read_records(messages: Iterable[str], path: Path) -> list[CaseRecord]:
    """Return the checked records in some messages from the file ``path``."""
    from pydantic import TypeAdapter, ValidationError

    details = [_read_json(message, path) for message in messages]
    try:
        return TypeAdapter(list[CaseRecord]).validate_python(details)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"][1:]))
        raise InputError(
            f"{path}: the recorded cases are damaged ({place}: {fault['msg']})."
        ) from None
