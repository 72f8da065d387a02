"""Moves values between an ordinary model and its parts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.local.failures import is_numerical
from atc_mdao.coordination.model.displayed import AGREEMENT, NOISE, NOISE_FLOOR, DisplayedModel
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.model.link_gap import LINK_STATE
from atc_mdao.coordination.model.statement import Converted, Statement, joined
from atc_mdao.coordination.outcome import StartFailed
from atc_mdao.coordination.partitioning.dataflow import Dataflow, maker_of, members_by_group
from atc_mdao.coordination.partitioning.objective import Objective
from atc_mdao.coordination.partitioning.part import PartBlueprint
from atc_mdao.coordination.partitioning.plan import Plan, only

_RESIDUAL = " (residual)"
# Closing the gaps that are left may move a linked value by this many times the largest of them.
_AMPLIFICATION = 100


def run_at_start(flow: Dataflow) -> None:
    """Run the model once, which gives each cut connection its start and computes what is fixed."""
    whole = flow.whole
    before, design = whole.outputs.copy(), []
    for each in flow.design_vars:
        design.append(whole.positions[each.source][each.indices])
        whole.outputs[design[-1]] = np.clip(before[design[-1]], each.lower, each.upper)
    try:
        whole.model.run_solve_nonlinear()
        if not np.isfinite(whole.outputs).all():
            raise FloatingPointError
    except Exception as error:
        if not is_numerical(error):
            raise
        # The parts may run though the whole does not, as when its loop diverges.
        whole.outputs[:] = before
        _run_fixed(flow)
    finally:
        whole.outputs[joined(design)] = before[joined(design)]


def _run_fixed(flow: Dataflow) -> None:
    part = flow.blueprint("", dict.fromkeys(flow.fixed), members_by_group(flow.order)).build()
    part.load()
    try:
        part.run()
    except Exception as error:
        if not is_numerical(error):
            raise
        raise StartFailed("model", f"what depends on no design variable fails ({error})") from None
    part.store()


class DisplayedPartition(DisplayedModel):
    """An ordinary model during one run. It shows each value as the part that answers for it has it.

    The model has no place for the other copies, or for multipliers and weights, so those are kept
    here and recorded in each case's message.
    """

    def __init__(self, problem: om.Problem, plan: Plan, objective: Objective) -> None:
        flow, whole, parts = plan.flow, plan.flow.whole, plan.parts
        self.plan, self._objective, self._parts = plan, objective, parts
        self.problem, self.model, self.positions = problem, whole.model, whole.positions
        self.analyses, self.optimizers = parts, dict.fromkeys(parts)
        self.layout, self.sense = Layout(list(parts), plan.links), objective.sense
        self._groups = [each for each in whole.systems.values() if isinstance(each, om.Group)]
        self._summing = PartBlueprint("", whole, tuple(objective.summing)).build()
        whole.copy_anew()

        self._stand_ins: dict[str, list[compat.Declared]] = {}
        self._constraints = plan.divided(flow.constraints)
        for name, part in parts.items():
            none = joined([])
            states = {
                source: np.setdiff1d(np.arange(own.size), plan.design[name].get(source, none))
                for source, own in part.residuals.items()
            }
            free = [*plan.copies[name].items(), *states.items()]
            self._stand_ins[name] = [self._stand_in(*each) for each in free]
            self._constraints[name] += [self._residual(*each) for each in states.items()]
        self._terms = self._divided_objective()
        self._ends = {name: self._linked(name) for name in parts}
        self.vary(flow.design_vars)
        self._shown, self._unshown = self._divided_outputs()
        self._copies = {name: parts[name].load()[own] for name, own in self._unshown.items()}
        self._link_ends = np.zeros((2, self.layout.count))

    def data(self) -> list[Any]:
        flow, fixed = self.plan.flow, self.outputs.copy()
        limits = [own for x in flow.design_vars + flow.constraints for own in (x.lower, x.upper)]
        for each in flow.design_vars:
            fixed[self.positions[each.source][each.indices]] = 0.0
        sources = compat.output_metadata(self.model).items()
        given = [
            self.positions[name] for name, meta in sources if "openmdao:indep_var" in meta["tags"]
        ]
        # Scaling leaves rounding in values that never change.
        rounded = fixed[joined(given)].astype(np.float32)
        return [rounded, *limits, *(link.describe() for link in self.layout.links)]

    def link_values(self, kind: str) -> np.ndarray:
        return self.plan.link_state[LINK_STATE.index(kind)].copy()

    def carried(self) -> np.ndarray:
        design = [self.outputs[self.positions[each.source]] for each in self.plan.flow.design_vars]
        return joined([*design, *self._copies.values(), *self.plan.link_state], float)

    def carry(self, values: Sequence[float]) -> None:
        design = joined([self.positions[each.source] for each in self.plan.flow.design_vars])
        self.outputs[design] = values[: design.size]
        self._take_state(values[design.size :])

    def start(self, name: str) -> np.ndarray:
        outputs = self._parts[name].load().copy()
        outputs[self._unshown[name]] = self._copies[name]
        return self._within_bounds(name, outputs)

    def statement(self, name: str) -> Statement:
        constraints = self._bounded(name, self._constraints[name])
        return Statement(
            *self._free(name), constraints, self._terms[name], self._ends[name], {}, {}
        )

    def show(self, outputs: Mapping[str, np.ndarray], **link_values: np.ndarray) -> None:
        for name, own in self._shown:
            self.outputs[self._parts[name].in_model[own]] = outputs[name][own]
        self._copies = {name: outputs[name][own] for name, own in self._unshown.items()}
        self._link_ends = self.layout.gather({n: e.read(outputs[n]) for n, e in self._ends.items()})
        for kind, values in link_values.items():
            self.plan.link_state[LINK_STATE.index(kind)] = values
        self._summing.load()
        self._summing.run()
        self._summing.store()
        compat.transfer(self.model, self._groups)

    def details(self) -> dict[str, Any]:
        target, response = np.where(self.layout.signs > 0, self._link_ends, self._link_ends[::-1])
        columns = {"target": target, "response": response, "gap": target - response}
        columns |= zip(LINK_STATE, self.plan.link_state, strict=True)
        return {
            "copies": joined(list(self._copies.values()), float).tolist(),
            "link_values": {
                link.name: {
                    kind: values[self.layout.entries[link.name]].tolist()
                    for kind, values in columns.items()
                }
                for link in self.layout.links
            },
        }

    def load(self, case: Any, file: Path) -> None:
        self._load(case, file, {each.name: each.source for each in self.plan.flow.design_vars})
        details = json.loads(case.msg)
        links = [details["link_values"][link.name] for link in self.layout.links]
        state = [value for kind in LINK_STATE for link in links for value in link[kind]]
        self._take_state([*details["copies"], *state])

    def differing(self, name: str, statement: Statement, outputs: np.ndarray) -> bool:
        part = self._parts[name]
        checked = np.concatenate([statement.objective.positions, statement.ends.positions])
        found, expected = self.outputs[part.in_model[checked]], outputs[checked]
        gap = np.abs(np.subtract(*self._link_ends)).max(initial=0.0)
        slack = _AMPLIFICATION * gap + NOISE * np.abs(expected).max(initial=0.0) + NOISE_FLOOR
        is_first = name == next(iter(self._parts))
        return not np.allclose(found, expected, AGREEMENT, slack) or (
            is_first and not self._adds_up()
        )

    def _adds_up(self) -> bool:
        """Say whether the model's objective is still the sum that it was taken for."""
        if not self._objective.summing:
            return True
        declared, weights = self.plan.flow.objectives[0], self._objective.weights
        factor, offset = compat.conversion(declared.units, declared.driver_units)
        value = factor * self.outputs[self.positions[declared.source][declared.indices]] + offset
        terms = [own * self.outputs[self.positions[source]] for source, own in weights.items()]
        entries = np.append(joined(terms, float), self._objective.constant)
        return bool(abs(value - entries.sum()) <= NOISE * 100 * np.abs(entries).sum() + NOISE_FLOOR)

    def _take_state(self, values: Sequence[float]) -> None:
        edges = np.cumsum([own.size for own in self._unshown.values()])
        *copies, state = np.split(np.array(values, float), edges)
        self._copies = dict(zip(self._unshown, copies, strict=True))
        self.plan.link_state[:] = state.reshape(2, -1)

    def _shared_out(self, design_vars: Sequence[compat.Declared]) -> dict[Any, list[Any]]:
        by_source = {each.source: each for each in design_vars}
        return {
            name: [
                *(only(by_source[s], np.isin(by_source[s].indices, e)) for s, e in own.items()),
                *self._stand_ins[name],
            ]
            for name, own in self.plan.design.items()
        }

    def _positions_in(self, name: str, source: str) -> np.ndarray:
        part = self._parts[name]
        if source.endswith(_RESIDUAL):
            return part.residuals[source.removesuffix(_RESIDUAL)]
        return part.positions[source]

    def _stand_in(self, source: str, entries: np.ndarray) -> compat.Declared:
        """Declare a variable for some entries of an output, sized by the output's largest."""
        meta, whole = compat.output_metadata(self.model)[source], self.plan.flow.whole
        size = np.abs(self.outputs[self.positions[source]]).max() or np.abs(meta["ref"]).max()
        limits = np.full((2, self.positions[source].size), [[-np.inf], [np.inf]])
        if isinstance(whole.systems[maker_of(source)], om.ImplicitComponent):
            # A state's bounds keep its solver to the root that the user means.
            for row, key in zip(limits, ("lower", "upper"), strict=True):
                row[:] = row if meta[key] is None else np.ravel(meta[key])
        (lower, upper), scaler = limits[:, entries], np.full(entries.size, 1 / size)
        return compat.Declared(
            whole.names[source], source, entries, lower, upper, scaler, True, None, None
        )

    def _residual(self, source: str, entries: np.ndarray) -> compat.Declared:
        state, zeros = self._stand_in(source, entries), np.zeros(entries.size)
        name = state.name + _RESIDUAL
        return replace(state, name=name, source=source + _RESIDUAL, lower=zeros, upper=zeros)

    def _divided_objective(self) -> dict[str, Converted]:
        """Return each part's terms, signed to be minimised. The first carries the constant."""
        objective = self._objective
        terms: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {name: [] for name in self._parts}
        for source, entries in Plan.terms(objective):
            for name, chosen in self.plan.shares(source, entries):
                own = entries[chosen]
                terms[name].append(
                    (self._positions_in(name, source)[own], objective.weights[source][own])
                )
        found, constant = {}, objective.constant
        for name, pairs in terms.items():
            factors = joined([weights for _, weights in pairs], float)
            offsets = constant * np.eye(1, factors.size)[0]
            constant *= not pairs
            positions = joined([own for own, _ in pairs])
            found[name] = Converted(positions, self.sense * factors, self.sense * offsets)
        return found

    def _linked(self, name: str) -> Converted:
        sources = self.plan.sources
        ends = self.layout.ends[name]
        positions = joined([self._positions_in(name, sources[e.variable])[e.indices] for e in ends])
        return Converted(positions, np.ones(positions.size), np.zeros(positions.size))

    def _divided_outputs(self) -> tuple[list[tuple[str, np.ndarray]], dict[str, np.ndarray]]:
        """Return the positions of parts to write to the model, in order, and of their copies."""
        plan = self.plan
        repeated: list[tuple[str, np.ndarray]] = []
        own: list[tuple[str, np.ndarray]] = []
        owned: dict[str, list[np.ndarray]] = {name: [] for name in self._parts}
        for name, part in self._parts.items():
            for source in part.computed:
                is_home = plan.home.get(maker_of(source)) == name
                (own if is_home else repeated).append((name, part.positions[source]))
        for each in plan.flow.design_vars:
            for name, chosen in plan.shares(each.source, each.indices):
                if each.source in self._parts[name].positions:
                    owned[name].append(self._positions_in(name, each.source)[each.indices[chosen]])
        unshown = {
            name: np.setdiff1d(self._bounded(name, varied).positions, joined(owned[name]))
            for name, varied in self._varied.items()
        }
        return repeated + own + [(name, joined(each)) for name, each in owned.items()], unshown
