"""A decomposition's state in recorded cases: what identifies it, and where a run goes on from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.link_gap import LINK_STATE
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.recording.records import CaseRecord, LayoutRecord
from atc_mdao.errors import InputError


def fixed_data(decomposition: Decomposition, layout: LayoutRecord) -> list[np.ndarray | str]:
    """Return the limits and fixed inputs in force. Recorded fingerprints fix their order."""
    data: list[np.ndarray | str] = []
    if decomposition.link_state is None:
        for name, statement in decomposition.statements.items():
            subproblem, outputs = decomposition.parts[name].subproblem, decomposition.start(name)
            outputs[decomposition.variables(name).positions] = 0.0
            given = [subproblem.positions[source] for source in _given(subproblem.host.model)]
            data.append(outputs[joined(given)])
            for limits in (statement.variables, statement.constraints):
                data += [limits.lower, limits.upper]
        return data
    model, positions = decomposition.model, decomposition.positions
    outputs = decomposition.outputs.copy()
    for declared in decomposition.design_vars:
        outputs[positions[declared.source][declared.indices]] = 0.0
    # Scaling leaves rounding in values that never change.
    data.append(outputs[joined([positions[name] for name in _given(model)])].astype(np.float32))
    for declared in decomposition.design_vars + compat.declared_constraints(model):
        data += [declared.lower, declared.upper]
    links = layout.links.values()
    return data + [f"{link.target.variable} -> {link.response.variable}" for link in links]


def _given(model: om.Group) -> list[str]:
    sources = compat.output_metadata(model)
    return [source for source in sources if "openmdao:indep_var" in sources[source]["tags"]]


def with_state(record: CaseRecord, decomposition: Decomposition) -> CaseRecord:
    """Add to a record the copies and links that the model has no variables for."""
    if decomposition.link_state is None:
        return record
    layout, ends = decomposition.layout, decomposition.link_ends
    target, response = np.where(layout.signs > 0, ends, ends[::-1])
    columns = {"target": target, "response": response, "gap": target - response}
    columns |= zip(LINK_STATE, decomposition.link_state, strict=True)
    link_values = {
        name: {kind: values[entries].tolist() for kind, values in columns.items()}
        for name, entries in layout.entries.items()
    }
    copies = joined(list(decomposition.copies.values()), float).tolist()
    return replace(record, copies=copies, link_values=link_values)


def load_state(
    decomposition: Decomposition, case: compat.PlainCase, record: CaseRecord, file: Path
) -> None:
    """Take the variables, multipliers and weights from a recorded case."""
    values: list[float] = []
    for name in decomposition.carried_outputs:
        try:
            values.extend(np.ravel(case.outputs[name]))
        except KeyError:
            raise InputError(f"{file}: {name!r} was not recorded, and resuming needs it.") from None
    links = record.link_values or {}
    if list(links) == list(decomposition.layout.entries):
        values += record.copies or []
        values += [value for kind in LINK_STATE for link in links.values() for value in link[kind]]
    decomposition.carry(values)
