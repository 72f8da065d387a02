"""``atc-mdao init``: write an editable copy of a built-in case."""

import argparse
import shlex
from typing import Any

from atc_mdao.planning.examples import EXAMPLES, init_case


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "init",
        help="write an editable copy of a built-in case",
        description="Write an editable copy of a built-in case. No file is ever overwritten.",
    )
    parser.add_argument("folder", metavar="DIR", help="the folder to write")
    parser.add_argument(
        "--example",
        choices=list(EXAMPLES),
        default="scale",
        help="scale (the default) is the paper's study; cool_box has a design file of its own, "
        "and is the better start for your own product",
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Write the case and say what to do next."""
    written = init_case(arguments.folder, arguments.example)
    print(f"Wrote {', '.join(path.name for path in written)} to {arguments.folder}.")
    print("Its respondents are synthetic. Edit the files, then run:")
    for command in ("check", "solve"):
        print(f"  atc-mdao {command} {shlex.quote(arguments.folder)}")
    return 0
