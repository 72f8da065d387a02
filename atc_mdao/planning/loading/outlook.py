"""Read the market's size in each period and scenario."""

from pathlib import Path

import numpy as np

from atc_mdao.planning.case import Scenario
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_ROWS
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded

# Three thirds, written to three decimals, add to 0.999.
_ROUNDING = 1.5e-3


def read_outlook(path: Path, findings: Findings) -> tuple[Scenario, ...]:
    """Return the scenarios that can happen, by period. They are sound only if no fault is added."""
    optional, faults = ["period", "scenario", "probability"], findings.faults
    sheet, before = Sheet.read(path, ["size"], optional, MAX_ROWS["outlook"], findings), len(faults)
    if sheet is None:
        return ()
    if uncertain := sheet.has("scenario") or sheet.has("probability"):
        sheet.require("scenario")
    labels = sheet.names("period") if sheet.has("period") else ["1"] * len(sheet)
    # A period that is certain needs neither a scenario's name nor its probability.
    names = sheet.table.texts("scenario") if sheet.has("scenario") else [""] * len(sheet)
    names, sizes = [" ".join(x.split()) for x in names], sheet.numbers("size", "non-negative")
    chances = sheet.numbers("probability", "non-negative", 1.0, "%")
    for row, blank in enumerate(sheet.blanks("probability")):
        if uncertain and blank and labels.count(labels[row]) > 1:
            sheet.missing(row, "probability")
    if sheet.has("probability"):
        texts = sheet.table.texts("probability")
        chances = [
            x / 100 if text.endswith("%") else x for x, text in zip(chances, texts, strict=True)
        ]
    keys = (f"period {label} {name}".strip() for label, name in zip(labels, names, strict=True))
    sheet.refuse_repeats("scenario" if sheet.has("scenario") else None, keys)
    if len(faults) > before:
        return ()

    periods: list = list({folded(label): label for label in labels}.values())
    if all(label.isdecimal() for label in periods):
        periods = sorted({int(label) for label in periods})
        labels = [str(int(label)) for label in labels]
        if missing := [label + 1 for label in periods[:-1] if label + 1 not in periods]:
            faults.append(f"{sheet.file}, column period: period {missing[0]} is missing.")
    scenarios = []
    for period, label in enumerate(periods):
        rows = [row for row, own in enumerate(labels) if folded(own) == folded(label)]
        if abs((total := sum(chances[row] for row in rows)) - 1) > _ROUNDING:
            sheet.fault(
                rows[-1], "probability", f"those of period {label} add to {total:g}, not 1."
            )
        rows = [row for row in rows if chances[row]]
        scenarios += [Scenario(period, label, names[n], chances[n] / total, sizes[n]) for n in rows]
    if len(faults) == before and not np.any([each.size for each in scenarios]):
        faults.append(f"{sheet.file}: there is no size above zero under the header.")
    return tuple(scenarios)
