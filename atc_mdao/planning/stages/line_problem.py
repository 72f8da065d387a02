"""Sets the start and the limits of a ProductLine's Problem, and reads its results."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.embedding import FlatModel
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
        self._flat = FlatModel(self.model)
        self._positions = self._flat.positions
        declared = compat.declared_design_vars(self.model)
        entries = {x.name: self._positions[x.source][x.indices] for x in declared}
        self._design_positions = {}
        for slot, name in self.model.designs.items():
            if found := [at for key, at in entries.items() if key.startswith(f"{name}.product.")]:
                self._design_positions[slot] = np.concatenate(found)
        self.adopted = self.model.first_line

    @property
    def values(self) -> np.ndarray:
        """A writable view of every output: a copy of it can bring the model back to this state."""
        return self._flat.outputs

    def get(self, name: str) -> np.ndarray:
        """Return a copy of a variable's value."""
        return self.values[self._positions[self.model.get_source(name)]]

    def set(self, name: str, value: ArrayLike) -> None:
        """Set a variable, in its source's units."""
        self.values[self._positions[self.model.get_source(name)]] = np.ravel(value)

    def adopt(self, line: Line) -> None:
        """Take on what coordination does not change in a line: its levels, sharing and slots."""
        model, factory, self.adopted = self.model, self.factory, line
        if model.market.catalogue:
            self.set("marketing.levels", model.chosen(line))
        self._bound("marketing", "price", *model.market.price_bounds(line).T)
        model.marketing.withdraw(line.withdrawn)
        most = np.full((factory.horizon.scenarios, model.products), _NO_LIMIT)
        most[:, list(line.withdrawn)] = 0.0
        self._bound("marketing", "volume", 0.0, most)
        if model.tooling_varies and model.has_machines:
            self.set("manufacturing.fixed_cost", factory.tooling_cost(line))
        if factory.current and model.material_cost_varies:
            costs = np.array([design.material_cost for design in line.designs])
            room = np.where(np.arange(costs.size) < len(factory.current), 0.0, np.inf)
            self._bound("marketing", "material_cost", costs - room, costs + room)
        tied = model.tied(line)
        for slot, name in model.designs.items():
            design = line.designs[slot]
            if model.shared_entries.any() and slot in self._design_positions:
                self.set(f"{name}.tied", tied[slot])
            if model.has_bill:
                self.set(f"{name}.parts_needed", design.parts)
                self.set(f"{name}.level_cost", factory.base_cost(np.array(design.levels)))
            if model.has_machines and factory.optional.any():
                self.set(f"{name}.needed", design.parts[factory.part_of])

    def limit(self, permitted: np.ndarray, stage: Stage, bought: np.ndarray | None = None) -> None:
        """Allow the ``permitted`` routes, by scenario and slot, and fix any machines ``bought``."""
        model, factory = self.model, self.factory
        if not model.has_machines:
            return
        setup_time = factory.setup_time(self.adopted, permitted)
        for slot, design in model.designs.items():
            routes = permitted[:, slot]
            self._bound(design, "units", 0.0, _NO_LIMIT * routes)
            limits = inverse(factory.limits_of(routes.any(axis=0)))
            if stage is Stage.UNLIMITED:
                limits[:] = 0.0
            self.set(f"{design}.inverse_limits", limits)
            self.set(f"{design}.setup_time", setup_time[:, slot])
        # Time on a machine that a product cannot use is no decision.
        in_use = _NO_LIMIT * permitted.any(axis=2)
        self._bound("marketing", "machine_time", -in_use, in_use)
        self._bound("manufacturing", "machine_time", 0.0, in_use)
        useful = factory.horizon.in_place.T @ permitted.any(axis=(1, 2)) > 0
        most = np.minimum(factory.most - factory.owned, _NO_LIMIT * useful)
        self._bound("manufacturing", "bought", *((0.0, most) if bought is None else [bought] * 2))

    def _bound(self, subproblem: str, name: str, lower: ArrayLike, upper: ArrayLike) -> None:
        """Give a design variable other bounds, and move it inside them."""
        lower, upper = (np.ravel(end) for end in np.broadcast_arrays(lower, upper))
        self.set(f"{subproblem}.{name}", np.clip(self.get(f"{subproblem}.{name}"), lower, upper))
        compat.set_bounds(getattr(self.model, subproblem), name, lower, upper)

    def confine_to_pieces(self, crossing: bool = False) -> bool:
        """Where utility is straight lines, keep each target on one, so corners are bounds.

        With ``crossing``, a target at a corner goes on to the next line. Returns whether any does.
        """
        model, market = self.model, self.model.market
        if market.data.interpolation != "linear":
            return False
        made = self.get("marketing.characteristics") if market.names[1:] else np.zeros(0)
        targets = np.column_stack([made.reshape(model.products, -1), self.get("marketing.price")])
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
        prices = market.price_bounds(self.adopted).T
        self._bound("marketing", "price", *np.clip([lower[:, -1], upper[:, -1]], *prices))
        if made.size:
            held = len(market.current)
            lower[:held] = upper[:held] = targets[:held]
            self._bound("marketing", "characteristics", lower[:, :-1], upper[:, :-1])
        return crossed

    def start_targets(self, plan: ProductionPlan) -> None:
        """Start everything but the designs from a production plan, and let the driver weigh."""
        model, factory, line = self.model, self.factory, plan.line
        self.adopt(line)
        if model.case.market.characteristics:
            self.set("marketing.characteristics", line.attributes[:, :-1])
        self.set("marketing.price", line.prices)
        self.set("marketing.volume", plan.volumes)
        self.set("marketing.material_cost", [design.material_cost for design in line.designs])
        for link in model.link_names:
            self.set(f"links.{link}.multiplier", 0.0)
            self.set(f"links.{link}.weight", 0.0)
        sold = factory.horizon.weights @ plan.volumes
        for slot in self._design_positions if model.material_cost_varies else ():
            self.set(f"links.{model.designs[slot]}_material_cost.multiplier", -sold[slot])
        if model.has_machines:
            self._start_production(plan)

    def price_characteristics(self, plan: ProductionPlan) -> None:
        """Start the multipliers on a line that is near its optimum at what buyers would pay."""
        model, market, line = self.model, self.model.market, plan.line
        if not model.case.market.characteristics:
            return
        costs = self.factory.unit_costs(line) + plan.surcharge
        values = market.characteristic_values(line, np.minimum(costs, market.highest[-1]))
        # At the edge of the survey it is marketing's own bound that takes the price.
        place = ((line.attributes - market.lowest) / market.span)[:, :-1]
        values[np.where(values > 0, 1 - place, place) < STAGES.at_edge] = 0.0
        for slot in self._design_positions:
            self.set(f"links.{model.designs[slot]}_characteristics.multiplier", values[slot])

    def _start_production(self, plan: ProductionPlan) -> None:
        """Start the work, and each multiplier at the marginal price that its subproblem quotes."""
        model, factory = self.model, self.factory
        times, tooling = plan.machine_time(factory), factory.tooling_cost(plan.line)
        self.set("marketing.production_cost", factory.cost(times, plan.bought) + tooling)
        self.set("marketing.machine_time", times)
        self.set("manufacturing.machine_time", times)
        self.set("manufacturing.bought", plan.bought)
        # The scenarios that fill a machine share its capital charge.
        full = times.sum(axis=1) >= plan.fleet(factory) * factory.period * (1 - STAGES.full)
        prices = np.outer(factory.horizon.weights, factory.cost_per_second)
        prices += full * factory.capital_charge[0] / factory.period / full.sum(axis=0).clip(1)
        self.set("links.manufacturing_production_cost.multiplier", -1.0)
        self.set("links.manufacturing_machine_time.multiplier", np.tile(prices, model.products))
        for slot, design in model.designs.items():
            volumes, costs = plan.volumes[:, slot], (times[:, slot] * prices).sum(axis=1)
            self.set(f"{design}.volume", volumes)
            self.set(f"{design}.units", plan.units[:, slot])
            self.set(f"links.{design}_machine_time.multiplier", -prices)
            unit_costs = costs / np.where(volumes, volumes, np.inf)
            self.set(f"links.{design}_volume.multiplier", unit_costs)

    def start_designs(self, line: Line) -> None:
        """Start each design subproblem from a line's design."""
        for slot, positions in self._design_positions.items():
            self.values[positions] = line.designs[slot].x

    def line(self) -> Line:
        """Return the designs and prices as they stand."""
        designs = list(self.adopted.designs)
        for slot, positions in self._design_positions.items():
            group, levels = self.model.designs[slot], designs[slot].levels
            outputs = [self.get(f"{group}.product.{name}") for name in self.factory.sources]
            x = self.values[positions]
            designs[slot] = self.factory.design(x, np.hstack([[], *outputs]), levels)
        return replace(self.adopted, designs=tuple(designs), prices=self.get("marketing.price"))

    def units(self) -> np.ndarray:
        """Return V_jlmn as it stands in a case of one scenario: (slots, operations, machines)."""
        units = [self.get(f"{design}.units") for design in self.model.designs.values()]
        return np.reshape(units, (-1, *self.factory.possible.shape))
