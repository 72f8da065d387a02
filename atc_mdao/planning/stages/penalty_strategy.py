"""Stages 2 and 3 as the paper does them: Eq. 8, then Eq. 4, by growing penalties."""

import numpy as np

from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.fleet.routes import permitted_routes
from atc_mdao.planning.model import Line, inverse
from atc_mdao.planning.stages.coordinating import Coordinated
from atc_mdao.planning.stages.milp_strategy import MilpStrategy
from atc_mdao.planning.stages.settings import STAGES

_ROUNDS = np.arange(STAGES.penalty_rounds)


class PenaltyStrategy(MilpStrategy):
    """Each stage goes on from the last, so it finds only the machines near the fractional ones."""

    def capable(self, line: Line | None = None) -> Coordinated:
        if line is not None:
            return super().capable(line)
        problem, factory, model = self.runs.line_problem, self.factory, self.runs.model
        proposal = self._propose(self._with_prices(self.line), Stage.CAPABLE)
        permitted = permitted_routes(factory, proposal, Stage.UNLIMITED)
        needed = np.array([design.per_product > 0 for design in self.line.designs])
        needed[list(self.line.withdrawn)] = False
        permitted |= factory.possible & (needed & (factory.setup_seconds == 0))[..., None]
        problem.limit(permitted, Stage.UNLIMITED)
        first = STAGES.first_penalty * model.typical_revenue / model.typical_volume**2
        for weight in first * STAGES.capability_growth**_ROUNDS:
            self._weigh(Stage.CAPABLE, weight)
            self.runs.drive(Stage.CAPABLE)
            needs = np.array([design.needs for design in problem.line().designs])
            excess = (needs[:, :, None, None] * inverse(factory.limits) - 1).max(axis=1)
            units = problem.units()
            in_use = units > STAGES.nearly * units.sum(axis=2, keepdims=True)
            if not np.any(in_use & (excess > STAGES.nearly)):
                break

        line = problem.line()
        for slot in line.offered:
            routes, design = permitted[0, slot], line.designs[slot]
            allowance = np.where(in_use[slot], STAGES.nearly, 0.0)
            routes &= factory.within_reach(design) & (excess[slot] <= allowance)
            idle = ~routes.any(axis=1, keepdims=True)
            routes |= idle & factory.best_routes(design)
        return self._finish(Stage.CAPABLE, permitted, None)

    def whole(self, relaxed: Coordinated) -> Coordinated | None:
        problem, factory = self.runs.line_problem, self.factory
        for weight in (factory.capital_charge.mean() or 1.0) * STAGES.wholeness_growth**_ROUNDS:
            self._weigh(Stage.WHOLE, weight)
            self.runs.drive(Stage.WHOLE)
            bought = problem.get("manufacturing.bought")
            if np.abs(bought - np.round(bought)).max() <= STAGES.nearly:
                break
        whole = np.minimum(np.ceil(bought - STAGES.nearly), factory.most - factory.owned).clip(0)
        if whole @ factory.investment > factory.data.capital_budget:
            whole = np.floor(bought + STAGES.rounding)
        permitted = relaxed.permitted & (factory.owned + whole > 0)
        self.fleets.append(self._finish(Stage.WHOLE, permitted, whole[None]))
        return self.fleets[-1]

    def _weigh(self, stage: Stage, weight: float) -> None:
        for name in ["manufacturing"] if stage is Stage.WHOLE else self.runs.model.designs.values():
            self.runs.line_problem.set(f"{name}.penalty_weight", weight)

    def _finish(
        self, stage: Stage, permitted: np.ndarray, bought: np.ndarray | None
    ) -> Coordinated:
        self._weigh(stage, 0.0)
        self.runs.line_problem.limit(permitted, stage, bought)
        return self.runs.run(stage, permitted, bought)
