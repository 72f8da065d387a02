"""Recognise the column names of survey files and utility exports."""

import re
from collections import Counter
from collections.abc import Sequence

from atc_mdao.tables.table import normalise

PRICE = "price"

# Spellings are compared by `squash`, and listed in order of preference.
RESPONDENT = (
    "respondent", "respondentid", "respid", "resp", "participant", "participantid", "panelid",
    "sysrespnum", "respnum", "respondentnumber", "internalinterviewnumbers", "responseid", "caseid",
    "unitid", "subject", "individual", "person", "id",
)  # fmt: skip
WEIGHT = ("weight", "weights", "respondentweight", "sampleweight", "wt", "wgt")
NONE = (
    "none", "nonealternative", "noneoption", "noneutility", "noneofthese", "noneoftheabove",
    "nopurchase", "nochoice", "nobuy", "optout", "outside", "outsidegood", "outsideoption",
    "neither", "neitherofthese",
)  # fmt: skip
CHOICE = ("choice", "chosen", "selected", "response", "picked", "outcome", "answer")
NOTES = ("notes", "note", "comment", "comments", "remark", "remarks")

ANSWERS = (
    "this looks like answers, not utilities, and answers need a row for each alternative shown. "
    "If each column is a task, give the file of what was shown to --design. If each row is a "
    "task, name the column of the chosen alternative with --choice."
)

# From the surest separator to the least sure.
_LEVEL_HEADERS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(.+?)\s*=\s*(.+)",
        r"(.+?)\s*(?::+|\||\s[-–]\s|__)\s*(.+)",
        r"(.+?)\s*[(\[](.+)[)\]]",
        r"(.*?[^\W\d_])(?:[_. ]+|-)?(-?[$€£]?\d[^_]*)",
        r"(.+)[_.](.+)",
        r"(.+?)[ -](.+)",
    )
)
# A longer header is a question's text, and matching it would take long.
LONGEST_HEADER = 200
_TASK_AND_ALTERNATIVE = re.compile(r"\d[._][a-z]{0,8}\d|\d[a-z]\d")


def squash(header: str) -> str:
    """Return a header's letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", header.lower())


def split_levels(headers: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return the attribute and the level of each header that names both.

    A spelling other than ``attribute=level`` counts only where two headers share the attribute.
    """
    found: dict[str, tuple[str, str]] = {}
    for pattern in _LEVEL_HEADERS[: 1 if any("=" in header for header in headers) else None]:
        parts = {
            header: (normalise(match[1]), match[2].strip())
            for header in headers
            if header not in found
            and len(header) <= LONGEST_HEADER
            and (match := pattern.fullmatch(header))
        }
        counts = Counter(name for name, _ in (*parts.values(), *found.values()))
        found |= {h: part for h, part in parts.items() if "=" in h or counts[part[0]] > 1}
    return {header: found[header] for header in headers if header in found}


def by_respondent_cause(columns: Sequence[str]) -> str | None:
    """Say how to reshape answers with a row for each respondent, if the columns look like that."""
    if 2 * sum(bool(_TASK_AND_ALTERNATIVE.search(x)) for x in columns) > len(columns):
        return (
            "this looks like answers with a row for each respondent and a column for each task, "
            "alternative and attribute, as Qualtrics exports them. Reshape it to a row for each "
            "alternative shown, with the columns respondent, task, alternative, choice and one "
            "for each attribute."
        )
    if 2 * sum(column[-1].isdecimal() for column in columns) >= len(columns):
        return ANSWERS
    return None
