"""Base classes that turn OpenMDAO's private hooks into ordinary methods."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging
from openmdao.utils.record_util import check_path

from atc_mdao.errors import InputError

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

    @property
    def problem_settings(self) -> dict[str, Any]:
        """Those settings of the Problem that decide how a Group is set up."""
        return {key: self._problem_meta[key] for key in ("force_alloc_complex", "model_options")}

    def get_responses(
        self, recurse: bool = True, get_sizes: bool = True, use_prom_ivc: bool = False
    ) -> dict[str, Any]:
        """Return the constraints and objectives, with those on subsystems' inputs named in full.

        OpenMDAO files a constraint on an input under its bare name, and so loses one of two
        subproblems' constraints on an ``x`` of their own.
        """
        found = super().get_responses(recurse, get_sizes, use_prom_ivc)
        if recurse and use_prom_ivc and not self.pathname:
            keys = {id(meta): key for key, meta in found.items()}
            for system in self.system_iter():
                for meta in system._responses.values():
                    automatic = meta["source"].startswith("_auto_ivc.")
                    if not meta["alias"] and (automatic or id(meta) not in keys):
                        found.pop(keys.get(id(meta)), None)
                        found[f"{system.pathname}.{meta['name']}"] = meta
        return dict(found)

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

    iter_count: int

    def declare_options(self) -> None:
        """Declare the driver's options and what it supports."""

    def prepare(self, model: om.Group) -> None:
        """Check the model. It runs at each final set-up, before any recorder opens its file."""

    def variables_to_record(self) -> Iterable[str]:
        """Return the outputs that each driver case holds besides OpenMDAO's choice."""
        return ()

    @property
    def problem(self) -> om.Problem:
        """The Problem that owns this driver."""
        return self._problem()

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
        with RecordingDebugging(self._get_name(), number, self):
            self.iter_count += 1
        if self.recording_options["record_derivatives"] and self._rec_mgr._recorders:
            # OpenMDAO files derivatives under the case that iter_count names.
            iterations, self.iter_count = self.iter_count, number
            self.problem.model.run_solve_nonlinear()
            self._compute_totals()
            self.iter_count = iterations

    def _declare_options(self) -> None:
        self._case_metadata = {}
        self.declare_options()

    def _setup_comm(self, comm: Any) -> Any:
        if comm.size > 1:
            raise InputError(SEVERAL_RANKS)
        return super()._setup_comm(comm)

    def _update_voi_meta(self, model: om.Group, *args: Any) -> Any:
        # _setup_driver comes too late: by then the model's recorders have deleted their files.
        sizes = super()._update_voi_meta(model, *args)
        self.prepare(model)
        return sizes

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
