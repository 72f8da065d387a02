"""Sets the start and the limits of a ProductLine's Problem, and reads its results."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.hierarchy import wiring_of
from atc_mdao.coordination.model.analysis import output_positions
from atc_mdao.planning.fleet import Arrangement, Stage
from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.shop import Line, inverse

_NO_LIMIT = 1e30


class LineProblem:
    """A Problem whose model is a ProductLine."""

    def __init__(self, problem: om.Problem) -> None:
        problem.final_setup()
        self.problem = problem
        self.model: ProductLine = problem.model
        self.shop = self.model.shop
        self._positions = output_positions(self.model)
        declared = compat.declared_design_vars(self.model)
        self._design_positions = [
            np.concatenate(
                [
                    self._positions[each.source][each.indices]
                    for each in declared
                    if each.name.startswith(f"{design}.product.")
                ]
            )
            for design in self.model.designs
        ]

    @property
    def values(self) -> np.ndarray:
        """A writable view of every output: a copy of it can bring the model back to this state."""
        return self.model.get_nonlinear_vectors()[1].asarray()

    def get(self, name: str) -> np.ndarray:
        """Return a copy of a variable's value."""
        return self.values[self._positions[self.model.get_source(name)]]

    def set(self, name: str, value: Any) -> None:
        """Set a variable, in its source's units."""
        self.values[self._positions[self.model.get_source(name)]] = np.ravel(value)

    def limit(self, permitted: np.ndarray, stage: Stage, bought: np.ndarray | None = None) -> None:
        """Allow each product its ``permitted`` routes and, if given, fix the machines bought."""
        model, shop = self.model, self.shop
        for design, routes in zip(model.designs, permitted, strict=True):
            group = getattr(model, design)
            compat.set_bounds(group, "units", 0.0, _NO_LIMIT * routes.ravel())
            limits = inverse(shop.limits_of(routes)) * (stage is not Stage.UNLIMITED)
            self.set(f"{design}.inverse_limits", limits)
            self.set(f"{design}.setup_time", shop.setup_seconds @ routes)
        # Time on a machine that a product cannot use is no decision.
        in_use = _NO_LIMIT * permitted.any(axis=1).ravel()
        compat.set_bounds(model.marketing, "machine_time", -in_use, in_use)
        compat.set_bounds(model.manufacturing, "machine_time", 0.0, in_use)
        most = np.minimum(shop.most - shop.owned, _NO_LIMIT * permitted.any(axis=(0, 1)))
        lower, upper = (0.0, most) if bought is None else (bought, bought)
        compat.set_bounds(model.manufacturing, "bought", lower, upper)

    def start_targets(self, arrangement: Arrangement) -> None:
        """Start everything but the designs from an arrangement, and let the driver weigh."""
        model, shop, line = self.model, self.shop, arrangement.line
        times = arrangement.machine_seconds(shop)
        cost = times.sum(axis=0) @ shop.cost_per_second + arrangement.bought @ shop.capital_charge
        self.set("marketing.characteristics", line.attributes[:, :-1])
        self.set("marketing.price", line.prices)
        self.set("marketing.volume", arrangement.volumes)
        self.set("marketing.material_cost", [concept.material_cost for concept in line.concepts])
        self.set("marketing.production_cost", cost + model.products * shop.tooling_cost)
        self.set("marketing.machine_time", times)
        self.set("manufacturing.machine_time", times)
        self.set("manufacturing.bought", arrangement.bought)
        for slot, design in enumerate(model.designs):
            self.set(f"{design}.volume", arrangement.volumes[slot])
            self.set(f"{design}.units", arrangement.units[slot])
        for link in wiring_of(model).links:
            self.set(f"{link.path}.multiplier", 0.0)
            self.set(f"{link.path}.weight", 0.0)
        self._seed_multipliers(arrangement, times)

    def _seed_multipliers(self, arrangement: Arrangement, times: np.ndarray) -> None:
        """Start each multiplier at the marginal price that its subproblem would quote."""
        model, shop = self.model, self.shop
        spare = times.sum(axis=0) < (shop.owned + arrangement.bought) * shop.period * (1 - 1e-6)
        prices = np.where(spare, shop.cost_per_second, shop.marginal_price)
        self.set("links.manufacturing_production_cost.multiplier", -1.0)
        self.set("links.manufacturing_machine_time.multiplier", np.tile(prices, model.products))
        for design, time, volume in zip(model.designs, times, arrangement.volumes, strict=True):
            self.set(f"links.{design}_machine_time.multiplier", -prices)
            self.set(f"links.{design}_volume.multiplier", time @ prices / volume if volume else 0.0)
            if model.material_cost_varies:
                self.set(f"links.{design}_material_cost.multiplier", -volume)

    def start_designs(self, line: Line) -> None:
        """Start each design subproblem from a line's design."""
        for positions, concept in zip(self._design_positions, line.concepts, strict=True):
            self.values[positions] = concept.x

    def line(self) -> Line:
        """Return the designs and prices as they stand."""
        concepts = []
        for design, positions in zip(self.model.designs, self._design_positions, strict=True):
            outputs = [self.get(f"{design}.product.{name}") for name in self.shop.sources]
            concepts.append(self.shop.concept(self.values[positions], np.concatenate(outputs)))
        return Line(tuple(concepts), self.get("marketing.price"))

    def units(self) -> np.ndarray:
        """Return V_jlmn as it stands, shaped (products, operations, machines)."""
        units = [self.get(f"{design}.units") for design in self.model.designs]
        return np.reshape(units, (-1, *self.shop.possible.shape))
