"""Reads and changes a model's variables, connections, design variables and responses."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import openmdao
import openmdao.api as om
from openmdao.utils.general_utils import determine_adder_scaler
from openmdao.utils.units import unit_conversion

from atc_mdao.errors import InputError

_BOUNDS_ARE_SCALED = tuple(int(n) for n in openmdao.__version__.split(".")[:2]) < (3, 44)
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
    units: str | None
    driver_units: str | None


def conversion(old: str | None, new: str | None) -> tuple[float, float]:
    """Return (factor, offset) with new = factor * old + offset. No units match any units."""
    if old is None or new is None:
        return 1.0, 0.0
    factor, offset = unit_conversion(old, new)
    return factor, offset * factor


def output_metadata(model: om.Group) -> Mapping[str, Mapping[str, Any]]:
    """Return the metadata of every continuous output, automatic ones too, by absolute name."""
    return model._var_allprocs_abs2meta["output"]


def is_automatic(name: str) -> bool:
    """Say whether an absolute name is that of a source that OpenMDAO adds for a loose input."""
    return name.partition(".")[0] == "_auto_ivc"


def connections(model: om.Group) -> Mapping[str, str]:
    """Return the source of every input, by absolute name."""
    return model._conn_global_abs_in2out


def _declared(model: om.Group, name: str, meta: Mapping[str, Any]) -> Declared:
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


def own_declarations(group: om.Group, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Copy what a Group itself declares about the variables whose names start with ``prefix``."""
    design_vars, responses = (
        {key: deepcopy(meta) for key, meta in table.items() if meta["name"].startswith(prefix)}
        for table in (group._design_vars, group._responses)
    )
    return design_vars, responses


def own_input_defaults(group: om.Group, prefix: str) -> dict[str, dict[str, Any]]:
    """Return the arguments of a Group's ``set_input_defaults`` for names with ``prefix``."""
    found = {}
    for name, entry in group._group_inputs.items():
        if name.startswith(prefix):
            meta = entry[0] if isinstance(entry, list) else entry
            keys = ("val", "units", "src_shape")
            found[name] = {key: meta[key] for key in keys if meta.get(key) is not None}
    return found


def declare(group: om.Group, declarations: tuple[dict[str, Any], dict[str, Any]]) -> None:
    """Give a Group, during its set-up, what ``own_declarations`` copied from another."""
    design_vars, responses = deepcopy(declarations)
    group._design_vars.update(design_vars)
    group._responses.update(responses)


def set_bounds(group: om.Group, name: str, lower: Any, upper: Any) -> None:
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
