"""Optimises one product at a time through its design plugin, for the search."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import openmdao.api as om
from scipy.linalg import block_diag
from scipy.optimize import minimize

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.memory import start_memory
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.model.analysis import Analysis, Blueprint
from atc_mdao.coordination.model.statement import Bounded, Converted, Statement
from atc_mdao.errors import InputError
from atc_mdao.planning.buyers import Buyers
from atc_mdao.planning.shop import FIT_TOLERANCE, Concept, Shop, inverse

# Given a concept and a price: a value of order one to raise, and its slopes along the plugin's
# outputs and the price.
AimValue = tuple[float, np.ndarray, float]
Aim = Callable[[Concept, float], AimValue]

_WALL = 1e3


@contextmanager
def quietly() -> Iterator[None]:
    """Silence what OpenMDAO says of sound models, and would repeat for every copy of the plugin."""
    with warnings.catch_warnings():
        for remark in ("Constraints or objectives", ".*Coloring was deactivated"):
            warnings.filterwarnings("ignore", remark, om.DerivativesWarning)
        yield


class Designer:
    """The design plugin in a Problem of its own."""

    def __init__(self, shop: Shop, buyers: Buyers) -> None:
        self.shop, self.buyers = shop, buyers
        plugin = shop.case.design
        ends = tuple(f"product.{name}" for name in shop.sources)
        analysis = Analysis(Blueprint("product", plugin.build(), ends, ({}, {}), False, {}))
        variables = _bounded(analysis, compat.declared_design_vars(analysis.model))
        self._free = variables.lower < variables.upper
        self.start = np.concatenate([variable.start for variable in plugin.variables.values()])
        self._near = analysis.outputs.copy()
        self._near[variables.positions] = self.start

        outputs = np.concatenate(
            [analysis.positions[analysis.variables[e]["source"]] for e in ends]
        )
        nothing = np.zeros(0, int)
        statement = Statement(
            variables.select(self._free),
            np.full(self._free.sum(), np.nan),
            _bounded(analysis, compat.declared_constraints(analysis.model)),
            Converted(nothing, nothing, nothing),
            Converted(outputs, np.ones(outputs.size), np.zeros(outputs.size)),
            {},
            {},
        )
        self._problem = problem = LocalProblem(analysis, statement)
        with quietly():
            memory = start_memory(problem, self._near)
        if memory is None:
            raise InputError(f"design {plugin.name!r}: it fails at its start: {problem.failure}")
        self._by_differences = bool(memory.derivative_error)
        self._sizes = memory.scales
        lengths = np.linalg.norm(memory.jacobian[problem.constraint_rows] * self._sizes, axis=1)
        self._row_sizes = np.where(lengths > 0, lengths, 1.0)
        self.neutral = self._concept(memory.point)

    def concept(self, x: np.ndarray) -> Concept | None:
        """Return what follows from a design, or None if the plugin fails there."""
        point = self._problem.evaluate(x[self._free], self._near)
        return None if point is None else self._concept(point)

    def scattered(self, random: np.random.Generator) -> Concept:
        """Return a design drawn from between the neutral one and anywhere within the bounds."""
        x = self.start.copy()
        anywhere = random.uniform(self._problem.lower, self._problem.upper)
        x[self._free] += random.uniform() * (anywhere - x[self._free])
        return self.concept(x) or self.neutral

    def improve(
        self, aim: Aim, start: Concept, price: float, limits: np.ndarray, tolerance: float
    ) -> tuple[Concept, float] | None:
        """Raise an aim over design and price, inside the survey's range and ``limits`` on needs.

        Returns None if that ends at no feasible design.
        """
        problem, lowest, highest = self._problem, self.buyers.lowest, self.buyers.highest
        origin = np.append(start.x[self._free], np.clip(price, lowest[-1], highest[-1]))
        lower, upper = np.append(problem.lower, lowest[-1]), np.append(problem.upper, highest[-1])
        scales = np.maximum(np.abs(origin), np.append(self._sizes, highest[-1]))
        scales = np.clip(scales, 0.02 * (upper - lower), upper - lower)
        matrix, low, high = self._limits(limits)
        trials = _Trials(self, lambda u: np.clip(origin + u * scales, lower, upper), scales)

        def loss(u: np.ndarray) -> float:
            point = trials.at(u)
            return _WALL if point is None else -aim(self._concept(point), trials.price)[0]

        def loss_slope(u: np.ndarray) -> np.ndarray:
            slopes = trials.slopes(u)[self._row_sizes.size :]
            if trials.point is None:
                return np.zeros(u.size)
            _, by_output, by_price = aim(self._concept(trials.point), trials.price)
            return -(by_output @ slopes + by_price * scales[-1] * np.eye(1, u.size, u.size - 1)[0])

        def room(u: np.ndarray, rows: np.ndarray, limit: np.ndarray) -> np.ndarray:
            point = trials.at(u)
            if point is None:
                return np.full(limit.size, -_WALL)
            return rows @ np.concatenate([point.rows[problem.constraint_rows], point.ends]) - limit

        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        blocks = {
            "ineq": (
                np.vstack([matrix[above], -matrix[below]]),
                np.append(low[above], -high[below]),
            ),
            "eq": (matrix[equal], low[equal]),
        }
        constraints = [
            {"type": kind, "fun": room, "jac": lambda u, a, _: a @ trials.slopes(u), "args": block}
            for kind, block in blocks.items()
            if block[1].size
        ]
        with warnings.catch_warnings(action="ignore"):
            u = minimize(
                loss,
                np.zeros(origin.size),
                jac=loss_slope,
                method="SLSQP",
                bounds=np.column_stack([lower - origin, upper - origin]) / scales[:, None],
                constraints=constraints,
                options={"ftol": tolerance, "maxiter": 60},
            ).x
            u = self._make_feasible(
                u, constraints, (lower - origin) / scales, (upper - origin) / scales
            )
        point = None if u is None else trials.at(u)
        return None if point is None else (self._concept(point), trials.price)

    @staticmethod
    def _make_feasible(
        u: np.ndarray, constraints: list[dict], lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray | None:
        """Return the nearest point that is feasible to well within a machine's tolerance."""

        def violation(u: np.ndarray) -> float:
            rooms = [(each["type"], each["fun"](u, *each["args"])) for each in constraints]
            return max([0.0, *((abs(own) if kind == "eq" else -own).max() for kind, own in rooms)])

        if 0.1 * FIT_TOLERANCE < violation(u) < 1e-2:
            near = u
            u = minimize(
                lambda u: (0.5 * (u - near) @ (u - near), u - near),
                near,
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([lower, upper]),
                constraints=constraints,
                options={"ftol": 0.01 * FIT_TOLERANCE, "maxiter": 8},
            ).x
        return u if violation(u) <= FIT_TOLERANCE else None

    def _limits(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return all limits as low ≤ matrix·(constraints, outputs) ≤ high, each of order one."""
        own, vectors = self._problem.statement.constraints, self.shop.vectors
        lowest, highest = self.buyers.lowest[:-1], self.buyers.highest[:-1]
        span, limited = highest - lowest, np.isfinite(limits)
        outputs = np.vstack(
            [
                vectors["characteristics"][0] / span[:, None],
                (vectors["needs"][0] * inverse(limits)[:, None])[limited],
            ]
        )
        matrix = block_diag(np.diag(1 / self._row_sizes), outputs)
        ones = np.ones(limited.sum())
        low = np.concatenate([own.lower / self._row_sizes, lowest / span, -np.inf * ones])
        return matrix, low, np.concatenate([own.upper / self._row_sizes, highest / span, ones])

    def _concept(self, point: Point) -> Concept:
        x = self.start.copy()
        x[self._free] = point.x
        return self.shop.concept(x, point.ends)


class _Trials:
    """Remembers the last run, since SLSQP asks for each value and slope separately."""

    def __init__(
        self, designer: Designer, unscale: Callable[[np.ndarray], np.ndarray], scales: np.ndarray
    ) -> None:
        self.designer, self.unscale, self.scales = designer, unscale, scales
        self.point: Point | None = None
        self.price = np.nan
        self._u = b""

    def at(self, u: np.ndarray) -> Point | None:
        if u.tobytes() != self._u:
            self._u, values = u.tobytes(), self.unscale(u)
            self.point = self.designer._problem.evaluate(values[:-1], self.designer._near)
            self.price = float(values[-1])
        return self.point

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """Return the slopes of the constraints and then the outputs; zero where there are none."""
        problem, point = self.designer._problem, self.at(u)
        count = problem.statement.constraints.positions.size
        slopes = np.zeros((count + problem.statement.ends.positions.size, u.size))
        if point is not None and point.jacobian is None:
            problem.differentiate(point, self.scales[:-1], self.designer._by_differences)
        if point is not None and point.jacobian is not None:
            slopes[:count, :-1] = point.jacobian[problem.constraint_rows]
            slopes[count + problem.computed, :-1] = point.jacobian[problem.end_rows]
            slopes[count + problem.direct, problem.direct_columns] = 1.0
        return slopes * self.scales


def _bounded(analysis: Analysis, declarations: list[compat.Declared]) -> Bounded:
    return Bounded.of(declarations, [analysis.positions[each.source] for each in declarations])
