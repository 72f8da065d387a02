"""``atc-mdao report``: rebuild a run's report."""

import argparse


def add_parser(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser = commands.add_parser(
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
    from atc_mdao.results.report import write_report

    print(f"Wrote {write_report(arguments.path)}.")
    return 0
