"""Analytical target cascading for any OpenMDAO model. Knows nothing of products."""

from atc_mdao.coordination.driver import ATCDriver
from atc_mdao.coordination.hierarchy import Hierarchy
from atc_mdao.coordination.methods.admm import AlternatingDirections
from atc_mdao.coordination.methods.interface import CoordinationState, Method, Sweep
from atc_mdao.coordination.methods.nested import AugmentedLagrangian, QuadraticPenalty
from atc_mdao.coordination.outcome import Outcome, Progress
from atc_mdao.coordination.result import ATCResult

__all__ = [
    "ATCDriver",
    "ATCResult",
    "AlternatingDirections",
    "AugmentedLagrangian",
    "CoordinationState",
    "Hierarchy",
    "Method",
    "Outcome",
    "Progress",
    "QuadraticPenalty",
    "Sweep",
]
