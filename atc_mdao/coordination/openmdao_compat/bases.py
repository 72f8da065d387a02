"""Base classes that turn OpenMDAO's private hooks into ordinary methods."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.core.driver import Driver, DriverResult, RecordingDebugging, SaveOptResult
from openmdao.core.system import System
from openmdao.utils.record_util import check_path
from openmdao.utils.relevance import Relevance

from atc_mdao.coordination.openmdao_compat.declarations import Metadata, is_automatic
from atc_mdao.coordination.openmdao_compat.running import approximates_totals
from atc_mdao.coordination.openmdao_compat.versions import check_openmdao
from atc_mdao.errors import InputError

# The scaling report draws the whole Jacobian as a dense table, which is of no use past this size.
_MOST_REPORTED_DERIVATIVES = 10**6
# Relating this many pairs of a design variable and a response takes a few milliseconds.
_MOST_RELATED = 1000
_CONNECTS_INPUTS = hasattr(om.Group, "get_conn_graph")
SEVERAL_RANKS = (
    "OpenMDAO has taken over several MPI ranks, but ATCDriver runs on one and sends work to the "
    "others. Use workers='mpi', and start with: OPENMDAO_USE_MPI=0 mpiexec -n N python -m "
    "mpi4py.futures script.py"
)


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

    def get_responses(
        self, recurse: bool = True, get_sizes: bool = True, use_prom_ivc: bool = False
    ) -> Metadata:
        """Return the constraints and objectives, with those on subsystems' inputs named in full.

        OpenMDAO files a constraint on an input under its bare name, and so loses one of two
        subproblems' constraints on an ``x`` of their own.
        """
        found = super().get_responses(recurse, get_sizes, use_prom_ivc)
        if recurse and use_prom_ivc and not self.pathname:
            keys = {id(meta): key for key, meta in found.items()}
            for system in self.system_iter():
                for meta in system._responses.values():
                    automatic = is_automatic(meta["source"])
                    if not meta["alias"] and (automatic or id(meta) not in keys):
                        found.pop(keys.get(id(meta)), None)
                        found[f"{system.pathname}.{meta['name']}"] = meta
        return dict(found)

    def set_up_again(self, subsystem: System) -> None:
        """Repeat the set-up of a subsystem, in ``after_configure``."""
        subsystem._setup_procs_finished = False
        subsystem._setup_procs(subsystem.pathname, self.comm, self._problem_meta)
        subsystem._configure()
        subsystem._setup_var_data()

    def join_inputs(self, sources: Mapping[str, str]) -> None:
        """Give inputs of our own the values of other variables, in ``after_configure``.

        Both are named by their paths from this Group. A source that is an input must be loose.
        """
        prefix = f"{self.pathname}." if self.pathname else ""
        promotions = {
            name: self._get_subsystem(name)._get_promotion_maps()
            for name in {source.partition(".")[0] for source in sources.values()}
        }
        joined: dict[str, set[str]] = {}
        for target, source in sources.items():
            owner = self._get_subsystem(source.partition(".")[0])
            kind = "input" if prefix + source in owner._var_abs2meta["input"] else "output"
            inner = owner._resolver.abs2prom(prefix + source, kind)
            name = promotions[owner.name][kind].get(inner, [f"{owner.name}.{inner}"])[0]
            if kind == "output" or (name == source and _CONNECTS_INPUTS):
                self.connect(name, target)
            elif name == source:
                if self.pathname:
                    raise InputError(
                        f"With this version of OpenMDAO, promote {source!r} out of its component."
                    )
                # An input that is not promoted cannot share its name with another.
                self._followers[target] = source
            else:
                *path, component, variable = target.split(".")
                holder = self._get_subsystem(path[0]) if path else self
                holder.promotes(component, inputs=[(variable, name)])
                joined.setdefault(holder.name if path else "", set()).add(name)
        for holder_name in joined.keys() - {""}:
            self.promotes(holder_name, inputs=sorted(joined[holder_name]))

    def _setup_auto_ivcs(self, *args: object) -> object:
        made = super()._setup_auto_ivcs(*args)
        for follower, leader in self._followers.items():
            self._conn_global_abs_in2out[follower] = self._conn_global_abs_in2out[leader]
        return made

    def _setup_procs(self, *args: object) -> None:
        self._followers: dict[str, str] = {}
        self.before_setup()
        super()._setup_procs(*args)

    def _setup_check(self) -> None:
        super()._setup_check()
        self.after_setup()

    def _configure(self) -> None:
        super()._configure()
        self.after_configure()
        self._problem_meta["config_info"]._update_modified_systems(self)


class _EverythingRelevant(dict[object, Relevance]):
    """Spares ``final_setup`` from relating every design variable to every response.

    That takes time and memory that grow with their product. ``compute_totals`` still does it.
    """

    def __init__(self, model: om.Group) -> None:
        self.model = model

    def __contains__(self, key: object) -> bool:
        return True

    def __missing__(self, key: object) -> Relevance:
        return Relevance(self.model, {}, {}, {})


class DriverBase(Driver):
    """Turns the private hooks of OpenMDAO's Driver into methods that a subclass fills in."""

    iter_count: int

    def declare_options(self) -> None:
        """Declare the driver's options and what it supports."""

    def prepare(self, model: om.Group) -> None:
        """Check the model. It runs at each final set-up, before any recorder opens its file."""

    def model_ready(self) -> None:
        """Look at the model, now that it has its vectors. It runs at each final set-up."""

    def variables_to_record(self) -> Iterable[str]:
        """Return the outputs that each driver case holds besides OpenMDAO's choice."""
        return ()

    @property
    def problem(self) -> om.Problem:
        """The Problem that owns this driver."""
        return self._problem()

    @property
    def is_attached(self) -> bool:
        """Whether the driver has a Problem."""
        return self._problem is not None and self._problem() is not None

    def recorders_started(self) -> None:
        """Act on the driver's recorders, now that their files exist."""

    def sqlite_recorders(self, model: om.Group) -> dict[Path, om.SqliteRecorder]:
        """Return the driver's SQLite recorders by the file that each writes, or is to write."""
        found = {}
        for recorder in self._rec_mgr._recorders:
            if isinstance(recorder, om.SqliteRecorder):
                bare = recorder._use_outputs_dir and not recorder._database_initialized
                folder = model.get_outputs_dir() if bare else Path()
                found[(folder / recorder._filepath).resolve()] = recorder
        return found

    def record(self, number: int, message: str, success: bool) -> None:
        """Record the model as it stands, as case ``number``, and count an iteration."""
        self._case_metadata = {"msg": message, "success": int(success)}
        try:
            with RecordingDebugging(self._get_name(), number, self):
                self.iter_count += 1
        finally:
            # find_feasible records through this driver too.
            self._case_metadata = {}
        recorded = self.recording_options["record_derivatives"] and self._rec_mgr._recorders
        if recorded or "totals" in self.options["debug_print"]:
            self.problem.model.run_solve_nonlinear()
            self._compute_whole_totals(number)

    def check_start(self) -> None:
        """Act on ``invalid_desvar_behavior`` if a design variable starts outside its bounds."""
        self._check_for_invalid_desvar_values()

    def check_zero_derivatives(self) -> None:
        """Act on ``singular_jac_behavior``, if it is set, as OpenMDAO's own drivers do."""
        behaviour = self.options["singular_jac_behavior"]
        if behaviour in ("warn", "error") and not approximates_totals(self.problem.model):
            self.problem.model.run_solve_nonlinear()
            self._compute_whole_totals(self.iter_count)
            self._total_jac.check_total_jac(raise_error=behaviour == "error")

    def report_scaling(self) -> None:
        """Write OpenMDAO's scaling report if it is asked for: it waits for total derivatives."""
        problem = self.problem
        rows, columns = (
            sum(meta["size"] for meta in table.values())
            for table in (self._responses, self._designvars)
        )
        wanted = "scaling" in problem._reports and problem._metadata["use_derivatives"]
        if wanted and self._total_jac is None and 0 < rows * columns <= _MOST_REPORTED_DERIVATIVES:
            try:
                self._compute_whole_totals(self.iter_count)
            except Exception as error:
                # The coordination never needed these derivatives, and its result stands.
                warnings.warn(f"No scaling report was written: {error}", stacklevel=2)

    def _compute_whole_totals(self, number: int) -> None:
        # OpenMDAO files derivatives under the case that iter_count names, and counts them as ours.
        kept = self.iter_count, self.result.deriv_evals, self.result.deriv_time
        self.iter_count = number
        try:
            self._compute_totals()
        finally:
            self.iter_count, self.result.deriv_evals, self.result.deriv_time = kept

    def _run(self) -> DriverResult:
        # OpenMDAO would hide from an optimiser every component that feeds no response.
        with SaveOptResult(self):
            self.result.success = not self.run()
        return self.result

    def _declare_options(self) -> None:
        check_openmdao(DriverBase, GroupBase)
        self._case_metadata = {}
        self.declare_options()

    def _setup_comm(self, comm: Any) -> Any:
        if comm.size > 1:
            raise InputError(SEVERAL_RANKS)
        return super()._setup_comm(comm)

    def _update_voi_meta(self, model: om.Group, *args: object) -> object:
        # _setup_driver comes too late: by then the model's recorders have deleted their files.
        sizes = super()._update_voi_meta(model, *args)
        self.prepare(model)
        # A small model keeps its relevance, which spares finite differences along fixed inputs.
        is_large = len(self._designvars) * len(self._responses) > _MOST_RELATED
        if is_large and not model._vectors and not approximates_totals(model):
            model._problem_meta["relevance_cache"] = _EverythingRelevant(model)
        return sizes

    def _setup_driver(self, problem: om.Problem) -> None:
        if isinstance(problem._metadata["relevance_cache"], _EverythingRelevant):
            problem._metadata["relevance_cache"] = {}
        super()._setup_driver(problem)
        self.model_ready()

    def _setup_recording(self) -> None:
        super()._setup_recording()
        self.recorders_started()

    def _get_name(self) -> str:
        return "ATC"

    def _get_recorder_metadata(self, case_name: str) -> Metadata:
        return super()._get_recorder_metadata(case_name) | self._case_metadata

    def _get_vars_to_record(self, obj: object = None) -> dict[str, list[str]]:
        chosen = super()._get_vars_to_record(obj)
        if obj is None or obj is self:
            excluded = self.recording_options["excludes"]
            ours = [
                name for name in self.variables_to_record() if check_path(name, ["*"], excluded)
            ]
            chosen["output"] = sorted({*chosen["output"], *ours})
        return chosen
