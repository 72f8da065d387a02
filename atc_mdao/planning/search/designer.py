"""Optimises one product's design and price through its plugin, by SLSQP."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from atc_mdao.planning.model import EvaluatedDesign, MarketModel
from atc_mdao.planning.model.factory import FIT_TOLERANCE, FactoryModel, inverse
from atc_mdao.planning.plugin.evaluator import Evaluator
from atc_mdao.planning.search.settings import SEARCH

# Given a design and a price: a value of order one to raise, and its slopes along the plugin's
# outputs and the price.
Value = tuple[float, np.ndarray, float]
Objective = Callable[[EvaluatedDesign, float], Value]
Priced = tuple[EvaluatedDesign, float]


class Designer:
    """The design plugin in a Problem of its own. ``neutral`` is its starting design."""

    def __init__(self, factory: FactoryModel, market: MarketModel) -> None:
        self.factory, self.market = factory, market
        self._plugin = plugin = Evaluator(factory.case.design)
        self._count = count = plugin.constraints.lower.size
        lengths = np.linalg.norm(plugin.jacobian(plugin.start)[:count] * plugin.sizes, axis=1)
        self._row_sizes = np.where(lengths > 0, lengths, 1.0)
        neutral = self.evaluate(plugin.start)
        assert neutral is not None
        self.neutral = neutral

    def evaluate(self, x: np.ndarray) -> EvaluatedDesign | None:
        """Return what follows from a design, or None if the plugin fails there."""
        rows = self._plugin.rows(x)
        return None if rows is None else self.factory.design(x, rows[self._count :])

    def scattered(self, random: np.random.Generator) -> EvaluatedDesign:
        """Return a design drawn from between the neutral one and anywhere within the bounds."""
        plugin, free, x = self._plugin, self._plugin.free, self._plugin.start.copy()
        anywhere = random.uniform(plugin.lower[free], plugin.upper[free])
        x[free] += random.uniform() * (anywhere - x[free])
        return self.evaluate(x) or self.neutral

    def improve(
        self, objective: Objective, start: Priced, limits: np.ndarray, tolerance: float
    ) -> Priced | None:
        """Raise an objective, inside the surveyed range and ``limits`` on the design's needs.

        Returns None if that ends at no feasible design.
        """
        plugin, free = self._plugin, self._plugin.free
        lower = np.append(plugin.lower[free], self.market.lowest[-1])
        upper = np.append(plugin.upper[free], self.market.highest[-1])
        origin = np.clip(np.append(start[0].x[free], start[1]), lower, upper)
        scales = np.maximum(np.abs(origin), np.append(plugin.sizes, upper[-1]))
        scales = np.clip(scales, SEARCH.least_scale * (upper - lower), upper - lower)

        def unscaled(u: np.ndarray) -> tuple[np.ndarray, float]:
            values, x = np.clip(origin + u * scales, lower, upper), start[0].x.copy()
            x[free] = values[:-1]
            return x, float(values[-1])

        def jacobian(u: np.ndarray) -> np.ndarray:
            return np.pad(plugin.jacobian(unscaled(u)[0]), ((0, 0), (0, 1))) * scales

        def value(u: np.ndarray) -> Value | None:
            x, price = unscaled(u)
            return objective(design, price) if (design := self.evaluate(x)) else None

        def loss_slope(u: np.ndarray) -> np.ndarray:
            if (found := value(u)) is None:
                return np.zeros(u.size)
            return -np.append(found[1] @ jacobian(u)[self._count :, :-1], found[2] * scales[-1])

        def room(u: np.ndarray, matrix: np.ndarray, limit: np.ndarray) -> np.ndarray:
            rows = plugin.rows(unscaled(u)[0])
            return np.full(limit.size, -SEARCH.failure) if rows is None else matrix @ rows - limit

        constraints = [
            {"type": kind, "fun": room, "jac": lambda u, a, _: a @ jacobian(u), "args": block}
            for kind, block in self._constraints(limits).items()
            if block[1].size
        ]
        u = _feasible_minimum(
            lambda u: -found[0] if (found := value(u)) else SEARCH.failure,
            loss_slope,
            np.column_stack([lower - origin, upper - origin]) / scales[:, None],
            constraints,
            tolerance,
        )
        design = None if u is None else self.evaluate(unscaled(u)[0])
        return None if u is None or design is None else (design, unscaled(u)[1])

    def _constraints(self, limits: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return matrix·rows ≥ limit and matrix·rows = limit, with each row of order one."""
        own, vectors, market = self._plugin.constraints, self.factory.vectors, self.market
        span, limited = market.span[:-1], np.isfinite(limits)
        surveyed = vectors["characteristics"][0] / span[:, None]
        needs = (vectors["needs"][0] * inverse(limits)[:, None])[limited]
        matrix = block_diag(np.diag(1 / self._row_sizes), np.vstack([surveyed, needs]))
        ones = np.ones(len(needs))
        low = np.hstack([own.lower / self._row_sizes, market.lowest[:-1] / span, -np.inf * ones])
        high = np.hstack([own.upper / self._row_sizes, market.highest[:-1] / span, ones])
        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        unequal = np.vstack([matrix[above], -matrix[below]]), np.append(low[above], -high[below])
        return {"ineq": unequal, "eq": (matrix[equal], low[equal])}


def _feasible_minimum(
    loss: Callable, slope: Callable, bounds: np.ndarray, constraints: list[dict], tolerance: float
) -> np.ndarray | None:
    """Minimise from zero, then project to well within a machine's tolerance of the constraints."""

    def violation(u: np.ndarray) -> float:
        rooms = [(each["type"], each["fun"](u, *each["args"])) for each in constraints]
        return max([0.0, *((abs(own) if kind == "eq" else -own).max() for kind, own in rooms)])

    def slsqp(loss: Callable, slope: Callable, start: np.ndarray, **options: float) -> np.ndarray:
        problem = {"jac": slope, "bounds": bounds, "constraints": constraints}
        with warnings.catch_warnings(action="ignore"):
            return minimize(loss, start, method="SLSQP", options=options, **problem).x

    u = near = slsqp(loss, slope, np.zeros(len(bounds)), ftol=tolerance, maxiter=SEARCH.iterations)
    if 0.1 * FIT_TOLERANCE < violation(near) < SEARCH.repairable:
        distance = lambda u: 0.5 * (u - near) @ (u - near)  # noqa: E731
        u = slsqp(distance, lambda u: u - near, near, ftol=0.01 * FIT_TOLERANCE, maxiter=8)
    return u if violation(u) <= FIT_TOLERANCE else None
