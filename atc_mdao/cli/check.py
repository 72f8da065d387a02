"""``atc-mdao check``: validate and summarise a case."""

import argparse
import os
import sys


def add_parser(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]",
) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser = commands.add_parser(
        "check",
        help="validate and summarise a case without solving it",
        description="Validate and summarise a case without solving it. The case's design plugin "
        "is Python code and is run, so check only cases that you trust.",
    )
    parser.add_argument(
        "case",
        nargs="?",
        metavar="CASE",
        help="a case's folder or its case.toml (default: the built-in scale line)",
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Print the summary and any warnings."""
    # OpenMDAO would otherwise load MPI, which fails if mpi4py is there without its library.
    os.environ.setdefault("OPENMDAO_USE_MPI", "0")
    from atc_mdao.planning.case_summary import summarise_case
    from atc_mdao.planning.loading import load_case

    case = load_case(arguments.case)
    print(summarise_case(case), flush=True)
    for warning in case.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print("The case is valid.")
    return 0
