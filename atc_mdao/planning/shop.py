"""A case's factory and design plugin as arrays: who can do what, how fast and at what cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from atc_mdao.planning.case import Case

# A design that was optimised up to a limit may stand this far over it.
FIT_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Concept:
    """A design x, flat, and what follows from it.

    ``needs`` are the sizes and forces that it asks of machines, and ``seconds`` is r, shaped
    (operations, machines).
    """

    x: np.ndarray
    characteristics: np.ndarray
    material_cost: float
    seconds: np.ndarray
    needs: np.ndarray


@dataclass(frozen=True)
class Line:
    """Designs on offer at prices."""

    concepts: tuple[Concept, ...]
    prices: np.ndarray

    def replacing(self, slot: int, concept: Concept, price: float) -> "Line":
        """Return this line with another product in one place."""
        prices = self.prices.copy()
        prices[slot] = price
        return Line((*self.concepts[:slot], concept, *self.concepts[slot + 1 :]), prices)

    @property
    def attributes(self) -> np.ndarray:
        """Each product's characteristics and then its price."""
        return np.column_stack([[each.characteristics for each in self.concepts], self.prices])

    @property
    def is_finite(self) -> bool:
        """Whether the plugin gave a number for everything about these designs."""
        figures = [[each.material_cost, each.seconds.sum(), *each.needs] for each in self.concepts]
        return bool(np.isfinite(figures).all() and np.isfinite(self.attributes).all())


class Shop:
    """The factory. A *route* is an operation on a machine: one cell of (operations, machines).

    Attributes
    ----------
    possible
        The routes that have a time, on a machine that can be had. Stage 1 may use any of them.
    limits
        The limit that each route puts on each need, shaped (needs, operations, machines).
    vectors
        For the characteristics, material cost, strokes, load times and needs: a matrix and a
        constant that give them from the plugin's outputs, and their units.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.factory = case, case.factory
        machines, operations = self.factory.machines, self.factory.operations
        self.period = self.factory.seconds_per_machine
        self.owned = np.array([machine.owned for machine in machines], float)
        self.most = np.array([machine.max_count for machine in machines], float)
        self.investment = np.array([machine.investment for machine in machines], float)
        self.capital_charge = np.array([self.factory.capital_charge(each) for each in machines])
        self.cost_per_second = np.array([machine.cost_per_second for machine in machines])
        self.marginal_price = self.cost_per_second + self.capital_charge / self.period

        per_product = {part.name: part.per_product for part in self.factory.parts}
        self.per_product = np.array([per_product[each.part] for each in operations], float)
        self.setup_seconds = np.array([3600.0 * each.setup_hours for each in operations])
        self.tooling_cost = float(sum(each.tooling_cost for each in operations))
        stamped = np.array([[each.seconds is None] for each in operations])
        stroke = np.array([60 / machine.strokes_per_min for machine in machines])
        given = np.array(
            [[(each.seconds or {}).get(m.name, np.nan) for m in machines] for each in operations]
        )
        affordable = (self.owned > 0) | (self.investment <= self.factory.capital_budget)
        timed = np.where(stamped, stroke > 0, np.isfinite(given))
        self.possible = timed & affordable & (self.most > 0)
        self.stroke_seconds, self.given_seconds = stamped * stroke, np.nan_to_num(given)

        self.sources = {name: (out.size, out.units) for name, out in case.design.outputs.items()}
        self.vectors = self._vectors()

    def concept(self, x: np.ndarray, outputs: np.ndarray) -> Concept:
        """Return the Concept of a design, given the plugin's outputs end to end."""
        values = {name: matrix @ outputs + own for name, (matrix, own, _) in self.vectors.items()}
        seconds = values["strokes"][:, None] * self.stroke_seconds + self.given_seconds
        seconds += values["load_seconds"][:, None]
        material = values["material_cost"].item()
        return Concept(x, values["characteristics"], material, seconds, values["needs"])

    def capable(self, needs: np.ndarray) -> np.ndarray:
        """Return the routes whose limits these needs meet (Eq. 8)."""
        return self.possible & np.all(needs[:, None, None] <= self.limits * (1 + FIT_TOLERANCE), 0)

    def within_reach(self, concept: Concept) -> np.ndarray:
        """Return the routes that some design could use: no constant need rules them out."""
        return self.capable(np.where(self.need_varies, 0.0, concept.needs))

    def limits_of(self, routes: np.ndarray) -> np.ndarray:
        """Return the tightest limit that any of the routes puts on each need that can vary."""
        tightest = np.where(routes, self.limits, np.inf).min(axis=(1, 2))
        return np.where(self.need_varies, tightest, np.inf)

    def cheapest(self, concept: Concept, allowed: np.ndarray) -> np.ndarray:
        """Return each operation's cheapest allowed route, with machines at their marginal price."""
        costs = np.where(allowed, concept.seconds * self.marginal_price, np.inf)
        return allowed & (np.arange(costs.shape[1]) == costs.argmin(axis=1)[:, None])

    def best_routes(self, concept: Concept) -> np.ndarray:
        """Return each operation's cheapest route among those capable of this design."""
        return self.cheapest(concept, self.capable(concept.needs))

    def unit_cost(self, concept: Concept, routes: np.ndarray | None = None) -> float:
        """Return the marginal cost of a product on its routes: by default, the cheapest capable."""
        if routes is None:
            routes = self.best_routes(concept)
        if not routes.any(axis=1).all():
            return np.inf
        machining = self.per_product @ (routes * concept.seconds) @ self.marginal_price
        return concept.material_cost + float(machining)

    def unit_cost_slope(self, routes: np.ndarray) -> np.ndarray:
        """Return the slope of that cost with respect to the plugin's outputs."""
        price = self.per_product[:, None] * routes * self.marginal_price
        slope = (price * self.stroke_seconds).sum(axis=1) @ self.vectors["strokes"][0]
        slope += price.sum(axis=1) @ self.vectors["load_seconds"][0]
        return slope + self.vectors["material_cost"][0][0]

    def _vectors(self) -> dict[str, tuple[np.ndarray, np.ndarray, str | None]]:
        """Build ``vectors``, and with the needs their ``limits``, labels and whether they vary."""
        factory, sizes = self.factory, [size for size, _ in self.sources.values()]
        identity = np.eye(sum(sizes) + 1)
        picks = dict(zip(self.sources, np.split(identity, np.cumsum(sizes)), strict=False))

        def entry(name: str, otherwise: float) -> np.ndarray:
            """Return a row over the outputs and a last column for the constant."""
            return picks[name][0] if name in picks else identity[-1] * otherwise

        def figures(figure: str) -> list[np.ndarray]:
            return [
                entry(f"{each.part}_{each.name}_{figure}", getattr(each, figure))
                * (figure == "force" or each.seconds is None)
                for each in factory.operations
            ]

        needs = figures("force")
        self.need_labels = [f"force for {each.part}: {each.name}" for each in factory.operations]
        applies = list(np.eye(len(needs), dtype=bool))
        offers = [[machine.force for machine in factory.machines]] * len(needs)
        for part in factory.parts:
            for row in picks.get(f"{part.name}_size", ()):
                needs.append(row)
                self.need_labels.append(f"bed width for {part.name}")
                applies.append(np.array([each.part == part.name for each in factory.operations]))
                offers.append([machine.bed_width for machine in factory.machines])
        self.limits = np.where(np.array(applies)[..., None], np.array(offers)[:, None], np.inf)
        self.need_varies = np.array(needs)[:, :-1].any(axis=1)

        material = sum(
            part.per_product * entry(f"{part.name}_material_cost", part.material_cost)
            for part in factory.parts
        )
        characteristics = [entry(name, 0) for name in self.case.market.characteristics]
        rows: dict[str, tuple[list[Any], str | None]] = {
            "characteristics": (characteristics, None),
            "material_cost": ([material], "USD"),
            "strokes": (figures("strokes"), None),
            "load_seconds": (figures("load_seconds"), "s"),
            "needs": (needs, None),
        }
        stacked = {name: np.reshape(own, (-1, len(identity))) for name, (own, _) in rows.items()}
        return {name: (own[:, :-1], own[:, -1], rows[name][1]) for name, own in stacked.items()}


def inverse(limits: np.ndarray) -> np.ndarray:
    """Return one over each limit: zero for none, and large but finite for a limit of zero."""
    return 1 / np.maximum(limits, 1e-6)
