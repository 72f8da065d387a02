"""Reads components' partial derivatives, and where each input takes its values from."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om
from openmdao.core.system import System
from scipy import sparse

from atc_mdao.coordination.openmdao_compat.declarations import (
    connections,
    conversion,
    output_metadata,
)
from atc_mdao.coordination.openmdao_compat.running import transfer


class Reading(NamedTuple):
    """The flat entries of ``source`` that an input takes, and the factor of its units."""

    source: str
    indices: np.ndarray
    factor: float


def variables_of(system: System, kind: str) -> dict[str, Any]:
    """Return the metadata of a system's continuous inputs or outputs, in their vector's order."""
    return system._var_abs2meta[kind]


def readings(model: om.Group) -> dict[str, Reading]:
    """Return what each input reads, by passing numbered outputs through the connections."""
    inputs, outputs, _ = model.get_nonlinear_vectors()
    kept, sources, found = (inputs.asarray(True), outputs.asarray(True)), output_metadata(model), {}
    for name, meta in sources.items():
        outputs._abs_get_val(name)[:] = np.arange(meta["size"])
    transfer(model, model.system_iter(include_self=True, typ=om.Group))
    for name, meta in variables_of(model, "input").items():
        source = connections(model)[name]
        factor, offset = conversion(sources[source]["units"], meta["units"])
        indices = np.rint((inputs._abs_get_val(name) - offset) / factor).astype(int)
        found[name] = Reading(source, indices, factor)
    inputs.asarray()[:], outputs.asarray()[:] = kept
    return found


class Partials:
    """The declared partial derivatives of components that have been linearised.

    ``blocks`` has the output, the variable, and the rows and columns of each.
    """

    def __init__(self, components: Sequence[System]) -> None:
        self.blocks: list[tuple[str, str, np.ndarray, np.ndarray]] = []
        self._stores: list[tuple[dict[Any, Any], tuple[str, str], Any]] = []
        for component in components:
            explicit = isinstance(component, om.ExplicitComponent)
            for key, meta in component._subjacs_info.items():
                if meta["val"] is not None and not (explicit and key[0] == key[1]):
                    rows, columns, chosen = _cells(meta)
                    self.blocks.append((key[0], key[1], rows, columns))
                    self._stores.append((component._subjacs_info, key, chosen))

    def values(self) -> np.ndarray | None:
        """Return all blocks' values end to end, or None if a block's pattern has changed."""
        found = [np.zeros(0)]
        for (table, key, chosen), (*_, rows, columns) in zip(
            self._stores, self.blocks, strict=True
        ):
            value = table[key]["val"]
            if isinstance(value, np.ndarray):
                found.append(value.ravel()[chosen])
                continue
            cells = value.tocoo()
            if not (np.array_equal(cells.row, rows) and np.array_equal(cells.col, columns)):
                return None
            found.append(cells.data)
        return np.concatenate(found).real


def _cells(meta: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return a block's rows and columns, and which of its stored values those are."""
    value, every = meta["val"], slice(None)
    if sparse.issparse(value):
        cells = value.tocoo(copy=True)
        return cells.row, cells.col, every
    if meta["rows"] is not None:
        return meta["rows"], meta["cols"], every
    if meta.get("diagonal"):
        return np.arange(value.size), np.arange(value.size), every
    width = meta["shape"][1]
    if meta.get("sparsity") is not None:
        # The component's own colouring found the rest to be zero.
        rows, columns = (np.asarray(each, int) for each in meta["sparsity"][:2])
        return rows, columns, rows * width + columns
    return *np.divmod(np.arange(value.size), max(width, 1)), every


def count_partials(system: System) -> int:
    """Return the number of partial derivatives that a system's components store."""
    return sum(
        getattr(meta["val"], "size", 1)
        for component in components_of(system)
        for meta in component._subjacs_info.values()
    )


def components_of(system: System) -> Iterator[System]:
    """Yield the components in a system, or the system if it is one."""
    return (s for s in system.system_iter(include_self=True) if not isinstance(s, om.Group))


def declared_mode(system: System) -> str:
    """Return the ``mode`` that the Problem's set-up was given."""
    return str(system._problem_meta["orig_mode"])
