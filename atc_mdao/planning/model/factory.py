"""A case's factory and design plugin as arrays: who can do what, how fast and at what cost."""

from typing import Any

import numpy as np

from atc_mdao.components.production import part_seconds, production_cost
from atc_mdao.planning.case import Case
from atc_mdao.planning.model.line import EvaluatedDesign

# A design that was optimised up to a limit may stand this far over it.
FIT_TOLERANCE = 1e-7


class FactoryModel:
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
        self.case, self.data = case, case.factory
        machines, operations = self.data.machines, self.data.operations
        self.period = self.data.seconds_per_machine
        self.owned = np.array([machine.owned for machine in machines], float)
        self.most = np.array([machine.max_count for machine in machines], float)
        self.investment = np.array([machine.investment for machine in machines], float)
        self.capital_charge = np.array([self.data.capital_charge(each) for each in machines])
        self.cost_per_second = np.array([machine.cost_per_second for machine in machines])
        # What one second more costs, on fractional machines.
        self.marginal_price = self.cost_per_second + self.capital_charge / self.period

        per_product = {part.name: part.per_product for part in self.data.parts}
        self.per_product = np.array([per_product[each.part] for each in operations], float)
        self.setup_seconds = np.array([3600.0 * each.setup_hours for each in operations])
        self.tooling_cost = float(sum(each.tooling_cost for each in operations))
        stamped = np.array([[each.seconds is None] for each in operations])
        stroke = np.array([60 / machine.strokes_per_min for machine in machines])
        given = np.array(
            [[(each.seconds or {}).get(m.name, np.nan) for m in machines] for each in operations]
        )
        affordable = (self.owned > 0) | (self.investment <= self.data.capital_budget)
        timed = np.where(stamped, stroke > 0, np.isfinite(given))
        self.possible = timed & affordable & (self.most > 0)
        self.stroke_seconds, self.given_seconds = stamped * stroke, np.nan_to_num(given)

        self.sources = dict(case.design.outputs)
        self.vectors = self._vectors()

    def design(self, x: np.ndarray, outputs: np.ndarray) -> EvaluatedDesign:
        """Return what follows from a design, given the plugin's outputs end to end."""
        values = {name: matrix @ outputs + own for name, (matrix, own, _) in self.vectors.items()}
        strokes, load = values["strokes"], values["load_seconds"]
        seconds = part_seconds(strokes, load, self.stroke_seconds, self.given_seconds)
        material = values["material_cost"].item()
        return EvaluatedDesign(x, values["characteristics"], material, seconds, values["needs"])

    def capable(self, needs: np.ndarray) -> np.ndarray:
        """Return the routes whose limits these needs meet (Eq. 8)."""
        return self.possible & np.all(needs[:, None, None] <= self.limits * (1 + FIT_TOLERANCE), 0)

    def within_reach(self, design: EvaluatedDesign) -> np.ndarray:
        """Return the routes that some design could use: no constant need rules them out."""
        return self.capable(np.where(self.need_varies, 0.0, design.needs))

    def limits_of(self, routes: np.ndarray) -> np.ndarray:
        """Return the tightest limit that any of the routes puts on each need that can vary."""
        tightest = np.where(routes, self.limits, np.inf).min(axis=(1, 2))
        return np.where(self.need_varies, tightest, np.inf)

    def cheapest(self, design: EvaluatedDesign, allowed: np.ndarray) -> np.ndarray:
        """Return each operation's cheapest allowed route, with machines at their marginal price."""
        costs = np.where(allowed, design.seconds * self.marginal_price, np.inf)
        return allowed & (np.arange(costs.shape[1]) == costs.argmin(axis=1)[:, None])

    def roomiest(self, design: EvaluatedDesign) -> np.ndarray:
        """Return each operation's route whose limits this design breaks the least."""
        excess = (design.needs[:, None, None] * inverse(self.limits)).max(axis=0)
        excess = np.where(self.within_reach(design), excess, np.inf)
        return np.arange(excess.shape[1]) == excess.argmin(axis=1)[:, None]

    def best_routes(self, design: EvaluatedDesign) -> np.ndarray:
        """Return each operation's cheapest route among those capable of this design."""
        return self.cheapest(design, self.capable(design.needs))

    def unit_cost(self, design: EvaluatedDesign, routes: np.ndarray | None = None) -> float:
        """Return the marginal cost of a product on its routes: by default, the cheapest capable."""
        if routes is None:
            routes = self.best_routes(design)
        if not routes.any(axis=1).all():
            return np.inf
        time = self.per_product @ (routes * design.seconds)
        return design.material_cost + float(time @ self.marginal_price)

    def cost(self, time: np.ndarray, bought: np.ndarray) -> float:
        """Return what it costs to run machines for this time and to buy these, tooling aside."""
        return float(production_cost(time, bought, self.cost_per_second, self.capital_charge))

    def unit_cost_slope(self, routes: np.ndarray) -> np.ndarray:
        """Return the slope of that cost with respect to the plugin's outputs."""
        price = self.per_product[:, None] * routes * self.marginal_price
        slope = (price * self.stroke_seconds).sum(axis=1) @ self.vectors["strokes"][0]
        slope += price.sum(axis=1) @ self.vectors["load_seconds"][0]
        return slope + self.vectors["material_cost"][0][0]

    def _vectors(self) -> dict[str, tuple[np.ndarray, np.ndarray, str | None]]:
        """Build ``vectors``, and with the needs their ``limits``, labels and whether they vary."""
        factory, sizes = self.data, [size for size, _ in self.sources.values()]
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
