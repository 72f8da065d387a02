"""Join a file of answers to the design that says what each task showed, as Sawtooth keeps them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

from atc_mdao.errors import InputError, listed
from atc_mdao.survey import headers
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.columns import Hints, find_roles
from atc_mdao.tables.limits import check_size
from atc_mdao.tables.reader import Table, normalise

_VERSION = re.compile(r"(?:sys)?(?:cbc|design|questionnaire)?version.*|block(?:id)?|vers?")
_NUMBERED = re.compile(r"(.*?\D)(\d{1,9})(_none|_buy|_dr|_dual)?")
_ATTRIBUTE_NUMBER = re.compile(r"att(?:ribute)?_?\d+[_:.]+(?=[^\W\d])")

# The row of the answers, the task, and the columns of the answer and of the follow-up.
Answer = tuple[int, str, str, str | None]


def join_design(responses: Table, design: Table, hints: Hints) -> tuple[Table, Hints]:
    """Return the long form. ``responses`` has a row for each respondent, or for each task."""
    asked, shown = _roles(responses, hints), _roles(design, hints)
    if "task" not in shown:
        raise InputError(f"{design.path.name}: no task column. Name it with --task.")
    if not len(design):
        raise InputError(f"{design.path.name}: there is no design under the header.")
    faults: list[str] = []
    versions, design_versions, key = _versions(responses, design, asked, shown, faults)
    concepts: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, task in enumerate(cells.ids(design, shown["task"], faults)):
        concepts[design_versions[row], task].append(row)
    if faults:
        raise InputError(*faults)
    answers = _answers(responses, asked, {task for _, task in concepts}, hints, faults)
    unknown = {row for row, task, *_ in answers if (versions[row], task) not in concepts}
    cause = f"{design.path.name} has no such version, or lacks a task of it."
    cells.report(responses, sorted(unknown), key[0], cause, faults)
    if faults:
        raise InputError(*faults)
    count = sum(len(concepts[versions[row], task]) for row, task, *_ in answers)
    check_size(responses.path.name, 0, 0, count * len(design.columns))

    pairs = [(each, row) for each in answers for row in concepts[versions[each[0]], each[1]]]
    texts = {column: responses.texts(column) for column in responses.columns}
    # For each column, its cell in each row of the responses. A star keeps it apart.
    own: dict[str, list[str | None]] = {"choice*": [each[2] for each, _ in pairs]}
    own |= {f"{x}*": [asked[x]] * len(pairs) for x in ("respondent", "weight") if x in asked}
    if all(each[3] for each in answers):
        own["buy*"] = [each[3] for each, _ in pairs]
    columns = {
        name: [texts[str(x)][each[0]] for x, (each, _) in zip(names, pairs, strict=True)]
        for name, names in own.items()
    }
    columns.setdefault("respondent*", [str(each[0] + 1) for each, _ in pairs])
    columns["task*"] = [each[1] for each, _ in pairs]
    named = {name.removesuffix("*"): name for name in columns}
    described = {
        _ATTRIBUTE_NUMBER.sub("", column, count=1): column
        for column in design.columns
        if column not in (key[1], *(shown.get(x) for x in ("task", "respondent", "choice")))
    }
    for name, column in described.items():
        written = design.texts(column)
        columns[name] = [written[row] for _, row in pairs]

    def locate(index: int, column: str | None) -> str:
        answer, row = pairs[index]
        if column in described:
            return design.place(row, described[column])
        return responses.place(answer[0], own[column][index] if column in own else answer[2])

    long = design.reshaped(columns, locate)
    long.path, long.warnings = responses.path, responses.warnings + design.warnings
    ignore = [x for x in hints.ignore if x in columns or x not in (*texts, *design.columns)]
    ignore += ["weight*"] * (asked.get("weight") in hints.ignore)
    rest = {role: x for role, x in hints.columns.items() if role not in named}
    return long, replace(hints, columns=named | rest, ignore=ignore)


def _roles(table: Table, hints: Hints) -> dict[str, str]:
    given = {role: x for role, x in hints.columns.items() if normalise(x) in table.columns}
    return find_roles(table, given)


def _versions(
    responses: Table,
    design: Table,
    asked: Mapping[str, str],
    shown: Mapping[str, str],
    faults: list[str],
) -> tuple[list[str], list[str], tuple[str | None, str | None]]:
    """Return the version of each row of the two files, and the columns that hold them."""
    own, theirs = (
        next((x for x in table.columns if _VERSION.fullmatch(headers.squash(x))), None)
        for table in (responses, design)
    )
    if "respondent" in shown and "respondent" in asked and not (own and theirs):
        own, theirs = asked["respondent"], shown["respondent"]
    design_versions = list(cells.ids(design, theirs, faults)) if theirs else [""] * len(design)
    if own and theirs:
        return list(cells.ids(responses, own, faults)), design_versions, (own, theirs)
    if len(set(design_versions)) > 1:
        raise InputError(
            f"{responses.path.name}: no column says which version of {design.path.name} each "
            "respondent saw. Head it version."
        )
    return [""] * len(responses), [""] * len(design), (None, theirs)


def _answers(
    responses: Table,
    roles: Mapping[str, str],
    tasks: Collection[str],
    hints: Hints,
    faults: list[str],
) -> list[Answer]:
    if "task" in roles and "choice" in roles:
        numbers = cells.ids(responses, roles["task"], faults)
        return [(row, task, roles["choice"], roles.get("buy")) for row, task in enumerate(numbers)]

    series: dict[str, dict[str, str]] = defaultdict(dict)
    follow_ups: dict[str, str] = {}
    for column in responses.columns:
        if column not in hints.ignore and (match := _NUMBERED.fullmatch(column)):
            if match[3]:
                follow_ups[match[1] + match[2]] = column
            else:
                series[match[1].rstrip("_.")][str(int(match[2]))] = column
    stem = _answer_series(responses, series, tasks, hints.columns.get("choice"))
    if others := [x for name, own in series.items() if name != stem for x in own.values()]:
        responses.warnings.append(f"{responses.path.name}: not read as answers: {listed(others)}.")
    return [
        (row, task, column, follow_ups.get(column))
        for row in range(len(responses))
        for task, column in series[stem].items()
    ]


def _answer_series(
    responses: Table,
    series: Mapping[str, Mapping[str, str]],
    tasks: Collection[str],
    given: str | None,
) -> str:
    """Return the stem of the numbered columns that hold the answers, such as cbc_random."""
    fitting = [
        stem
        for stem, own in series.items()
        if set(own) <= set(tasks) and not re.search("time|fix", stem)
    ]
    if given is not None:
        fitting = [stem for stem in series if stem == normalise(given).rstrip("_.")]
    longest = [
        stem for stem in fitting if len(series[stem]) == max(len(series[x]) for x in fitting)
    ]
    if len(longest) == 1:
        return longest[0]
    found = f"both {' and '.join(longest[:2])} could be" if longest else "no columns look like"
    raise InputError(
        f"{responses.path.name}: {found} the answers. They need a column for each task of the "
        "design, such as CBC_1 and CBC_2, which --choice CBC names; or a row for each task, with "
        "the columns task and choice."
    )
