"""Splits an objective that is a weighted sum into its terms, which then need no links."""

from collections.abc import Collection
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import call_at
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.coordination.partitioning.dataflow import Dataflow, maker_of

# A component is linear if its gradient predicts its values to this share,
_LINEAR = 1e-8
# after moves either way of these multiples of its inputs' sizes.
_MOVES = (1e-2, 1.0, 1e2, 1e6)


@dataclass
class Objective:
    """``constant`` plus the sum of some outputs' entries times their ``weights``.

    The components in ``summing`` only add these up, and belong to no part. The objective is
    maximised if ``sense`` is negative.
    """

    weights: dict[str, np.ndarray] = field(default_factory=dict)
    constant: float = 0.0
    sense: float = 1.0
    summing: list[str] = field(default_factory=list)

    @property
    def terms(self) -> list[tuple[str, np.ndarray]]:
        """The outputs, each with its entries that have a weight."""
        return [(source, np.flatnonzero(weights)) for source, weights in self.weights.items()]


def split_objective(flow: Dataflow, named: Collection[str], executor: Executor | None) -> Objective:
    """Follow the objective back through the linear components that are not ``named`` in a part."""
    if not flow.objectives:
        return Objective()
    declared, positions = flow.objectives[0], flow.host.positions
    weights: dict[str, np.ndarray] = {declared.source: np.zeros(positions[declared.source].size)}
    weights[declared.source][declared.indices], constant = compat.conversion(
        declared.units, declared.driver_units
    )
    objective = Objective(weights, constant, float(np.sign(declared.scaler[0])))
    declaring = {maker_of(limited.source) for limited in flow.constraints + flow.design_vars}
    for path in reversed(flow.active):
        component, nets = flow.host.systems[path], flow.inputs_of[path]
        readers = (reader for reader in flow.graph.successors(path) if reader in flow.active)
        makers = {net.maker for net in nets} - {None}
        combines = len(makers) > 1 or (makers and all(net.entries.size == 1 for net in nets))
        if (
            combines
            and path not in named
            and path not in declaring
            and isinstance(component, om.ExplicitComponent)
            and not isinstance(component, om.ExternalCodeComp)
            and all(reader in objective.summing for reader in readers)
            and all(net.entries.size for net in nets)
            and weights.keys() & compat.variables_of(component, "output").keys()
        ):
            _pass_through(objective, flow, path, executor)
    return objective


def _pass_through(
    objective: Objective, flow: Dataflow, path: str, executor: Executor | None
) -> None:
    """Move the weights from a component's outputs to its inputs, if it is linear."""
    subproblem, nets = Subproblem(Blueprint(path, flow.host, (path,))), flow.inputs_of[path]
    names = [name for name in subproblem.computed if name in objective.weights]
    of = joined([subproblem.positions[name] for name in names])
    weights = joined([objective.weights[name] for name in names], float)
    wrt = joined([subproblem.positions[net.source][net.entries] for net in nets])
    form = subproblem.outputs, of[weights != 0], weights[weights != 0], wrt
    try:
        found = call_at(executor, subproblem, _linear_form, *form)
    except Exception:
        # Whatever cannot be run far from its start is no sum.
        return
    if found is not None:
        gradient = np.zeros(subproblem.outputs.size)
        gradient[wrt], constant = found
        objective.constant += constant
        objective.summing.insert(0, path)
        for name in names:
            del objective.weights[name]
        for source in dict.fromkeys(net.source for net in nets):
            passed = gradient[subproblem.positions[source]]
            objective.weights[source] = objective.weights.get(source, 0.0) + passed


@np.errstate(all="ignore")
def _linear_form(
    subproblem: Subproblem,
    outputs: np.ndarray,
    of: np.ndarray,
    weights: np.ndarray,
    wrt: np.ndarray,
) -> tuple[np.ndarray, float] | None:
    """Return the gradient and the constant of a weighted sum of outputs, if it is linear."""
    subproblem.outputs[:] = outputs
    start = outputs[wrt]
    sizes, random = np.where(start == 0, 1.0, np.abs(start)), np.random.default_rng(0)

    def value(x: np.ndarray) -> float:
        subproblem.outputs[wrt] = x
        subproblem.run()
        return float(weights @ subproblem.outputs[of])

    # Most components fail this first test, which stays near the start and needs no derivative.
    move = _MOVES[0] * sizes * random.uniform(0.5, 1, sizes.size)
    far, near, here = (value(start + share * move) for share in (2, 1, 0))
    if not abs(far - 2 * near + here) <= _LINEAR * (abs(here) + abs(far)):
        return None
    gradient = subproblem.derivatives(of, wrt).T @ weights
    constant = here - gradient @ start
    for reach in _MOVES:
        shares = random.uniform(0.5, 1, sizes.size) * random.choice([-1, 1], sizes.size)
        move = reach * sizes * shares
        for x in (start + move, start - move):
            error = value(x) - constant - gradient @ x
            if not abs(error) <= _LINEAR * (abs(constant) + np.abs(gradient) @ np.abs(x)):
                return None
    return gradient, float(constant)
