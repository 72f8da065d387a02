"""Solves every subproblem once, a round at a time."""

import numpy as np
from scipy import sparse

from atc_mdao.coordination.local.solver import Goal, penalised_model
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.balancing import first_weights
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.trust_region import Move
from atc_mdao.coordination.subproblems import Model, Subproblems


class Sweeps:
    """The sweeps of one run. ``statuses`` say how each subproblem's last solve went."""

    def __init__(self, subproblems: Subproblems) -> None:
        self.subproblems, self.layout = subproblems, subproblems.layout
        self.statuses = ["inexact"] * len(subproblems.names)
        place = {name: number for number, name in enumerate(subproblems.names)}
        self._rounds = [[place[name] for name in names] for names in self.layout.rounds]
        self._slots = [self.layout.slots[name] for name in subproblems.names]
        self._goals: dict[int, Goal] = {}
        self._tolerance = SETTINGS.loosest

    def first_state(
        self, model: Model, multipliers: np.ndarray, weights: np.ndarray
    ) -> CoordinationState:
        """Start from the model's values. A weight of zero is chosen here."""
        leading, following = self.subproblems.ends(model.state)
        sizes = np.maximum(self.subproblems.link_scales(model), np.abs(leading - following))
        sizes = np.maximum(sizes, self.subproblems.reach(model).min(axis=0))
        for link in self.layout.links:
            if link.ref is not None:
                sizes[self.layout.entries[link.name]] = link.ref
        # A fresh link's targets cascade from where the leading end starts. One that has a weight
        # goes on from an earlier sweep, whose last word was the following end's.
        fresh = ~(weights > 0)
        own = self.layout.gather(self.subproblems.has_driver).any(axis=0)
        first = first_weights(model.scales.magnitude, sizes)
        first[own] *= SETTINGS.for_drivers
        following[fresh] = leading[fresh]
        return CoordinationState(following, multipliers, np.where(fresh, first, weights))

    def solve_all(
        self, model: Model, state: CoordinationState, newton: Move[States] | None
    ) -> States:
        """Return where the subproblems stand after a sweep.

        One that has less to gain than the last Newton step had leaves that to the next step.
        """
        negligible = max(newton.origin.gain, 0.0) if newton and not newton.stuck else 0.0
        subproblems, count = self.subproblems, self.layout.count
        consensus, weights = np.tile(state.anchors, 2), np.tile(state.weights, 2)
        slopes = np.concatenate([state.multipliers, -state.multipliers])
        worth = float(np.abs(state.multipliers) @ subproblems.link_scales(model))
        magnitude = max(model.scales.magnitude, SETTINGS.least_worth * worth)
        states = list(model.state)
        for places in self._rounds:
            for place in places:
                own = self._slots[place]
                terms = consensus[own], slopes[own], weights[own]
                self._goals[place] = Goal(*terms, magnitude, self._tolerance, negligible)
            found = subproblems.solve({at: (states[at], self._goals[at]) for at in places})
            for place, (solved, status) in zip(places, found, strict=True):
                states[place], self.statuses[place] = solved, status
            consensus[count:], following = subproblems.ends(tuple(states))

        residuals = (consensus[count:] - following) ** 2 + (following - state.anchors) ** 2
        share = SETTINGS.local_share**2 * (state.weights @ residuals) / magnitude / len(states)
        self._tolerance = float(np.clip(share, SETTINGS.tightest, SETTINGS.loosest))
        return tuple(states)

    def summary(self, model: Model) -> Sweep:
        """Return what a coordination method is told of the subproblems at a model's point."""
        goals, scales = dict(self._goals), self.subproblems.link_scales(model)
        leading, following = self.subproblems.ends(model.state)
        return Sweep(
            leading,
            following,
            model.values.objective,
            scales,
            model.scales.magnitude,
            lambda: self._sensitivities(model.state, goals),
        )

    def _sensitivities(self, states: States, goals: dict[int, Goal]) -> sparse.csr_array:
        blocks = []
        for place, state in enumerate(states):
            problem = self.subproblems.problem(place)
            local = penalised_model(problem, state, goals[place])
            slopes = state.point.slopes.compressed()[problem.end_rows].toarray()
            slopes *= local.scales.variables / np.sqrt(local.scales.magnitude)
            moves = [slopes @ local.working_set.response(row) for row in slopes]
            blocks.append(np.reshape(moves, (len(slopes), len(slopes))))
        order = np.argsort(np.concatenate(self._slots))
        return sparse.csr_array(sparse.block_diag(blocks))[order][:, order]
