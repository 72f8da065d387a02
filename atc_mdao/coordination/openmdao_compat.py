"""Every use of OpenMDAO's private API, and every difference between its versions."""

import copyreg
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from numbers import Number
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import openmdao
import openmdao.api as om
from openmdao.core.driver import Driver, DriverResult, RecordingDebugging
from openmdao.utils import hooks
from openmdao.utils.general_utils import determine_adder_scaler
from openmdao.utils.mpi import MPI
from openmdao.utils.record_util import check_path
from openmdao.utils.units import unit_conversion

__all__ = ["Driver", "DriverResult"]

_BOUNDS_ARE_SCALED = tuple(int(n) for n in openmdao.__version__.split(".")[:2]) < (3, 44)
_NO_BOUND = 1e29
_CASE_TABLES = (
    "global_iterations",
    "driver_iterations",
    "driver_derivatives",
    "problem_cases",
    "system_iterations",
    "solver_iterations",
)
_problem_numbers = count(1)


@dataclass(frozen=True)
class Declared:
    """A design variable, constraint or objective: flat, unscaled, in its source's units.

    ``scaler`` turns a change in the source's units into the driver's; ``has_scaler`` says whether
    the user chose it. ``driver_units`` are the units given with the declaration, if any.
    """

    name: str
    source: str
    indices: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scaler: np.ndarray
    has_scaler: bool
    units: str | None
    driver_units: str | None


def conversion(old: str | None, new: str | None) -> tuple[float, float]:
    """Return (factor, offset) with new = factor * old + offset. No units match any units."""
    if old is None or new is None:
        return 1.0, 0.0
    factor, offset = unit_conversion(old, new)
    return factor, offset * factor


def output_metadata(model: om.Group) -> Mapping[str, Mapping[str, Any]]:
    """Return the metadata of every continuous output, automatic ones too, by absolute name."""
    return model._var_allprocs_abs2meta["output"]


def connections(model: om.Group) -> Mapping[str, str]:
    """Return the source of every input, by absolute name."""
    return model._conn_global_abs_in2out


def _declared(model: om.Group, name: str, meta: Mapping[str, Any]) -> Declared:
    source = output_metadata(model).get(meta["source"])
    if source is None:
        raise ValueError(f"{name!r} is discrete, and only continuous variables can be optimised.")
    indices = np.arange(source["size"])
    if meta["indices"] is not None:
        indices = np.ravel(meta["indices"].shaped_array(flat=True))
    scaling = [meta.get(key) for key in ("ref0", "ref", "adder", "scaler")]
    # Older versions fill in the adder and scaler beside the ref that they came from.
    if scaling[0] is not None or scaling[1] is not None:
        scaling[2:] = None, None
    adder, scaler = determine_adder_scaler(*scaling)
    adder, scaler = (0.0 if adder is None else adder), (1.0 if scaler is None else scaler)
    factor, offset = conversion(meta["units"], source["units"])

    def bound(key: str, absent: float) -> np.ndarray:
        given = meta.get(key) if meta.get("equals") is None else meta["equals"]
        value = np.broadcast_to(np.ravel(absent if given is None else given), indices.shape)
        physical = value / scaler - adder if _BOUNDS_ARE_SCALED else value
        unbounded = (np.abs(value) >= _NO_BOUND) | (np.abs(physical) >= _NO_BOUND)
        return np.where(unbounded, absent, factor * physical + offset)

    return Declared(
        name=name,
        source=meta["source"],
        indices=indices,
        lower=bound("lower", -np.inf),
        upper=bound("upper", np.inf),
        scaler=np.broadcast_to(np.ravel(scaler / factor), indices.shape),
        has_scaler=bool(np.any(np.abs(scaler) != 1.0)),
        units=source["units"],
        driver_units=meta["units"],
    )


def declared_design_vars(model: om.Group) -> list[Declared]:
    """Return the design variables of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_design_vars().items()]


def declared_constraints(model: om.Group) -> list[Declared]:
    """Return the constraints of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_constraints().items()]


def declared_objectives(model: om.Group) -> list[Declared]:
    """Return the objectives of a model after ``final_setup``."""
    return [_declared(model, name, meta) for name, meta in model.get_objectives().items()]


def own_declarations(group: om.Group, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Copy what a Group itself declares about the variables whose names start with ``prefix``."""
    design_vars, responses = (
        {key: deepcopy(meta) for key, meta in table.items() if meta["name"].startswith(prefix)}
        for table in (group._design_vars, group._responses)
    )
    return design_vars, responses


def declare(group: om.Group, declarations: tuple[dict[str, Any], dict[str, Any]]) -> None:
    """Give a Group, during its set-up, what ``own_declarations`` copied from another."""
    design_vars, responses = deepcopy(declarations)
    group._design_vars.update(design_vars)
    group._responses.update(responses)


def drop_objectives(model: om.Group) -> None:
    """Remove every objective in a configured model."""
    for system in model.system_iter(include_self=True):
        for name in [name for name, meta in system._responses.items() if meta["type"] == "obj"]:
            del system._responses[name]


def declared_outputs(model: om.Group) -> set[str]:
    """Return, in ``configure``, the absolute names of the outputs that are responses."""
    found = set()
    for system in model.system_iter(include_self=True):
        names = {meta["name"] for meta in system._responses.values()}
        if names:
            outputs = system.get_io_metadata("output", ["size"], return_rel_names=False)
            found |= {path for path, meta in outputs.items() if meta["prom_name"] in names}
    return found


def downstream(model: om.Group, sources: Iterable[str]) -> set[str]:
    """Return the variables that can change when ``sources`` do, the sources included."""
    graph = nx.DiGraph()
    for target, source in connections(model).items():
        graph.add_edges_from([(source, target), (target, target.rpartition(".")[0])])
    graph.add_edges_from((name.rpartition(".")[0], name) for name in output_metadata(model))
    graph.add_node("")
    graph.add_edges_from(("", source) for source in sources)
    return set(nx.descendants(graph, ""))


def private_problem(model: om.Group, driver: Driver | None = None) -> om.Problem:
    """Make a serial Problem that writes no reports and that ``openmdao n2`` does not notice."""
    hooks_in_use, hooks.use_hooks = hooks.use_hooks, False
    try:
        return om.Problem(
            model,
            driver=driver,
            reports=False,
            group_by_pre_opt_post=False,
            comm=MPI.COMM_SELF if MPI else None,
            name=f"atc_private_{next(_problem_numbers)}",
        )
    finally:
        hooks.use_hooks = hooks_in_use


def drop_recorders(model: om.Group) -> None:
    """Detach the recorders of a copied model, which would overwrite the original's files."""
    for system in model.system_iter(include_self=True):
        for owner in (system, system.nonlinear_solver):
            if owner is not None:
                owner._rec_mgr._recorders.clear()


def refresh_copy(copy: Any, original: Any) -> None:
    """Bring an unused copy of a system up to date with its original's options and declarations."""
    set_options(copy, plain_options(original))
    copy._static_design_vars = deepcopy(original._static_design_vars)
    copy._static_responses = deepcopy(original._static_responses)
    for name, entry in getattr(copy, "_static_subsystems_allprocs", {}).items():
        refresh_copy(entry.system, original._static_subsystems_allprocs[name].system)


def plain_options(system: Any) -> dict[str, Any]:
    """Return those of a system's options that hold plain data, which a copy can safely share."""
    options = {name: meta["val"] for name, meta in system.options._dict.items()}
    return {
        name: value
        for name, value in options.items()
        if isinstance(value, Number | str | np.ndarray | np.bool_)
    }


def set_options(system: Any, values: Mapping[str, Any]) -> None:
    """Give a system those of the options that it has and that differ."""
    for name, value in values.items():
        meta = system.options._dict.get(name)
        if meta is not None and not np.array_equal(meta["val"], value):
            system.options[name] = value


@contextmanager
def whole_options() -> Iterator[None]:
    """Keep non-recordable options, which OpenMDAO leaves out of every copy and pickle."""

    def reduce(options: om.OptionsDictionary) -> tuple[Any, ...]:
        return object.__new__, (om.OptionsDictionary,), vars(options)

    copyreg.pickle(om.OptionsDictionary, reduce)
    try:
        yield
    finally:
        copyreg.dispatch_table.pop(om.OptionsDictionary, None)


def whole_copy(original: Any) -> Any:
    """Deep-copy a system or a Driver that has not been set up."""
    with whole_options():
        return deepcopy(original)


def solve_linearized(model: om.Group, seeds: np.ndarray, transpose: bool) -> np.ndarray:
    """Solve with the factors of a linearised model's DirectSolver, for many seeds at once."""
    return model.linear_solver._lu.solve(seeds, "T" if transpose else "N")


def transfer(model: om.Group, groups: Iterable[om.Group]) -> None:
    """Pass outputs on to their inputs in each of a model's ``groups``, running nothing."""
    with model._scaled_context_all():
        for group in groups:
            group._transfer("nonlinear", "fwd")


def adopt_cases(recorder: om.SqliteRecorder, earlier: Path) -> None:
    """Copy every case in the file ``earlier`` into a recorder that has recorded none yet."""
    database = recorder.connection
    database.execute("ATTACH DATABASE ? AS earlier", (str(earlier),))
    with database:
        for table in _CASE_TABLES:
            database.execute(f"INSERT INTO main.{table} SELECT * FROM earlier.{table}")
    database.execute("DETACH DATABASE earlier")
    recorder._counter = database.execute("SELECT count(*) FROM global_iterations").fetchone()[0]


class GroupBase(om.Group):
    """A Group with hooks around ``setup`` and ``configure``, which stay free for its users."""

    def before_setup(self) -> None:
        """Forget what the last set-up added."""

    def after_setup(self) -> None:
        """Add subsystems, now that the user's are all there."""

    def after_configure(self) -> None:
        """Change declarations, now that the user's are all there."""

    @property
    def in_setup(self) -> bool:
        """Whether what is added now lasts only until the next set-up."""
        return not self._static_mode

    @property
    def problem_settings(self) -> dict[str, Any]:
        """Those settings of the Problem that decide how a Group is set up."""
        return {key: self._problem_meta[key] for key in ("force_alloc_complex", "model_options")}

    def _setup_procs(self, *args: Any) -> None:
        self.before_setup()
        super()._setup_procs(*args)

    def _setup_check(self) -> None:
        super()._setup_check()
        self.after_setup()

    def _configure(self) -> None:
        super()._configure()
        self.after_configure()


class DriverBase(Driver):
    """Turns the private hooks of OpenMDAO's Driver into methods that a subclass fills in."""

    def declare_options(self) -> None:
        """Declare the driver's options and what it supports."""

    def prepare(self, problem: om.Problem) -> None:
        """Check the model. It runs at each final set-up, before recorders open their files."""

    def variables_to_record(self) -> Iterable[str]:
        """Return the outputs that each driver case holds besides OpenMDAO's choice."""
        return ()

    @property
    def problem(self) -> om.Problem:
        """The Problem that owns this driver."""
        return self._problem()

    def recorders_started(self) -> None:
        """Act on the driver's recorders, now that their files exist."""

    def sqlite_recorders(self) -> dict[Path, om.SqliteRecorder]:
        """Return the driver's SQLite recorders by the file that each writes, or is to write."""
        found = {}
        for recorder in self._rec_mgr._recorders:
            if isinstance(recorder, om.SqliteRecorder):
                bare = recorder._use_outputs_dir and not recorder._database_initialized
                folder = self.problem.get_outputs_dir() if bare else Path()
                found[(folder / recorder._filepath).resolve()] = recorder
        return found

    def record(self, number: int, message: str, success: bool) -> None:
        """Record the model as it stands, as case ``number``, and count an iteration."""
        self._case_metadata = {"msg": message, "success": int(success)}
        with RecordingDebugging(self._get_name(), number, self):
            self.iter_count += 1

    def _declare_options(self) -> None:
        self._case_metadata = {}
        self.declare_options()

    def _setup_driver(self, problem: om.Problem) -> None:
        super()._setup_driver(problem)
        self.prepare(problem)

    def _setup_recording(self) -> None:
        super()._setup_recording()
        self.recorders_started()

    def _get_name(self) -> str:
        return "ATC"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        return super()._get_recorder_metadata(case_name) | self._case_metadata

    def _get_vars_to_record(self, obj: Any = None) -> dict[str, list[str]]:
        chosen = super()._get_vars_to_record(obj)
        if obj is None or obj is self:
            excluded = self.recording_options["excludes"]
            ours = [
                name for name in self.variables_to_record() if check_path(name, ["*"], excluded)
            ]
            chosen["output"] = sorted({*chosen["output"], *ours})
        return chosen
