"""Switches off each of the driver's safeguards in turn, and counts what that costs.

The set is the textbook problems, and Hock and Schittkowski's in two subproblems.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import openmdao.api as om

from atc_mdao import ATCDriver
from atc_mdao.cases.benchmarks.evaluations import PROBLEMS
from atc_mdao.cases.outside.hock_schittkowski import problem_files, read, split
from atc_mdao.cases.outside.judge import verdict
from atc_mdao.cases.outside.programme import Programme
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.methods.settings import COORDINATION
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.termination.settings import TERMINATION

# The value of a threshold at which its safeguard never acts.
SAFEGUARDS: dict[str, list[tuple[object, str, float]]] = {
    "none": [],
    "taking back a sweep that undoes a step": [(COORDINATION, "kept_gain", -np.inf)],
    "taking back a plunge": [(COORDINATION, "runaway_fall", np.inf)],
    "residual balancing": [(COORDINATION, "most_change", 1.0)],
    "solving the whole when slow": [(COORDINATION, "slow_iterations", 10**6)],
    "the cap on new violation": [(SQP, "most_new_violation", np.inf)],
    "second-order corrections": [(SQP, "least_correction", 1e9)],
    "measuring after surprises": [(LOCAL, "most_surprises", 10**6)],
    "measuring where rows flatten": [(LOCAL, "flattened", 0.0)],
    "the other side of a ridge": [(TERMINATION, "ridge_looks", 0)],
    "resizing": [(TERMINATION, "least_resizing", np.inf)],
}
# A textbook problem is solved within this share of its optimum.
_ACCURACY = 1e-5


@contextmanager
def without(safeguard: str) -> Iterator[None]:
    with ExitStack() as stack:
        for settings, name, value in SAFEGUARDS[safeguard]:
            stack.enter_context(mock.patch.dict(vars(settings), {name: value}))
        yield


def textbook(name: str) -> tuple[bool, int]:
    module, options = PROBLEMS[name]
    problem = om.Problem(module.build(**options), driver=ATCDriver(disp=False), reports=False)
    problem.setup()
    result = problem.run_driver()
    error = abs(problem.get_val("system.objective").item() / module.OPTIMUM - 1)
    return result.success and error < _ACCURACY, result.model_evals


def outside(programme: Programme) -> tuple[bool, int]:
    values = mock.Mock(wraps=programme.values)
    answer = split(2, replace(programme, values=values))
    return verdict(programme, answer) == "solved", values.call_count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as HS24; default: all")
    names = parser.parse_args().names
    warnings.simplefilter("ignore")
    programmes = [read(file) for file in problem_files() if not names or file.stem in names]
    print("| Switched off | Runs, as a geometric mean | Unsolved |\n|---|---|---|")
    for safeguard in SAFEGUARDS:
        with without(safeguard), np.errstate(all="ignore"):
            found = {name: textbook(name) for name in PROBLEMS}
            found |= {p.name: outside(p) for p in programmes if p.constraints.size}
        mean = np.exp(np.mean([np.log(runs) for _, runs in found.values()]))
        unsolved = ", ".join(name for name, (is_solved, _) in found.items() if not is_solved)
        print(f"| {safeguard} | {mean:.0f} | {unsolved} |", flush=True)


if __name__ == "__main__":
    main()
