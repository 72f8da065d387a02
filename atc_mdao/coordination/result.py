"""What ``run_driver`` returns under ATCDriver."""

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.outcome import Outcome, Residuals


class ATCResult(compat.DriverResult):
    """OpenMDAO's DriverResult, with the reason for stopping and the shadow prices.

    Attributes
    ----------
    outcome, culprit, message
        Why the run stopped, the name of the link or subproblem at fault, and what to try.
    residuals
        The KKT residuals of the whole at the result.
    shadow_prices
        For each link, the change in the optimal system objective for each unit by which the
        target is let exceed the response.
    limit_prices
        For each binding constraint or bound, the change in the optimal system objective for each
        unit by which that limit is raised, in the units in which it was declared.
    nodes, bound
        The nodes of branch and bound that were coordinated, and the best objective that they do
        not rule out if the relaxation is convex. A run with no ``integers`` or ``choices`` is one
        node.
    noise
        Each subproblem's relative noise, as stated or measured.
    model_evals, deriv_evals, model_time
        The runs and derivatives of all subproblems, and the seconds spent in their solves.
    """

    def __init__(self, driver: compat.Driver) -> None:
        super().__init__(driver)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.outcome: Outcome | None = None
        self.culprit: str | None = None
        self.message = ""
        self.nodes = 0
        self.bound: float | None = None
        self.residuals: Residuals | None = None
        self.shadow_prices: dict[str, np.ndarray] = {}
        self.limit_prices: dict[str, float] = {}
        self.noise: dict[str, float] = {}

    def __repr__(self) -> str:
        # OpenMDAO's own needs the Problem, which a result can outlive.
        listed = ("success", "outcome", "iter_count", "model_evals", "deriv_evals", "message")
        return "\n".join(f"{name:<12}: {getattr(self, name)}" for name in listed)
