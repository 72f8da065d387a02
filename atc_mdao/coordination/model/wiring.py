"""Turns the names that a user gave a Hierarchy into checked links and objective terms."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.link_gap import End, Link
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.errors import InputError, suggestion

# Whatever NumPy takes between square brackets.
Index = Any


@dataclass(frozen=True)
class LinkRequest:
    """The arguments of one ``add_link``."""

    target: str
    response: str
    target_indices: Index
    response_indices: Index
    name: str | None
    ref: float | np.ndarray | None


@dataclass(frozen=True)
class Wiring:
    """A Hierarchy after set-up.

    The objective's terms are signed so that their sum is maximised if ``objective_scaler`` is
    negative, and otherwise minimised. ``gap_refs`` scale the gaps for an all-in-one optimiser.
    """

    subproblems: Mapping[str, Subproblem]
    optimizers: Mapping[str, compat.Driver | None]
    links: tuple[Link, ...]
    gap_refs: Mapping[str, np.ndarray]
    objective_terms: tuple[End, ...]
    objective_units: str | None
    objective_scaler: float


class _LinkFault(Exception):
    """What is wrong with one link."""


class _Ends:
    """Looks up the variables of one subproblem as link ends."""

    def __init__(self, subproblem: Subproblem) -> None:
        self.name, self.host = subproblem.blueprint.name, subproblem.host
        model = self.host.model
        self.design_vars = {
            declared.source: declared for declared in compat.declared_design_vars(model)
        }
        self.movable = compat.downstream(model, self.design_vars)
        listed = model.get_io_metadata(("input", "output"), [], return_rel_names=False)
        self._promoted = {
            path: meta["prom_name"]
            for path, meta in listed.items()
            if not compat.is_automatic(path)
        }
        self._discrete = {path for path, meta in listed.items() if meta["discrete"]}
        # Outputs come last, and so win over the inputs of their name.
        self._paths = {name: path for path, name in self._promoted.items()}

    def find(self, variable: str, indices: Index = None) -> End:
        host = self.host
        if variable not in self._paths:
            if variable not in self._promoted:
                hint = suggestion(variable, self._paths)
                raise _LinkFault(f"there is no variable {variable!r}.{hint}")
            variable = self._promoted[variable]
        path = self._paths[variable]
        if path in self._discrete:
            raise _LinkFault(f"{variable!r} is discrete.")
        source = compat.connections(host.model).get(path, path)
        if source != path and not compat.is_automatic(source):
            raise _LinkFault(
                f"{variable!r} is a connected input. Link its source, {host.names[source]!r}."
            )
        stored = compat.output_metadata(host.model)[source]
        value = host.outputs[host.positions[source]].reshape(stored["shape"])
        entries = np.arange(value.size).reshape(value.shape)
        try:
            chosen = np.ravel(entries if indices is None else entries[indices])
        except (IndexError, ValueError) as error:
            raise _LinkFault(f"the indices do not fit {variable!r}: {error}.") from None
        return End(self.name, variable, path, source, value, stored["units"], chosen)

    def check_movable(self, end: End) -> None:
        design_var = self.design_vars.get(end.source)
        if end.source not in self.movable or (
            design_var is not None and not np.isin(end.indices, design_var.indices).all()
        ):
            raise _LinkFault(
                f"nothing can move {end.variable!r}: the linked entries are not design variables "
                f"of {end.subproblem!r} and depend on none."
            )

    def declared_ref(self, end: End) -> np.ndarray | None:
        design_var = self.design_vars.get(end.source)
        if design_var is None or not design_var.has_scaler:
            return None
        refs = np.ones(end.value.size)
        refs[design_var.indices] = np.abs(end.factor / design_var.scaler)
        return refs[end.indices]


def _resolve(request: LinkRequest, ends: Mapping[str, _Ends], taken: set[str]) -> Link:
    found = []
    for variable, indices in (
        (request.target, request.target_indices),
        (request.response, request.response_indices),
    ):
        subproblem = variable.partition(".")[0]
        if subproblem not in ends:
            raise _LinkFault(
                f"there is no subproblem {subproblem!r}.{suggestion(subproblem, ends)}"
            )
        found.append(ends[subproblem].find(variable, indices))
        ends[subproblem].check_movable(found[-1])
    target, response = found
    size = target.indices.size
    if target.subproblem == response.subproblem:
        raise _LinkFault("both ends are in one subproblem. Use a constraint there instead.")
    if size != response.indices.size or size == 0:
        raise _LinkFault(f"the target has size {size} and the response {response.indices.size}.")
    try:
        factor, offset = compat.conversion(response.units, target.units)
    except TypeError:
        raise _LinkFault(
            f"the units {target.units!r} and {response.units!r} are not compatible."
        ) from None
    response = replace(response, factor=factor, offset=offset)
    units = target.units or response.units
    return Link(_name(request, taken), target, response, units, _ref(request.ref, size))


def _ref(given: float | np.ndarray | None, size: int) -> np.ndarray | None:
    if given is None:
        return None
    ref = np.ravel(given)
    fits = ref.dtype.kind in "iuf" and ref.size in (1, size)
    if not (fits and np.all((ref > 0) & (ref < np.inf))):
        raise _LinkFault(f"ref must be one positive number, or {size} of them.")
    return ref.astype(float)


def _name(request: LinkRequest, taken: set[str]) -> str:
    if request.name is not None:
        if request.name in taken or not re.fullmatch(r"[A-Za-z]\w*", request.name, re.ASCII):
            raise _LinkFault(f"the name {request.name!r} is taken, or is not an identifier.")
        return request.name
    stem = re.sub(r"\W", "_", f"{request.target}__{request.response}", flags=re.ASCII)
    candidates = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(taken) + 2))
    return next(name for name in candidates if name not in taken)


def _gap_ref(link: Link, ends: Mapping[str, _Ends]) -> np.ndarray:
    hints = [link.ref] + [ends[e.subproblem].declared_ref(e) for e in (link.target, link.response)]
    start = np.abs(link.target.pick(link.target.value))
    return next((hint for hint in hints if hint is not None), np.where(start > 0, start, 1.0))


def _objective(ends: Mapping[str, _Ends]) -> tuple[tuple[End, ...], str | None, float]:
    """Return the terms, units and scaler of the system objective."""
    declared = [
        (lookup, objective)
        for lookup in ends.values()
        for objective in compat.declared_objectives(lookup.host.model)
    ]
    sense = -1.0 if declared and all(objective.scaler[0] < 0 for _, objective in declared) else 1.0
    declared_units = (objective.driver_units or objective.units for _, objective in declared)
    units = next(filter(None, declared_units), None)
    terms, refs = [], []
    for lookup, objective in declared:
        if objective.indices.size != 1:
            raise InputError(f"The objective {objective.name!r} must be a single number.")
        try:
            factor, offset = compat.conversion(objective.units, units)
        except TypeError:
            warnings.warn(
                f"The objective {objective.name!r} is in {objective.units}, and is added as a "
                f"plain number to others in {units}.",
                stacklevel=2,
            )
            factor, offset = 1.0, 0.0
        sign = sense * np.sign(objective.scaler[0])
        end = lookup.find(lookup.host.names[objective.source])
        terms.append(
            replace(end, indices=objective.indices, factor=sign * factor, offset=sign * offset)
        )
        refs.append(abs(factor / objective.scaler[0]))
    return tuple(terms), units, sense / max(refs, default=1.0)


def wire(
    subproblems: Mapping[str, Subproblem],
    optimizers: Mapping[str, compat.Driver | None],
    requests: Sequence[LinkRequest],
) -> Wiring:
    """Check every link against the subproblems, and report all faults at once."""
    if not subproblems:
        raise InputError("The Hierarchy has no subproblems. Add them with add_subproblem.")
    ends = {name: _Ends(subproblem) for name, subproblem in subproblems.items()}
    links: list[Link] = []
    names: set[str] = set()
    faults = []
    for request in requests:
        try:
            links.append(_resolve(request, ends, names))
            names.add(links[-1].name)
        except _LinkFault as fault:
            faults.append(f"Link {request.target!r} -> {request.response!r}: {fault}")
    if faults:
        raise InputError(*faults)
    gap_refs = {link.name: _gap_ref(link, ends) for link in links}
    return Wiring(subproblems, optimizers, tuple(links), gap_refs, *_objective(ends))
