"""Counts the runs of synthetic codes that print a few digits, under ATC and under COBYQA.

Each code sizes six members, and all read two shared variables. COBYQA gets no code run twice at one
point. The excess over the optimum and the violation are those of the exact functions.
"""

import argparse
from collections.abc import Callable
from functools import cache

import numpy as np
import openmdao.api as om
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from atc_mdao import ATCDriver

MEMBERS, BOUNDS = 6, (0.3, 6.0)
Analysis = Callable[[int, tuple[float, ...]], np.ndarray]


class Assembly:
    """Some codes, which print ``digits`` (all of them if zero) and count their ``runs``."""

    def __init__(self, codes: int, digits: int) -> None:
        random = np.random.default_rng(0)
        self.loads = random.uniform(1, 4, (codes, MEMBERS))
        self.lengths = random.uniform(0.5, 2, (codes, MEMBERS))
        self.start = np.r_[1.5, 1.5, np.full(codes * MEMBERS, 2.5)]
        self.codes, self.digits, self.runs = codes, digits, 0

    def exact(self, code: int, inputs: tuple[float, ...]) -> np.ndarray:
        """Return the mass, and the sag and the buckling load as shares of their limits."""
        depth, pitch, sizes = inputs[0], inputs[1], np.array(inputs[2:])
        loads, lengths = self.loads[code], self.lengths[code]
        mass = lengths @ sizes * (1 + 0.2 * depth) + 0.5 * depth**2 + 2 / pitch
        mass += 0.1 * np.sum(np.diff(sizes) ** 2)
        sag = np.mean(loads * lengths / sizes**2) * np.sqrt(pitch) / depth
        return np.array([mass, sag, pitch * loads[0] / (sizes[0] * sizes[-1] + 0.5)])

    def printed(self, code: int, inputs: tuple[float, ...]) -> np.ndarray:
        self.runs += 1
        return np.array([float(f"{v:.{self.digits or 17}g}") for v in self.exact(code, inputs)])

    def table(self, analysis: Analysis, x: np.ndarray) -> np.ndarray:
        members = x[2:].reshape(self.codes, -1)
        return np.array([analysis(n, (*x[:2], *sizes)) for n, sizes in enumerate(members)])

    def minimum(self, analysis: Analysis, method: str, **options: float) -> OptimizeResult:
        usage = NonlinearConstraint(lambda x: self.table(analysis, x)[:, 1:].ravel(), -np.inf, 1)
        return minimize(
            lambda x: self.table(analysis, x)[:, 0].sum(),
            self.start,
            method=method,
            bounds=[BOUNDS] * self.start.size,
            constraints=usage,
            options=options,
        )


class Code(om.ExplicitComponent):
    def __init__(self, assembly: Assembly, number: int) -> None:
        super().__init__()
        self.assembly, self.number = assembly, number

    def setup(self) -> None:
        self.add_input("shared", self.assembly.start[:2])
        self.add_input("sizes", self.assembly.start[-MEMBERS:])
        self.add_output("mass")
        self.add_output("usage", np.ones(2))
        digits = self.assembly.digits
        self.declare_partials("*", "*", method="fd", step=10 ** ((1 - (digits or 13)) / 2))

    def compute(self, inputs: dict[str, np.ndarray], outputs: dict[str, np.ndarray]) -> None:
        values = self.assembly.printed(self.number, (*inputs["shared"], *inputs["sizes"]))
        outputs["mass"], outputs["usage"] = values[0], values[1:]


def by_atc(assembly: Assembly) -> np.ndarray:
    model, names = om.Group(), [f"code{number}" for number in range(assembly.codes)]
    for number, name in enumerate(names):
        model.add_subsystem(name, Code(assembly, number), promotes_inputs=["shared"])
        model.connect(f"{name}.mass", f"total.{name}")
        model.add_design_var(f"{name}.sizes", *BOUNDS)
        model.add_constraint(f"{name}.usage", upper=1)
    model.add_subsystem("total", om.ExecComp("mass = " + " + ".join(names)))
    model.add_design_var("shared", *BOUNDS)
    model.add_objective("total.mass")
    problem = om.Problem(model, driver=ATCDriver(partition=names, disp=False), reports=False)
    problem.setup()
    if not problem.run_driver().success:
        raise RuntimeError(problem.driver.result.message)
    return np.concatenate([problem["shared"], *(problem[f"{name}.sizes"] for name in names)])


def by_cobyqa(assembly: Assembly) -> np.ndarray:
    radius = 10 ** ((1 - (assembly.digits or 13)) / 3) / 10
    return np.asarray(assembly.minimum(cache(assembly.printed), "COBYQA", final_tr_radius=radius).x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-for-cobyqa", type=int, default=4, help="codes; it is slow on more")
    most = parser.parse_args().most_for_cobyqa
    print("| Codes | Digits | ATC: runs, excess, violation | COBYQA |\n|---|---|---|---|")
    for codes, digits in ((4, 4), (4, 6), (4, 0), (16, 6), (16, 0)):
        cells = ["", ""]
        for column, solve in enumerate([by_atc, by_cobyqa] if codes <= most else [by_atc]):
            assembly = Assembly(codes, digits)
            best = assembly.minimum(assembly.exact, "SLSQP", ftol=1e-11, maxiter=900).fun
            end = assembly.table(assembly.exact, solve(assembly))
            excess, violation = end[:, 0].sum() / best - 1, max(end[:, 1:].max() - 1, 0)
            cells[column] = f"{assembly.runs:,}, {excess:.0e}, {violation:.0e}"
        print(f"| {codes} | {digits or 'all'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
