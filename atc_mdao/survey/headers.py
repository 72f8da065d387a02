"""Recognise the column names of survey files and utility exports."""

import re
from collections import Counter
from collections.abc import Sequence

from atc_mdao.tables.table import normalise

# Spellings are compared by `squash`, and listed in order of preference.
RESPONDENT = (
    "respondent", "respondentid", "respid", "resp", "participant", "participantid", "panelid",
    "sysrespnum", "respnum", "respondentnumber", "internalinterviewnumbers", "responseid", "caseid",
    "subject", "individual", "person", "id",
)  # fmt: skip
WEIGHT = ("weight", "weights", "respondentweight", "sampleweight", "wt", "wgt")
NONE = (
    "none", "nonealternative", "noneoption", "noneutility", "noneofthese", "noneoftheabove",
    "nopurchase", "nochoice", "nobuy", "optout", "outside", "outsidegood", "outsideoption",
)  # fmt: skip
NOTES = ("notes", "note", "comment", "comments", "remark", "remarks")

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
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,+-][^\d]*)")
# Dropping one of these, as in "$15k", would change the number.
_MULTIPLIERS = {"k", "m", "mn", "bn", "thousand", "million", "%"}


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
            if header not in found and (match := pattern.fullmatch(header))
        }
        counts = Counter(name for name, _ in (*parts.values(), *found.values()))
        found |= {h: part for h, part in parts.items() if "=" in h or counts[part[0]] > 1}
    return {header: found[header] for header in headers if header in found}


def without_unit(levels: Sequence[str]) -> list[str]:
    """Drop a unit that every level ends with, as in "200 lb" and "250 lb"."""
    matches = [match for level in levels if (match := _WITH_UNIT.fullmatch(level))]
    units = {match[2].lower() for match in matches}
    if len(matches) == len(levels) and len(units) == 1 and not units & _MULTIPLIERS:
        return [match[1] for match in matches]
    return list(levels)
