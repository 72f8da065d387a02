"""Load a design plugin and check it against the plugin contract."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.errors import InputError, listed, suggestion
from atc_mdao.planning.case import DesignPlugin, DesignVariable, PluginOutput
from atc_mdao.planning.plugin.guard import guarded
from atc_mdao.planning.plugin.model import PluginModel, quietly
from atc_mdao.planning.plugin.source import PluginSource, describe_failure, find_source
from atc_mdao.tables.reader import normalise

__all__ = ["ContractError", "PluginModel", "load_plugin", "output_name", "quietly"]

MAX_DESIGN_VARIABLES = 2_000

_FACTORY_ENDINGS = ("_size", "_material_cost", "_force", "_strokes", "_load_seconds")


class ContractError(InputError):
    """A plugin that can be set up, so that its ``outputs`` are known, breaks the contract."""

    outputs: Collection[str] = ()


def output_name(*words: str) -> str:
    """Return the name of the plugin output about a part, as in ``long_lever_shear_force``."""
    return "_".join(map(normalise, words))


def load_plugin(
    spec: str,
    folder: Path,
    characteristics: Sequence[str],
    optional: Sequence[str],
    fixed: Sequence[str],
    warnings: list[str],
) -> DesignPlugin:
    """Import a design plugin, run it once, and raise InputError unless it keeps the contract.

    It needs an output for each of ``characteristics``, may have the ``optional`` ones, and must
    have none for the attributes that are ``fixed``. Doubts about it are added to ``warnings``.
    """
    source = find_source(spec, folder)
    try:
        with quietly():
            plugin, faults, doubts = _inspect(spec, source, characteristics, optional, fixed)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(spec, source.path, "cannot be run", error)) from None
    if faults:
        broken = ContractError(*(f"design {spec!r}: {fault}" for fault in faults))
        broken.outputs = plugin.outputs
        raise broken
    warnings += [f"design {spec!r}: {doubt}" for doubt in doubts]
    return plugin


class _Renamed(om.Group):
    """A plugin whose outputs are promoted to the contract's names."""

    def __init__(self, plugin: om.Group, aliases: tuple[tuple[str, str], ...]) -> None:
        super().__init__()
        outputs = [*aliases, "*"]
        self.add_subsystem("plugin", plugin, promotes_inputs=["*"], promotes_outputs=outputs)
        if hasattr(plugin, "draw"):
            self.draw = plugin.draw
        self.part_variables = {
            part: [dict(aliases).get(name, name) for name in names]
            for part, names in getattr(plugin, "part_variables", {}).items()
        }
        labels = getattr(plugin, "constraint_labels", {})
        self.constraint_labels = {dict(aliases).get(name, name): labels[name] for name in labels}


def _build(source: PluginSource, aliases: tuple[tuple[str, str], ...]) -> om.Group:
    return _Renamed(source(), aliases) if aliases else source()


def _inspect(
    spec: str, source: PluginSource, z: Sequence[str], optional: Sequence[str], fixed: Sequence[str]
) -> tuple[DesignPlugin, list[str], list[str]]:
    """Return the plugin, its faults, and what is doubtful about it."""
    group = source()
    if not isinstance(group, om.Group):
        kind = type(group).__name__
        raise InputError(f"design {spec!r}: it must be an OpenMDAO Group, not a {kind}.")
    # Its variables are known only once it is set up.
    model = PluginModel(group)
    faults: list[str] = []
    present = _variables(group, "output")
    found = _find_outputs(present, [*z, *optional, *fixed], faults)
    inputs = _variables(group, "input")
    faults += [_why_absent(name, present, inputs) for name in z if name not in found]
    faults += [
        f"it produces {name}, so the case cannot fix that under [line.fixed], or list its levels."
        for name in fixed
        if name in found and name != "price"
    ]
    doubts = [
        f"the output {name} is not used: it matches no part, or no stamping operation, of the case."
        for name in present
        if name.endswith(_FACTORY_ENDINGS) and name not in found.values() and "." not in name
    ]
    outputs = {
        name: PluginOutput(int(present[given]["size"]), present[given]["units"])
        for name, given in found.items()
    }
    aliases = tuple((given, name) for name, given in found.items() if given != name)
    build = partial(_build, source, aliases)
    model = PluginModel(build(), outputs)

    variables = _design_variables(model, faults)
    if objectives := model.group.get_objectives():
        faults.append(
            f"it declares the objective {next(iter(objectives))}. Remove it: the objective is "
            "the profit of the whole line."
        )
    faults += [
        f"the output {name} has {output.size} entries, and must have one."
        for name, output in outputs.items()
        if output.size != 1 and (name in z or not name.endswith("_size"))
    ]
    if not faults:
        faults += _start_faults(model)
    wrong = [] if faults else model.wrong_derivatives()
    if wrong:
        doubts.append(
            f"the derivatives of {listed(wrong)} disagree with finite differences, "
            "so the best design may be missed. Correct them, or have OpenMDAO approximate them "
            'with declare_partials("*", "*", method="fd").'
        )
    build, parts = partial(guarded, build, spec, source.path), _part_variables(model, faults)
    plugin = DesignPlugin(spec, build, variables, outputs, source.digest, parts, bool(wrong))
    return plugin, faults, doubts


def _part_variables(model: PluginModel, faults: list[str]) -> dict[str, tuple[str, ...]]:
    """Return the design variables that define each part, by the part's normalised name."""
    given = getattr(model.group, "part_variables", {})
    known = [variable.name for variable in model.variables]
    lists = given.values() if isinstance(given, Mapping) else [None]
    if not all(isinstance(names, list | tuple) for names in lists):
        faults.append('part_variables must map each part to a list, as in {"lid": ["width"]}.')
        return {}
    faults += [
        f"part_variables gives {part} the variable {name}, which is no design variable."
        + suggestion(str(name), known)
        for part, names in given.items()
        for name in names
        if name not in known
    ]
    return {normalise(str(part)): tuple(names) for part, names in given.items()}


def _variables(group: om.Group, kind: str) -> dict[str, Any]:
    """Return the metadata of a Group's continuous inputs or outputs, by promoted name."""
    return {
        meta["prom_name"]: meta
        for meta in group.get_io_metadata(kind, ["size", "units"]).values()
        if not meta["discrete"]
    }


def _find_outputs(present: Collection[str], names: list[str], faults: list[str]) -> dict[str, str]:
    """Find each name among the outputs, in any letter case, and unpromoted if need be."""
    by_last_name: dict[str, list[str]] = {}
    for path in present:
        by_last_name.setdefault(normalise(path.rpartition(".")[2]), []).append(path)
    found = {}
    for name in names:
        matches = [name] if name in present else by_last_name.get(name, [])
        matches = [path for path in matches if "." not in path] or matches
        if len(matches) > 1:
            faults.append(f"{' and '.join(matches)} could each be {name}. Promote one.")
        if matches:
            found[name] = matches[0]
    return found


def _why_absent(name: str, outputs: Collection[str], inputs: Collection[str]) -> str:
    if any(path.rpartition(".")[2] == name for path in inputs):
        return (
            f"the survey's attribute {name} is an input, and must be an output. "
            "Make it an output of an om.IndepVarComp, which can still be a design variable."
        )
    hint = suggestion(name, (path.rpartition(".")[2] for path in outputs))
    return (
        f"it has no output for the survey's attribute {name}.{hint} "
        "Add one, or fix the attribute under [line.fixed], or list it in a levels table."
    )


def _design_variables(model: PluginModel, faults: list[str]) -> dict[str, DesignVariable]:
    variables, starts = {}, model.by_variable(model.start)
    for declared in model.variables:
        name, lower, upper = declared.name, declared.lower, declared.upper
        if not np.isfinite([lower, upper]).all():
            faults.append(f"the design variable {name} needs a finite lower and upper bound.")
        elif (lower > upper).any():
            faults.append(f"the design variable {name} has a lower bound above its upper bound.")
        source = model.source(declared)
        variables[name] = DesignVariable(lower, upper, starts[name], declared.units, source)
    count = sum(variable.start.size for variable in variables.values())
    if count == 0:
        faults.append("it has no design variables. Declare them with add_design_var.")
    elif count > MAX_DESIGN_VARIABLES:
        faults.append(f"{count:,} design variables are over the limit of {MAX_DESIGN_VARIABLES:,}.")
    return variables


def _start_faults(model: PluginModel) -> list[str]:
    rows = model.run(model.start)
    faults = [
        f"{name} is not a finite number at the starting design."
        for name, place in (model.output_rows | model.constraint_rows).items()
        if not np.isfinite(rows[place]).all()
    ]
    for name, labels in getattr(model.group, "constraint_labels", {}).items():
        sizes = {constraint.name: constraint.indices.size for constraint in model.constraints}
        if name not in sizes:
            faults.append(f"constraint_labels names no constraint {name}.{suggestion(name, sizes)}")
        elif isinstance(labels, str) or len(labels) != sizes[name]:
            faults.append(f"constraint_labels needs a list of {sizes[name]} labels for {name}.")
    return faults
