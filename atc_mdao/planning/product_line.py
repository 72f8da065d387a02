"""A case as a Hierarchy: marketing, manufacturing and a design subproblem for each product."""

import numpy as np

from atc_mdao.coordination import Hierarchy
from atc_mdao.errors import InputError
from atc_mdao.groups import Design, Manufacturing, Marketing
from atc_mdao.planning.case import Case
from atc_mdao.planning.model import FactoryModel, MarketModel, inverse
from atc_mdao.planning.search.designer import Designer


def check_strategy(strategy: str) -> None:
    """Refuse an unknown strategy."""
    if strategy not in ("milp", "penalty"):
        raise InputError(f"strategy must be 'milp' or 'penalty', not {strategy!r}.")


class ProductLine(Hierarchy):
    """The paper's decomposition of a case, for ``plan_line`` or for any driver.

    The subproblems are ``marketing``, ``manufacturing`` and ``design_1``, ``design_2`` and so on,
    each of which holds the design plugin as ``product``. As built, machines are fractional, and
    each may do the work of which it is capable for the plugin's starting design.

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
        check_strategy(strategy)
        self.case, self.strategy = case, strategy
        self.products = count = products or max(case.line_sizes)
        self.designs = [f"design_{number}" for number in range(1, count + 1)]
        self.factory, self.market = factory, market = FactoryModel(case), MarketModel(case.market)
        neutral = Designer(factory, market).neutral
        self.typical_volume = volume = case.market.size / (count + 1)
        self.typical_revenue = volume * market.highest[-1]
        self._penalty_ref = count * self.typical_revenue if strategy == "penalty" else None
        seconds = np.where(factory.possible, neutral.seconds, np.nan)
        work = np.nansum(factory.per_product * np.fmin.reduce(seconds, axis=1))
        times = np.full(factory.owned.size, volume * (work or 1.0))

        demand = {
            "products": count,
            "market_size": case.market.size,
            "levels": market.levels,
            "partworths": market.partworths,
            "weights": case.market.weights,
            "outside_utility": market.outside,
            "interpolation": case.market.interpolation,
            "fixed_utility": market.fixed_utility(count),
        }
        self.material_cost_varies = bool(factory.vectors["material_cost"][0].any())
        marketing = Marketing(
            demand=demand,
            material_cost=neutral.material_cost,
            material_cost_varies=self.material_cost_varies,
            typical_volume=volume,
            typical_time=times,
        )
        self.add_subproblem("marketing", marketing)
        self.add_subproblem("manufacturing", self._manufacturing(times))
        for quantity, ref in (("production_cost", None), ("machine_time", np.tile(times, count))):
            ends = f"marketing.{quantity}", f"manufacturing.{quantity}"
            self.add_link(*ends, name=f"manufacturing_{quantity}", ref=ref)

        permitted = factory.capable(neutral.needs)
        permitted |= factory.within_reach(neutral) & ~permitted.any(axis=1, keepdims=True)
        quantities = ["characteristics"] * bool(case.market.characteristics)
        quantities += ["volume", "machine_time"] + ["material_cost"] * self.material_cost_varies
        for slot, name in enumerate(self.designs):
            self.add_subproblem(name, self._design(permitted))
            for quantity in quantities:
                ends = f"marketing.{quantity}", f"{name}.{quantity}"
                ref = times if quantity == "machine_time" else None
                self.add_link(*ends, target_indices=slot, name=f"{name}_{quantity}", ref=ref)

    def _manufacturing(self, times: np.ndarray) -> Manufacturing:
        factory = self.factory
        return Manufacturing(
            cost={
                "products": self.products,
                "capital_charge": factory.capital_charge,
                "investment": factory.investment,
                "cost_per_second": factory.cost_per_second,
                "fixed_cost": self.products * factory.tooling_cost,
            },
            owned=factory.owned,
            most=factory.most,
            seconds_per_machine=factory.period,
            capital_budget=factory.data.capital_budget,
            typical_time=times,
            penalty_ref=self._penalty_ref,
        )

    def _design(self, permitted: np.ndarray) -> Design:
        factory = self.factory
        limits = self._penalty_ref and inverse(factory.limits) * factory.possible
        return Design(
            plugin=self.case.design.build,
            specification={"sources": factory.sources, "vectors": factory.vectors},
            workload={
                "per_product": factory.per_product,
                "stroke_seconds": factory.stroke_seconds,
                "given_seconds": factory.given_seconds,
            },
            permitted=permitted,
            inverse_limits=inverse(factory.limits_of(permitted)),
            typical_volume=self.typical_volume,
            penalty=None if limits is None else {"inverse_limits": limits},
            penalty_ref=self._penalty_ref,
        )
