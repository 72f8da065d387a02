"""A case as a Hierarchy: marketing, manufacturing and a design subproblem for each product."""

from itertools import combinations, cycle, islice
from typing import Any

import numpy as np

from atc_mdao.coordination import Hierarchy
from atc_mdao.errors import InputError
from atc_mdao.groups import Design, Manufacturing, Marketing
from atc_mdao.planning.case import Case
from atc_mdao.planning.model import FactoryModel, Line, MarketModel, inverse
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
    each of which holds the design plugin as ``product``. Those with nothing to decide are left
    out. As built, machines are fractional, each may do the work of which it is capable for the
    plugin's starting design, and products have the first levels that are allowed.

    Parameters
    ----------
    case
        From ``load_case``.
    products
        The number of products; by default the case's, or the largest of its range.
    strategy
        How ``plan_line`` imposes capable and whole machines: ``"milp"``, or the paper's
        growing penalties, ``"penalty"``.
    """

    def __init__(self, case: Case, products: int | None = None, strategy: str = "milp") -> None:
        super().__init__()
        check_strategy(strategy, case)
        self.case, self.strategy = case, strategy
        self.link_names: list[str] = []
        self.products = count = products or max(case.line_sizes)
        self.factory, self.market = factory, market = FactoryModel(case), MarketModel(case)
        self.has_machines, self.has_plugin = bool(factory.owned.size), bool(case.design.build)
        numbers = range(1, count + 1) if self.has_machines or self.has_plugin else ()
        self.designs = [f"design_{number}" for number in numbers]
        self.material_cost_varies = bool(factory.vectors["part_costs"][0].any())
        self.has_bill = self.material_cost_varies and bool(market.catalogue)
        self.tooling_varies = bool((factory.optional | factory.sharing.shareable).any())
        self.shared_entries = np.any(factory.sharing.defines, axis=0) & (count > 1)

        neutral = Designer(factory, market).neutral
        profiles = islice(cycle(market.catalogue.first(count)), count)
        designs = tuple(factory.design(neutral.x, neutral.outputs, own) for own in profiles)
        sharing = None if case.factory.choose_sharing else factory.sharing.everything(count)
        self.first_line = Line(designs, np.zeros(count), sharing)
        self.typical_volume = volume = case.market.size / (count + 1)
        self.typical_revenue = volume * market.highest[-1]
        self._penalty_ref = count * self.typical_revenue if strategy == "penalty" else None
        seconds = np.where(factory.possible, neutral.seconds, np.nan)
        work = np.nansum(factory.per_product * np.fmin.reduce(seconds, axis=1, initial=np.nan))
        times = np.full(factory.owned.size, volume * (work or 1.0))

        self.add_subproblem("marketing", self._marketing(times))
        quantities = ["characteristics"] * bool(case.market.characteristics)
        if self.has_machines:
            quantities += ["volume", "machine_time"]
            self.add_subproblem("manufacturing", self._manufacturing(times))
            all_times = np.tile(times, count * factory.horizon.scenarios)
            for quantity, ref in (("production_cost", None), ("machine_time", all_times)):
                ends = f"marketing.{quantity}", f"manufacturing.{quantity}"
                self._link(*ends, name=f"manufacturing_{quantity}", ref=ref)
        for slot, name in enumerate(self.designs):
            self.add_subproblem(name, self._design(slot))
            for quantity in quantities + ["material_cost"] * self.material_cost_varies:
                ends = f"marketing.{quantity}", f"{name}.{quantity}"
                by_scenario = quantity in ("volume", "machine_time") and case.market.outlook[1:]
                self._link(
                    *ends,
                    target_indices=np.s_[:, slot] if by_scenario else slot,
                    name=f"{name}_{quantity}",
                    ref=np.tile(times, factory.horizon.scenarios)
                    if quantity == "machine_time"
                    else None,
                )
        self.pairs = self._link_shared_parts() if self.shared_entries.any() else []

    def _link(self, target: str, response: str, name: str, **options: Any) -> None:
        self.add_link(target, response, name=name, **options)
        self.link_names.append(name)

    def chosen(self, line: Line) -> np.ndarray:
        """Return a row for each product, with a one for each level that it has."""
        return np.eye(len(self.market.level_utility))[line.levels].sum(axis=1)

    def tied(self, line: Line) -> np.ndarray:
        """Tell which shared variables link each pair of products: (slots, slots, entries)."""
        ties, slots = (
            self.factory.sharing.ties(line)[:, self.shared_entries],
            np.arange(self.products),
        )
        follows = (ties[:, None] == slots[:, None]) & (slots[:, None] != slots)[..., None]
        return follows | follows.swapaxes(0, 1)

    def _marketing(self, times: np.ndarray) -> Marketing:
        market, data, line = self.market, self.case.market, self.first_line
        return Marketing(
            demand={
                "products": self.products,
                "market_size": market.horizon.size,
                "levels": market.levels,
                "partworths": market.partworths,
                "weights": data.weights,
                "outside_utility": market.outside.inclusive_value,
                "interpolation": data.interpolation,
                "fixed_utility": market.fixed_utility(self.products),
                "level_utility": market.level_utility if market.catalogue else None,
                "outside_margin": market.outside.kept if data.existing else None,
                "price_game": market.game,
            },
            material_cost=[design.material_cost for design in line.designs],
            material_cost_varies=self.material_cost_varies,
            typical_volume=self.typical_volume,
            typical_time=times,
            horizon=market.horizon,
            kept=market.kept,
            price_range=market.price_bounds(line).T,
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
        vectors = {name: own for name, own in factory.vectors.items() if own[1].size}
        matrix, constant, units = factory.vectors["part_costs"]
        base_cost = factory.base_cost(np.array(design.levels, int))
        if not self.has_bill:
            vectors.pop("part_costs", None)
            total = matrix.sum(axis=0, keepdims=True), constant.sum(keepdims=True) + base_cost
            vectors["material_cost"] = *total, units
        limits = self._penalty_ref and inverse(factory.limits) * factory.possible
        return Design(
            plugin=self.case.design.build,
            specification={"sources": factory.sources, "vectors": vectors},
            workload={
                "per_product": factory.per_product,
                "stroke_seconds": factory.stroke_seconds,
                "given_seconds": factory.given_seconds,
                "horizon": factory.horizon,
                "needed": design.parts[factory.part_of] if factory.optional.any() else None,
                "designed": any(factory.vectors[x][0].any() for x in ("strokes", "load_seconds")),
            },
            permitted=permitted,
            inverse_limits=inverse(factory.limits_of(permitted)),
            typical_volume=self.typical_volume,
            penalty=None if limits is None else {"inverse_limits": limits},
            penalty_ref=self._penalty_ref,
            bill=(design.parts, base_cost) if self.has_bill else None,
            **self._sharing_options(slot) if self.shared_entries.any() else {},
        )

    def _shared_variables(self) -> list[Any]:
        variables = self.case.design.variables.values()
        firsts = np.cumsum([0, *(each.start.size for each in variables)])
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

    def _link_shared_parts(self) -> list[tuple[int, int]]:
        """Link each pair of designs that could be leader and member of a group, and list them."""
        factory = self.factory
        varies = factory.data.choose_sharing or (factory.optional & factory.sharing.shareable).any()
        pairs = [pair for pair in combinations(range(self.products), 2) if varies or pair[0] == 0]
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
        return pairs
