"""Read the machines, parts, operations and seconds tables."""

from collections.abc import Collection, Sequence
from math import inf, isnan
from pathlib import Path

from atc_mdao.errors import suggestion
from atc_mdao.planning.case import Factory, Machine, Operation, Part
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_ROWS
from atc_mdao.planning.loading.settings import Settings
from atc_mdao.planning.loading.sheet import Sheet
from atc_mdao.planning.plugin import output_name
from atc_mdao.tables.reader import normalise

_Key = tuple[str, str]
_PRICE_COLUMNS = ("machine_rate", "operator_rate", "investment")
_PRESS_COLUMNS = ("bed_width", "force", "strokes_per_min")
_WORK_COLUMNS = ("force", "strokes", "load_seconds", "tooling_cost", "setup_hours")


class FactoryTables:
    """The factory's tables, read in two steps: the plugin decides which cells may be blank."""

    def __init__(self, settings: Settings, folder: Path, findings: Findings) -> None:
        self._settings, self._folder, self._findings = settings, folder, findings
        optional = [*_PRESS_COLUMNS, "bed_length", "owned", "max_count", "life_years"]
        self._machines = self._read("machines", ["machine", *_PRICE_COLUMNS], optional)
        self._parts = self._read("parts", ["part", "per_product"], ["material_cost"])
        self._operations = self._read("operations", ["part", "operation"], _WORK_COLUMNS)
        self._machine_names = _unique_names(self._machines, "machine")
        self.parts = _unique_names(self._parts, "part")
        self.operations = self._operation_names(self._operations)
        self._seconds = self._read_seconds()

    def factory(self, design_outputs: Collection[str] | None) -> Factory:
        """Return the factory. It is sound only if no fault has been found.

        ``design_outputs`` is None for a plugin that cannot be run, which may give any blank.
        """
        if design_outputs is None:
            design_outputs = self._outputs_left_blank()
        machines = self._read_machines(self._machines) if self._machines else []
        parts = self._read_parts(self._parts, design_outputs) if self._parts else []
        operations = []
        if self._operations:
            operations = self._read_operations(self._operations, design_outputs)
            # A faulty seconds table leaves it unknown who can do what.
            for row, operation in enumerate(operations if self._seconds is not None else ()):
                if machines and (cause := _why_impossible(operation, machines)):
                    what = f"{operation.part} {operation.name}"
                    self._operations.fault(row, None, f"no machine can do {what}: {cause}")
        budget = self._settings.capital_budget
        return Factory(
            tuple(machines),
            tuple(parts),
            tuple(operations),
            hours_per_period=self._settings.hours_per_period or 1.0,
            capital_budget=inf if budget is None else budget,
            discount_rate=self._settings.discount_rate,
            unit_cost=self._settings.unit_cost,
        )

    def design_outputs(self) -> list[str]:
        """Return the outputs about these parts and operations that a design plugin may have."""
        names = [output_name(part, end) for part in self.parts for end in ("size", "material_cost")]
        for key in self.operations:
            ends = ("force",) if self.is_timed(*key) else ("force", "strokes", "load_seconds")
            names += [output_name(*key, end) for end in ends]
        return names

    def _outputs_left_blank(self) -> set[str]:
        tables: list[tuple[Sheet | None, Sequence[tuple[str, ...]], Sequence[str]]] = [
            (self._parts, [(part,) for part in self.parts], ["material_cost"]),
            (self._operations, self.operations, ["force", "strokes", "load_seconds"]),
        ]
        return {
            output_name(*key, column)
            for sheet, keys, columns in tables
            if sheet
            for column in columns
            for key, blank in zip(keys, sheet.blanks(column), strict=True)
            if blank
        }

    def is_timed(self, part: str, operation: str) -> bool:
        """Tell whether the seconds table gives this operation's time, or may if it is faulty."""
        return self._seconds is None or (normalise(part), normalise(operation)) in self._seconds

    def _read(self, key: str, required: Sequence[str], optional: Sequence[str]) -> Sheet | None:
        if not (name := getattr(self._settings, key)):
            return None
        sheet = Sheet.read(self._folder / name, required, optional, MAX_ROWS[key], self._findings)
        if sheet is not None and not len(sheet):
            what = "times" if key == "seconds" else key
            self._findings.faults.append(f"{sheet.file}: there are no {what} under the header.")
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
        if not self._settings.has("seconds"):
            return {}
        machines = {normalise(name): name for name in self._machine_names if name}
        if not machines:
            return None
        sheet = self._read("seconds", ["part", "operation"], [*machines])
        if not sheet:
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
        life = self._settings.machine_life_years or inf
        years = sheet.numbers("life_years", "positive", life)
        prices = [sheet.numbers(column, "non-negative") for column in _PRICE_COLUMNS]
        widths = sheet.numbers("bed_width", "positive", inf)
        # Beside machines that state a force, one that states none has none.
        forces = sheet.numbers("force", "non-negative", inf if all(sheet.blanks("force")) else 0.0)
        speeds = sheet.numbers("strokes_per_min", "positive", inf)
        owned = sheet.numbers("owned", "count", 0)
        most = sheet.numbers("max_count", "count", inf)
        machines = [
            Machine(
                name,
                machine_rate,
                operator_rate,
                investment,
                bed_width=widths[row],
                force=forces[row],
                strokes_per_min=speeds[row],
                owned=0 if isnan(owned[row]) else int(owned[row]),
                max_count=most[row],
                life_years=None if years[row] == inf else years[row],
            )
            for row, (name, machine_rate, operator_rate, investment) in enumerate(
                zip(self._machine_names, *prices, strict=True)
            )
        ]
        for row, machine in enumerate(machines):
            if machine.max_count < machine.owned:
                cause = f"{machine.max_count:g} is fewer than the {machine.owned:g} owned."
                sheet.fault(row, "max_count", cause)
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
        costs = sheet.numbers("material_cost", "non-negative", inf)
        for row in [row for row, cost in enumerate(costs) if cost == inf]:
            costs[row] = 0.0
            if output_name(self.parts[row], "material_cost") not in design_outputs:
                sheet.missing(row, "material_cost")
        names = [_spelling(design_outputs, part) for part in self.parts]
        return [Part(*fields) for fields in zip(names, counts, costs, strict=True)]

    def _read_operations(self, sheet: Sheet, design_outputs: Collection[str]) -> list[Operation]:
        columns = _WORK_COLUMNS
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
