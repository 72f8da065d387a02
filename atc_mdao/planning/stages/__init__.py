"""The paper's three stages, each a coordination of the ProductLine by the driver."""

from atc_mdao.planning.stages.milp_strategy import MilpStrategy
from atc_mdao.planning.stages.penalty_strategy import PenaltyStrategy

__all__ = ["STRATEGIES", "MilpStrategy"]

STRATEGIES = {"milp": MilpStrategy, "penalty": PenaltyStrategy}
