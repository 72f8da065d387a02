"""Seeded convex hierarchies with integers and catalogues, and their optima by enumeration.

The enumeration is all-in-one SLSQP on the bare formulas, so it shares nothing with the driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from atc_mdao import Hierarchy
from atc_mdao.cases.textbook.element import element

# A point that SLSQP leaves further outside a constraint than this is infeasible.
_SLACK = 1e-7
_STEP = 1e-30


@dataclass(frozen=True)
class Part:
    """A convex objective, two half-spaces, a ball, and a linear output ``y``."""

    names: list[str]
    centre: np.ndarray
    root: np.ndarray
    normals: np.ndarray
    room: np.ndarray
    mix: np.ndarray

    def __call__(self, **values: Any) -> dict[str, Any]:
        x = np.column_stack([values[name] for name in self.names]) - self.centre
        limits = np.column_stack([x @ self.normals.T, np.sum((x - self.normals[0]) ** 2, axis=1)])
        objective = 1 + np.sum((x @ self.root) ** 2, axis=1) + np.exp(0.2 * x @ self.mix)
        return {"f": objective, "y": x @ self.mix} | {
            f"g{number}": value for number, value in enumerate((limits - self.room).T)
        }


class RandomProblem:
    """A tree of two to four parts, which has a feasible allowed point.

    Each part shares one variable with its parent, and some parents also set a target for ``y``.
    ``count`` variables are discrete, with a linked one, an integer and a catalogue among them.
    """

    def __init__(self, seed: int, count: int = 4) -> None:
        random = np.random.default_rng(seed)
        self.parents = [int(random.integers(n)) for n in range(1, random.integers(2, 5))]
        own = [[f"x{n}", f"u{n}", f"v{n}"] for n in range(len(self.parents) + 1)]
        self.cascaded = [n + 1 for n in range(len(self.parents)) if random.random() < 0.5]
        for child, parent in enumerate(self.parents, 1):
            own[child].append(f"s{child}")
            own[parent] += [f"s{child}", *([f"t{child}"] if child in self.cascaded else [])]
        self.names = sorted({name for names in own for name in names})

        others = [name for name in self.names if name[0] in "suv" and name != "s1"]
        discrete = random.permutation(
            ["s1", *random.choice(others, count - 1, replace=False)]
        ).tolist()
        self.integers = discrete[: random.integers(1, count)]
        self.allowed = {name: np.sort(random.uniform(-3, 3, 4)).round(3) for name in discrete}
        self.allowed |= {name: np.arange(-1.0, 3.0) for name in self.integers}
        known = {
            x: random.choice(self.allowed.get(x, random.uniform(-2, 2, 1))) for x in self.names
        }
        self.parts: list[Part] = []
        # Children go first, since a parent's target must be their y at the known point.
        for number, names in reversed(list(enumerate(own))):
            self.parts.insert(0, _random_part(random, names, np.array([known[x] for x in names])))
            known[f"t{number}"] = self.parts[0](**known)["y"].item()

    def build(self, partials: str = "cs") -> Hierarchy:
        model = Hierarchy()
        for number, part in enumerate(self.parts):
            spans = {x: (self._bounds(x)[0], 0.5, self._bounds(x)[1]) for x in part.names}
            model.add_subproblem(f"p{number}", element(part, spans, partials))
        for child, parent in enumerate(self.parents, 1):
            model.add_link(f"p{parent}.s{child}", f"p{child}.s{child}")
            if child in self.cascaded:
                model.add_link(f"p{parent}.t{child}", f"p{child}.y")
        return model

    def copies(self, name: str) -> list[str]:
        """Return a variable's names in the Hierarchy."""
        return [f"p{n}.{name}" for n, part in enumerate(self.parts) if name in part.names]

    @property
    def options(self) -> dict[str, Any]:
        """The driver's ``integers`` and ``choices``, which name one copy of each variable."""
        listed = [name for name in self.allowed if name not in self.integers]
        return {
            "integers": [self.copies(name)[0] for name in self.integers],
            "choices": {self.copies(name)[-1]: self.allowed[name] for name in listed},
        }

    def enumerate(self) -> float:
        """Return the least objective over every combination of allowed values."""
        return min(self._solve(values, values)[0] for values in product(*self.allowed.values()))

    def rounded(self) -> float:
        """Return the least objective at the allowed values nearest to the relaxed optimum."""
        lowest, highest = zip(*((own[0], own[-1]) for own in self.allowed.values()), strict=True)
        relaxed = self._solve(lowest, highest)[1]
        values = [own[np.abs(own - relaxed[x]).argmin()] for x, own in self.allowed.items()]
        return self._solve(values, values)[0]

    def _bounds(self, name: str) -> tuple[float, float]:
        return (-1.0, 2.0) if name in self.integers else (-30.0, 30.0)

    def _solve(self, lower: Sequence[float], upper: Sequence[float]) -> tuple[float, Any]:
        """Minimise with the discrete variables between bounds. Infeasible is infinite."""
        bounds = {name: self._bounds(name) for name in self.names}
        bounds |= dict(zip(self.allowed, zip(lower, upper, strict=True), strict=True))
        start, cut = np.mean(list(bounds.values()), axis=1), 1 + len(self.cascaded)

        @lru_cache(maxsize=1)
        def expansion(point: bytes) -> np.ndarray:
            """Return the rows' values, and their slopes by a complex step in each variable."""
            stepped = np.frombuffer(point)[:, None] + _STEP * 1j * np.eye(start.size)
            values = dict(zip(self.names, stepped, strict=True))
            outputs = [part(**values) for part in self.parts]
            gaps = [values[f"t{child}"] - outputs[child]["y"] for child in self.cascaded]
            limits = [-each[f"g{number}"] for each in outputs for number in range(3)]
            return np.array([sum(each["f"] for each in outputs), *gaps, *limits])

        def rows(chosen: int | slice) -> dict[str, Any]:
            return {
                "fun": lambda x: expansion(x.tobytes())[chosen, 0].real,
                "jac": lambda x: expansion(x.tobytes())[chosen].imag / _STEP,
            }

        equal = [{"type": "eq"} | rows(slice(1, cut))] if self.cascaded else []
        found = minimize(
            x0=start,
            method="SLSQP",
            bounds=list(bounds.values()),
            constraints=[*equal, {"type": "ineq"} | rows(slice(cut, None))],
            options={"ftol": 1e-9, "maxiter": 50},
            **rows(0),
        )
        objective, gaps, limits = np.split(rows(slice(None))["fun"](found.x), [1, cut])
        feasible = np.all(np.abs(gaps) <= _SLACK) and np.all(limits >= -_SLACK)
        return objective[0] if feasible else np.inf, dict(zip(self.names, found.x, strict=True))


def _random_part(random: np.random.Generator, names: list[str], known: np.ndarray) -> Part:
    size = len(names)
    offset, normals = 1.5 * random.normal(size=size), random.normal(size=(2, size))
    limits = np.append(normals @ offset, np.sum((offset - normals[0]) ** 2))
    root = random.normal(size=(size, size)) / np.sqrt(size)
    room = limits + random.uniform(0.05, 0.6, 3)
    return Part(names, known - offset, root, normals, room, random.normal(size=size) / size)
