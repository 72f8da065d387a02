"""Reads and changes a model's variables, connections, design variables and responses."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike
from openmdao.core.system import System
from openmdao.utils.general_utils import determine_adder_scaler
from openmdao.utils.units import unit_conversion

from atc_mdao.coordination.openmdao_compat.versions import VERSION
from atc_mdao.errors import InputError

# What OpenMDAO keeps of a variable or a declaration.
Metadata = dict[str, Any]
# Design variables and responses, as a system holds them.
Declarations = tuple[dict[str, Metadata], dict[str, Metadata]]

_BOUNDS_ARE_SCALED = VERSION < (3, 44)
# OpenMDAO writes an absent bound as 1e30, which a change of units or scale may have moved.
_NO_BOUND = 1e29


@dataclass(frozen=True)
class Declared:
    """A design variable, constraint or objective: flat, unscaled, in its source's units.

    ``scaler`` turns a change in the source's units into the driver's; ``has_scaler`` says whether
    the user chose it. ``driver_units`` are the units given with the declaration, if any.
    """

    name: str
    source: str
    indices: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scaler: np.ndarray
    has_scaler: bool
    units: str | None = None
    driver_units: str | None = None

    @property
    def refs(self) -> np.ndarray:
        """The size that the user declared for each entry, or NaN."""
        return np.abs(1 / self.scaler) if self.has_scaler else np.full(self.indices.size, np.nan)

    def at(self, entries: np.ndarray) -> "Declared":
        """Return the declaration of only some flat entries of the source."""
        kept = np.isin(self.indices, entries)
        arrays = ("indices", "lower", "upper", "scaler")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})


def conversion(old: str | None, new: str | None) -> tuple[float, float]:
    """Return (factor, offset) with new = factor * old + offset. No units match any units."""
    if old is None or new is None:
        return 1.0, 0.0
    factor, offset = unit_conversion(old, new)
    return factor, offset * factor


def output_metadata(model: om.Group) -> Mapping[str, Metadata]:
    """Return the metadata of every continuous output, automatic ones too, by absolute name."""
    return model._var_allprocs_abs2meta["output"]


def is_automatic(name: str) -> bool:
    """Say whether an absolute name is that of a source that OpenMDAO adds for a loose input."""
    return name.partition(".")[0] == "_auto_ivc"


def connections(model: om.Group) -> Mapping[str, str]:
    """Return the source of every input, by absolute name."""
    return model._conn_global_abs_in2out


def _declared(model: om.Group, name: str, meta: Metadata) -> Declared:
    source = output_metadata(model).get(meta["source"])
    if source is None:
        raise InputError(f"{name!r} is discrete, and only continuous variables can be optimised.")
    indices = np.arange(source["size"])
    if meta["indices"] is not None:
        indices = np.ravel(meta["indices"].shaped_array(flat=True))
    scaling = [meta.get(key) for key in ("ref0", "ref", "adder", "scaler")]
    # Older versions fill in the adder and scaler beside the ref that they came from.
    if scaling[0] is not None or scaling[1] is not None:
        scaling[2:] = None, None
    adder, scaler = determine_adder_scaler(*scaling)
    adder, scaler = (0.0 if adder is None else adder), (1.0 if scaler is None else scaler)
    factor, offset = conversion(meta["units"], source["units"])

    def bound(key: str, absent: float) -> np.ndarray:
        given = meta.get(key) if meta.get("equals") is None else meta["equals"]
        value = np.broadcast_to(np.ravel(absent if given is None else given), indices.shape)
        physical = value / scaler - adder if _BOUNDS_ARE_SCALED else value
        unbounded = (np.abs(value) >= _NO_BOUND) | (np.abs(physical) >= _NO_BOUND)
        return np.where(unbounded, absent, factor * physical + offset)

    return Declared(
        name=name,
        source=meta["source"],
        indices=indices,
        lower=bound("lower", -np.inf),
        upper=bound("upper", np.inf),
        scaler=np.broadcast_to(np.ravel(scaler / factor), indices.shape),
        has_scaler=bool(np.any(np.abs(scaler) != 1.0)),
        units=source["units"],
        driver_units=meta["units"],
    )


def declared_design_vars(model: om.Group) -> list[Declared]:
    """Return the design variables of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_design_vars().items()]


def declared_constraints(model: om.Group) -> list[Declared]:
    """Return the constraints of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_constraints().items()]


def declared_objectives(model: om.Group) -> list[Declared]:
    """Return the objectives of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_objectives().items()]


def own_declarations(group: om.Group) -> Mapping[str, Declarations]:
    """Copy the design variables and responses that a Group itself declares, by subsystem."""
    found: dict[str, Declarations] = defaultdict(lambda: ({}, {}))
    for kind, table in enumerate((group._design_vars, group._responses)):
        for key, meta in table.items():
            if "." in meta["name"]:
                found[meta["name"].partition(".")[0]][kind][key] = deepcopy(meta)
    return found


def own_input_defaults(group: om.Group) -> Mapping[str, dict[str, Metadata]]:
    """Return the arguments of a Group's ``set_input_defaults``, by subsystem and name."""
    found: dict[str, dict[str, Metadata]] = defaultdict(dict)
    for name, entry in group._group_inputs.items():
        meta = entry[0] if isinstance(entry, list) else entry
        given = {
            key: meta[key] for key in ("val", "units", "src_shape") if meta.get(key) is not None
        }
        if "." in name:
            found[name.partition(".")[0]][name] = given
    for target, shape in _shapes_by_connection(group):
        found[target.partition(".")[0]].setdefault(target, {"val": np.ones(shape)})
    return found


def _shapes_by_connection(group: om.Group) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield, in ``configure``, each input that takes its shape from a connection of a Group's."""

    def metadata(name: str, kind: str) -> list[Metadata]:
        owner, _, inner = name.partition(".")
        system = group._get_subsystem(owner)
        if system is None or not system._resolver.is_prom(inner, kind):
            return []
        known = system._var_abs2meta[kind]
        return [known[path] for path in system._resolver.absnames(inner, kind) if path in known]

    for target, (source, indices, *_) in group._manual_connections.items():
        if indices is None and any(meta["shape_by_conn"] for meta in metadata(target, "input")):
            yield from ((target, m["shape"]) for m in metadata(source, "output") if m["shape"])


def inner_declarations(group: om.Group) -> dict[str, Declarations]:
    """Copy what each system in a Group declares, by its path from the Group."""
    return {
        system.pathname.removeprefix(group.pathname): deepcopy(tables)
        for system in group.system_iter(include_self=True)
        if any(tables := (system._design_vars, system._responses))
    }


def outer_name(model: om.Group, path: str) -> str:
    """Return the promoted name, at the top of a model, of the input ``path``."""
    return str(model._resolver.abs2prom(path, "input"))


def declare(system: System, declarations: Declarations) -> None:
    """Give a system, during its set-up, those declarations of another that it lacks."""
    for table, given in zip((system._design_vars, system._responses), declarations, strict=True):
        table.update({key: deepcopy(meta) for key, meta in given.items() if key not in table})


def set_bounds(group: om.Group, name: str, lower: ArrayLike, upper: ArrayLike) -> None:
    """Change the bounds of a design variable that a Group declared, with a ref, in its set-up."""
    # After set-up, OpenMDAO's own method finds only what was declared before it.
    settings = group._problem_meta
    static, settings["static_mode"] = settings["static_mode"], False
    try:
        ref = group._design_vars[name]["ref"]
        group.set_design_var_options(name, lower=lower, upper=upper, ref=ref)
    finally:
        settings["static_mode"] = static


def drop_objectives(model: om.Group) -> list[str]:
    """Remove every objective in a configured model, and return their names from its top."""
    dropped = []
    for system in model.system_iter(include_self=True):
        for key in [key for key, meta in system._responses.items() if meta["type"] == "obj"]:
            path = system.pathname.removeprefix(model.pathname)
            dropped.append(f"{path}.{system._responses.pop(key)['name']}".lstrip("."))
    return dropped


def drop_constraints(group: om.Group, names: Iterable[str]) -> None:
    """Remove constraints that a Group declared in its set-up."""
    for name in names:
        del group._responses[name]


def declared_outputs(model: om.Group) -> set[str]:
    """Return, in ``configure``, the absolute names of the outputs that are responses."""
    found = set()
    for system in model.system_iter(include_self=True):
        names = {meta["name"] for meta in system._responses.values()}
        if names:
            outputs = system.get_io_metadata("output", ["size"], return_rel_names=False)
            found |= {path for path, meta in outputs.items() if meta["prom_name"] in names}
    return found


def downstream(model: om.Group, sources: Iterable[str]) -> set[str]:
    """Return the variables that can change when ``sources`` do, the sources included."""
    graph = nx.DiGraph()
    for target, source in connections(model).items():
        graph.add_edges_from([(source, target), (target, target.rpartition(".")[0])])
    graph.add_edges_from((name.rpartition(".")[0], name) for name in output_metadata(model))
    graph.add_node("")
    graph.add_edges_from(("", source) for source in sources)
    return set(nx.descendants(graph, ""))
