"""Runs the driver on a ProductLine, and turns where it ends into an audited plan."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import openmdao.api as om

from atc_mdao.coordination.embedding import Ending, Replay
from atc_mdao.planning.fleet import ProductionPlan, Stage
from atc_mdao.planning.fleet.routes import permitted_routes
from atc_mdao.planning.stages.exact_plan import ExactPlan, exact_plan
from atc_mdao.planning.stages.line_problem import LineProblem
from atc_mdao.planning.stages.settings import STAGES


@dataclass(frozen=True)
class Coordinated(ExactPlan):
    """One run of the driver, and the exact fleet and allocation for its designs and prices.

    ``values`` are the model's outputs, and ``permitted`` the routes that were open.
    """

    converged: bool
    message: str
    limit_prices: dict[str, float]
    values: np.ndarray
    permitted: np.ndarray


class Coordinating:
    """The runs of one study. After an interruption, finished ones are read back, not redone."""

    def __init__(self, problem: om.Problem) -> None:
        self.line_problem, self.problem = LineProblem(problem), problem
        self.model, self.factory = problem.model, problem.model.factory
        self.iterations = dict.fromkeys(Stage, 0)
        self.last: Coordinated | None = None
        self._replay = Replay(problem)
        self._exact_plan = partial(exact_plan, self.factory, self.model.market)

    def from_plan(
        self, start: ProductionPlan, stage: Stage, keep_designs: bool = False
    ) -> Coordinated:
        """Coordinate from a production plan, with its fleet if machines are whole.

        With ``keep_designs`` the designs start as the model has them, and have to reach the
        plan's characteristics as targets. Should they fail to, they start again from its.
        """
        permitted = permitted_routes(self.factory, start, stage)
        bought = start.bought if stage is Stage.WHOLE else None
        self.line_problem.start_targets(start)
        self.line_problem.limit(permitted, stage, bought)
        if stage is not Stage.UNLIMITED:
            self.line_problem.price_characteristics(start)
        if not keep_designs:
            self.line_problem.start_designs(start.line)
        values = self.line_problem.values.copy()
        result = self.run(stage, permitted, bought)
        promised = start.value - STAGES.strayed * result.audit.revenue
        if keep_designs and not (result.converged and result.merit >= (True, promised)):
            return self.from_plan(start, stage)
        if result.converged and result.audit.ok:
            return result
        # A run that failed may have ended somewhere worse than its start, which was feasible.
        exact = self._exact_plan(start.line, stage, bought, routes=permitted)
        unmoved = replace(result, **vars(exact), converged=False, limit_prices={}, values=values)
        return max(result, unmoved, key=lambda plan: plan.merit)

    def again(self, result: Coordinated) -> Coordinated:
        """Bring the model back to an earlier result, so that the last recorded case is that one."""
        if result is self.last:
            return result
        bought = result.production_plan.bought
        self.line_problem.values[:] = result.values
        self.line_problem.adopt(result.line)
        self.line_problem.limit(result.permitted, result.stage, bought)
        if result.converged:
            repeated = self.run(result.stage, result.permitted, bought)
            if repeated.converged and repeated.audit.ok:
                return repeated
            self.line_problem.values[:] = result.values
        self.problem.run_model()
        return result

    def run(self, stage: Stage, permitted: np.ndarray, bought: np.ndarray | None) -> Coordinated:
        """Coordinate from the model as it stands, and audit the result."""
        ending = self.drive(stage)
        exact = self._exact_plan(self.line_problem.line(), stage, bought, routes=permitted)
        self.last = Coordinated(
            **vars(exact),
            converged=ending.converged,
            message=ending.message,
            limit_prices=ending.limit_prices,
            values=self.line_problem.values.copy(),
            permitted=permitted,
        )
        return self.last

    def drive(self, stage: Stage) -> Ending:
        """Run the driver, again for as long as crossing a corner of utility gains."""
        problem, before = self.line_problem, -np.inf
        problem.confine_to_pieces()
        while True:
            ending = self._replay.run(stage.value)
            self.iterations[stage] += ending.iterations
            profit = problem.get("marketing.profit").item()
            gains = profit > before + STAGES.negligible * abs(profit)
            if not (gains and problem.confine_to_pieces(crossing=True)):
                return ending
            before = profit
