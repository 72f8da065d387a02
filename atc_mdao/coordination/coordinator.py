"""Runs sweeps over the subproblems, and finds the sizes by which to judge them."""

from collections.abc import Mapping
from copy import deepcopy

import numpy as np
import scipy.sparse as sparse

from atc_mdao.coordination.local.memory import Memory
from atc_mdao.coordination.local.model import Goal
from atc_mdao.coordination.local.problem import Pull
from atc_mdao.coordination.local.solver import Response
from atc_mdao.coordination.methods.interface import CoordinationState, Sweep
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.workers import Team

# A local solve stops once its error is this share of what the links still have to settle.
_LOCAL_SHARE = 0.03
_LOOSEST, _TIGHTEST = 1e-4, 1e-17

Snapshot = tuple[dict[str, Memory], dict[str, Response], float, float]


class Coordinator:
    """Passes targets and responses, and nothing else, between the subproblems."""

    def __init__(self, layout: Layout, team: Team, starts: Mapping[str, np.ndarray]) -> None:
        self.layout, self.team = layout, team
        self.memories: dict[str, Memory] = {}
        self.responses: dict[str, Response] = {}
        self._keep(team.run("start", {name: (outputs,) for name, outputs in starts.items()}))
        self._first_magnitude = self._magnitude = self._variation() or 1.0
        self._local_tolerance = _LOOSEST
        self._restoring: Snapshot | None = None

    def first_state(self, multipliers: np.ndarray, weights: np.ndarray) -> CoordinationState:
        """Start from the model's values. A weight of zero is chosen here."""
        ends, reach = self._gather("ends"), self._gather("reach")
        sizes = np.maximum(self._scales(), np.abs(ends[0] - ends[1]))
        sizes = np.maximum(sizes, reach.min(axis=0))
        for link in self.layout.links:
            if link.ref is not None:
                sizes[self.layout.entries[link.name]] = link.ref
        # Heavy at first, so that the targets stay near their start while the multipliers are found.
        count = max(self.layout.count, 1)
        chosen = max(60 / count, 10 / count**0.5) * self._magnitude / sizes**2
        if np.all(weights > 0):
            self._local_tolerance = _LOOSEST**2
        # A fresh link's targets cascade from where the leading end starts. One that has a weight
        # goes on from an earlier sweep, whose last word was the following end's.
        anchors = np.where(weights > 0, ends[1], ends[0])
        return CoordinationState(anchors, multipliers, np.where(weights > 0, weights, chosen))

    def sweep(self, state: CoordinationState) -> Sweep:
        """Solve every subproblem once, a round at a time."""
        if self._restoring is not None:
            self.memories, self.responses, self._magnitude, self._local_tolerance = self._restoring
            self._restoring = None
        count = self.layout.count
        anchors = np.tile(state.anchors, 2)
        slopes = np.concatenate([state.multipliers, -state.multipliers])
        weights = np.tile(state.weights, 2)
        magnitude = max(self._magnitude, 0.01 * self._link_worth(state.multipliers))
        for names in self.layout.rounds:
            tasks = {}
            for name in names:
                slots = self.layout.slots[name]
                pull = Pull(anchors[slots], slopes[slots], weights[slots])
                tasks[name] = (self.memories[name], Goal(pull, magnitude, self._local_tolerance))
            self._keep(self.team.run("solve", tasks))
            anchors[count:] = self._gather("ends")[0]

        leading, following = self._gather("ends")
        self._update_magnitude()
        unsettled = state.weights @ ((leading - following) ** 2 + (following - state.anchors) ** 2)
        share = _LOCAL_SHARE**2 * unsettled / magnitude / len(self.responses)
        self._local_tolerance = float(np.clip(share, _TIGHTEST, _LOOSEST))
        objective = sum(response.objective for response in self.responses.values())
        return Sweep(
            leading, following, objective, self._scales(), self._magnitude, self._compliance()
        )

    def snapshot(self) -> Snapshot:
        """Return where the subproblems stand, for ``restore``."""
        return deepcopy(self.memories), dict(self.responses), self._magnitude, self._local_tolerance

    def restore(self, snapshot: Snapshot) -> None:
        """Make the next sweep go on from a snapshot. The last sweep's responses stay until then."""
        self._restoring = snapshot

    def _keep(self, results: Mapping[str, tuple[Memory, Response]]) -> None:
        for name, (memory, response) in results.items():
            self.memories[name], self.responses[name] = memory, response

    def _gather(self, field: str) -> np.ndarray:
        return self.layout.gather({name: getattr(r, field) for name, r in self.responses.items()})

    def _variation(self) -> float:
        return sum(response.variation for response in self.responses.values())

    def _update_magnitude(self) -> None:
        # Curvature measured across a kink is huge, and must not loosen the tolerances.
        size = sum(abs(response.objective) for response in self.responses.values())
        most = 10 * max(self._first_magnitude, size)
        self._magnitude = float(np.clip(self._variation() or self._magnitude, 1e-200, most))

    def _link_worth(self, multipliers: np.ndarray) -> float:
        return float(np.abs(multipliers) @ self._scales())

    def _scales(self) -> np.ndarray:
        """Size each entry by its value, unless that is near zero or mostly an offset."""
        value, reach = np.abs(self._gather("ends")).max(axis=0), self._gather("reach")
        near, far = reach.min(axis=0), reach.max(axis=0)
        scales = np.clip(far, 1e-3 * value, value)
        scales = np.maximum(scales, 0.3 * np.where(near > 0, near, far))
        return np.where(scales > 0, scales, 1.0)

    def _compliance(self) -> sparse.csr_array:
        rows, columns, values = [], [], []
        for name, response in self.responses.items():
            assert response.compliance is not None
            slots = self.layout.slots[name]
            rows.append(slots[response.compliance.rows])
            columns.append(slots[response.compliance.columns])
            values.append(response.compliance.values)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array(
            (np.concatenate(values), places), shape=(2 * self.layout.count,) * 2
        )
