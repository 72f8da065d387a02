"""Read the market's size in each period and scenario."""

import re
from itertools import pairwise
from pathlib import Path

from atc_mdao.planning.case import Scenario
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_ROWS
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded

_OTHER_NAMES = {
    **dict.fromkeys(["year", "fiscal_year", "fy", "quarter", "month", "season"], "period"),
    **dict.fromkeys(["market_size", "buyers"], "size"),
    **dict.fromkeys(["prob", "chance", "likelihood"], "probability"),
}
# Three thirds, written to three decimals, add to 0.999.
_ROUNDING = 1.5e-3
# As a spreadsheet or a data frame may write one: 2, 02, 2.0 or 2,00.
_WHOLE = re.compile(r"(\d{1,9})(?:[.,]0{1,2})?")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")


def read_outlook(path: Path, findings: Findings) -> tuple[Scenario, ...]:
    """Return the scenarios that can happen, by period. They are sound only if no fault is added."""
    optional, faults = ["period", "scenario", "probability"], findings.faults
    before = len(faults)
    sheet = Sheet.read(path, ["size"], optional, MAX_ROWS["outlook"], findings, _OTHER_NAMES)
    if sheet is None:
        return ()
    uncertain = sheet.has("scenario") or sheet.has("probability")
    if len(sheet) > 1 and not uncertain:
        sheet.require("period")
    labels, names = _period_labels(sheet), sheet.labels("scenario")
    sizes, chances = sheet.numbers("size", "non-negative"), _probabilities(sheet)
    periods: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        periods.setdefault(folded(label), []).append(row)
    # A period that is certain needs neither a scenario's name nor its probability.
    for row in (row for rows in periods.values() if rows[1:] and uncertain for row in rows):
        if sheet.blanks("probability")[row]:
            sheet.missing(row, "probability")
        if not names[row] and sheet.has("scenario"):
            sheet.fault(row, "scenario", "the name is missing.")
        sheet.require("scenario")
    if len(faults) == before:
        keys = (f"period {x} {name}".strip() for x, name in zip(labels, names, strict=True))
        sheet.refuse_repeats("scenario" if uncertain else "period", keys)
    if len(faults) > before:
        return ()

    scenarios, distinct = [], [labels[rows[0]] for rows in periods.values()]
    for period, label in enumerate(_in_order(distinct, sheet.file, findings)):
        rows = periods[folded(label)]
        if abs((total := sum(chances[row] for row in rows)) - 1) > _ROUNDING:
            hint = " Write a percentage with its sign, as 30%." if round(total) == 100 else ""
            cause = f"those of period {label} add to {total:g}, not 1.{hint}"
            sheet.fault(rows[-1], "probability", cause)
        rows = [row for row in rows if chances[row]]
        scenarios += [Scenario(period, label, names[n], chances[n] / total, sizes[n]) for n in rows]
    if len(faults) == before and not any(scenario.size for scenario in scenarios):
        faults.append(f"{sheet.file}: there is no size above zero under the header.")
    return tuple(scenarios)


def _period_labels(sheet: Sheet) -> list[str | int]:
    """Return each row's period: a number if all are whole numbers, and otherwise its name."""
    names = sheet.names("period") if sheet.has("period") else ["1"] * len(sheet)
    numbers: list[str | int] = [int(found[1]) for x in names if (found := _WHOLE.fullmatch(x))]
    return numbers if len(numbers) == len(names) else list(names)


def _probabilities(sheet: Sheet) -> list[float]:
    chances = sheet.numbers("probability", "non-negative", 1.0, "%")
    pairs = zip(chances, sheet.labels("probability"), strict=True)
    return [chance / 100 if text.endswith("%") else chance for chance, text in pairs]


def _in_order(labels: list[str | int], file: str, findings: Findings) -> list[str | int]:
    """Sort numbers, and refuse a gap in them. Names stay in the table's order."""
    found = [match for label in labels if (match := _NUMBERED.fullmatch(folded(label)))]
    if len(found) < len(labels) or len({(match[1], match[3]) for match in found}) != 1:
        return labels
    numbers, place = [int(match[2]) for match in found], f"{file}, column period"
    if isinstance(labels[0], int):
        gaps = [one + 1 for one, other in pairwise(sorted(numbers)) if other > one + 1]
        findings.faults += [f"{place}: period {gap} is missing." for gap in gaps[:1]]
        return [*sorted(numbers)]
    # Q4, Q1 may be meant, but Year 2, Year 1 hardly is.
    if any(other != one + 1 for one, other in pairwise(numbers)):
        findings.warnings.append(
            f"{place}: {', '.join(map(str, labels))} are taken to follow each other in that order."
        )
    return labels
