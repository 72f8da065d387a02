"""Says what the parts and links of a Hierarchy are."""

from collections.abc import Collection, Mapping, Sequence

import networkx as nx
import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.dispatch import PartOptions, run_once
from atc_mdao.coordination.model.decomposition import Decomposition, PartLocation, converted
from atc_mdao.coordination.model.host import output_positions
from atc_mdao.coordination.model.link_gap import End
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.model.wiring import Wiring
from atc_mdao.errors import InputError

_OR_PARTITION = "Or leave the model as it is, and use ATCDriver(partition=...)."


class HierarchyParts:
    """A Hierarchy after ``final_setup``. Each subproblem runs in a private host."""

    def __init__(self, model: om.Group, wiring: Wiring) -> None:
        self._model, self._wiring = model, wiring
        # For each automatic source, the subproblems that it feeds, with an input of each.
        self._users: dict[str, dict[str, str]] = {}
        for target, source in compat.connections(model).items():
            name = target.partition(".")[0]
            if compat.is_automatic(source) and name in wiring.subproblems:
                self._users.setdefault(source, {})[name] = target

    def check(self) -> None:
        """Refuse whatever couples or limits the subproblems other than through links."""
        model, faults = self._model, []
        design_vars = compat.declared_design_vars(model)
        gaps = {f"{link.path}.gap" for link in self._wiring.links}
        for kind, declarations in (
            ("design variable", design_vars),
            ("constraint", compat.declared_constraints(model)),
        ):
            for declared in declarations:
                what = f"The {kind} {declared.name!r}"
                if len(inputs := self._users.get(declared.source, {})) > 1:
                    faults.append(
                        f"{what} is both {' and '.join(inputs.values())}. Give each subproblem "
                        f"its own, and join them with add_link. {_OR_PARTITION}"
                    )
                elif declared.source not in gaps and not self._owner(declared):
                    faults.append(f"{what} belongs to no subproblem.")
                if np.any(declared.lower > declared.upper):
                    faults.append(f"{what} has a lower bound above its upper.")
        varying = compat.downstream(model, [declared.source for declared in design_vars])
        for target, source in compat.connections(model).items():
            name = target.partition(".")[0]
            is_outside = not source.startswith(f"{name}.") and not compat.is_automatic(source)
            if name in self._wiring.subproblems and is_outside and source in varying:
                faults.append(
                    f"{source!r} is connected to {target!r} across subproblems. Make the input a "
                    f"design variable, and join the two with add_link. {_OR_PARTITION}"
                )
        if faults:
            raise InputError(*faults)

    def decomposition(self, problem: om.Problem, assignment: PartOptions) -> Decomposition:
        """Run what feeds the subproblems, and return them with the limits now in force."""
        model, wiring = self._model, self._wiring
        assignment.check(wiring.subproblems)
        sense = float(np.sign(wiring.objective_scaler))
        design_vars = self._by_owner(compat.declared_design_vars(model))
        constraints = self._by_owner(compat.declared_constraints(model))
        terms: dict[str, list[End]] = {name: [] for name in wiring.subproblems}
        for term in wiring.objective_terms:
            terms[term.subproblem].append(term)
        parts = {}
        for name, subproblem in wiring.subproblems.items():
            subproblem.host.send_anew()
            sources = {declared.source for declared in design_vars[name] + constraints[name]}
            twins, parameters = self._match_outputs(subproblem, sources)
            positions = {twin: subproblem.positions[source] for twin, source in twins.items()}
            parts[name] = PartLocation(
                subproblem,
                positions,
                design={declared.source: declared.indices for declared in design_vars[name]},
                constraints=constraints[name],
                objective=converted(subproblem, terms[name], sense),
                written=joined(list(positions.values())),
                optimizer=assignment.optimizers.get(name, wiring.optimizers[name]),
                executor=assignment.executor(name),
                parameters=parameters,
            )
        elsewhere = [name for name, part in parts.items() if part.executor]

        def run_rest() -> list[str]:
            if elsewhere:
                subsystems = {system.name for system in model.system_iter(recurse=False)}
                self._run(decomposition, subsystems.difference(elsewhere))
            else:
                model.run_solve_nonlinear()
            return elsewhere

        decomposition = Decomposition(
            problem, output_positions(model), parts, wiring.links, sense, self._add_up, run_rest
        )
        if feeding := self._feeding():
            self._run(decomposition, feeding)
            # Discrete values may be among what was fed.
            decomposition.vary(decomposition.design_vars)
        return decomposition

    def _add_up(self) -> None:
        self._model.links.run_solve_nonlinear()
        self._model.system.run_solve_nonlinear()

    def _feeding(self) -> set[str]:
        """Return the Hierarchy's subsystems that feed parameters to a subproblem."""
        graph = nx.DiGraph()
        for target, source in compat.connections(self._model).items():
            user, maker = target.partition(".")[0], source.partition(".")[0]
            if maker != user and not compat.is_automatic(source):
                graph.add_edge(maker, user)
        fed = self._wiring.subproblems.keys() & graph
        return {maker for name in fed for maker in nx.ancestors(graph, name)}

    def _run(self, decomposition: Decomposition, names: Collection[str]) -> None:
        """Run some of the Hierarchy's subsystems in order, each where it may run."""
        for system in self._model.system_iter(recurse=False):
            if system.name in names:
                compat.transfer(self._model, [self._model])
                part = decomposition.parts.get(system.name)
                if part and part.executor:
                    decomposition.write(system.name, run_once(decomposition, system.name))
                else:
                    system.run_solve_nonlinear()

    def _owner(self, declared: compat.Declared) -> str:
        """Return the subproblem that a declaration belongs to, or "" if there is none."""
        name = next(iter(self._users.get(declared.source, [declared.source.partition(".")[0]])))
        return name if name in self._wiring.subproblems else ""

    def _by_owner(
        self, declarations: Sequence[compat.Declared]
    ) -> Mapping[str, list[compat.Declared]]:
        owned: dict[str, list[compat.Declared]] = {x: [] for x in (*self._wiring.subproblems, "")}
        for declared in declarations:
            owned[self._owner(declared)].append(declared)
        return owned

    def _match_outputs(
        self, subproblem: Subproblem, declared: Collection[str]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Return the host's twin of each output of the user's model, and the ``parameters``."""
        host = subproblem.host
        twins = {path: path for path in host.positions if not compat.is_automatic(path)}
        theirs, ours = compat.output_metadata(self._model), compat.output_metadata(host.model)
        loose: dict[str, str] = {}
        for target, source in compat.connections(host.model).items():
            if source in ours and compat.is_automatic(source):
                loose.setdefault(source, target)
                twin = compat.connections(self._model).get(target, "")
                # A parameter that subproblems share may have units of its own in the Hierarchy.
                if compat.is_automatic(twin) and (
                    twin in declared or theirs[twin]["units"] == ours[source]["units"]
                ):
                    twins[twin] = source
        for twin, source in twins.items():
            if twin not in theirs or theirs[twin]["size"] != ours[source]["size"]:
                raise InputError(
                    f"Subproblem {subproblem.blueprint.name!r} has changed shape since it was "
                    "first set up. Give add_subproblem a function that builds it, or build a new "
                    "Hierarchy."
                )
        matched = set(twins.values())
        return twins, {source: target for source, target in loose.items() if source not in matched}
