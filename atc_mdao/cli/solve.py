"""``atc-mdao solve``: plan a product line."""

import argparse
import math
import re
import shutil
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from atc_mdao.errors import OutputError

if TYPE_CHECKING:
    from atc_mdao.coordination.outcome import Progress
    from atc_mdao.planning.study import Study


def add_parser(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    """Add the command's arguments."""
    parser = commands.add_parser(
        "solve",
        help="plan a product line",
        description="Plan products, prices, machines and the work on each. "
        "A case's design file is Python code, and is run.",
    )
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help="a folder or case.toml; default: the scale line")
    add("--out", metavar="DIR", help="the folder to write; default: atc-run, then atc-run-2, ...")
    add("--products", type=_sizes, metavar="N", help="the number of products, or a range: 2-6")
    add("--workers", type=_workers, default=1, metavar="N", help="worker processes, or 'mpi'")
    add("--resume", action="store_true", help="go on with the interrupted run in DIR")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    add("--seed", type=int, metavar="N", help="the search's seed; default: 0")
    add("--starts", type=int, metavar="N", help="the search's effort; 0 for none; default: 6")
    add(
        "--strategy",
        choices=("milp", "penalty"),
        help="how to get capable, whole machines: milp (the default) or the paper's penalties",
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Solve, print the summary, and return 1 if there is no plan."""
    from atc_mdao.results.summary import summarise
    from atc_mdao.solving import solve

    options = {k: v for k, v in vars(arguments).items() if k != "run" and v is not None}
    try:
        study = solve(**options, progress=_show_progress)
    except KeyboardInterrupt:
        print("\nThe iterations so far are saved; go on with --resume.", end="", file=sys.stderr)
        raise
    except OutputError as error:
        if error.result is not None:
            _clear_progress()
            with suppress(OSError):
                print(summarise(error.result))
        raise
    finally:
        _clear_progress()
    return conclude(study)


def conclude(study: "Study") -> int:
    """Print a finished run's summary, and return the exit status."""
    from atc_mdao.results.run_folder import REPORT, read_result
    from atc_mdao.results.summary import summarise

    assert study.out is not None
    print(summarise(read_result(study.out)))
    print(f"Wrote {study.out}; open {study.out / REPORT}.")
    return int(study.status == "no plan")


def _show_progress(step: "Progress") -> None:
    gap = "" if math.isnan(step.gap) else f"gap {step.gap:7.1e}"
    line = f"{step.stage:<20}  iteration {step.iteration:3}  {gap:11}  profit {step.objective:,.0f}"
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
    else:
        print(line, file=sys.stderr, flush=True)


def _clear_progress() -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _sizes(text: str) -> int | tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)(?:(?:-|\.\.|:)(\d+))?", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a range such as 2-6")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))


def _workers(text: str) -> int | str:
    return int(text) if text.isdecimal() else text
