"""Writes ``report.html`` from a run's files."""

from pathlib import Path


def write_report(folder: Path) -> None:
    """To be written."""
