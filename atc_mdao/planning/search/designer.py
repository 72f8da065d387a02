"""Optimises the designs and prices of one product, or of several that are tied, by SLSQP."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from atc_mdao.planning.model import EvaluatedDesign, Line, MarketModel
from atc_mdao.planning.model.factory import FIT_TOLERANCE, FactoryModel, inverse
from atc_mdao.planning.plugin import PluginModel, quietly
from atc_mdao.planning.search.settings import SEARCH

# Given each product's plugin outputs and price: a value of order one to raise, and its gradients
# by both.
Value = tuple[float, np.ndarray, np.ndarray]
Objective = Callable[[np.ndarray, np.ndarray], Value]
T = TypeVar("T")


class _Constraints(NamedTuple):
    """matrix @ the plugin's rows ≥ limit, or = limit where ``equal``."""

    matrix: np.ndarray
    limit: np.ndarray
    equal: np.ndarray


class _Trial(NamedTuple):
    """Designs and prices, each constraint's slack, and the objective unless the plugin fails."""

    designs: np.ndarray
    prices: np.ndarray
    slack: np.ndarray
    value: Value | None


class Designer:
    """The design plugin, if any, in a Problem of its own. ``neutral`` is its starting design."""

    def __init__(self, factory: FactoryModel, market: MarketModel) -> None:
        self.factory, self.market = factory, market
        design, start = factory.case.design, np.zeros(0)
        self.has_plugin = design.build is not None
        if design.build is not None:
            self._plugin = plugin = PluginModel(design.build(), design.outputs)
            self._jacobian = partial(plugin.jacobian, by_differences=design.has_wrong_derivatives)
            self._count, start = sum(row.lower.size for row in plugin.constraints), plugin.start
            with quietly():
                gradients = self._jacobian(start)[: self._count] * plugin.sizes[plugin.free]
            lengths = np.linalg.norm(gradients, axis=1)
            self._limits = self._design_limits(np.where(lengths > 0, lengths, 1.0))
        neutral = self.evaluate(start, market.catalogue.first(1)[0])
        assert neutral is not None
        self.neutral = neutral

    def evaluate(self, x: np.ndarray, levels: Sequence[int] = ()) -> EvaluatedDesign | None:
        """Return what follows from a design, or None if the plugin fails there."""
        if not self.has_plugin:
            return self.factory.design(x, x, levels)
        rows = self._plugin.rows(x)
        return None if rows is None else self.factory.design(x, rows[self._count :], levels)

    def scattered(self, random: np.random.Generator) -> EvaluatedDesign:
        """Return a design drawn from between the neutral one and anywhere within the bounds."""
        plugin, free, x = self._plugin, self._plugin.free, self._plugin.start.copy()
        anywhere = random.uniform(plugin.lower[free], plugin.upper[free])
        x[free] += random.uniform() * (anywhere - x[free])
        return self.evaluate(x, self.neutral.levels) or self.neutral

    def improve(
        self,
        objective: Objective,
        start: Line,
        limits: Sequence[np.ndarray],
        tolerance: float,
        ties: np.ndarray | None = None,
    ) -> Line | None:
        """Raise an objective, inside the surveyed range and ``limits`` on each design's needs.

        Variables that have the same number in ``ties`` are one, which starts from their mean.
        Returns None if that ends at no feasible design.
        """
        plugin, free, count = self._plugin, self._plugin.free, start.prices.size
        first_designs, width = np.array([design.x for design in start.designs]), free.sum() + 1
        owners = np.tile(np.arange(count)[:, None], width)
        if ties is not None:
            owners[:, :-1] = ties[:, free]
        # Each product's free variables and then its price have ``places`` among SLSQP's variables.
        _, first, places = np.unique(owners * width + np.arange(width), True, True)
        places = places.reshape(count, width)

        def merged(by_variable: np.ndarray, price: np.ndarray) -> np.ndarray:
            return np.column_stack([np.tile(by_variable[free], (count, 1)), price]).ravel()[first]

        lowest, highest = self.market.offered_prices(start).T
        lower, upper = merged(plugin.lower, lowest), merged(plugin.upper, highest)
        given = np.column_stack([first_designs[:, free], start.prices]).ravel()
        origin = np.bincount(places.ravel(), given) / np.bincount(places.ravel())
        origin, room = np.clip(origin, lower, upper), np.where(upper > lower, upper - lower, 1.0)
        sizes = np.maximum(np.abs(origin), merged(plugin.sizes, highest))
        scales = np.clip(sizes, SEARCH.least_scale * room, room)
        matrix, limit, equal = self._constraints(limits)

        @_remembering
        def trial(step: np.ndarray) -> _Trial:
            values = np.clip(origin + step * scales, lower, upper)[places]
            designs, prices = first_designs.copy(), values[:, -1]
            designs[:, free] = values[:, :-1]
            rows = [found for x in designs if (found := plugin.rows(x)) is not None]
            if len(rows) < count:
                return _Trial(designs, prices, np.full(limit.size, -SEARCH.failure), None)
            value = objective(np.array(rows)[:, self._count :], prices)
            return _Trial(designs, prices, matrix @ np.concatenate(rows) - limit, value)

        @_remembering
        def derivatives(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobians = np.zeros((count, matrix.shape[1] // count, step.size))
            gradient, (designs, _, _, value) = np.zeros(step.size), trial(step)
            if value is not None:
                # The plugin still stands at the last design.
                for number in reversed(range(count)):
                    jacobians[number][:, places[number, :-1]] = self._jacobian(designs[number])
                gradient = value[1].ravel() @ jacobians[:, self._count :].reshape(-1, step.size)
                gradient[places[:, -1]] = value[2]
            return -gradient * scales, matrix @ jacobians.reshape(-1, step.size) * scales

        bounds = np.column_stack([lower - origin, upper - origin]) / scales[:, None]
        if (step := _feasible_minimum(trial, derivatives, bounds, equal, tolerance)) is None:
            return None
        pairs = zip(trial(step).designs, start.designs, strict=True)
        made = tuple(filter(None, (self.evaluate(x, design.levels) for x, design in pairs)))
        return (
            replace(start, designs=made, prices=trial(step).prices) if len(made) == count else None
        )

    def _design_limits(self, sizes: np.ndarray) -> _Constraints:
        """Return the plugin's constraints, over their ``sizes``, and the surveyed range."""
        declared, market, span = self._plugin.constraints, self.market, self.market.span[:-1]
        surveyed = self.factory.vectors["characteristics"].matrix / span[:, None]
        matrix, scale = block_diag(np.diag(1 / sizes), surveyed), np.append(sizes, span)
        low = np.hstack([*(row.lower for row in declared), market.lowest[:-1]]) / scale
        high = np.hstack([*(row.upper for row in declared), market.highest[:-1]]) / scale
        above, below = np.isfinite(low), np.isfinite(high) & (low != high)
        return _Constraints(
            np.vstack([matrix[above], -matrix[below]]),
            np.append(low[above], -high[below]),
            np.append((low == high)[above], np.zeros(below.sum(), bool)),
        )

    def _constraints(self, limits: Sequence[np.ndarray]) -> _Constraints:
        """Return each product's constraints in turn: the design's, and need / limit ≤ 1."""
        matrices, lows, equal = [], [], []
        for most in limits:
            limited = np.isfinite(most)
            fits = np.zeros((limited.sum(), self._limits.matrix.shape[1]))
            needs = self.factory.vectors["needs"].matrix[limited]
            fits[:, self._count :] = -needs * inverse(most[limited])[:, None]
            matrices.append(np.vstack([self._limits.matrix, fits]))
            lows += [self._limits.limit, -np.ones(len(fits))]
            equal += [self._limits.equal, np.zeros(len(fits), bool)]
        matrix = matrices[0] if len(matrices) == 1 else block_diag(*matrices)
        return _Constraints(matrix, np.concatenate(lows), np.concatenate(equal))


def _remembering(function: Callable[[np.ndarray], T]) -> Callable[[np.ndarray], T]:
    """Keep a function's last result, since SLSQP asks for each part of it separately."""
    by_bytes = lru_cache(maxsize=1)(lambda step: function(np.frombuffer(step)))
    return lambda step: by_bytes(step.tobytes())


def _feasible_minimum(
    trial: Callable[[np.ndarray], _Trial],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    bounds: np.ndarray,
    equal: np.ndarray,
    tolerance: float,
) -> np.ndarray | None:
    """Minimise from zero, then project to well within a machine's tolerance of the constraints.

    ``derivatives`` gives the gradient of the loss, and the Jacobian of the slacks.
    """
    constraints = [
        {
            "type": kind,
            "fun": lambda step, rows=rows: trial(step).slack[rows],
            "jac": lambda step, rows=rows: derivatives(step)[1][rows],
        }
        for kind, rows in (("ineq", ~equal), ("eq", equal))
        if rows.any()
    ]

    def loss(step: np.ndarray) -> float:
        value = trial(step).value
        return SEARCH.failure if value is None else -value[0]

    def violation(step: np.ndarray) -> float:
        slack = trial(step).slack
        return np.where(equal, np.abs(slack), -slack).max(initial=0.0)

    slsqp = partial(minimize, method="SLSQP", bounds=bounds, constraints=constraints)
    with warnings.catch_warnings(action="ignore"):
        options = {"ftol": tolerance, "maxiter": SEARCH.iterations}
        start = np.zeros(len(bounds))
        step = near = slsqp(loss, start, jac=lambda x: derivatives(x)[0], options=options).x
        if SEARCH.snug * FIT_TOLERANCE < violation(near) < SEARCH.repairable:
            options = {"ftol": SEARCH.snug**2 * FIT_TOLERANCE, "maxiter": SEARCH.repairs}
            step = slsqp(
                lambda x: 0.5 * (x - near) @ (x - near),
                near,
                jac=lambda x: x - near,
                options=options,
            ).x
    return step if violation(step) <= FIT_TOLERANCE else None
