"""Hock and Schittkowski's problems and the textbook ones as black boxes, beside COBYQA.

Solvers see only values, printed to a few digits or with random noise, and the driver's models leave
their differences at OpenMDAO's default step. The judge sees the exact functions.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver
from atc_mdao.cases.benchmarks.evaluations import PROBLEMS
from atc_mdao.cases.outside.hock_schittkowski import problem_files, read, split
from atc_mdao.cases.outside.judge import TABLE_HEAD, table_row
from atc_mdao.cases.outside.programme import Answer, Programme
from atc_mdao.cases.outside.rivals import cobyqa
from atc_mdao.cases.textbook.element import Discipline

# An answer may miss its limits, and the optimum, by this many times the relative noise.
ACCURACY = 20


class Noise(NamedTuple):
    """What spoils some values, and the largest relative error that it makes."""

    spoil: Callable[[np.ndarray], np.ndarray]
    size: float


def printed(digits: int, values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def jittered(size: float, values: np.ndarray) -> np.ndarray:
    """Add an error to each value that looks random, and is the same whenever that value is."""
    shares = np.array([zlib.crc32(value.tobytes()) / 2**31 - 1 for value in values])
    return values * (1 + size * shares)


NOISES = {
    "4 digits": Noise(partial(printed, 4), 5e-4),
    "6 digits": Noise(partial(printed, 6), 5e-6),
    "random": Noise(partial(jittered, 1e-5), 1e-5),
}


def through_noise(
    solve: Callable[[Programme], Answer], noise: Noise, programme: Programme
) -> Answer:
    def values(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return noise.spoil(programme.values(x, rows))

    return solve(replace(programme, values=values, is_black_box=True))


def textbook_cell(name: str, noise: Noise, driver: om.ScipyOptimizeDriver | ATCDriver) -> str:
    """Return the calls and the relative error in the optimum, with a star if it is no success."""
    module, options = PROBLEMS[name]
    problem = om.Problem(module.build("fd", **options), driver=driver, reports=False)
    problem.setup()
    Discipline.calls, Discipline.spoil = 0, noise.spoil
    try:
        success = problem.run_driver().success
    finally:
        calls, Discipline.spoil = Discipline.calls, None
    problem.run_model()
    error = abs(problem.get_val("system.objective").item() / module.OPTIMUM - 1)
    return f"{calls:,}, {error:.0e}{'' if success else ' *'}"


def print_textbook(noises: list[str], with_cobyqa: bool) -> None:
    print("| Problem | Noise | ATC | COBYQA |\n|---|---|---|---|")
    for name in PROBLEMS:
        for label in noises:
            noise = NOISES[label]
            cells = [textbook_cell(name, noise, ATCDriver(disp=False)), ""]
            if with_cobyqa:
                rival = om.ScipyOptimizeDriver(optimizer="COBYQA", maxiter=2000, disp=False)
                rival.options["tol"] = noise.size ** (1 / 3) / 100
                rival.opt_settings["feasibility_tol"] = 10 * noise.size
                cells[1] = textbook_cell(name, noise, rival)
            print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as HS24, or textbook; default: all")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=list(NOISES))
    solvers = ["whole", "two", "cobyqa"]
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    names = arguments.names
    if not names or "textbook" in names:
        print_textbook(arguments.noises, "cobyqa" in arguments.solvers)
    programmes = [read(file) for file in problem_files() if not names or file.stem in names]
    if programmes:
        print(TABLE_HEAD)
    for label in arguments.noises if programmes else ():
        noise = NOISES[label]
        ways = {
            "whole": partial(split, 1),
            "two": partial(split, 2),
            "cobyqa": partial(cobyqa, noise=noise.size),
        }
        for name in arguments.solvers:
            able = [p for p in programmes if p.constraints.size or name != "two"]
            solve = partial(through_noise, ways[name], noise)
            print(table_row(f"{name}, {label}", able, solve, ACCURACY * noise.size), flush=True)


if __name__ == "__main__":
    main()
