"""Turn each layout of a choice file into the one long form, and that into `Choices`."""

from collections.abc import Sequence

from atc_mdao.errors import InputError
from atc_mdao.survey import headers
from atc_mdao.survey.choices import Choices
from atc_mdao.survey.layouts.columns import Hints, find_roles
from atc_mdao.survey.layouts.design import join_design
from atc_mdao.survey.layouts.level_names import with_level_names
from atc_mdao.survey.layouts.long import choices_from
from atc_mdao.survey.layouts.wide import from_wide
from atc_mdao.tables.reader import Table

# Enough to find the column that was meant.
_HEADERS_SHOWN = 30


def read_choices(table: Table, hints: Hints, design: Table | None = None) -> Choices:
    """Interpret a table, or one of answers with its ``design``, as choices."""
    if not len(table):
        raise InputError(f"{table.path.name}: there are no choices under the header.")
    if design is not None:
        table, hints = join_design(table, design, hints)
    elif wide := from_wide(table, hints):
        table, hints = wide
    if hints.level_names is not None:
        table = with_level_names(table, hints.level_names)
    roles = find_roles(table, hints.columns)
    if absent := [role for role in ("task", "choice") if role not in roles]:
        raise InputError(*_unread_layout(table, list(roles), absent))
    return choices_from(table, roles, hints)


def _unread_layout(table: Table, roles: Sequence[str], absent: Sequence[str]) -> list[str]:
    """Say what a file that lacks the ``absent`` columns looks like, and how to reshape it."""
    file = table.path.name
    if absent == ["choice"] and "alternative" in roles and "respondent" not in roles:
        return [
            f"{file}: no choice column, so this looks like a design. Give it to --design, and "
            "fit the file of answers. If it does hold the choices, name them with --choice."
        ]
    if len(absent) == 2 and (cause := headers.by_respondent_cause(table.columns)):
        return [f"{file}: {cause}"]
    return [
        f"{file}: no {role} column among {', '.join(table.headers[:_HEADERS_SHOWN])}. Name it "
        f"with --{role}. The file needs one row for each alternative shown, or one for each task "
        "with columns such as price_1, price_2 and choice."
        for role in absent
    ]
