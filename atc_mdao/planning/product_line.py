"""A case as a Hierarchy: marketing, manufacturing and a design subproblem for each product."""

from itertools import combinations, cycle, islice
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import Hierarchy
from atc_mdao.errors import InputError
from atc_mdao.groups import Design, Manufacturing, Marketing
from atc_mdao.planning.case import Case, DesignVariable
from atc_mdao.planning.model import FactoryModel, Line, MarketModel, inverse
from atc_mdao.planning.model.factory import AffineMap
from atc_mdao.planning.plugin import PluginModel
from atc_mdao.planning.search.designer import Designer

# Of its range: the size of a shared variable that starts near zero.
_LEAST_SIZE = 0.1


def check_strategy(strategy: str, case: Case | None = None) -> None:
    """Refuse an unknown strategy, or one that cannot plan the case."""
    if strategy not in ("milp", "penalty"):
        raise InputError(f"strategy must be 'milp' or 'penalty', not {strategy!r}.")
    if strategy == "penalty" and case and case.factory.machines and case.market.outlook[1:]:
        raise InputError("The paper's penalties are for one certain period. Use strategy 'milp'.")


class ProductLine(Hierarchy):
    """The paper's decomposition of a case, for ``plan_line`` or for any driver.

    The subproblems are ``marketing``, ``manufacturing`` and ``design_1``, ``design_2`` and so on,
    each of which holds the design plugin as ``product``, unless it is of a current product: those
    come first. Subproblems with nothing to decide are left out. As built, machines are
    fractional, each may do the work of which it is capable for the plugin's starting design, and
    new products have the first levels that are allowed.

    Parameters
    ----------
    case
        From ``load_case``.
    products
        The number of new products; by default the case's, or the largest of its range.
    strategy
        How ``plan_line`` imposes capable and whole machines: ``"milp"``, or the paper's
        growing penalties, ``"penalty"``.
    """

    def __init__(self, case: Case, products: int | None = None, strategy: str = "milp") -> None:
        super().__init__()
        check_strategy(strategy, case)
        self.case, self.strategy = case, strategy
        self.link_names: list[str] = []
        self.factory, self.market = factory, market = FactoryModel(case), MarketModel(case)
        self.new_products = max(case.line_sizes) if products is None else products
        self.products = count = len(market.current) + self.new_products
        self.has_machines, self.has_plugin = bool(factory.owned.size), bool(case.design.build)
        designed = range(len(market.current) if self.has_plugin else count, count)
        slots = range(count) if self.has_machines else designed
        self.designs = {slot: f"design_{slot + 1}" for slot in slots}
        self.material_cost_varies = bool(factory.vectors["part_costs"].matrix.any())
        self.has_bill = self.material_cost_varies and bool(market.catalogue)
        self.tooling_varies = bool((factory.optional | factory.sharing.shareable).any())
        self.shared_entries = np.any(factory.sharing.defines, axis=0) & (self.new_products > 1)

        neutral = Designer(factory, market).neutral
        profiles = islice(cycle(market.catalogue.first(count)), self.new_products)
        new = [factory.design(neutral.x, neutral.outputs, profile) for profile in profiles]
        sharing = None if case.factory.choose_sharing else factory.sharing.everything(count)
        self.first_line = Line((*factory.current, *new), np.zeros(count), sharing)
        self.typical_volume = volume = case.market.size / (count + 1)
        self.typical_revenue = volume * market.highest[-1]
        self._penalty_ref = count * self.typical_revenue if strategy == "penalty" else None
        seconds = np.where(factory.possible, neutral.seconds, np.nan)
        work = np.nansum(factory.per_product * np.fmin.reduce(seconds, axis=1, initial=np.nan))
        times = np.full(factory.owned.size, volume * (work or 1.0))

        self.add_subproblem("marketing", self._marketing(times))
        of_work = ["volume", "machine_time"] if self.has_machines else []
        if self.has_machines:
            self.add_subproblem("manufacturing", self._manufacturing(times))
            all_times = np.tile(times, count * factory.horizon.scenarios)
            for quantity, ref in (("production_cost", None), ("machine_time", all_times)):
                ends = f"marketing.{quantity}", f"manufacturing.{quantity}"
                self._link(*ends, name=f"manufacturing_{quantity}", ref=ref)
        surveyed = ["characteristics"] if case.market.characteristics else []
        costed = ["material_cost"] if self.material_cost_varies else []
        refs = {"machine_time": np.tile(times, factory.horizon.scenarios)}
        for slot, name in self.designs.items():
            self.add_subproblem(name, self._design(slot))
            # Marketing holds a current product's characteristics and cost by its own bounds.
            for quantity in (*surveyed, *of_work, *costed) if slot in designed else of_work:
                by_scenario = quantity in of_work and case.market.outlook[1:]
                self._link(
                    f"marketing.{quantity}",
                    f"{name}.{quantity}",
                    name=f"{name}_{quantity}",
                    target_indices=np.s_[:, slot] if by_scenario else slot,
                    ref=refs.get(quantity),
                )
        if self.shared_entries.any():
            self._link_shared_parts()

    def _link(self, target: str, response: str, name: str, **options: Any) -> None:
        self.add_link(target, response, name=name, **options)
        self.link_names.append(name)

    def plugin_in(self, slot: int) -> om.Group:
        """Return a slot's design plugin, set up. A current product's is in no subproblem."""
        if slot >= len(self.market.current):
            return getattr(self, self.designs[slot]).product
        assert self.case.design.build is not None
        model = PluginModel(self.case.design.build())
        model.run(self.market.current[slot].design)
        return model.group

    def chosen(self, line: Line) -> np.ndarray:
        """Return a row for each product, with a one for each level that it has."""
        return np.eye(len(self.market.level_utility))[line.levels].sum(axis=1)

    def tied(self, line: Line) -> np.ndarray:
        """Tell which shared variables link each pair of products: (slots, slots, entries)."""
        ties = self.factory.sharing.ties(line)[:, self.shared_entries]
        slots = np.arange(self.products)
        follows = (ties[:, None] == slots[:, None]) & (slots[:, None] != slots)[..., None]
        return follows | follows.swapaxes(0, 1)

    def _marketing(self, times: np.ndarray) -> Marketing:
        market, data, line = self.market, self.case.market, self.first_line
        prices = market.price_bounds(line)
        # A current product that loses money at any price is still made for all its buyers.
        losing, costs = np.zeros(self.products, bool), self.factory.unit_costs(line)
        for slot, product in enumerate(market.current):
            highest = max(product.price, market.highest[-1]) if product.reprice else product.price
            losing[slot] = market.unit_margins(np.array(highest), costs[slot]) < 0
        return Marketing(
            demand={
                "products": self.products,
                "market_size": market.horizon.size,
                "levels": market.levels,
                "partworths": market.partworths,
                "weights": data.weights,
                "outside_utility": market.fixed_market.outside,
                "similarity": data.similarity,
                "interpolation": data.interpolation,
                "fixed_utility": market.fixed_utility(self.products),
                "level_utility": market.level_utility if market.catalogue else None,
                "existing": market.existing if data.existing else None,
                "price_game": market.game,
            },
            material_cost=[design.material_cost for design in line.designs],
            material_cost_varies=self.material_cost_varies,
            typical_volume=self.typical_volume,
            typical_time=times,
            horizon=market.horizon,
            kept=market.kept,
            price_range=prices.T,
            held=line.attributes[: len(market.current), :-1],
            must_sell=losing if losing.any() else None,
            chosen_levels=self.chosen(line) if market.catalogue else None,
        )

    def _manufacturing(self, times: np.ndarray) -> Manufacturing:
        factory, tooling = self.factory, self.factory.tooling_cost(self.first_line)
        return Manufacturing(
            cost={
                "products": self.products,
                "capital_charge": factory.capital_charge,
                "investment": factory.investment,
                "cost_per_second": factory.cost_per_second,
                "fixed_cost": tooling,
                "fixed_cost_varies": self.tooling_varies,
                "horizon": factory.horizon,
            },
            owned=factory.owned,
            most=factory.most,
            seconds_per_machine=factory.period,
            capital_budget=factory.data.capital_budget,
            typical_time=times,
            penalty_ref=self._penalty_ref,
        )

    def _design(self, slot: int) -> Design:
        factory, design = self.factory, self.first_line.designs[slot]
        permitted = factory.capable(design.needs)
        permitted |= factory.within_reach(design) & ~permitted.any(axis=1, keepdims=True)
        vectors, is_new = dict(factory.vectors), slot >= len(factory.current)
        if not is_new:
            vectors = {
                name: AffineMap(vector.matrix[:, :0], vector.at(design.outputs), vector.units)
                for name, vector in vectors.items()
            }
        matrix, constant, units = vectors["part_costs"]
        designed = vectors["strokes"].matrix.any() or vectors["load_seconds"].matrix.any()
        vectors = {name: vector for name, vector in vectors.items() if vector.constant.size}
        base_cost = factory.base_cost(np.array(design.levels, int))
        if not self.has_bill:
            vectors.pop("part_costs", None)
            total = matrix.sum(axis=0, keepdims=True), constant.sum(keepdims=True) + base_cost
            vectors["material_cost"] = AffineMap(*total, units)
        limits = self._penalty_ref and inverse(factory.limits) * factory.possible
        return Design(
            plugin=self.case.design.build if is_new else None,
            specification={"sources": factory.sources if is_new else {}, "vectors": vectors},
            workload={
                "per_product": factory.per_product,
                "stroke_seconds": factory.stroke_seconds,
                "given_seconds": factory.given_seconds,
                "horizon": factory.horizon,
                "needed": design.parts[factory.part_of] if factory.optional.any() else None,
                "designed": bool(designed),
            },
            permitted=permitted,
            inverse_limits=inverse(factory.limits_of(permitted)),
            typical_volume=self.typical_volume,
            penalty=None if limits is None else {"inverse_limits": limits},
            penalty_ref=self._penalty_ref,
            bill=(design.parts, base_cost) if self.has_bill else None,
            **self._sharing_options(slot) if is_new and self.shared_entries.any() else {},
        )

    def _shared_variables(self) -> list[DesignVariable]:
        variables = self.case.design.variables.values()
        firsts = np.cumsum([0, *(variable.start.size for variable in variables)])
        return [
            x for x, first in zip(variables, firsts, strict=False) if self.shared_entries[first]
        ]

    def _sharing_options(self, slot: int) -> dict[str, Any]:
        shared = {f"variable_{n}": x for n, x in enumerate(self._shared_variables())}
        variables = {
            name: (x.source.value, x.units, x.source.indices) for name, x in shared.items()
        }
        options = {"products": self.products, "variables": variables}
        return {
            "sharing": (options, self.tied(self.first_line)[slot]),
            "shared_sources": {
                name: (x.source.name, x.source.is_input) for name, x in shared.items()
            },
        }

    def _link_shared_parts(self) -> None:
        """Link each pair of designs that could be leader and member of a group."""
        factory = self.factory
        varies = factory.data.choose_sharing or (factory.optional & factory.sharing.shareable).any()
        slots = range(len(factory.current), self.products)
        pairs = [pair for pair in combinations(slots, 2) if varies or pair[0] == slots[0]]
        sizes = [
            np.maximum(abs(x.start), _LEAST_SIZE * (x.upper - x.lower))
            for x in self._shared_variables()
        ]
        ref = np.where(np.concatenate(sizes) > 0, np.concatenate(sizes), 1.0)
        for one, other in pairs:
            self._link(
                f"{self.designs[one]}.shared",
                f"{self.designs[other]}.shared",
                target_indices=other,
                response_indices=one,
                name=f"shared_{one + 1}_{other + 1}",
                ref=ref,
            )
