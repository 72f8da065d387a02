"""Optimises the designs and prices of one product, or of several that are tied, by SLSQP."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from atc_mdao.planning.model import EvaluatedDesign, Line, MarketModel
from atc_mdao.planning.model.factory import FIT_TOLERANCE, FactoryModel, inverse
from atc_mdao.planning.plugin import PluginModel, quietly
from atc_mdao.planning.search.settings import SEARCH

# Given each product's plugin outputs and price: a value of order one to raise, and its slopes
# along both.
Value = tuple[float, np.ndarray, np.ndarray]
Objective = Callable[[np.ndarray, np.ndarray], Value]


class Designer:
    """The design plugin, if any, in a Problem of its own. ``neutral`` is its starting design."""

    def __init__(self, factory: FactoryModel, market: MarketModel) -> None:
        self.factory, self.market = factory, market
        design, start = factory.case.design, np.zeros(0)
        self.has_plugin = design.build is not None
        if design.build is not None:
            with quietly():
                self._plugin = plugin = PluginModel(design.build(), design.outputs)
            self._jacobian = partial(plugin.jacobian, by_differences=design.has_wrong_derivatives)
            self._count, start = sum(row.lower.size for row in plugin.constraints), plugin.start
            gradients = self._jacobian(start)[: self._count] * plugin.sizes[plugin.free]
            lengths = np.linalg.norm(gradients, axis=1)
            self._rows = self._bounded_rows(np.where(lengths > 0, lengths, 1.0))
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
        designs, width = np.array([each.x for each in start.designs]), free.sum() + 1
        owners = np.tile(np.arange(count)[:, None], width)
        if ties is not None:
            owners[:, :-1] = ties[:, free]
        _, first, places = np.unique(owners * width + np.arange(width), True, True)
        places, prices = places.reshape(count, width), self.market.price_bounds(start)
        lower, upper, sizes = (
            np.column_stack([np.tile(own, (count, 1)), prices[:, end]]).ravel()[first]
            for own, end in (
                (plugin.lower[free], 0),
                (plugin.upper[free], 1),
                (plugin.sizes[free], 1),
            )
        )
        given = np.column_stack([designs[:, free], start.prices]).ravel()
        origin = np.bincount(places.ravel(), given) / np.bincount(places.ravel())
        origin, room = np.clip(origin, lower, upper), np.where(upper > lower, upper - lower, 1.0)
        scales = np.clip(np.maximum(np.abs(origin), sizes), SEARCH.least_scale * room, room)
        matrix, limit, equal = self._constraints(limits)
        last: dict[str, tuple[bytes, object]] = {}

        def once(function: Callable) -> Callable:
            """SLSQP asks for each value and slope separately."""

            def remembering(u: np.ndarray) -> object:
                if last.get(function.__name__, (None,))[0] != u.tobytes():
                    last[function.__name__] = u.tobytes(), function(u)
                return last[function.__name__][1]

            return remembering

        @once
        def unscaled(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, x = np.clip(origin + u * scales, lower, upper)[places], designs.copy()
            x[:, free] = values[:, :-1]
            return x, values[:, -1]

        @once
        def values(u: np.ndarray) -> tuple[float, np.ndarray, Value | None]:
            rows = [own for x in unscaled(u)[0] if (own := plugin.rows(x)) is not None]
            if len(rows) < count:
                return SEARCH.failure, np.full(limit.size, -SEARCH.failure), None
            found = objective(np.array(rows)[:, self._count :], unscaled(u)[1])
            return -found[0], matrix @ np.concatenate(rows) - limit, found

        @once
        def slopes(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_u, gradient = np.zeros((count, matrix.shape[1] // count, u.size)), np.zeros(u.size)
            if found := values(u)[2]:
                for own, x, at in zip(by_u, unscaled(u)[0], places, strict=True):
                    own[:, at[:-1]] = self._jacobian(x)
                gradient = found[1].ravel() @ by_u[:, self._count :].reshape(-1, u.size)
                gradient[places[:, -1]] = found[2]
            return -gradient * scales, matrix @ by_u.reshape(-1, u.size) * scales

        bounds = np.column_stack([lower - origin, upper - origin]) / scales[:, None]
        if (u := _feasible_minimum(values, slopes, bounds, equal, tolerance)) is None:
            return None
        pairs = zip(unscaled(u)[0], start.designs, strict=True)
        made = tuple(filter(None, (self.evaluate(x, each.levels) for x, each in pairs)))
        return replace(start, designs=made, prices=unscaled(u)[1]) if len(made) == count else None

    def _bounded_rows(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the constraints and the surveyed range as matrix·rows ≥ or = limit."""
        own, market, span = self._plugin.constraints, self.market, self.market.span[:-1]
        surveyed = self.factory.vectors["characteristics"][0] / span[:, None]
        matrix = block_diag(np.diag(1 / sizes), surveyed)
        low = np.append(
            np.hstack([[], *(row.lower for row in own)]) / sizes, market.lowest[:-1] / span
        )
        high = np.append(
            np.hstack([[], *(row.upper for row in own)]) / sizes, market.highest[:-1] / span
        )
        above, below = np.isfinite(low), np.isfinite(high) & (low != high)
        equal = np.append((low == high)[above], np.zeros(below.sum(), bool))
        return (
            np.vstack([matrix[above], -matrix[below]]),
            np.append(low[above], -high[below]),
            equal,
        )

    def _constraints(self, limits: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Return matrix, limit and which rows are equalities, for each product's rows in turn."""
        blocks, needs = [], self.factory.vectors["needs"][0]
        for own in limits:
            fits = np.zeros((np.isfinite(own).sum(), self._rows[0].shape[1]))
            fits[:, self._count :] = -(needs * inverse(own)[:, None])[np.isfinite(own)]
            more = fits, -np.ones(len(fits)), np.zeros(len(fits), bool)
            blocks.append([np.concatenate(each) for each in zip(self._rows, more, strict=True)])
        matrices, lows, equal = zip(*blocks, strict=True)
        matrix = matrices[0] if len(matrices) == 1 else block_diag(*matrices)
        return matrix, np.concatenate(lows), np.concatenate(equal)


def _feasible_minimum(
    values: Callable, slopes: Callable, bounds: np.ndarray, equal: np.ndarray, tolerance: float
) -> np.ndarray | None:
    """Minimise from zero, then project to well within a machine's tolerance of the constraints.

    ``values`` and ``slopes`` give those of the loss, and then of each constraint's room.
    """
    room, room_slopes = (lambda u, rows: values(u)[1][rows]), (lambda u, rows: slopes(u)[1][rows])
    constraints = [
        {"type": kind, "fun": room, "jac": room_slopes, "args": (rows,)}
        for kind, rows in (("ineq", ~equal), ("eq", equal))
        if rows.any()
    ]

    def violation(u: np.ndarray) -> float:
        return np.where(equal, np.abs(values(u)[1]), -values(u)[1]).max(initial=0.0)

    def slsqp(loss: Callable, slope: Callable, start: np.ndarray, **options: float) -> np.ndarray:
        problem = {"jac": slope, "bounds": bounds, "constraints": constraints}
        with warnings.catch_warnings(action="ignore"):
            return minimize(loss, start, method="SLSQP", options=options, **problem).x

    loss = (lambda u: values(u)[0]), (lambda u: slopes(u)[0])
    u = near = slsqp(*loss, np.zeros(len(bounds)), ftol=tolerance, maxiter=SEARCH.iterations)
    if SEARCH.snug * FIT_TOLERANCE < violation(near) < SEARCH.repairable:
        distance = (lambda u: 0.5 * (u - near) @ (u - near)), (lambda u: u - near)
        u = slsqp(*distance, near, ftol=SEARCH.snug**2 * FIT_TOLERANCE, maxiter=SEARCH.repairs)
    return u if violation(u) <= FIT_TOLERANCE else None
