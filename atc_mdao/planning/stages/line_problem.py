"""Sets the start and the limits of a ProductLine's Problem, and reads its results."""

from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.hierarchy import wiring_of
from atc_mdao.coordination.model.analysis import output_positions
from atc_mdao.planning.fleet import ProductionPlan, Stage
from atc_mdao.planning.model import Line, inverse
from atc_mdao.planning.product_line import ProductLine
from atc_mdao.planning.stages.settings import STAGES

_NO_LIMIT = 1e30


class LineProblem:
    """A Problem whose model is a ProductLine."""

    def __init__(self, problem: om.Problem) -> None:
        problem.final_setup()
        self.model: ProductLine = problem.model
        self.factory = self.model.factory
        self._positions = output_positions(self.model)
        declared = compat.declared_design_vars(self.model)
        entries = {each.name: self._positions[each.source][each.indices] for each in declared}
        self._design_positions = [
            np.concatenate([entries[key] for key in entries if key.startswith(f"{name}.product.")])
            for name in self.model.designs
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
        model, factory = self.model, self.factory
        for design, routes in zip(model.designs, permitted, strict=True):
            group = getattr(model, design)
            compat.set_bounds(group, "units", 0.0, _NO_LIMIT * routes.ravel())
            limits = inverse(factory.limits_of(routes)) * (stage is not Stage.UNLIMITED)
            self.set(f"{design}.inverse_limits", limits)
            self.set(f"{design}.setup_time", factory.setup_seconds @ routes)
        # Time on a machine that a product cannot use is no decision.
        in_use = _NO_LIMIT * permitted.any(axis=1).ravel()
        compat.set_bounds(model.marketing, "machine_time", -in_use, in_use)
        compat.set_bounds(model.manufacturing, "machine_time", 0.0, in_use)
        most = np.minimum(factory.most - factory.owned, _NO_LIMIT * permitted.any(axis=(0, 1)))
        lower, upper = (0.0, most) if bought is None else (bought, bought)
        compat.set_bounds(model.manufacturing, "bought", lower, upper)

    def confine_to_pieces(self, crossing: bool = False) -> bool:
        """Where utility is straight lines, keep each target on its own, so corners are bounds.

        With ``crossing``, a target at a corner goes on to the next line. Returns whether any does.
        """
        model, market = self.model, self.model.market
        if market.data.interpolation != "linear":
            return False
        made = self.get("marketing.characteristics").reshape(model.products, -1)
        targets = np.column_stack([made, self.get("marketing.price")])
        lower, upper, crossed = np.empty_like(targets), np.empty_like(targets), False
        for k, levels in enumerate(market.levels):
            corners, near = levels[1:-1], STAGES.at_corner * market.span[k]
            piece = np.searchsorted(corners, targets[:, k], side="right")
            sides = np.searchsorted(corners, targets[:, k] + [[-near], [near]])
            if crossing and (sides[0] != sides[1]).any():
                piece, crossed = sides.sum(axis=0) - piece, True
            # A corner itself has the slope of the line above it.
            tops = np.append(corners - STAGES.below_corner * market.span[k], levels[-1])
            lower[:, k], upper[:, k] = levels[piece], tops[piece]
        for name, columns in ("characteristics", slice(-1)), ("price", -1):
            bounds = lower[:, columns].ravel(), upper[:, columns].ravel()
            self.set(f"marketing.{name}", np.clip(targets[:, columns].ravel(), *bounds))
            compat.set_bounds(model.marketing, name, *bounds)
        return crossed

    def start_targets(self, plan: ProductionPlan) -> None:
        """Start everything but the designs from a production plan, and let the driver weigh."""
        model, factory, line = self.model, self.factory, plan.line
        times = plan.machine_time(factory)
        cost = factory.cost(times, plan.bought)
        self.set("marketing.characteristics", line.attributes[:, :-1])
        self.set("marketing.price", line.prices)
        self.set("marketing.volume", plan.volumes)
        self.set("marketing.material_cost", [design.material_cost for design in line.designs])
        self.set("marketing.production_cost", cost + model.products * factory.tooling_cost)
        self.set("marketing.machine_time", times)
        self.set("manufacturing.machine_time", times)
        self.set("manufacturing.bought", plan.bought)
        for slot, design in enumerate(model.designs):
            self.set(f"{design}.volume", plan.volumes[slot])
            self.set(f"{design}.units", plan.units[slot])
        for link in wiring_of(model).links:
            self.set(f"{link.path}.multiplier", 0.0)
            self.set(f"{link.path}.weight", 0.0)
        self._seed_multipliers(plan, times)

    def _seed_multipliers(self, plan: ProductionPlan, times: np.ndarray) -> None:
        """Start each multiplier at the marginal price that its subproblem would quote."""
        model, factory = self.model, self.factory
        spare = times.sum(axis=0) < (factory.owned + plan.bought) * factory.period * (1 - 1e-6)
        prices = np.where(spare, factory.cost_per_second, factory.marginal_price)
        self.set("links.manufacturing_production_cost.multiplier", -1.0)
        self.set("links.manufacturing_machine_time.multiplier", np.tile(prices, model.products))
        for design, time, volume in zip(model.designs, times, plan.volumes, strict=True):
            self.set(f"links.{design}_machine_time.multiplier", -prices)
            self.set(f"links.{design}_volume.multiplier", time @ prices / volume if volume else 0.0)
            if model.material_cost_varies:
                self.set(f"links.{design}_material_cost.multiplier", -volume)

    def start_designs(self, line: Line) -> None:
        """Start each design subproblem from a line's design."""
        for positions, design in zip(self._design_positions, line.designs, strict=True):
            self.values[positions] = design.x

    def line(self) -> Line:
        """Return the designs and prices as they stand."""
        designs = []
        for group, positions in zip(self.model.designs, self._design_positions, strict=True):
            outputs = [self.get(f"{group}.product.{name}") for name in self.factory.sources]
            designs.append(self.factory.design(self.values[positions], np.concatenate(outputs)))
        return Line(tuple(designs), self.get("marketing.price"))

    def units(self) -> np.ndarray:
        """Return V_jlmn as it stands, shaped (products, operations, machines)."""
        units = [self.get(f"{design}.units") for design in self.model.designs]
        return np.reshape(units, (-1, *self.factory.possible.shape))
