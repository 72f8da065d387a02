"""Stages 2 and 3 as the paper does them: Eq. 8, then Eq. 4, by growing penalties."""

import numpy as np

from atc_mdao.planning.coordinating import Coordinated
from atc_mdao.planning.fleet import Stage
from atc_mdao.planning.permits import permitted_routes
from atc_mdao.planning.shop import Line, inverse
from atc_mdao.planning.stages import Stages

_MOST_ROUNDS = 8
# A penalty never quite closes a violation. One this small is rounded off, and a last run with
# exact limits makes the plan feasible.
_NEARLY = 0.02


class PenaltyStages(Stages):
    """Each stage goes on from the last, so it finds only the machines near the fractional ones."""

    def capable(self, line: Line | None = None) -> Coordinated:
        if line is not None:
            return super().capable(line)
        problem, shop, model = self.runs.line_problem, self.shop, self.runs.model
        proposal = self._propose(self._menu(self.best_line), Stage.CAPABLE)
        permitted = permitted_routes(shop, proposal, Stage.UNLIMITED)
        problem.limit(permitted, Stage.UNLIMITED)
        names = [f"{design}.penalty_weight" for design in model.designs]
        first = 1e-2 * model.typical_revenue / model.typical_volume**2
        for weight in first * 10.0 ** np.arange(_MOST_ROUNDS):
            self._drive(Stage.CAPABLE, names, weight)
            needs = np.array([concept.needs for concept in problem.line().concepts])
            excess = (needs[:, :, None, None] * inverse(shop.limits) - 1).max(axis=1)
            units = problem.units()
            in_use = units > _NEARLY * units.sum(axis=2, keepdims=True)
            if not np.any(in_use & (excess > _NEARLY)):
                break

        for routes, used, over, concept in zip(
            permitted, in_use, excess, problem.line().concepts, strict=True
        ):
            routes &= shop.within_reach(concept) & np.where(used, over <= _NEARLY, over <= 0)
            idle = ~routes.any(axis=1, keepdims=True)
            routes |= idle & shop.best_routes(concept)
        return self._finish(Stage.CAPABLE, names, permitted, None)

    def whole(self, relaxed: Coordinated) -> Coordinated | None:
        problem, shop = self.runs.line_problem, self.shop
        names = ["manufacturing.penalty_weight"]
        for weight in (shop.capital_charge.mean() or 1.0) * 4.0 ** np.arange(_MOST_ROUNDS):
            self._drive(Stage.WHOLE, names, weight)
            bought = problem.get("manufacturing.bought")
            if np.abs(bought - np.round(bought)).max() <= _NEARLY:
                break
        whole = np.minimum(np.ceil(bought - _NEARLY), shop.most - shop.owned).clip(0)
        if whole @ shop.investment > shop.factory.capital_budget:
            whole = np.floor(bought + 1e-9)
        permitted = relaxed.permitted & (shop.owned + whole > 0)
        self.fleets.append(self._finish(Stage.WHOLE, names, permitted, whole))
        return self.fleets[-1]

    def _drive(self, stage: Stage, names: list[str], weight: float) -> None:
        for name in names:
            self.runs.line_problem.set(name, weight)
        self.runs.drive(stage)

    def _finish(
        self, stage: Stage, names: list[str], permitted: np.ndarray, bought: np.ndarray | None
    ) -> Coordinated:
        for name in names:
            self.runs.line_problem.set(name, 0.0)
        self.runs.line_problem.limit(permitted, stage, bought)
        return self.runs.run(stage, permitted, bought)
