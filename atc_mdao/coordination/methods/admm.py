"""The default coordination method."""

from dataclasses import dataclass

from atc_mdao.coordination.methods.balancing import balanced_weights
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep


@dataclass(frozen=True)
class AlternatingDirections:
    """The alternating direction method of multipliers (ADMM): v ← v + w·d after every sweep.

    Tosserams, Etman, Papalambros and Rooda (2006) brought it to ATC.

    Parameters
    ----------
    adapt_weights
        Balance each entry's primal and dual residuals, after Boyd and others (2011).
    accelerate
        Have the driver take a Newton step on the whole between sweeps.
    """

    adapt_weights: bool = True
    accelerate: bool = True

    def update(self, state: CoordinationState, sweep: Sweep) -> CoordinationState:
        sweeps = state.memory or 0
        multipliers = state.multipliers + state.weights * sweep.gaps
        weights = balanced_weights(state, sweep, sweeps) if self.adapt_weights else state.weights
        return CoordinationState(sweep.following, multipliers, weights, sweeps + 1, self.accelerate)
