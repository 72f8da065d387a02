"""``atc-mdao init``: write an editable copy of a built-in case."""

import argparse
import shlex

from atc_mdao.planning.examples import EXAMPLES, init_case


def add_parser(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]",
) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser = commands.add_parser(
        "init",
        help="write a case to edit: a built-in one, or one for your survey",
        description="Write a case to edit. No file is ever overwritten.",
    )
    parser.add_argument("folder", metavar="DIR", help="the folder to write")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--from",
        dest="partworths",
        metavar="PARTWORTHS",
        help="write a case to fill in, with every attribute and level of these part-worths",
    )
    source.add_argument(
        "--example",
        choices=list(EXAMPLES),
        default="scale",
        help="scale (the default) is the paper's study; cool_box has a design file of its own, "
        "and is the better start for your own product; platform adds shared parts, uncertain "
        "demand and competitors who reprice",
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Write the case and say what to do next."""
    written = init_case(arguments.folder, arguments.example, arguments.partworths)
    print(f"Wrote {', '.join(path.name for path in written)} to {arguments.folder}.")
    if arguments.partworths is None:
        print("Its respondents are synthetic. Edit the files, then run:")
    else:
        print("Type the costs into levels.csv and the market's size into case.toml, then run:")
    for command in ("check", "solve"):
        print(f"  atc-mdao {command} {shlex.quote(arguments.folder)}")
    return 0
