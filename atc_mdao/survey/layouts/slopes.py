"""Turn the slopes of another tool's utility export into part-worths at two levels."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

from atc_mdao.errors import InputError
from atc_mdao.survey import headers
from atc_mdao.survey.layouts.columns import existing
from atc_mdao.survey.partworth_columns import complete_numbers
from atc_mdao.survey.partworths import level_header
from atc_mdao.tables.numerals import StoredNumber
from atc_mdao.tables.reader import Table, normalise


def expand_slopes(
    table: Table, ranges: Mapping[str, Sequence[float]], centres: Mapping[str, float]
) -> Table:
    """Replace each column in ``ranges`` by slope × (level − centre) at the ends of its range."""
    spans = dict(zip(existing(table, ranges), ranges.values(), strict=True))
    middles = {normalise(name): centre for name, centre in centres.items()}
    faults = [f"centres: {name} has no range." for name in middles if name not in spans]
    has_none = any(headers.squash(column) in headers.NONE for column in table.columns)
    columns = {x: table.texts(x) for x in table.headers if normalise(x) not in spans}
    for name, span in spans.items():
        centre = middles.get(name, 0.0)
        finite = all(isinstance(x, Real) and math.isfinite(x) for x in (*span, centre))
        if not (finite and len(span) == 2 and span[0] < span[1]):
            faults.append(
                f"ranges: {name} needs a lowest and a highest level, and a finite centre."
            )
        elif has_none and name not in middles:
            faults.append(
                f"{table.path.name}, column {name}: its worth against none depends on the level "
                f"that the slope was measured from. Give --centre {name}=0 if the tool used the "
                "levels as they are, or their mean if it centred them."
            )
        else:
            slopes = complete_numbers(table, name, faults).tolist()
            for level in span:
                worths = (slope * float(level - centre) for slope in slopes)
                columns[level_header(name, level)] = [StoredNumber(repr(x), x) for x in worths]
    if faults:
        raise InputError(*faults)
    return table.reshaped(columns, table.place)
