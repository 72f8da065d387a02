"""``atc-mdao evaluate``: what a stated line would earn."""

import argparse


def add_parser(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser = commands.add_parser(
        "evaluate",
        help="say what a line that you state would earn",
        description="Find the shares, the best fleet and the audited profit of a line that you "
        "state. A case's design file is Python code, and is run.",
    )
    add = parser.add_argument
    add("case", metavar="CASE", help="a case's folder or its case.toml")
    add("line", metavar="LINE", help="a row for each product, as in a run's plan_products.csv")
    add("--out", metavar="DIR", help="the folder to write; default: atc-run, then atc-run-2, ...")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Evaluate, print the summary, and return 1 if the line breaks a limit."""
    from atc_mdao.cli.solve import conclude
    from atc_mdao.solving import evaluate

    study = evaluate(arguments.case, arguments.line, arguments.out, overwrite=arguments.overwrite)
    return conclude(study)
