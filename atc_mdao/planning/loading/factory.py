"""Read the machines, parts, operations and seconds tables."""

from collections.abc import Collection, Sequence
from math import inf, isnan, nan
from pathlib import Path

from atc_mdao.errors import suggestion
from atc_mdao.planning.case import Factory, Machine, Operation, Part
from atc_mdao.planning.loading import limits
from atc_mdao.planning.loading.settings import Settings
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.plugin import output_name
from atc_mdao.tables.reader import normalise

_Key = tuple[str, str]


class FactoryTables:
    """The factory's tables, read in two steps because the design plugin comes between them.

    The plugin is checked against ``parts`` and ``operations``, which are names. Its outputs then
    decide which cells `factory` may find blank.
    """

    def __init__(self, settings: Settings, folder: Path, faults: list[str]) -> None:
        self._settings, self._folder, self._faults = settings, folder, faults
        self._machines = self._read(
            "machines",
            ["machine", "machine_rate", "operator_rate", "investment"],
            [*_PRESS_COLUMNS, "bed_length", "owned", "max_count", "life_years"],
            limits.MAX_MACHINES,
        )
        self._parts = self._read(
            "parts", ["part", "per_product"], ["material_cost"], limits.MAX_PARTS
        )
        self._operations = self._read(
            "operations",
            ["part", "operation"],
            ["force", "strokes", "load_seconds", "tooling_cost", "setup_hours"],
            limits.MAX_OPERATIONS,
        )
        self._machine_names = _unique_names(self._machines, "machine")
        self.parts = _unique_names(self._parts, "part")
        self.operations = self._operation_names(self._operations)
        self._seconds = self._read_seconds()

    def factory(self, design_outputs: Collection[str]) -> Factory:
        """Return the factory. It is sound only if no fault has been found."""
        machines = self._read_machines(self._machines) if self._machines else []
        parts = self._read_parts(self._parts, design_outputs) if self._parts else []
        operations = []
        if self._operations:
            operations = self._read_operations(self._operations, design_outputs)
            for row, operation in enumerate(operations):
                if machines and (cause := _why_impossible(operation, machines)):
                    what = f"{operation.part} {operation.name}"
                    self._operations.fault(row, None, f"no machine can do {what}: {cause}")
        budget = self._settings.get("factory.capital_budget")
        return Factory(
            tuple(machines),
            tuple(parts),
            tuple(operations),
            hours_per_period=self._settings.get("factory.hours_per_period") or nan,
            capital_budget=inf if budget is None else budget,
            discount_rate=self._settings.get("factory.discount_rate") or 0.0,
        )

    def is_timed(self, part: str, operation: str) -> bool:
        """Tell whether the seconds table gives this operation's time, or may if it is faulty."""
        return self._seconds is None or (normalise(part), normalise(operation)) in self._seconds

    def _read(
        self, key: str, required: Sequence[str], optional: Sequence[str], max_rows: int
    ) -> Sheet | None:
        if not (name := self._settings.get(f"factory.{key}")):
            return None
        sheet = Sheet.read(self._folder / name, required, optional, max_rows, self._faults)
        if sheet is not None and not len(sheet) and key != "seconds":
            self._faults.append(f"{sheet.file}: there are no {key} under the header.")
        return sheet

    def _operation_names(self, sheet: Sheet | None) -> list[_Key]:
        if not sheet:
            return []
        parts, names = sheet.names("part"), sheet.names("operation")
        if known := {normalise(part): part for part in self.parts if part}:
            parts = [
                sheet.look_up(row, "part", part, known) or part for row, part in enumerate(parts)
            ]
        keys = list(zip(parts, names, strict=True))
        sheet.refuse_repeats("operation", (" / ".join(key) if all(key) else "" for key in keys))
        return keys

    def _read_seconds(self) -> dict[_Key, dict[str, float]] | None:
        """Return each listed operation's seconds by machine, or None if they cannot be known."""
        if "factory.seconds" not in self._settings:
            return {}
        machines = {normalise(name): name for name in self._machine_names if name}
        if not machines:
            return None
        sheet = self._read("seconds", ["part", "operation"], [*machines], limits.MAX_OPERATIONS)
        if sheet is None:
            return None
        known = {(normalise(part), normalise(name)) for part, name in self.operations}
        columns = {name: sheet.numbers(key, "positive", inf) for key, name in machines.items()}
        seconds = {}
        for row, (part, name) in enumerate(self._operation_names(sheet)):
            key = (normalise(part), normalise(name))
            seconds[key] = {machine: t[row] for machine, t in columns.items() if t[row] != inf}
            if known and key not in known and name and part in self.parts:
                hint = suggestion(name, (other for of, other in self.operations if of == part))
                sheet.fault(row, "operation", f"the operations table has no {part} {name}.{hint}")
        return seconds

    def _read_machines(self, sheet: Sheet) -> list[Machine]:
        if not all(self.is_timed(*key) for key in self.operations):
            self._require_press_figures(sheet)
        sheet.numbers("bed_length", "positive", inf)
        life = self._settings.get("factory.machine_life_years") or inf
        rows = zip(
            self._machine_names,
            sheet.numbers("machine_rate", "non-negative"),
            sheet.numbers("operator_rate", "non-negative"),
            sheet.numbers("investment", "non-negative"),
            sheet.numbers("bed_width", "positive", inf),
            # Beside machines that state a force, one that states none has none.
            sheet.numbers("force", "non-negative", inf if all(sheet.blanks("force")) else 0.0),
            sheet.numbers("strokes_per_min", "positive", inf),
            sheet.numbers("owned", "count", 0),
            sheet.numbers("max_count", "count", inf),
            sheet.numbers("life_years", "positive", life),
            strict=True,
        )
        machines = []
        for row, (name, rate, wage, price, bed, force, speed, owned, most, years) in enumerate(
            rows
        ):
            if most < owned:
                sheet.fault(row, "max_count", f"{most:g} is fewer than the {owned:g} owned.")
            count = 0 if isnan(owned) else int(owned)
            life_years = None if years == inf else years
            machines.append(
                Machine(name, rate, wage, price, bed, force, speed, count, most, life_years)
            )
        return machines

    def _require_press_figures(self, sheet: Sheet) -> None:
        """Add a fault for each blank press column, but in a machine that only does timed work."""
        listed = {name for times in (self._seconds or {}).values() for name in times}
        blanks = {column: sheet.blanks(column) for column in _PRESS_COLUMNS}
        for row, name in enumerate(self._machine_names):
            blank = [column for column in _PRESS_COLUMNS if blanks[column][row]]
            if "strokes_per_min" in blank and name in listed:
                continue
            if listed and len(blank) == len(_PRESS_COLUMNS):
                cause = "has no strokes_per_min and no time in the seconds table"
                sheet.fault(row, None, f"{name} can do nothing: it {cause}.")
                continue
            for column in blank:
                sheet.missing(row, column)

    def _read_parts(self, sheet: Sheet, design_outputs: Collection[str]) -> list[Part]:
        counts = sheet.numbers("per_product", "positive")
        costs = sheet.numbers("material_cost", "non-negative", 0.0)
        for row, blank in enumerate(sheet.blanks("material_cost")):
            if blank and output_name(self.parts[row], "material_cost") not in design_outputs:
                sheet.missing(row, "material_cost")
        names = [_spelling(design_outputs, part) for part in self.parts]
        return [Part(*fields) for fields in zip(names, counts, costs, strict=True)]

    def _read_operations(self, sheet: Sheet, design_outputs: Collection[str]) -> list[Operation]:
        columns = ("force", "strokes", "load_seconds", "tooling_cost", "setup_hours")
        values = {column: sheet.numbers(column, "non-negative", 0.0) for column in columns}
        blanks = {column: sheet.blanks(column) for column in columns}
        operations = []
        for row, (part, name) in enumerate(self.operations):
            force, strokes, load, tooling, setup = (values[column][row] for column in columns)
            designed = {c for c in columns if output_name(part, name, c) in design_outputs}
            seconds = None
            if self.is_timed(part, name):
                strokes = load = 0.0
                if self._seconds is not None:
                    seconds = self._seconds[normalise(part), normalise(name)]
            else:
                for column in ("force", "strokes"):
                    if blanks[column][row] and column not in designed:
                        sheet.missing(row, column)
                if "load_seconds" not in designed:
                    sheet.require("load_seconds")
                if strokes == load == 0 and not blanks["strokes"][row] and designed <= {"force"}:
                    sheet.fault(row, "strokes", "the operation would take no time.")
            # The design's force replaces the table's, which must not rule out a machine.
            force = 0.0 if "force" in designed else force
            name = normalise(name) if designed else name
            part = _spelling(design_outputs, part)
            operations.append(Operation(part, name, force, strokes, load, seconds, tooling, setup))
        return operations


_PRESS_COLUMNS = ("bed_width", "force", "strokes_per_min")


def _unique_names(sheet: Sheet | None, column: str) -> list[str]:
    if not sheet:
        return []
    names = sheet.names(column)
    sheet.refuse_repeats(column, names)
    return names


def _spelling(design_outputs: Collection[str], part: str) -> str:
    """Spell a part as the design's outputs do, if they name it."""
    prefix = output_name(part, "")
    return normalise(part) if any(name.startswith(prefix) for name in design_outputs) else part


def _why_impossible(operation: Operation, machines: list[Machine]) -> str | None:
    if operation.seconds is None:
        presses = [machine for machine in machines if machine.strokes_per_min != inf]
        if not presses:
            return "the seconds table does not list it, and no machine has a strokes_per_min."
        able = presses
    else:
        able = [machine for machine in machines if machine.name in operation.seconds]
    if not able:
        return "its row of the seconds table is blank."
    if all(machine.force < operation.force for machine in able):
        most = max(machine.force for machine in able)
        return f"it needs a force of {operation.force:g}, and the strongest has {most:g}."
    if all(machine.force < operation.force or machine.max_count == 0 for machine in able):
        return "every machine that could has a max_count of 0."
    return None
