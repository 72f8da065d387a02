"""Load a design plugin and check it against the plugin contract."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from atc_mdao.errors import InputError, suggestion
from atc_mdao.planning.case import DesignPlugin, DesignVariable, PluginOutput
from atc_mdao.planning.plugin_model import PluginModel
from atc_mdao.planning.plugin_source import PluginSource, describe_failure, find_source
from atc_mdao.tables.reader import normalise

MAX_DESIGN_VARIABLES = 2_000

_FACTORY_ENDINGS = ("_size", "_material_cost", "_force", "_strokes", "_load_seconds")


def output_name(*words: str) -> str:
    """Return the name of the plugin output about a part, as in ``long_lever_shear_force``."""
    return "_".join(map(normalise, words))


def load_plugin(
    spec: str,
    folder: Path,
    characteristics: Iterable[str] = (),
    *,
    parts: Iterable[str] = (),
    operations: Iterable[tuple[str, str]] = (),
    timed: Collection[tuple[str, str]] = (),
    fixed: Iterable[str] = (),
    warnings: list[str] | None = None,
) -> DesignPlugin:
    """Import a design plugin, run it once, and check that it keeps the contract.

    Parameters
    ----------
    spec
        An entry point of ``atc_mdao.designs``, ``file.py:Class`` or ``package.module:Class``.
    folder
        Where a file's path starts from.
    characteristics
        The names of z, for each of which the plugin needs an output.
    parts, operations
        The parts, and the (part, operation) pairs, that optional outputs may be about.
    timed
        The operations whose time a table gives, so that strokes and load time do not apply.
    fixed
        Attributes that the case fixes, which the plugin must therefore not produce.
    warnings
        A list to which doubts about the plugin are added.

    Raises
    ------
    InputError
        With every fault found.
    """
    characteristics = list(characteristics)
    wanted = [output_name(part, end) for part in parts for end in ("size", "material_cost")]
    for key in operations:
        ends = ("force",) if key in timed else ("force", "strokes", "load_seconds")
        wanted += [output_name(*key, end) for end in ends]
    source = find_source(spec, folder)
    try:
        plugin, faults, doubts = _inspect(spec, source, characteristics, wanted, list(fixed))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(spec, source.path, "cannot be run", error)) from None
    if faults:
        raise InputError(*(f"design {spec!r}: {fault}" for fault in faults))
    if warnings is not None:
        warnings += [f"design {spec!r}: {doubt}" for doubt in doubts]
    return plugin


def plugin_digest(plugin: DesignPlugin) -> str:
    """Return a digest of the code of a plugin that `load_plugin` loaded."""
    assert isinstance(plugin.build, _Builder)
    return plugin.build.source.digest


class _Renamed(om.Group):
    """A plugin whose outputs are promoted to the contract's names."""

    def __init__(self, plugin: om.Group, aliases: tuple[tuple[str, str], ...]) -> None:
        super().__init__()
        self.add_subsystem(
            "plugin", plugin, promotes_inputs=["*"], promotes_outputs=[*aliases, "*"]
        )
        if hasattr(plugin, "draw"):
            self.draw = plugin.draw
        labels = getattr(plugin, "constraint_labels", {})
        self.constraint_labels = {dict(aliases).get(name, name): labels[name] for name in labels}


@dataclass(frozen=True)
class _Builder:
    source: PluginSource
    aliases: tuple[tuple[str, str], ...]

    def __call__(self) -> om.Group:
        return _Renamed(self.source(), self.aliases) if self.aliases else self.source()


def _inspect(
    spec: str, source: PluginSource, characteristics: list[str], wanted: list[str], fixed: list[str]
) -> tuple[DesignPlugin, list[str], list[str]]:
    """Return the plugin, its faults, and what is doubtful about it."""
    group = source()
    if not isinstance(group, om.Group):
        raise InputError(
            f"design {spec!r}: it must be an OpenMDAO Group, not a {type(group).__name__}."
        )
    model = PluginModel(group)
    faults: list[str] = []
    present = _variables(group, "output")
    found = _find_outputs(present, [*characteristics, *wanted, *fixed], faults)
    for name in characteristics:
        if name not in found:
            faults.append(_why_absent(name, present, _variables(group, "input")))
    faults += [
        f"it produces {name}, so the case cannot fix that under [line.fixed]."
        for name in fixed
        if name in found and name != "price"
    ]
    doubts = [
        f"the output {name} is not used: it matches no part, or no stamping operation, of the case."
        for name in present
        if name.endswith(_FACTORY_ENDINGS) and name not in found.values() and "." not in name
    ]
    outputs = {
        name: PluginOutput(int(present[own]["size"]), present[own]["units"])
        for name, own in found.items()
    }
    build = _Builder(source, tuple((own, name) for name, own in found.items() if own != name))
    if build.aliases:
        model = PluginModel(build())

    variables = _design_variables(model, faults)
    if objectives := model.problem.model.get_objectives():
        faults.append(
            f"it declares the objective {next(iter(objectives))}. Remove it: the objective is "
            "the profit of the whole line."
        )
    faults += [
        f"the output {name} has {output.size} entries, and must have one."
        for name, output in outputs.items()
        if output.size != 1 and (name in characteristics or not name.endswith("_size"))
    ]
    if not faults:
        start = {name: variable.start for name, variable in variables.items()}
        model.run(start)
        faults += _start_faults(model, outputs)
    if not faults and (wrong := model.wrong_derivatives(outputs)):
        more = f" and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        doubts.append(
            f"the derivatives of {', '.join(wrong[:3])}{more} disagree with finite differences, "
            "so the best design may be missed. Correct them, or have OpenMDAO approximate them "
            'with declare_partials("*", "*", method="fd").'
        )
    return DesignPlugin(spec, build, variables, outputs), faults, doubts


def _variables(group: om.Group, kind: str) -> dict[str, Any]:
    """Return the metadata of a Group's continuous inputs or outputs, by promoted name."""
    return {
        meta["prom_name"]: meta
        for path, meta in group.get_io_metadata(kind, ["size", "units"]).items()
        if not meta["discrete"] and not path.startswith("_auto_ivc.")
    }


def _find_outputs(present: Collection[str], names: list[str], faults: list[str]) -> dict[str, str]:
    """Find each name among the outputs, in any letter case, and unpromoted if need be."""
    by_last_name: dict[str, list[str]] = {}
    for own in present:
        by_last_name.setdefault(normalise(own.rpartition(".")[2]), []).append(own)
    found = {}
    for name in names:
        matches = [name] if name in present else by_last_name.get(name, [])
        matches = [own for own in matches if "." not in own] or matches
        if len(matches) > 1:
            faults.append(f"{' and '.join(matches)} could each be {name}. Promote one.")
        if matches:
            found[name] = matches[0]
    return found


def _why_absent(name: str, outputs: Collection[str], inputs: Collection[str]) -> str:
    if any(own.rpartition(".")[2] == name for own in inputs):
        return (
            f"the survey's attribute {name} is an input, and must be an output. "
            "Make it an output of an om.IndepVarComp, which can still be a design variable."
        )
    hint = suggestion(name, (own.rpartition(".")[2] for own in outputs))
    return (
        f"it has no output for the survey's attribute {name}.{hint} "
        "Add one, or fix the attribute under [line.fixed]."
    )


def _design_variables(model: PluginModel, faults: list[str]) -> dict[str, DesignVariable]:
    variables = {}
    for declared in model.variables:
        name, lower, upper = declared.name, declared.lower, declared.upper
        if not np.isfinite([lower, upper]).all():
            faults.append(f"the design variable {name} needs a finite lower and upper bound.")
        elif (lower > upper).any():
            faults.append(f"the design variable {name} has a lower bound above its upper bound.")
        start = np.clip(model.value(declared), lower, upper)
        variables[name] = DesignVariable(lower, upper, start, declared.units)
    count = sum(variable.start.size for variable in variables.values())
    if count == 0:
        faults.append("it has no design variables. Declare them with add_design_var.")
    elif count > MAX_DESIGN_VARIABLES:
        faults.append(f"{count:,} design variables are over the limit of {MAX_DESIGN_VARIABLES:,}.")
    return variables


def _start_faults(model: PluginModel, outputs: Iterable[str]) -> list[str]:
    values = {name: model.output(name) for name in outputs}
    values |= {constraint.name: model.value(constraint) for constraint in model.constraints}
    faults = [
        f"{name} is not a finite number at the starting design."
        for name, value in values.items()
        if not np.isfinite(value).all()
    ]
    for name, labels in getattr(model.problem.model, "constraint_labels", {}).items():
        sizes = {constraint.name: constraint.indices.size for constraint in model.constraints}
        if name not in sizes:
            faults.append(f"constraint_labels names no constraint {name}.{suggestion(name, sizes)}")
        elif isinstance(labels, str) or len(labels) != sizes[name]:
            faults.append(f"constraint_labels needs a list of {sizes[name]} labels for {name}.")
    return faults
