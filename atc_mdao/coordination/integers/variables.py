"""Finds the design variables that ``integers`` and ``choices`` name, and their linked copies."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import repeat

import networkx as nx
import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.integers.allowed import Allowed, are_among, is_whole
from atc_mdao.coordination.model.wiring import Wiring
from atc_mdao.errors import InputError, suggestion

# An output's absolute name, and a flat index into it.
Entry = tuple[str, int]
# The factor and the offset of a change of units.
Conversion = tuple[float, float]


@dataclass
class Variable:
    """One discrete unknown. ``copies`` are the entries that hold it, each in its own units."""

    label: str
    allowed: Allowed
    copies: Mapping[Entry, Conversion]

    def rank_in(self, values: Mapping[str, np.ndarray]) -> float:
        """Return its rank, given the values of the design variables by source."""
        (source, index), (factor, offset) = next(iter(self.copies.items()))
        return self.allowed.rank((float(values[source][index]) - offset) / factor)

    def describe(self, ranks: Sequence[int]) -> str:
        """Say what a range of ranks holds it to, or nothing if that is all of them."""
        values = dict.fromkeys(f"{self.allowed.value(rank):.12g}" for rank in ranks)
        is_all = list(ranks) == [self.allowed.first, self.allowed.last]
        return "" if is_all else f"{self.label} = {' to '.join(values)}"


def find_variables(
    model: om.Group,
    wiring: Wiring | None,
    integers: Iterable[str],
    choices: Mapping[str, Iterable[float]],
) -> list[Variable]:
    """Return a Variable for each named entry, or for each set of them that links hold equal."""
    if not (integers or choices):
        return []
    finder = _Finder(model, wiring)
    faults: list[str] = []
    # Catalogues go first, since a second rule for a variable can only thin one out.
    for name, is_catalogue in [*zip(choices, repeat(True)), *zip(sorted(integers), repeat(False))]:
        try:
            finder.add(name, _catalogue(name, choices[name]) if is_catalogue else None)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return finder.variables


def data(variables: Sequence[Variable]) -> list[object]:
    """Return what must be unchanged for a recorded tree to hold."""
    return [part for variable in variables for part in (variable.label, *astuple(variable.allowed))]


def narrowed(
    declarations: Sequence[compat.Declared],
    variables: Sequence[Variable],
    ranges: Sequence[Sequence[int]],
) -> list[compat.Declared]:
    """Return design variables in which every copy of each Variable is held to a range of ranks."""
    bounds: dict[Entry, list[float]] = {}
    for variable, ranks in zip(variables, ranges, strict=True):
        for entry, (factor, offset) in variable.copies.items():
            bounds[entry] = [factor * variable.allowed.value(rank) + offset for rank in ranks]
    changed = []
    for declared in declarations:
        lower, upper = declared.lower.copy(), declared.upper.copy()
        for place, index in enumerate(declared.indices.tolist()):
            if (declared.source, index) in bounds:
                lower[place], upper[place] = bounds[declared.source, index]
        changed.append(replace(declared, lower=lower, upper=upper))
    return changed


def _catalogue(name: str, given: Iterable[float]) -> np.ndarray:
    try:
        values = np.array(list(given))
    except (TypeError, ValueError):
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"The choices for {name!r} must be a list of finite numbers.")
    if not values.size:
        raise InputError(f"The choices for {name!r} are empty. List the values that it may take.")
    return np.unique(values.astype(float))


class _Finder:
    def __init__(self, model: om.Group, wiring: Wiring | None) -> None:
        self.model, self.design_vars = model, compat.declared_design_vars(model)
        self.variables: list[Variable] = []
        self._holding: dict[Entry, Variable] = {}
        listed = model.get_io_metadata(("input", "output"), [], return_rel_names=False)
        self._names = listed | {meta["prom_name"]: meta for meta in listed.values()}
        # The parts of an ordinary model all take their copies' bounds from the one declaration.
        self._links = _link_graph(model, wiring) if wiring else nx.DiGraph()
        self._bounds = {
            (declared.source, index): bounds
            for declared in self.design_vars
            for index, *bounds in zip(
                declared.indices.tolist(), declared.lower, declared.upper, strict=True
            )
        }

    def add(self, name: str, catalogue: np.ndarray | None) -> None:
        declared = self._declared(name)
        if catalogue is None and not np.isfinite([declared.lower, declared.upper]).all():
            raise InputError(f"The integer {name!r} needs a finite lower and upper bound.")
        units = compat.conversion(declared.driver_units, declared.units)
        is_array = compat.output_metadata(self.model)[declared.source]["size"] > 1
        for index in declared.indices.tolist():
            label, entry = f"{name}[{index}]" if is_array else name, (declared.source, index)
            if known := self._holding.get(entry):
                _restrict(known, label, _relative(known.copies[entry], units), catalogue)
                continue
            copies = self._copies(entry, units)
            bounds = np.array([(np.array(self._bounds[x]) - o) / f for x, (f, o) in copies.items()])
            allowed = Allowed.between(bounds[:, 0].max(), bounds[:, 1].min(), catalogue)
            self.variables.append(Variable(label, allowed, copies))
            self._holding |= dict.fromkeys(copies, self.variables[-1])

    def _declared(self, name: str) -> compat.Declared:
        known = self._names.get(name, {})
        if known.get("discrete"):
            raise InputError(
                f"{name!r} is an OpenMDAO discrete variable, which has no values in between. Make "
                "it an ordinary input and a design variable."
            )
        for declared in self.design_vars:
            if name in (declared.name, declared.source) or known.get("prom_name") == declared.name:
                return declared
        hint = "" if known else suggestion(name, [declared.name for declared in self.design_vars])
        raise InputError(f"{name!r} is not a design variable, so it cannot be discrete.{hint}")

    def _copies(self, entry: Entry, units: Conversion) -> dict[Entry, Conversion]:
        found = {entry: units}
        for near, far in nx.bfs_edges(self._links, entry) if entry in self._links else ():
            factor, offset = self._links.edges[near, far]["conversion"]
            found[far] = factor * found[near][0], factor * found[near][1] + offset
        return {copy: conversion for copy, conversion in found.items() if copy in self._bounds}


def _link_graph(model: om.Group, wiring: Wiring) -> nx.DiGraph:
    """Join the two ends of every linked entry, each way, by the conversion between them."""
    graph = nx.DiGraph()
    for link in wiring.links:
        ends = []
        for end in (link.target, link.response):
            source = compat.connections(model).get(end.path, end.path)
            ends.append(([(source, i) for i in end.indices.tolist()], (end.factor, end.offset)))
        for (near, near_units), (far, far_units) in (ends, ends[::-1]):
            conversion = _relative(near_units, far_units)
            graph.add_edges_from(zip(near, far, strict=True), conversion=conversion)
    return graph


def _relative(first: Conversion, second: Conversion) -> Conversion:
    """Return the conversion from x to y, where first(x) = second(y)."""
    return first[0] / second[0], (first[1] - second[1]) / second[0]


def _restrict(known: Variable, label: str, units: Conversion, catalogue: np.ndarray | None) -> None:
    """Apply the rule of a second name for a Variable, whose values ``units`` converts."""
    if known.allowed.catalogue is not None:
        factor, offset = units
        values = factor * known.allowed.catalogue + offset
        kept = is_whole(values) if catalogue is None else are_among(values, catalogue)
        known.allowed = known.allowed.only(kept)
    elif not is_whole(np.array(units)).all():
        raise InputError(
            f"The integers {known.label!r} and {label!r} are linked, but count in different "
            "units. Name only the one with the larger unit."
        )
