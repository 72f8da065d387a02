"""Read the long form of a choice survey: one row for each alternative that was shown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from atc_mdao.errors import InputError, listed
from atc_mdao.survey import headers
from atc_mdao.survey.choices import Attribute, Choices
from atc_mdao.survey.layouts import cells, no_purchase
from atc_mdao.survey.layouts.answers import alternatives_of, read_answers
from atc_mdao.survey.layouts.attributes import identifiers, named_alternatives, read_attribute
from atc_mdao.survey.layouts.columns import Hints, attribute_columns, existing
from atc_mdao.survey.partworth_columns import read_weights
from atc_mdao.survey.partworths import PRICE
from atc_mdao.tables.reader import Table

# A product's weight differs within most tasks. A respondent's does so only by a slip.
_PRODUCT_WEIGHTS_A_TASK = 1.25
# These words can also name an attribute, such as being in stock.
_PERHAPS_AVAILABILITY = ("available", "availability")


def choices_from(table: Table, roles: Mapping[str, str], hints: Hints) -> Choices:
    """Interpret a table as choices, reporting all the faults that can be found at once."""
    return _LongForm(table, roles, hints).choices()


class _LongForm:
    """The rows that were offered and answered, with each one's task and alternative."""

    def __init__(self, table: Table, roles: Mapping[str, str], hints: Hints) -> None:
        self.table, self.roles, self.hints = table, dict(roles), hints
        self.file, self.ignored = table.path.name, existing(table, hints.ignore)
        self.faults: list[str] = []
        self.warnings = list(table.warnings)

        empty = [role for role, x in roles.items() if not any(table.texts(x))]
        self.faults += [
            f"{table.place(0, roles[role])}: this cell and all those under it are empty."
            for role in empty
            if role in ("task", "choice", "alternative", "buy", "available")
            and roles[role] not in self.ignored
        ]
        self._stop_at_faults()
        self.task_ids = self.people = cells.ids(table, roles["task"], self.faults)
        if "respondent" in roles:
            self.people = cells.ids(table, roles["respondent"], self.faults)
        self._stop_at_faults()
        self.task = cells.codes(zip(self.people, self.task_ids, strict=True))
        self.alternative = alternatives_of(table, roles, self.task, hints.labels)
        answers = read_answers(
            table, roles["choice"], self.task, self.alternative, hints.labels, self.faults
        )
        self.chosen, self.declined = answers.chosen, answers.declined
        self.listed = np.bincount(self.task)
        if answers.skipped.any():
            first = table.place(cells.first_rows(self.task)[answers.skipped][0])
            count = answers.skipped.sum()
            self.warnings.append(f"{first}: tasks with no answer were left out, {count:,} in all.")
        self._keep(np.flatnonzero(~answers.skipped[self.task] & self._available()))

    def choices(self) -> Choices:
        table, roles, faults = self.table, self.roles, self.faults
        self._settle_roles()
        columns = self._attribute_columns()
        is_none, dual = self._read_no_purchase(columns)
        columns = [x for x in columns if not no_purchase.is_constant_of(table, x, is_none)]
        if not faults:
            self._check_tasks(is_none, dual)
        if is_none.all():
            raise InputError(*faults, f"{self.file}: every row is a no-purchase alternative.")
        person = cells.codes(self.people)
        weights = self._respondent_weights(person)
        attributes = [
            read_attribute(table, column, column == roles.get(PRICE), is_none, faults)
            for column in columns
        ]
        labels = None
        if roles.get("alternative") not in self.ignored:
            names = self.hints.labels
            labels = named_alternatives(table, roles, self.alternative, is_none, names, faults)
        if not attributes and labels is None:
            faults.append(f"{self.file}: no column is left to describe the products.")
        self._stop_at_faults()

        rows = no_purchase.Recoded(np.arange(len(table)), 2 * self.task, self.chosen)
        if dual or self.declined.any():
            rows = no_purchase.add_rows(self.task, self.chosen, is_none, self.declined, dual)
        # Where one alternative is all that is left of a task, the choice says nothing.
        kept = np.bincount(rows.task)[rows.task] > 1
        if not kept.any():
            raise InputError(f"{self.file}: no task has two alternatives that were available.")
        source = rows.source[kept]
        halves, task = np.unique(rows.task[kept], return_inverse=True)
        first = cells.first_rows(self.task)
        people, respondent = np.unique(person[first][halves // 2], return_inverse=True)
        if weights is not None and not weights[people].any():
            raise InputError(f"{self.file}, column {roles['weight']}: every weight is zero.")

        written_ids = table.texts(roles.get("respondent", roles["task"]))

        def recoded(attribute: Attribute) -> Attribute:
            return replace(attribute, shown=np.where(source < 0, -1, attribute.shown[source]))

        return Choices(
            self.file,
            tuple(map(recoded, attributes)),
            task,
            rows.chosen[kept],
            is_none[source] | (source < 0),
            respondent,
            self._order(first)[halves // 2],
            tuple(written_ids[row] for row in cells.first_rows(person)[people]),
            None if weights is None else weights[people],
            labels and recoded(labels),
            lambda row, column: table.place(source[row], column),
            tuple(self.warnings),
        )

    def _stop_at_faults(self) -> None:
        if self.faults:
            raise InputError(*dict.fromkeys(self.faults))

    def _report(self, rows: np.ndarray, column: str | None, cause: str) -> None:
        cells.report(self.table, rows, column, cause, self.faults)

    def _available(self) -> np.ndarray:
        """Mark the rows that could be chosen. To ignore their column does not make the rest so."""
        everything = np.ones(len(self.table), dtype=bool)
        if not (column := self.roles.get("available")):
            return everything
        written = cells.plain(self.table, column)
        yes, blank = cells.among(written, cells.YES), cells.blanks(written)
        no = cells.among(written, cells.NO) & ~blank
        unavailable = no if no.any() else blank
        other = ~yes & ~no & ~blank
        if "available" not in self.hints.columns and (
            headers.squash(column) in _PERHAPS_AVAILABILITY or column in self.ignored
        ):
            unlike_flags = other.sum() + (unavailable & self.chosen).sum()
            if not cells.are_slips(unlike_flags, (unavailable | other).sum()):
                del self.roles["available"]
                return everything
        self._report(np.flatnonzero(other), column, "expected 0 or 1.")
        cause = "the chosen alternative is marked as not available."
        self._report(np.flatnonzero(unavailable & self.chosen), column, cause)
        return ~unavailable | self.chosen

    def _keep(self, rows: np.ndarray) -> None:
        if not len(rows):
            raise InputError(*self.faults, f"{self.file}: no task has an answer.")
        if len(rows) < len(self.table):
            self.table = self.table.take(rows.tolist())
            tasks, self.task = np.unique(self.task[rows], return_inverse=True)
            self.declined, self.listed = self.declined[tasks], self.listed[tasks]
            self.task_ids, self.people = self.task_ids[rows], self.people[rows]
            self.alternative, self.chosen = self.alternative[rows], self.chosen[rows]

    def _settle_roles(self) -> None:
        """Give back a column whose name suggests a role that its cells do not fit."""
        if column := self.roles.get("weight"):
            pairs = zip(self.task.tolist(), self.table.texts(column), strict=True)
            if len({pair for pair in pairs if pair[1]}) > _PRODUCT_WEIGHTS_A_TASK * len(
                self.listed
            ):
                del self.roles["weight"]
        if (column := self.roles.get("buy")) and "buy" not in self.hints.columns:
            fits = no_purchase.answers_would_buy(self.table, column, self.task, self.chosen)
            if column in self.ignored or not fits:
                del self.roles["buy"]

    def _attribute_columns(self) -> list[str]:
        price = self.roles.get(PRICE)
        columns = attribute_columns(self.table, self.roles, self.ignored)
        if found := identifiers(self.table, columns, price, self.task, self.hints.linear):
            self.warnings.append(
                f"{self.file}: left out as identifiers, which do not describe the products: "
                f"{listed(found)}."
            )
        if price not in (None, PRICE) and PRICE in columns:
            self.faults.append(
                f"{self.file}: both {price!r} and 'price' would be the price. Ignore one."
            )
        return [column for column in columns if column not in found]

    def _read_no_purchase(self, columns: list[str]) -> tuple[np.ndarray, bool]:
        """Mark the no-purchase rows, settle ``declined``, and tell if the response is dual."""
        table, roles, task, chosen = self.table, self.roles, self.task, self.chosen
        is_none, follow_up = np.zeros(len(task), dtype=bool), ""
        if "none" in roles:
            is_none = cells.flags(table, roles["none"], self.faults)
            void = np.all([no_purchase.void_cells(table, x) for x in columns] or [is_none], axis=0)
            if no_purchase.flags_a_follow_up(is_none, void, task, chosen):
                self.declined = np.bincount(task, is_none) > 0
                is_none, follow_up = np.zeros_like(is_none), f"column {roles['none']}"
        else:
            is_none = no_purchase.find_rows(table, roles, columns, task, self.alternative)

        took_none = np.bincount(task, chosen & is_none) > 0
        took_product = np.bincount(task, chosen & ~is_none) > 0
        both = (took_none & took_product).sum()
        if "buy" in roles:
            buys = no_purchase.read_would_buy(table, roles["buy"], task, chosen, self.faults)
            self.declined, follow_up = ~buys, f"column {roles['buy']}"
        elif both > max(1, (took_none & ~took_product).sum()):
            self.declined, follow_up = took_none, "the no-purchase row"
        elif is_none.any():
            # A row that is there only when it is chosen was on offer in the other tasks too.
            self.declined = took_none & (is_none.sum() > 1 and chosen[is_none].all())
        if count := int(self.declined.sum()):
            reading = (
                f"{follow_up} was read as a dual response: the chosen product would not be bought"
                if follow_up
                else "no purchase was taken to be on offer in every task, and to be the answer "
                "wherever no product was chosen, which is"
            )
            advice = "" if follow_up else " If those were not answered, leave their cells blank."
            self.warnings.append(
                f"{self.file}: {reading} in {count:,} of {len(self.declined):,} tasks.{advice}"
            )
        return is_none, bool(follow_up and count)

    def _check_tasks(self, is_none: np.ndarray, dual: bool) -> None:
        first = cells.first_rows(self.task)
        picks = np.bincount(self.task, self.chosen & ~(is_none & dual))
        unnamed = (
            "" if "respondent" in self.roles else " If task numbers repeat, give --respondent."
        )
        no_choice = "has no chosen alternative. If nothing was bought, add a no-purchase row."
        unchosen = (picks == 0) & (dual | ~self.declined)
        for wrong, cause in (
            (unchosen, no_choice),
            (picks > 1, f"has more than one chosen alternative.{unnamed}"),
            ((self.listed == 1) & ~unchosen, "has only one alternative. Is an id mistyped?"),
        ):
            self._report(first[wrong], None, f"the task that starts here {cause}")
        if not self.faults:
            repeated = np.flatnonzero(is_none & (np.bincount(self.task, is_none)[self.task] > 1))
            self._report(repeated, None, "the task has two no-purchase alternatives.")
        if "alternative" in self.roles and not self.faults:
            pairs = cells.codes(zip(self.task.tolist(), self.alternative, strict=True))
            repeats = np.setdiff1d(np.arange(len(pairs)), cells.first_rows(pairs))
            self._report(repeats, self.roles["alternative"], "the task has this one already.")

    def _respondent_weights(self, person: np.ndarray) -> np.ndarray | None:
        column = self.roles.get("weight")
        if column is None or column in self.ignored:
            return None
        by_row = read_weights(self.table, column, self.faults)
        weights = by_row[cells.first_rows(person)]
        differing = np.flatnonzero(np.abs(by_row - weights[person]) > 0)
        self._report(differing, column, "the respondent had another weight above.")
        return weights

    def _order(self, first: np.ndarray) -> np.ndarray:
        labels = self.task_ids[first]
        numbered = all(map(cells.is_whole, labels))
        return labels.astype(float) if numbered else first
