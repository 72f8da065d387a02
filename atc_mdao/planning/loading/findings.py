"""What reading a case's files turns up besides their content."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    """The faults, the warnings, and each currency mark with a place that has it."""

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    currencies: list[tuple[str, str]] = field(default_factory=list)
