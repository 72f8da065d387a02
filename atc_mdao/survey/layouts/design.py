"""Join a file of answers to the design that says what each task showed, as Sawtooth keeps them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from atc_mdao.errors import InputError, listed
from atc_mdao.survey import headers
from atc_mdao.survey.layouts import cells
from atc_mdao.survey.layouts.columns import Hints, find_roles, without_attribute_number
from atc_mdao.tables.limits import check_size
from atc_mdao.tables.reader import Table, normalise

_VERSION = re.compile(r"(?:sys)?(?:cbc|design|questionnaire)?version(.*)|block(?:id)?|vers?")
_NUMBERED = re.compile(r"(.*?\D)(\d{1,9})(_none|_buy|_dr|_dual)?")
# Lighthouse calls an exercise's tasks Kettle_Random1 and Kettle_Fixed1, and its own columns sys_.
_RANDOM = "_random"
_NOT_ANSWERS = re.compile(r"^sys_|(?:times?|timer|fix|fixed)$|^(?:time|fixed)_")


class _Answer(NamedTuple):
    """A task in a row of the answers, with the columns of its choice and of any follow-up."""

    row: int
    task: str
    column: str
    follow_up: str | None


def join_design(responses: Table, design: Table, hints: Hints) -> tuple[Table, Hints]:
    """Return the long form. ``responses`` has a row for each respondent, or for each task."""
    asked, shown = _roles(responses, hints), _roles(design, hints)
    if "task" not in shown:
        raise InputError(f"{design.path.name}: no task column. Name it with --task.")
    if not len(design):
        raise InputError(f"{design.path.name}: there is no design under the header.")
    faults: list[str] = []
    design_tasks = cells.ids(design, shown["task"], faults)
    answers, exercise = _answers(responses, asked, set(design_tasks), hints, faults)
    responses, answers = _without_dropouts(responses, answers)

    design_key = _version_column(design, hints)
    key = _version_column(responses, hints, exercise, design_key)
    if "respondent" in shown and "respondent" in asked and not (key and design_key):
        key, design_key = asked["respondent"], shown["respondent"]
    versions, design_versions = _versions(responses, key, design, design_key, faults)
    concepts: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, version_and_task in enumerate(zip(design_versions, design_tasks, strict=True)):
        concepts[version_and_task].append(row)
    if not faults:
        unknown = {x.row for x in answers if (versions[x.row], x.task) not in concepts}
        cause = f"{design.path.name} has no such version, or lacks a task of it."
        cells.report(responses, sorted(unknown), key, cause, faults)
    if faults:
        raise InputError(*faults)
    count = sum(len(concepts[versions[x.row], x.task]) for x in answers)
    check_size(responses.path.name, 0, 0, count * len(design.columns))

    pairs = [(x, row) for x in answers for row in concepts[versions[x.row], x.task]]
    keys = (design_key, *(shown.get(role) for role in ("task", "respondent", "choice")))
    long = _long_form(responses, asked, design, [x for x in design.columns if x not in keys], pairs)
    named = {name.removesuffix("*"): name for name in long.columns if name.endswith("*")}
    in_files = (*responses.columns, *design.columns)
    ignore = [name for name in hints.ignore if name in long.columns or name not in in_files]
    if asked.get("weight") in hints.ignore:
        ignore.append("weight*")
    rest = {role: column for role, column in hints.columns.items() if role not in named}
    return long, replace(hints, columns=named | rest, ignore=ignore)


def _long_form(
    responses: Table,
    roles: Mapping[str, str],
    design: Table,
    attributes: Sequence[str],
    pairs: Sequence[tuple[_Answer, int]],
) -> Table:
    """Return a row for each pair of an answer and a row of the design.

    A star keeps the names of the columns from the answers apart from those of the attributes.
    """
    answers = [answer for answer, _ in pairs]
    sources = {"choice*": [answer.column for answer in answers]}
    sources |= {f"{x}*": [roles[x]] * len(pairs) for x in ("respondent", "weight") if x in roles}
    if all(answer.follow_up for answer in answers):
        sources["buy*"] = [str(answer.follow_up) for answer in answers]
    texts = {column: responses.texts(column) for column in responses.columns}
    columns = {
        name: [texts[column][answer.row] for column, answer in zip(source, answers, strict=True)]
        for name, source in sources.items()
    }
    columns.setdefault("respondent*", [str(answer.row + 1) for answer in answers])
    columns["task*"] = [answer.task for answer in answers]
    described = {without_attribute_number(column): column for column in attributes}
    for name, column in described.items():
        written = design.texts(column)
        columns[name] = [written[row] for _, row in pairs]

    def locate(index: int, column: str | None) -> str:
        answer, row = pairs[index]
        if column in described:
            return design.place(row, described[column])
        source = sources[column][index] if column in sources else answer.column
        return responses.place(answer.row, source)

    long = design.reshaped(columns, locate)
    long.path = responses.path
    long.warnings = responses.warnings + design.warnings
    return long


def _without_dropouts(responses: Table, answers: list[_Answer]) -> tuple[Table, list[_Answer]]:
    """Leave out the people who never reached the exercise, and so have no version."""
    blank = {x: cells.blanks(cells.plain(responses, x)) for x in {x.column for x in answers}}
    rows = sorted({answer.row for answer in answers if not blank[answer.column][answer.row]})
    if len(rows) in (0, len(responses)):
        return responses, answers
    count = len(responses) - len(rows)
    responses.warnings.append(
        f"{responses.path.name}: rows with no answer were left out, {count:,} in all."
    )
    new_row = {row: index for index, row in enumerate(rows)}
    kept = [answer._replace(row=new_row[answer.row]) for answer in answers if answer.row in new_row]
    return responses.take(rows), kept


def _roles(table: Table, hints: Hints) -> dict[str, str]:
    given = {role: x for role, x in hints.columns.items() if normalise(x) in table.columns}
    return find_roles(table, given)


def _version_column(
    table: Table, hints: Hints, exercise: str = "", design_key: str | None = None
) -> str | None:
    """Return the column of versions: that of the exercise, or the one named as in the design."""
    exercises = {
        column: match[1]
        for column in table.columns
        if column not in hints.ignore and (match := _VERSION.fullmatch(headers.squash(column)))
    }
    if matching := [column for column, name in exercises.items() if name == exercise != ""]:
        return matching[0]
    if design_key in exercises:
        return design_key
    others = {headers.squash(x.rpartition(_RANDOM)[0]) for x in table.columns if _RANDOM in x}
    columns = [column for column, name in exercises.items() if not name or name not in others]
    if len(columns) > 1 and (exercise or design_key):
        raise InputError(
            f"{table.path.name}: {listed(columns)} could each be the version of the design that "
            "was shown. Leave out the others with --ignore."
        )
    return columns[0] if columns else None


def _versions(
    responses: Table, key: str | None, design: Table, design_key: str | None, faults: list[str]
) -> tuple[list[str], list[str]]:
    """Return the version of each row of the two files."""
    design_versions = list(cells.ids(design, design_key, faults)) if design_key else []
    if key and design_key:
        return list(cells.ids(responses, key, faults)), design_versions
    if len(set(design_versions)) > 1:
        raise InputError(
            f"{responses.path.name}: no column says which version of {design.path.name} each "
            "respondent saw. Head it version."
        )
    return [""] * len(responses), [""] * len(design)


def _answers(
    responses: Table,
    roles: Mapping[str, str],
    tasks: Collection[str],
    hints: Hints,
    faults: list[str],
) -> tuple[list[_Answer], str]:
    """Return the answers, and the name of their exercise if their columns give one."""
    if "task" in roles and "choice" in roles:
        numbers = cells.ids(responses, roles["task"], faults)
        columns = roles["choice"], roles.get("buy")
        return [_Answer(row, task, *columns) for row, task in enumerate(numbers)], ""

    series: dict[str, dict[str, str]] = defaultdict(dict)
    follow_ups: dict[str, str] = {}
    for column in responses.columns:
        if column not in hints.ignore and (match := _NUMBERED.fullmatch(column)):
            if match[3]:
                follow_ups[match[1] + match[2]] = column
            else:
                series[match[1].rstrip("_.")][str(int(match[2]))] = column
    stem = _answer_series(responses, series, tasks, hints.columns.get("choice"))
    unread = [name for name in series if name != stem and not name.startswith("sys_")]
    if others := [column for name in unread for column in series[name].values()]:
        responses.warnings.append(f"{responses.path.name}: not read as answers: {listed(others)}.")
    answers = [
        _Answer(row, task, column, follow_ups.get(column))
        for row in range(len(responses))
        for task, column in series[stem].items()
    ]
    return answers, headers.squash(stem.removesuffix(_RANDOM))


def _answer_series(
    responses: Table,
    series: Mapping[str, Mapping[str, str]],
    tasks: Collection[str],
    given: str | None,
) -> str:
    """Return the stem of the numbered columns that hold the answers, such as cbc_random."""
    fitting = [
        stem
        for stem, columns in series.items()
        if set(columns) <= set(tasks) and not _NOT_ANSWERS.search(stem)
    ]
    fitting = [stem for stem in fitting if stem.endswith(_RANDOM)] or fitting
    if given is not None:
        name = normalise(given).rstrip("_.")
        fitting = [stem for stem in (name + _RANDOM, name) if stem in series][-1:]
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
