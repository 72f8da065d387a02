"""The ``atc-mdao`` command. It parses arguments and prints; the work is done elsewhere."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from atc_mdao.errors import InputError, WorkerError

# Each module has add_parser(commands) and run(arguments), and imports nothing heavy until run.
_COMMANDS = ("solve", "init", "check", "fit", "report")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0 done, 1 no plan found, 2 bad input."""
    parser = argparse.ArgumentParser(
        prog="atc-mdao", description="Plan a product line by analytical target cascading."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        command = import_module(f"atc_mdao.cli.{name}")
        command.add_parser(commands).set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        for fault in error.faults:
            print(f"error: {fault}", file=sys.stderr)
        return 2
    except WorkerError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return 130
