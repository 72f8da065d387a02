"""The ``atc-mdao`` command. It parses arguments and prints; the work is done elsewhere."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from atc_mdao.errors import InputError, PluginError, WorkerError

# Each module has add_parser(commands) and run(arguments), and imports nothing heavy until run.
_COMMANDS = ("solve", "evaluate", "init", "check", "fit", "report")
# Imports make many objects that last. Python would look for garbage among them after each 700.
_OBJECTS_A_COLLECTION = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    That is 0 when done, 1 for no plan or a run that failed, and 2 for bad input or a file that
    cannot be written.
    """
    # The workers are ours to manage, under MPI too.
    os.environ.setdefault("OPENMDAO_USE_MPI", "0")
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    # A last search for garbage among all that was imported would only delay the exit.
    atexit.register(gc.freeze)
    # Users' names may have letters that the output's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="atc-mdao", description="Plan a product line by analytical target cascading."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        command = import_module(f"atc_mdao.cli.{name}")
        command.add_parser(commands).set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
    except InputError as error:
        return _fail(2, *error.faults)
    except (PluginError, WorkerError) as error:
        return _fail(1, str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(2, f"{place}{error.strerror or error}")
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return 130
    return status


def _fail(status: int, *lines: str) -> int:
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is sys.stderr:
                stream.writelines(f"error: {line}\n" for line in lines)
            stream.flush()
        except OSError:
            # Python flushes once more at exit, where a failure would change the status to 120.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
    return status
