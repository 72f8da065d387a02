"""What ``ATCDriver.partition`` tells the user."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from atc_mdao.coordination.model.host import ancestors
from atc_mdao.coordination.partitioning.choice import advice
from atc_mdao.coordination.partitioning.dataflow import members_by_group
from atc_mdao.coordination.partitioning.division import Division
from atc_mdao.errors import listed


class PartSummary(NamedTuple):
    """The paths that a part runs, and its numbers of variables and constraints."""

    systems: list[str]
    variables: int
    constraints: int


class LinkSummary(NamedTuple):
    """A variable of the model, the parts at the link's two ends, and the number of entries."""

    variable: str
    target: str
    response: str
    size: int


@dataclass(frozen=True, repr=False)
class Partition:
    """What went where. Print it.

    Attributes
    ----------
    parts, links
        Each by name. A link's name is its key in ``shadow_prices`` and in the history.
    warning
        Why a single part would be faster, if so much is shared; otherwise empty.
    """

    parts: dict[str, PartSummary]
    links: dict[str, LinkSummary]
    warning: str

    @property
    def linked_entries(self) -> int:
        """The number of entries in all links."""
        return sum(link.size for link in self.links.values())

    def __repr__(self) -> str:
        lines = [f"Parts: {len(self.parts)}"]
        lines += [
            f"  {name}: variables {part.variables}, constraints {part.constraints}; "
            f"runs {listed(part.systems) or 'nothing'}"
            for name, part in self.parts.items()
        ]
        lines.append(f"Linked entries: {self.linked_entries}")
        lines += [
            f"  {link.variable} ({link.size}): {link.target} -> {link.response}"
            for link in self.links.values()
        ]
        if self.warning:
            lines.append(f"Warning: {self.warning}")
        return "\n".join(lines)


def summarise(division: Division) -> Partition:
    """Describe a division under the user's names."""
    flow, counts = division.flow, members_by_group(division.graph.nodes)
    constraints, parts = division.divided(flow.constraints), {}
    for name, members in division.members.items():
        states = sum(map(len, division.subproblems[name].residuals.values()))
        varied = [*division.design[name].values(), *division.copies[name].values()]
        parts[name] = PartSummary(
            _outermost(members, counts),
            states + sum(map(len, varied)),
            states + sum(declared.indices.size for declared in constraints[name]),
        )
    links = {
        link.name: LinkSummary(
            flow.host.names[link.target.source],
            link.target.subproblem,
            link.response.subproblem,
            link.size,
        )
        for link in division.links
    }
    warning = advice(division.graph, (division.home, division.members), bool(division.named))
    return Partition(parts, links, warning)


def _outermost(members: list[str], counts: Counter[str]) -> list[str]:
    """Name components by the largest Groups of which the part runs all that is needed."""
    counts_here, names = members_by_group(members), []
    for path in members:
        groups = [
            group for group in ancestors(path) if group and counts_here[group] == counts[group]
        ]
        names.append(groups[-1] if groups else path)
    return list(dict.fromkeys(names))
