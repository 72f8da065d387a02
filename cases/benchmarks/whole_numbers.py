"""Sets branch and bound beside cold starts, enumeration and OpenMDAO's genetic driver.

Derivatives are finite differences, so a call is one run of one discipline. The genetic driver
needs pydoe. With ``--random N``, N seeded convex hierarchies are checked against enumeration.
"""

import argparse
import os
import warnings
from contextlib import nullcontext
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any
from unittest import mock

import numpy as np
import openmdao.api as om
from scipy.optimize import minimize

from atc_mdao import ATCDriver, Hierarchy
from atc_mdao.cases.benchmarks.random_mixed import RandomProblem
from atc_mdao.cases.textbook import pressure_vessel, process_synthesis
from atc_mdao.cases.textbook.element import Discipline
from atc_mdao.coordination.integers.search import BranchAndBound

GENETIC_SEEDS, GENETIC_BITS = 5, 16
# A point that is further outside a constraint is not counted for the other methods.
SLACK = 1e-4


def search(model: Hierarchy, options: Any, cold: bool = False) -> tuple[float, int, int]:
    """Return the optimum, the nodes and the calls. Cold nodes all start as the first does."""
    problem = om.Problem(model, driver=ATCDriver(disp=False, **options), reports=False)
    problem.setup()
    Discipline.calls = 0
    starts = mock.patch.object(BranchAndBound, "_start_of", lambda self, _: self._first_point)
    with starts if cold else nullcontext():
        result = problem.run_driver()
    objective = problem.get_val("system.objective").item() if result.success else np.nan
    return objective, result.nodes, Discipline.calls


class AllInOne:
    """A textbook problem with one copy of each variable. It keeps the best feasible objective."""

    def __init__(self, case: Any) -> None:
        problem = om.Problem(case.build(), reports=False)
        problem.setup()
        problem.final_setup()
        self.parts = [each.options for each in problem.model.system_iter(typ=Discipline)]
        self.bounds = {
            name.partition(".")[2]: (float(meta["lower"]), float(meta["upper"]))
            for name, meta in problem.model.get_design_vars().items()
        }
        self.allowed = {x.partition(".")[2]: v for x, v in case.DISCRETE.get("choices", {}).items()}
        for name in (each.partition(".")[2] for each in case.DISCRETE.get("integers", ())):
            self.allowed[name] = np.arange(self.bounds[name][0], self.bounds[name][1] + 1)
        self.free = [name for name in self.bounds if name not in self.allowed]
        self.best, self.calls = np.inf, 0

    def run(self, *point: float) -> np.ndarray:
        """Return the objective and the constraints, given the discrete values and then the rest."""
        values, objective, limits = (
            dict(zip([*self.allowed, *self.free], point, strict=True)),
            0,
            [],
        )
        for part in self.parts:
            outputs = part["formulas"](**{name: values[name] for name in part["start"]})
            objective += outputs.pop("f")
            limits += [abs(value) if x[0] == "h" else value for x, value in outputs.items()]
        self.calls += len(self.parts)
        if max(limits) <= SLACK:
            self.best = min(self.best, objective)
        return np.array([objective, *limits])


def enumerated(case: Any) -> AllInOne:
    """Run SLSQP on the continuous variables for every combination."""
    whole = AllInOne(case)
    bounds, run = [whole.bounds[name] for name in whole.free], lru_cache(64)(whole.run)
    for fixed in product(*whole.allowed.values()):
        minimize(
            lambda x, *fixed: run(*fixed, *x)[0] / case.OPTIMUM,
            np.mean(bounds, axis=1),
            fixed,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x, *f: -run(*f, *x)[1:], "args": fixed},
            options={"ftol": 1e-9},
        )
    return whole


def evolved(case: Any, seed: int) -> AllInOne:
    """Run SimpleGADriver at its defaults, with the objective in units of the known optimum."""
    whole = AllInOne(case)
    catalogues = list(whole.allowed.values())

    def formulas(**genes: Any) -> dict[str, Any]:
        fixed = [
            own[int(genes[x].item())] for x, own in zip(whole.allowed, catalogues, strict=True)
        ]
        objective, *limits = whole.run(*fixed, *(genes[name].item() for name in whole.free))
        return {"f": objective / case.OPTIMUM, "g": np.maximum(limits, 0).sum()}

    bounds = whole.bounds | {name: (0, len(own) - 1) for name, own in whole.allowed.items()}
    start = {name: np.array(float(low)) for name, (low, _) in bounds.items()}
    genes = Discipline(formulas=formulas, start=start, partials="fd")
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("whole", genes, promotes=["*"])
    for name, (low, high) in bounds.items():
        problem.model.add_design_var(name, lower=low, upper=high)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", upper=0.0)
    # The driver takes its seed from these two alone.
    np.random.seed(seed)  # noqa: NPY002
    seeded = mock.patch.dict(os.environ, SimpleGADriver_seed=str(seed))
    with seeded, warnings.catch_warnings(action="ignore", category=om.OMDeprecationWarning):
        problem.driver = om.SimpleGADriver(bits=dict.fromkeys(whole.free, GENETIC_BITS))
    problem.setup()
    problem.run_driver()
    return whole


def compare(case: Any) -> None:
    def row(method: str, solves: Any, calls: float, objective: float) -> None:
        name, error = case.__name__.rpartition(".")[2], abs(objective / case.OPTIMUM - 1)
        print(f"| {name} | {method} | {solves} | {calls:,.0f} | {error:.1e} |", flush=True)

    for method, cold in (("branch and bound", False), ("the same, cold", True)):
        objective, nodes, calls = search(case.build("fd"), case.DISCRETE, cold)
        row(method, nodes, calls, objective)
    whole = enumerated(case)
    row("enumeration", prod(map(len, whole.allowed.values())), whole.calls, whole.best)
    runs = sorted((evolved(case, seed) for seed in range(GENETIC_SEEDS)), key=lambda x: x.best)
    for method, run in (("genetic, best seed", runs[0]), ("genetic, median", runs[len(runs) // 2])):
        row(method, "", run.calls, run.best)


def check(count: int) -> None:
    rows = []
    for case in map(RandomProblem, range(count)):
        optimum, rounded = case.enumerate(), case.rounded()
        warm, cold = (search(case.build("fd"), case.options, cold) for cold in (False, True))
        rows.append([abs(warm[0] / optimum - 1), rounded / optimum - 1, *warm[1:], *cold[1:]])
    errors, rounding, *counts = np.transpose(rows)
    print(f"{np.sum(errors <= 1e-5)} of {count} equal enumeration; worst error {errors.max():.0e}")
    infeasible = np.isinf(rounding).sum()
    print(f"Rounding: infeasible in {infeasible}, worse in {np.sum(rounding > 1e-5) - infeasible}")
    print(
        "Mean nodes and calls: {:.1f} and {:,.0f}; cold, {:.1f} and {:,.0f}".format(
            *np.mean(counts, 1)
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, metavar="N")
    if count := parser.parse_args().random:
        return check(count)
    print(
        "| Problem | Method | Nodes or combinations | Calls | Relative error |\n" + "|---" * 5 + "|"
    )
    for case in (pressure_vessel, process_synthesis):
        compare(case)


if __name__ == "__main__":
    main()
