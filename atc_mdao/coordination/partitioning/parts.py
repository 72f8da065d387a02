"""Says what the parts and links of a partitioned model are."""

from dataclasses import replace
from functools import partial

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.decomposition import Decomposition, PartLocation
from atc_mdao.coordination.model.host import Host
from atc_mdao.coordination.model.statement import Converted, joined
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.coordination.partitioning.dataflow import maker_of
from atc_mdao.coordination.partitioning.division import Division
from atc_mdao.coordination.partitioning.objective import Objective
from atc_mdao.coordination.partitioning.outer_runs import run_at_result, run_in_model

_RESIDUAL = " (residual)"


def decomposition_of(
    problem: om.Problem, division: Division, objective: Objective, start_runs: dict[str, np.ndarray]
) -> Decomposition:
    """Return a model that has had its start run as parts, with the limits now in force.

    The model shows each value as the part that answers for it has it.
    """
    host, assignment = division.flow.host, division.assignment
    constraints = division.divided(division.flow.constraints)
    terms, owned = _divided_objective(division, objective), _owned_design(division)
    writers = _writers(division, owned)
    parts = {}
    for number, (name, subproblem) in enumerate(division.subproblems.items()):
        design, positions = division.design[name], dict(subproblem.positions)
        stand_ins = [_stand_in(host, *copy) for copy in division.copies[name].items()]
        for source, residuals in subproblem.residuals.items():
            entries = np.setdiff1d(np.arange(residuals.size), design.get(source, joined([])))
            stand_ins.append(_stand_in(host, source, entries))
            constraints[name].append(_residual(stand_ins[-1]))
            positions[source + _RESIDUAL] = residuals
        varied = [positions[source][entries] for source, entries in design.items()]
        varied += [positions[declared.source][declared.indices] for declared in stand_ins]
        parts[name] = PartLocation(
            subproblem,
            positions,
            design,
            constraints[name],
            terms[name],
            written=np.flatnonzero(writers[subproblem.in_host] == number),
            optimizer=assignment.optimizers.get(name),
            executor=assignment.executor(name),
            stand_ins=stand_ins,
            copies=np.setdiff1d(joined(varied), owned[name]),
            start_run=start_runs.get(name),
        )
    summing = Subproblem(Blueprint("", host, tuple(objective.summing)))
    return Decomposition(
        problem,
        host.positions,
        parts,
        division.links,
        objective.sense,
        add_up=partial(run_in_model, summing, assignment.executor("")),
        run_rest=partial(run_at_result, division),
        link_state=division.link_state,
    )


def _stand_in(host: Host, source: str, entries: np.ndarray) -> compat.Declared:
    """Declare a variable for some entries of an output, sized by the output's largest."""
    meta, values = compat.output_metadata(host.model)[source], host.outputs[host.positions[source]]
    size = np.abs(values).max() or np.abs(meta["ref"]).max()
    lower, upper = np.full(values.size, -np.inf), np.full(values.size, np.inf)
    if isinstance(host.systems[maker_of(source)], om.ImplicitComponent):
        # A state's bounds keep its solver to the root that the user means.
        for limits, key in ((lower, "lower"), (upper, "upper")):
            if meta[key] is not None:
                limits[:] = np.ravel(meta[key])
    scaler = np.full(entries.size, 1 / size)
    name = host.names[source]
    return compat.Declared(name, source, entries, lower[entries], upper[entries], scaler, True)


def _residual(state: compat.Declared) -> compat.Declared:
    """Declare that the residual of a state that has become a variable is zero."""
    name, source = state.name + _RESIDUAL, state.source + _RESIDUAL
    zeros = np.zeros(state.indices.size)
    return replace(state, name=name, source=source, lower=zeros, upper=zeros)


def _divided_objective(division: Division, objective: Objective) -> dict[str, Converted]:
    """Return each part's terms, signed to be minimised. The first of all carries the constant."""
    positions: dict[str, list[np.ndarray]] = {name: [] for name in division.subproblems}
    weights: dict[str, list[np.ndarray]] = {name: [] for name in division.subproblems}
    for source, entries in objective.terms:
        for name, share in division.shares(source, entries):
            positions[name].append(division.subproblems[name].positions[source][share])
            weights[name].append(objective.weights[source][share])
    first = next((name for name in positions if positions[name]), None)
    terms = {}
    for name in positions:
        factors = objective.sense * joined(weights[name], float)
        offsets = np.zeros(factors.size)
        if name == first:
            offsets[0] = objective.sense * objective.constant
        terms[name] = Converted(joined(positions[name]), factors, offsets)
    return terms


def _owned_design(division: Division) -> dict[str, np.ndarray]:
    """Return the positions, in each subproblem, of the design variables that it answers for."""
    owned: dict[str, list[np.ndarray]] = {name: [] for name in division.subproblems}
    for declared in division.flow.design_vars:
        for name, share in division.shares(declared.source, declared.indices):
            positions = division.subproblems[name].positions
            if declared.source in positions:
                owned[name].append(positions[declared.source][share])
    return {name: joined(positions) for name, positions in owned.items()}


def _writers(division: Division, owned: dict[str, np.ndarray]) -> np.ndarray:
    """Return the number of the part whose value the model takes for each entry, or -1."""
    host, subproblems = division.flow.host, division.subproblems
    writers = np.full(host.outputs.size, -1)
    for number, (name, subproblem) in enumerate(subproblems.items()):
        for source in subproblem.computed:
            entries = host.positions[source]
            # Where a component is repeated, its home has the last word.
            if division.home.get(maker_of(source)) == name or (writers[entries] < 0).all():
                writers[entries] = number
    for number, (name, subproblem) in enumerate(subproblems.items()):
        writers[subproblem.in_host[owned[name]]] = number
    return writers
