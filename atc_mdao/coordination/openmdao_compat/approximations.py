"""Reads the finite differences that the user asked for, and runs one component by itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component
from openmdao.core.system import System


class StatedDifference(NamedTuple):
    """A finite difference as declared. The ``step`` is NaN if it was left at OpenMDAO's default."""

    step: float
    is_relative: bool
    is_central: bool


def stated_for_group(group: om.Group) -> StatedDifference:
    """Return the settings that ``approx_totals`` was given."""
    return _stated(group._owns_approx_jac_meta if "fd" in group._approx_schemes else {})


def stated_for_inputs(component: Component) -> Iterator[tuple[str, StatedDifference]]:
    """Yield each input along which a component takes finite differences, with their settings."""
    for (_, name), meta in component._subjacs_info.items():
        if meta.get("method") == "fd" and name in component._var_abs2meta["input"]:
            yield name, _stated(meta)


def _stated(meta: dict[str, float | str]) -> StatedDifference:
    is_relative = str(meta.get("step_calc")).startswith("rel")
    is_central = meta.get("form") == "central"
    return StatedDifference(float(meta.get("step") or np.nan), is_relative, is_central)


def is_coloured(system: System) -> bool:
    """Say whether a system colours its own approximations."""
    info = system._coloring_info
    return bool(info.dynamic or info.static is not None or info.coloring is not None)


def input_values(component: Component) -> np.ndarray:
    """Return a component's inputs, end to end."""
    return component._inputs.asarray(copy=True)


def outputs_at(component: om.ExplicitComponent, inputs: np.ndarray) -> np.ndarray:
    """Return what a component computes from some inputs, and leave its vectors as they were."""
    vectors = component._inputs.asarray(), component._outputs.asarray()
    kept = [vector.copy() for vector in vectors]
    try:
        vectors[0][:] = inputs
        component.run_solve_nonlinear()
        return vectors[1].copy()
    finally:
        for vector, values in zip(vectors, kept, strict=True):
            vector[:] = values
