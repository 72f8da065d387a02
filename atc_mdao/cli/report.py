"""``atc-mdao report``: rebuild a run's report."""

import argparse
import os
from typing import Any


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "report",
        help="rebuild the report from a run's files",
        description="Write report.html from a run's files, finished or not. Nothing is solved, "
        "and no design plugin is run.",
    )
    parser.add_argument(
        "path", metavar="DIR", help="a run's folder, or the cases.sql of any run of ATCDriver"
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Write the report, and say where it is."""
    os.environ.setdefault("OPENMDAO_USE_MPI", "0")
    from atc_mdao.results.report import write_report

    print(f"Wrote {write_report(arguments.path)}.")
    return 0
