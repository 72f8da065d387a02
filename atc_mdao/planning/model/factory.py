"""A case's factory and design plugin as arrays: who can do what, how fast and at what cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atc_mdao.components.equations.production import part_seconds, production_cost
from atc_mdao.planning.case import Case
from atc_mdao.planning.model.line import EvaluatedDesign, Line
from atc_mdao.planning.model.market import horizon_of
from atc_mdao.planning.model.sharing import Sharing

# A design that was optimised up to a limit may stand this far over it.
FIT_TOLERANCE = 1e-7
# Stands in for a limit of zero, whose reciprocal has to be finite.
_LEAST_LIMIT = 1e-6


class AffineMap(NamedTuple):
    """Gives a vector from the plugin's outputs, end to end, as ``matrix @ outputs + constant``."""

    matrix: np.ndarray
    constant: np.ndarray
    units: str | None

    def at(self, outputs: np.ndarray) -> np.ndarray:
        return self.matrix @ outputs + self.constant


class FactoryModel:
    """The factory. A *route* is an operation on a machine: one cell of (operations, machines).

    Attributes
    ----------
    possible
        The routes that have a time, on a machine that can be had. Stage 1 may use any of them.
    applies, offers
        The operations that have each need, and each machine's limit on it.
    capital_charge
        The present cost of a machine, by the period in which it is bought.
    marginal_price
        What one second more costs, on fractional machines that are never idle.
    fixed_costs
        Each part's tooling, and the least that setting up for it costs over the horizon.
    vectors
        The maps to the characteristics, parts' costs, strokes, load times and needs.
    current
        The designs of the current products, whose tooling is paid.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.data = case, case.factory
        self.horizon, self.sharing = horizon_of(case), Sharing(case)
        self._add_machines()
        self._add_work()
        levels, names = case.market.chosen, [part.name for part in self.data.parts]
        self.level_cost = np.array([level.cost for level in levels])
        self.level_parts = np.array([[x.part == name for name in names] for x in levels], bool)
        self.level_parts = self.level_parts.reshape(len(levels), len(names))
        self.optional = np.any(self.level_parts, axis=0)
        self.sources = dict(case.design.outputs)
        self._add_vectors()
        self.current = tuple(
            self.design(
                x.design, np.hstack([[], *(x.outputs[name] for name in self.sources)]), x.levels
            )
            for x in case.market.current
        )

    def _add_machines(self) -> None:
        machines, horizon = self.data.machines, self.horizon
        self.period = self.data.seconds_per_machine
        self.owned = np.array([machine.owned for machine in machines], float)
        self.most = np.array([machine.max_count for machine in machines], float)
        self.investment = np.array([machine.investment for machine in machines], float)
        self.cost_per_second = np.array([machine.cost_per_second for machine in machines], float)
        service = horizon.discounts[::-1].cumsum()[::-1, None]
        annuity = [machine.life_years is not None for machine in machines]
        charges = [self.data.capital_charge(machine) for machine in machines]
        self.capital_charge = np.where(annuity, service, horizon.discounts[:, None]) * charges
        rent = (self.capital_charge / service).min(axis=0)
        self.marginal_price = self.cost_per_second + rent / self.period
        self.owned_worth = float(self.owned @ rent * service[0, 0])

    def _add_work(self) -> None:
        machines, operations, parts = self.data.machines, self.data.operations, self.data.parts
        shape, names = (len(operations), len(machines)), [part.name for part in parts]
        self.part_of = np.array([names.index(job.part) for job in operations], int)
        self.per_product = np.array([parts[number].per_product for number in self.part_of], float)
        self.setup_seconds = np.array([3600.0 * job.setup_hours for job in operations])
        stamped = np.array([job.seconds is None for job in operations], bool)[:, None]
        stroke = np.array([60 / machine.strokes_per_min for machine in machines])
        times = [(job.seconds or {}).get(m.name, np.nan) for job in operations for m in machines]
        given = np.reshape(times, shape)
        affordable = (self.owned > 0) | (self.investment <= self.data.capital_budget)
        timed = np.where(stamped, stroke > 0, np.isfinite(given))
        self.possible = timed & affordable & (self.most > 0)
        self.stroke_seconds, self.given_seconds = stamped * stroke, np.nan_to_num(given)

        self.tooling = self.by_part([job.tooling_cost for job in operations])
        cheapest = np.where(self.possible, self.marginal_price, np.inf).min(axis=1, initial=np.inf)
        set_ups = self.horizon.weights @ (self.horizon.shares > 0) * self.setup_seconds
        self.fixed_costs = self.tooling + self.by_part(set_ups * np.nan_to_num(cheapest, posinf=0))

    def by_part(self, by_operation: Sequence[float] | np.ndarray) -> np.ndarray:
        """Add up a figure over each part's operations."""
        return np.bincount(self.part_of, by_operation, len(self.data.parts)).astype(float)

    def parts_of(self, profiles: np.ndarray) -> np.ndarray:
        """Return which parts a product has, for levels along the last axis."""
        return ~self.optional | self.level_parts[profiles].any(axis=-2)

    def design(self, x: np.ndarray, outputs: np.ndarray, levels: Sequence[int]) -> EvaluatedDesign:
        """Return what follows from a design, given the plugin's outputs end to end."""
        values = {name: vector.at(outputs) for name, vector in self.vectors.items()}
        strokes, load = values["strokes"], values["load_seconds"]
        profile = np.array(levels, int)
        parts = self.parts_of(profile)
        return EvaluatedDesign(
            x,
            outputs,
            tuple(profile.tolist()),
            values["characteristics"],
            float(self.base_cost(profile) + values["part_costs"] @ parts),
            part_seconds(strokes, load, self.stroke_seconds, self.given_seconds),
            values["needs"],
            parts,
            self.per_product * parts[self.part_of],
        )

    def base_cost(self, profiles: np.ndarray) -> np.ndarray:
        """Return a unit's cost before parts and machining."""
        return self.data.unit_cost + self.level_cost[profiles].sum(axis=-1)

    def capable(self, needs: np.ndarray) -> np.ndarray:
        """Return the routes whose limits these needs meet (Eq. 8)."""
        short = ~(needs[:, None] <= self.offers * (1 + FIT_TOLERANCE))
        return self.possible & (self._applies.T @ short == 0)

    def within_reach(self, design: EvaluatedDesign) -> np.ndarray:
        """Return the routes that some design could use: no constant need rules them out."""
        return self.capable(np.where(self.need_varies, 0.0, design.needs))

    def limits_of(self, routes: np.ndarray) -> np.ndarray:
        """Return the tightest limit that any of the routes puts on each need that can vary."""
        used = (self._applies @ routes > 0) & self.need_varies[:, None]
        return np.where(used, self.offers, np.inf).min(axis=1, initial=np.inf)

    @property
    def limits(self) -> np.ndarray:
        """The limit that each route puts on each need, shaped (needs, operations, machines)."""
        return np.where(self.applies[..., None], self.offers[:, None], np.inf)

    def cheapest(self, design: EvaluatedDesign, allowed: np.ndarray) -> np.ndarray:
        """Return the cheapest allowed route, at marginal prices, for each operation needed."""
        costs = np.where(allowed, design.seconds * self.marginal_price, np.inf)
        return allowed & _least(costs) & (design.per_product > 0)[:, None]

    def roomiest(self, design: EvaluatedDesign) -> np.ndarray:
        """Return each operation's route whose limits this design breaks the least."""
        excess = (design.needs[:, None, None] * inverse(self.limits)).max(axis=0)
        return _least(np.where(self.within_reach(design), excess, np.inf))

    def best_routes(self, design: EvaluatedDesign) -> np.ndarray:
        """Return each operation's cheapest route among those capable of this design."""
        return self.cheapest(design, self.capable(design.needs))

    def part_costs(self, design: EvaluatedDesign) -> np.ndarray:
        """Return each part's marginal cost, had the product that part: material and machining."""
        costs = np.where(self.capable(design.needs), design.seconds * self.marginal_price, np.inf)
        making = self.per_product * costs.min(axis=1, initial=np.inf)
        return self.vectors["part_costs"].at(design.outputs) + self.by_part(making)

    def unit_cost(self, design: EvaluatedDesign, routes: np.ndarray | None = None) -> float:
        """Return the marginal cost of a product on its routes: by default, the cheapest capable."""
        if routes is None:
            if "unit_cost" not in design.memo:
                design.memo["unit_cost"] = self.unit_cost(design, self.best_routes(design))
            return design.memo["unit_cost"]
        if (~routes.any(axis=1) & (design.per_product > 0)).any():
            return np.inf
        time = design.per_product @ (routes * design.seconds)
        return design.material_cost + float(time @ self.marginal_price)

    def unit_cost_gradient(self, design: EvaluatedDesign, routes: np.ndarray) -> np.ndarray:
        """Return the gradient of that cost, which is linear, by the plugin's outputs."""
        price = design.per_product[:, None] * routes * self.marginal_price
        slope = (price * self.stroke_seconds).sum(axis=1) @ self.vectors["strokes"].matrix
        slope += price.sum(axis=1) @ self.vectors["load_seconds"].matrix
        return slope + design.parts @ self.vectors["part_costs"].matrix

    def cost(self, time: np.ndarray, bought: np.ndarray) -> float:
        """Return what it costs to run machines for this time and to buy these, tooling aside."""
        rates = self.cost_per_second, self.capital_charge
        return float(production_cost(time, bought, *rates, self.horizon.weights))

    def unit_costs(self, line: Line) -> np.ndarray:
        """Return each product's marginal cost: zero for one that is withdrawn."""
        costs = np.array([self.unit_cost(design) for design in line.designs])
        costs[list(line.withdrawn)] = 0.0
        return costs

    def paying(self, line: Line) -> np.ndarray:
        """Tell for each slot and part whether that slot pays its tooling."""
        paying = self.sharing.paying(line.parts, line.sharing)
        paying[: len(self.current)] = False
        return paying

    def tooling_cost(self, line: Line) -> float:
        """Return the tooling that a line's new products need, with each shared part's paid once."""
        return float(self.paying(line).sum(axis=0) @ self.tooling)

    def fixed_saving(self, parts: np.ndarray, sharing: np.ndarray | None) -> np.ndarray:
        """Return the ``fixed_costs`` that lines spare, against every slot paying for every part."""
        paying = self.sharing.paying(parts, sharing)
        paid = paying[..., : len(self.current), :].sum(axis=-2) @ self.tooling
        return (~paying).sum(axis=-2) @ self.fixed_costs + paid

    def setup_time(self, line: Line, routes: np.ndarray) -> np.ndarray:
        """Return the time to set up for routes shaped (scenarios, slots, operations, machines).

        Of the products that share a part, the first to use a route sets it up.
        """
        leaders = self.sharing.leaders(line.parts, line.sharing)[:, self.part_of]
        first = routes.copy()
        for slot in range(1, len(leaders)) if line.sharing is not None else ():
            together = (leaders[:slot] == leaders[slot])[..., None]
            first[:, slot] &= ~(routes[:, :slot] & together).any(axis=1)
        return self.setup_seconds @ first

    def _add_vectors(self) -> None:
        """Build ``vectors``, and with the needs their limits, labels and whether they vary."""
        factory, sizes = self.data, [size for size, _ in self.sources.values()]
        identity = np.eye(sum(sizes) + 1)
        picks = dict(
            zip(self.sources, np.split(identity, np.cumsum(sizes, dtype=int)), strict=False)
        )

        def entry(name: str, otherwise: float) -> np.ndarray:
            """Return a row over the outputs and a last column for the constant."""
            return picks[name][0] if name in picks else identity[-1] * otherwise

        def figures(figure: str) -> list[np.ndarray]:
            """Return each operation's row. One whose time is given has no strokes or load time."""
            return [
                entry(f"{job.part}_{job.name}_{figure}", getattr(job, figure))
                if figure == "force" or job.seconds is None
                else np.zeros(len(identity))
                for job in factory.operations
            ]

        needs = figures("force")
        self.need_labels = [f"force for {job.part}: {job.name}" for job in factory.operations]
        applies = list(np.eye(len(needs), dtype=bool))
        offers = [[machine.force for machine in factory.machines]] * len(needs)
        for number, part in enumerate(factory.parts):
            for row in picks.get(f"{part.name}_size", ()):
                needs.append(row)
                self.need_labels.append(f"bed width for {part.name}")
                applies.append(self.part_of == number)
                offers.append([machine.bed_width for machine in factory.machines])
        self.applies = np.array(applies, bool).reshape(len(needs), len(factory.operations))
        self._applies = self.applies.astype(float)
        self.offers = np.reshape(offers, (len(needs), len(factory.machines)))

        costs = [
            part.per_product * entry(f"{part.name}_material_cost", part.material_cost)
            for part in factory.parts
        ]
        characteristics = [entry(name, 0) for name in self.case.market.characteristics]

        def stacked(rows: list[np.ndarray], units: str | None = None) -> AffineMap:
            table = np.reshape(rows, (-1, len(identity)))
            return AffineMap(table[:, :-1], table[:, -1], units)

        self.vectors = {
            "characteristics": stacked(characteristics),
            "part_costs": stacked(costs, "USD"),
            "strokes": stacked(figures("strokes")),
            "load_seconds": stacked(figures("load_seconds"), "s"),
            "needs": stacked(needs),
        }
        self.need_varies = np.any(self.vectors["needs"].matrix, axis=1)


def inverse(limits: np.ndarray) -> np.ndarray:
    """Return one over each limit: zero for none, and large but finite for a limit of zero."""
    return 1 / np.maximum(limits, _LEAST_LIMIT)


def _least(costs: np.ndarray) -> np.ndarray:
    """Mark the first of the least entries in each row."""
    if not costs.size:
        return np.zeros(costs.shape, bool)
    return np.arange(costs.shape[1]) == costs.argmin(axis=1)[:, None]
