"""A case as a Hierarchy: marketing, manufacturing and a design subproblem for each product."""

from typing import Any

import numpy as np

from atc_mdao.coordination.hierarchy import Hierarchy
from atc_mdao.errors import InputError
from atc_mdao.groups.design import Design
from atc_mdao.groups.manufacturing import Manufacturing
from atc_mdao.groups.marketing import Marketing
from atc_mdao.planning.buyers import Buyers
from atc_mdao.planning.case import Case
from atc_mdao.planning.designer import Designer
from atc_mdao.planning.shop import Shop, inverse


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
        self.shop, self.buyers = shop, buyers = Shop(case), Buyers(case.market)
        neutral = Designer(shop, buyers).neutral
        self.typical_volume = volume = case.market.size / (count + 1)
        self.typical_revenue = volume * buyers.highest[-1]
        seconds = np.where(shop.possible, neutral.seconds, np.nan)
        work = np.nansum(shop.per_product * np.fmin.reduce(seconds, axis=1))
        times = np.full(shop.owned.size, volume * (work or 1.0))

        demand = {
            "products": count,
            "market_size": case.market.size,
            "levels": buyers.levels,
            "partworths": buyers.partworths,
            "weights": case.market.weights,
            "outside_utility": buyers.outside,
            "fixed_utility": buyers.fixed_utility(count),
        }
        self.material_cost_varies = bool(shop.vectors["material_cost"][0].any())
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

        permitted = shop.capable(neutral.needs)
        permitted |= shop.within_reach(neutral) & ~permitted.any(axis=1, keepdims=True)
        quantities = ["characteristics"] * bool(case.market.characteristics)
        quantities += ["volume", "machine_time"] + ["material_cost"] * self.material_cost_varies
        for slot, name in enumerate(self.designs):
            self.add_subproblem(name, self._design(permitted))
            for quantity in quantities:
                ends = f"marketing.{quantity}", f"{name}.{quantity}"
                ref = times if quantity == "machine_time" else None
                self.add_link(*ends, target_indices=slot, name=f"{name}_{quantity}", ref=ref)

    def _manufacturing(self, times: np.ndarray) -> Manufacturing:
        shop = self.shop
        return Manufacturing(
            cost={
                "products": self.products,
                "capital_charge": shop.capital_charge,
                "investment": shop.investment,
                "cost_per_second": shop.cost_per_second,
                "fixed_cost": self.products * shop.tooling_cost,
            },
            owned=shop.owned,
            most=shop.most,
            seconds_per_machine=shop.period,
            capital_budget=shop.factory.capital_budget,
            typical_time=times,
            penalty_ref=self.products * self.typical_revenue
            if self.strategy == "penalty"
            else None,
        )

    def _design(self, permitted: np.ndarray) -> Design:
        shop = self.shop
        penalty: dict[str, Any] = {}
        if self.strategy == "penalty":
            penalty["penalty"] = {"inverse_limits": inverse(shop.limits) * shop.possible}
            penalty["penalty_ref"] = self.products * self.typical_revenue
        return Design(
            plugin=self.case.design.build,
            specification={"sources": shop.sources, "vectors": shop.vectors},
            workload={
                "per_product": shop.per_product,
                "stroke_seconds": shop.stroke_seconds,
                "given_seconds": shop.given_seconds,
            },
            permitted=permitted,
            inverse_limits=inverse(shop.limits_of(permitted)),
            typical_volume=self.typical_volume,
            **penalty,
        )
