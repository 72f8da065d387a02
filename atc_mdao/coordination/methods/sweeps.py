"""Solves every subproblem once, a round at a time."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from atc_mdao.coordination.local.solver import Goal, Status, penalised
from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.balancing import first_weights
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.trust_region import Move
from atc_mdao.coordination.subproblems import StackIterate, Subproblems


class Sweeps:
    """The sweeps of one run. ``statuses`` say how each subproblem's last solve went."""

    def __init__(self, subproblems: Subproblems) -> None:
        self.subproblems, self.layout = subproblems, subproblems.layout
        self.statuses = [Status.INEXACT] * len(subproblems.names)
        places = {name: place for place, name in enumerate(subproblems.names)}
        self._rounds = [[places[name] for name in names] for names in self.layout.rounds]
        self._slots = [self.layout.slots[name] for name in subproblems.names]
        self._goals: dict[int, Goal] = {}
        self._tolerance = SETTINGS.loosest

    def first_state(
        self, iterate: StackIterate, multipliers: np.ndarray, weights: np.ndarray
    ) -> CoordinationState:
        """Start from the model's values. A weight of zero is chosen here."""
        leading, following = self.subproblems.ends(iterate.state)
        sizes = np.maximum(self.subproblems.link_scales(iterate), np.abs(leading - following))
        sizes = np.maximum(sizes, self.subproblems.reach(iterate).min(axis=0))
        for link in self.layout.links:
            if link.ref is not None:
                sizes[self.layout.entries[link.name]] = link.ref
        chosen = first_weights(iterate.scales.magnitude, sizes)
        chosen[self.layout.gather(self.subproblems.has_driver).any(axis=0)] *= SETTINGS.for_drivers
        # A fresh link's targets cascade from where the leading end starts. One that has a weight
        # goes on from an earlier sweep, whose last word was the following end's.
        is_fresh = ~(weights > 0)
        anchors = np.asarray(np.where(is_fresh, leading, following))
        return CoordinationState(anchors, multipliers, np.where(is_fresh, chosen, weights))

    def solve_all(
        self, iterate: StackIterate, state: CoordinationState, newton: Move[States] | None
    ) -> States:
        """Return where the subproblems stand after a sweep.

        Two kinds leave their solve to the next Newton step: one that has less to gain than the last
        step had, and a black box with no optimiser of its own, whose every Jacobian is dear.
        """
        subproblems, count = self.subproblems, self.layout.count
        negligible = max(newton.origin.gain, 0.0) if newton and not newton.stuck else 0.0
        consensus, weights = np.tile(state.anchors, 2), np.tile(state.weights, 2)
        multipliers = np.concatenate([state.multipliers, -state.multipliers])
        worth = float(np.abs(state.multipliers) @ subproblems.link_scales(iterate))
        magnitude = max(iterate.scales.magnitude, SETTINGS.least_worth * worth)
        states = list(iterate.state)
        has_newton_step = state.accelerate and not any(local.has_kinks for local in states)
        for places in self._rounds:
            tasks = {}
            for place in places:
                slots = self._slots[place]
                terms = consensus[slots], multipliers[slots], weights[slots]
                self._goals[place] = Goal(*terms, magnitude, self._tolerance, negligible)
                has_driver = subproblems.has_driver[subproblems.names[place]]
                if has_driver or not (has_newton_step and states[place].is_black_box):
                    tasks[place] = states[place], self._goals[place]
            for place, solved in zip(tasks, subproblems.solve(tasks), strict=True):
                states[place], self.statuses[place] = solved
            leading, following = subproblems.ends(tuple(states))
            consensus[count:] = leading

        residuals = (leading - following) ** 2 + (following - state.anchors) ** 2
        share = SETTINGS.local_share**2 * (state.weights @ residuals) / magnitude / len(states)
        self._tolerance = float(np.clip(share, SETTINGS.tightest, SETTINGS.loosest))
        return tuple(states)

    def summary(self, iterate: StackIterate) -> Sweep:
        """Return what a coordination method is told of the subproblems at an iterate."""
        goals = dict(self._goals)
        leading, following = self.subproblems.ends(iterate.state)
        return Sweep(
            leading,
            following,
            iterate.values.objective,
            self.subproblems.link_scales(iterate),
            iterate.scales.magnitude,
            lambda: self._sensitivities(iterate.state, goals),
        )

    def _sensitivities(self, states: States, goals: Mapping[int, Goal]) -> sparse.csr_array:
        """Return A·K⁻¹·Aᵀ, for the ends' Jacobian A and each subproblem's KKT matrix K."""
        blocks = []
        for place, state in enumerate(states):
            problem = self.subproblems.problems[place]
            local = penalised(problem, state, goals[place])
            jacobian = state.point.jacobian.compressed()[problem.end_rows].toarray()
            jacobian *= local.scales.variables / np.sqrt(local.scales.magnitude)
            moves = [jacobian @ local.working_set.response(row) for row in jacobian]
            blocks.append(np.reshape(moves, (len(jacobian), len(jacobian))))
        order = np.argsort(np.concatenate(self._slots))
        return sparse.csr_array(sparse.block_diag(blocks))[order][:, order]
