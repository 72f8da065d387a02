"""Read the table that describes the respondents, for results by segment."""

from pathlib import Path

from atc_mdao.errors import InputError, listed
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.loading.survey import folded, folded_id
from atc_mdao.survey.partworths import Partworths
from atc_mdao.survey.resamples import Rows
from atc_mdao.tables.reader import read_table

# A column with more values names people rather than groups them.
_MOST_VALUES = 100


def read_segments(path: Path, survey: Partworths, findings: Findings) -> dict[str, tuple[str, ...]]:
    """Return each column's value for each row of the part-worths, or "" where there is none."""
    if survey.rows is not Rows.RESPONDENTS or not survey.ids:
        cause = f"are {survey.description}" if survey.ids else "have no column respondent"
        findings.faults.append(
            f"{path.name}: segments need each person's part-worths, and these {cause}. "
            "`atc-mdao fit --each-respondent` writes them."
        )
        return {}
    try:
        sheet = Sheet(read_table(path, ["respondent"]), findings.faults)
    except InputError as error:
        findings.faults += error.faults
        return {}
    findings.warnings += sheet.table.warnings
    sheet.require("respondent")
    if not sheet.has("respondent"):
        return {}
    ids = sheet.names("respondent")
    sheet.refuse_repeats("respondent", ids)
    row_of = {folded_id(name): row for row, name in enumerate(ids)}
    rows = [row_of.get(folded_id(name)) for name in survey.ids]
    if absent := [name for name, row in zip(survey.ids, rows, strict=True) if row is None]:
        notes = findings.faults if len(absent) == len(rows) else findings.warnings
        notes.append(f"{path.name}: it has no row for the respondents {listed(absent)}.")

    segments = {}
    for header, column in zip(sheet.table.headers, sheet.table.columns, strict=True):
        cells = [" ".join(text.split()) for text in sheet.table.texts(column)]
        spelling = {folded(cell): cell for cell in reversed(cells)}
        if column != "respondent" and len(spelling) > _MOST_VALUES:
            findings.warnings.append(
                f"{path.name}, column {header}: it has over {_MOST_VALUES} values, and is left out."
            )
        elif column != "respondent":
            segments[header] = tuple("" if n is None else spelling[folded(cells[n])] for n in rows)
    if len(sheet.table.columns) == 1:
        findings.faults.append(f"{path.name}: it has no column that describes the respondents.")
    return segments
