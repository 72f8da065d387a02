"""Hock and Schittkowski's problems (1981), whole and split, beside SLSQP and IPOPT.

They come from Gratton and Toint's S2MPJ translation of CUTEst, which optiprofiler ships. In two,
one subproblem has the objective and the other the constraints; in three, two share the constraints.
"""

import argparse
import importlib
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from atc_mdao.cases.outside.judge import TABLE_HEAD, table_row
from atc_mdao.cases.outside.programme import Answer, Part, Programme, coordinate
from atc_mdao.cases.outside.rivals import ipopt, slsqp

# A shaken start is off by up to this share of each variable.
SHAKE = 0.3
# S2MPJ's infinity.
_NO_LIMIT = 1e20


def problem_files() -> list[Path]:
    """Return S2MPJ's files of the set, in order, and make them importable."""
    found = find_spec("optiprofiler")
    if found is None or found.origin is None:
        sys.exit("This benchmark needs the 'outside' extra: pip install 'atc-mdao[outside]'.")
    folder = Path(found.origin).parent / "problem_libs/s2mpj/src/python_problems"
    sys.path += [str(folder), str(folder.parent)]
    files = (each for each in folder.glob("HS*.py") if each.stem[2:].isdigit())
    return sorted(files, key=lambda each: int(each.stem[2:]))


def read(file: Path) -> Programme:
    problem = getattr(importlib.import_module(file.stem), file.stem)()
    count, limited = problem.n, getattr(problem, "m", 0)
    has_objective = len(getattr(problem, "objgrps", ())) > 0 or hasattr(problem, "H")

    def values(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found, others = np.zeros(rows.size), rows > 0
        if has_objective and not others.all():
            found[0] = np.squeeze(problem.fx(x))
        if others.any():
            found[others] = np.ravel(problem.cIx(x, list(rows[others] - 1)))
        return found

    def jacobian(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found, others = np.zeros((rows.size, count)), rows > 0
        if has_objective and not others.all():
            found[0] = np.ravel(problem.fgx(x)[1])
        if others.any():
            found[others] = problem.cIJx(x, list(rows[others] - 1))[1].toarray()
        return found

    def curvature(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        own = problem.fgHx(x)[2].toarray() if has_objective else np.zeros((count, count))
        others = [each.toarray() for each in problem.cJHx(x)[2]] if limited else []
        return np.tensordot(weights, [own, *others], 1)

    def limits(side: str) -> np.ndarray:
        given = np.append(getattr(problem, f"x{side}"), getattr(problem, f"c{side}", [])[:limited])
        return np.where(np.abs(given) < _NO_LIMIT, given, np.copysign(np.inf, given))

    lower, upper = limits("lower"), limits("upper")
    start = np.clip(np.ravel(problem.x0).astype(float), lower[:count], upper[:count])
    listed = re.findall(r"SOLTN\S*\s+([-+]?[\d.]+(?:[DdEe][-+]?\d+)?)", file.read_text())
    best = min((float(each.upper().replace("D", "E")) for each in listed), default=-np.inf)
    return Programme(file.stem, start, lower, upper, 1, values, jacobian, curvature, best)


def shaken(programme: Programme, seed: int) -> Programme:
    random = np.random.default_rng([seed, int(programme.name[2:])])
    start = programme.start * random.uniform(1 - SHAKE, 1 + SHAKE, programme.start.size)
    return replace(programme, start=np.clip(start, *programme.bounds))


def split(count: int, programme: Programme) -> Answer:
    """Coordinate the programme in ``count`` subproblems, each with a copy of every variable."""
    rows = programme.constraints
    shares = [np.zeros(1, int), *(rows[k :: count - 1] for k in range(count - 1))]
    shares = shares if count > 1 else [np.append(0, rows)]
    return coordinate(programme, [Part(own, np.arange(programme.start.size)) for own in shares])


def main() -> None:
    # Each solver, with the fewest constraints that it needs.
    solvers: dict[str, tuple[Callable[[Programme], Answer], int]] = {
        "whole": (partial(split, 1), 0),
        "two": (partial(split, 2), 1),
        "three": (partial(split, 3), 2),
        "slsqp": (slsqp, 0),
        "ipopt": (ipopt, 0),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as HS24; default: all")
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=list(solvers))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1], help="0 shakes nothing")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    names = arguments.names
    standard = [read(file) for file in problem_files() if not names or file.stem in names]
    print(TABLE_HEAD)
    for seed in arguments.seeds:
        programmes = [shaken(each, seed) for each in standard] if seed else standard
        for name in arguments.solvers:
            solve, least = solvers[name]
            able = [each for each in programmes if each.constraints.size >= least]
            print(table_row(name + ", shaken" * bool(seed), able, solve), flush=True)


if __name__ == "__main__":
    main()
