"""Moves values between a Hierarchy and the subproblems' private copies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.analysis import output_positions
from atc_mdao.coordination.model.displayed import AGREEMENT, NOISE, NOISE_FLOOR, DisplayedModel
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.model.link_gap import LINK_STATE, End
from atc_mdao.coordination.model.statement import Converted, Statement, joined
from atc_mdao.coordination.model.wiring import Wiring
from atc_mdao.errors import InputError

_OR_PARTITION = "Or leave the model as it is, and use ATCDriver(partition=...)."


def check_model(model: om.Group, wiring: Wiring) -> None:
    """Refuse whatever couples or limits the subproblems other than through links."""
    faults = []
    design_vars = compat.declared_design_vars(model)
    gaps = {f"{link.path}.gap" for link in wiring.links}
    users = _users(model, wiring)
    for kind, declarations in (
        ("design variable", design_vars),
        ("constraint", compat.declared_constraints(model)),
    ):
        for declared in declarations:
            if len(inputs := users.get(declared.source, {})) > 1:
                faults.append(
                    f"The {kind} {declared.name!r} is both {' and '.join(inputs.values())}. Give "
                    f"each subproblem its own, and join them with add_link. {_OR_PARTITION}"
                )
            elif declared.source not in gaps and _owner(declared, wiring, users) is None:
                faults.append(f"The {kind} {declared.name!r} belongs to no subproblem.")
            if np.any(declared.lower > declared.upper):
                faults.append(f"The {kind} {declared.name!r} has a lower bound above its upper.")
    varying = compat.downstream(model, [declared.source for declared in design_vars])
    for target, source in compat.connections(model).items():
        name = target.partition(".")[0]
        outside = not source.startswith(f"{name}.") and not compat.is_automatic(source)
        if name in wiring.analyses and outside and source in varying:
            faults.append(
                f"{source!r} is connected to {target!r} across subproblems. Make the input a "
                f"design variable, and join the two with add_link. {_OR_PARTITION}"
            )
    if faults:
        raise InputError(*faults)


def _users(model: om.Group, wiring: Wiring) -> dict[str, dict[str, str]]:
    """For each automatic source, return the subproblems that it feeds, with an input of each."""
    users: dict[str, dict[str, str]] = {}
    for target, source in compat.connections(model).items():
        name = target.partition(".")[0]
        if compat.is_automatic(source) and name in wiring.analyses:
            users.setdefault(source, {})[name] = target
    return users


def _owner(
    declared: compat.Declared, wiring: Wiring, users: Mapping[str, Mapping[str, str]]
) -> str | None:
    name = next(iter(users.get(declared.source, [declared.source.partition(".")[0]])))
    return name if name in wiring.analyses else None


class DisplayedHierarchy(DisplayedModel):
    """A Hierarchy during one run. Its links' own outputs hold their multipliers and weights."""

    def __init__(self, problem: om.Problem, wiring: Wiring) -> None:
        self.problem, self.wiring = problem, wiring
        self.analyses, self.optimizers = wiring.analyses, wiring.optimizers
        self.layout = Layout(list(wiring.analyses), wiring.links)
        self.sense = float(np.sign(wiring.objective_scaler))
        model = self.model = problem.model
        self.positions = output_positions(model)
        self._groups = list(model.system_iter(include_self=True, typ=om.Group))
        self._users = _users(model, wiring)
        design_vars = compat.declared_design_vars(model)
        self._varied = self._shared_out(design_vars)
        self._constraints = self._shared_out(compat.declared_constraints(model))
        self._terms: dict[str, list[End]] = {name: [] for name in wiring.analyses}
        for term in wiring.objective_terms:
            self._terms[term.subproblem].append(term)
        self._twins = {name: self._find_twins(name) for name in wiring.analyses}
        self._copied = {
            name: (
                joined([wiring.analyses[name].positions[private] for private in twins.values()]),
                joined([self.positions[shown] for shown in twins]),
            )
            for name, twins in self._twins.items()
        }
        self._link_positions = {
            kind: joined([self.positions[f"{link.path}.{kind}"] for link in wiring.links])
            for kind in LINK_STATE
        }
        self.run_outside()
        carried = [each.source for each in design_vars]
        carried += [f"{link.path}.{kind}" for link in wiring.links for kind in LINK_STATE]
        self._carried = joined([self.positions[name] for name in carried])
        self.vary(design_vars)

    def data(self) -> list[np.ndarray]:
        parts = []
        for name, statement in self.statements.items():
            parts.append(self.parameters(name))
            for limits in (statement.variables, statement.constraints):
                parts += [limits.lower, limits.upper]
        return parts

    def carried(self) -> np.ndarray:
        return self.outputs[self._carried]

    def carry(self, values: Sequence[float]) -> None:
        self.outputs[self._carried] = values

    def link_values(self, kind: str) -> np.ndarray:
        return self.outputs[self._link_positions[kind]]

    def start(self, name: str) -> np.ndarray:
        analysis = self.wiring.analyses[name]
        outputs = analysis.outputs.copy()
        private, shown = self._copied[name]
        outputs[private] = self.outputs[shown]
        for source in analysis.positions.keys() - self._twins[name].values():
            units = compat.output_metadata(analysis.model)[source]["units"]
            path = analysis.variables[analysis.promoted_name(source)]["path"]
            value = self.problem.get_val(compat.outer_name(self.model, path), units=units)
            outputs[analysis.positions[source]] = np.ravel(value)
        return self._within_bounds(name, outputs)

    def parameters(self, name: str) -> np.ndarray:
        """Return the values of a subproblem's independent variables that it does not vary."""
        analysis, outputs = self.wiring.analyses[name], self.start(name)
        outputs[self._bounded(name, self._varied[name]).positions] = 0.0
        return joined(
            [
                outputs[analysis.positions[source]]
                for source, meta in compat.output_metadata(analysis.model).items()
                if "openmdao:indep_var" in meta["tags"]
            ],
            float,
        )

    def statement(self, name: str) -> Statement:
        analysis, group = self.wiring.analyses[name], getattr(self.model, name)
        return Statement(
            *self._free(name),
            self._bounded(name, self._constraints[name]),
            self._converted(name, self._terms[name], self.sense),
            self._converted(name, self.layout.ends[name], 1.0),
            {s.pathname: compat.plain_options(s) for s in group.system_iter(include_self=True)},
            {
                variable: self.problem.get_val(meta["path"])
                for variable, meta in analysis.variables.items()
                if meta["discrete"]
            },
        )

    def show(self, outputs: Mapping[str, np.ndarray], **link_values: np.ndarray) -> None:
        for name, (private, shown) in self._copied.items():
            self.outputs[shown] = outputs[name][private]
        for kind, values in link_values.items():
            self.outputs[self._link_positions[kind]] = values
        compat.transfer(self.model, self._groups)
        self.model.links.run_solve_nonlinear()
        self.model.system.run_solve_nonlinear()

    def load(self, case: Any, file: Path) -> None:
        wanted = {each.name: each.source for own in self._varied.values() for each in own}
        for link in self.wiring.links:
            wanted |= {
                f"{link.path}.{kind}": f"{link.path}.{kind}" for kind in self._link_positions
            }
        self._load(case, file, wanted)

    def differing(self, name: str, statement: Statement, outputs: np.ndarray) -> bool:
        private, shown = self._copied[name]
        own = outputs.copy()
        own[private] = self.outputs[shown]
        checked = np.concatenate([statement.objective.positions, statement.ends.positions])
        slack = NOISE * np.abs(outputs[checked]).max(initial=0.0) + NOISE_FLOOR
        return not np.allclose(own[checked], outputs[checked], rtol=AGREEMENT, atol=slack)

    def run_outside(self) -> None:
        """Run whichever of the Hierarchy's subsystems feed parameters to a subproblem."""
        graph = nx.DiGraph()
        for target, source in compat.connections(self.model).items():
            user, maker = (name.partition(".")[0] for name in (target, source))
            if maker != user and not compat.is_automatic(source):
                graph.add_edge(maker, user)
        fed = self.wiring.analyses.keys() & graph
        feeding = {maker for name in fed for maker in nx.ancestors(graph, name)}
        for system in self.model.system_iter(recurse=False):
            if system.name in feeding:
                compat.transfer(self.model, [self.model])
                system.run_solve_nonlinear()

    def _shared_out(self, design_vars: Sequence[compat.Declared]) -> dict[Any, list[Any]]:
        owned: dict[Any, list[Any]] = {name: [] for name in (*self.wiring.analyses, None)}
        for declared in design_vars:
            owned[_owner(declared, self.wiring, self._users)].append(declared)
        return owned

    def _find_twins(self, name: str) -> dict[str, str]:
        """Map each displayed output to the private one that holds the same numbers."""
        analysis = self.wiring.analyses[name]
        twins = {path: path for path in analysis.positions if not compat.is_automatic(path)}
        shown, private = (compat.output_metadata(model) for model in (self.model, analysis.model))
        varied = {each.source for each in self._varied[name] + self._constraints[name]}
        for target, source in compat.connections(analysis.model).items():
            twin = compat.connections(self.model).get(target, "")
            # A parameter that subproblems share may have units of its own in the Hierarchy.
            loose = source in private and compat.is_automatic(twin)
            if loose and (twin in varied or shown[twin]["units"] == private[source]["units"]):
                twins[twin] = source
        for twin, source in twins.items():
            if twin not in shown or shown[twin]["size"] != private[source]["size"]:
                raise InputError(
                    f"Subproblem {name!r} has changed shape since it was first set up. Give "
                    "add_subproblem a function that builds it, or build a new Hierarchy."
                )
        return twins

    def _positions_in(self, name: str, source: str) -> np.ndarray:
        return self.wiring.analyses[name].positions[self._twins[name][source]]

    def _converted(self, name: str, ends: Sequence[End], sign: float) -> Converted:
        analysis = self.wiring.analyses[name]
        sizes = [end.indices.size for end in ends]
        return Converted(
            joined(
                [
                    analysis.positions[analysis.variables[end.variable]["source"]][end.indices]
                    for end in ends
                ]
            ),
            sign * np.repeat([end.factor for end in ends], sizes),
            sign * np.repeat([end.offset for end in ends], sizes),
        )
