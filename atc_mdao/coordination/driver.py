"""The OpenMDAO driver for analytical target cascading."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from threadpoolctl import threadpool_limits

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.citations import CITATIONS
from atc_mdao.coordination.dispatch import Assignment
from atc_mdao.coordination.hierarchy import wiring_of
from atc_mdao.coordination.integers import variables, verdicts
from atc_mdao.coordination.integers.search import Search
from atc_mdao.coordination.local.problem import Work
from atc_mdao.coordination.methods.admm import AlternatingDirections
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.hierarchy_parts import HierarchyParts
from atc_mdao.coordination.model.wiring import Wiring
from atc_mdao.coordination.outcome import Outcome, Progress, StartFailed, Verdict
from atc_mdao.coordination.partitioning.choice import check_partition
from atc_mdao.coordination.partitioning.partitioner import Partitioner
from atc_mdao.coordination.partitioning.summary import Partition
from atc_mdao.coordination.recording import records
from atc_mdao.coordination.recording.resume import EarlierRun, file_with_cases
from atc_mdao.coordination.recording.state import fixed_data, load_state, unrecorded_state
from atc_mdao.coordination.result import ATCResult
from atc_mdao.coordination.run import Iteration, Run
from atc_mdao.errors import InputError
from atc_mdao.parallel import WorkerPool, check_workers, worker_pool

_LINK_VARIABLES = ("target", "response", "gap", "multiplier", "weight")
# A resumed model must repeat its last case this closely: solvers start from other guesses.
_REPEAT_TOLERANCE, _REPEAT_FLOOR = 1e-5, 1e-12


def _check_method(name: str, method: Any) -> None:
    if isinstance(method, type) or not callable(getattr(method, "update", None)):
        raise InputError(f"The option {name!r} must be an object with update(state, sweep).")


def _maps_names_to(kind: type, given: object) -> bool:
    return isinstance(given, Mapping) and all(
        isinstance(name, str) and isinstance(value, kind) for name, value in given.items()
    )


def _check_optimizers(name: str, optimizers: object) -> None:
    if not _maps_names_to(compat.Driver, optimizers):
        raise InputError(f"The option {name!r} must map parts' names to Driver instances.")


def _check_workers(_name: str, workers: Any) -> None:
    if not _maps_names_to(Executor, workers):
        check_workers(workers)
    # Refuse now, since such a Problem waits for the other ranks as soon as it is made.
    if workers == "mpi" and compat.ranks_held() > 1:
        raise InputError(compat.SEVERAL_RANKS)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_noise(name: str, noise: Any) -> None:
    levels = noise.values() if isinstance(noise, Mapping) else [] if noise is None else [noise]
    if not all(_is_number(level) and 0 <= level < 1 for level in levels):
        raise InputError(
            f"The option {name!r} must be a relative error from 0 to below 1, or a dict of "
            f"those by each part's name, not {noise!r}."
        )


def _check_budget(name: str, budget: Any) -> None:
    if budget is not None and not (_is_number(budget) and budget > 0):
        raise InputError(f"The option {name!r} must be a positive number or None, not {budget!r}.")


def _check_callback(name: str, callback: Any) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"The option {name!r} must be a function of one Progress.")


class ATCDriver(compat.DriverBase):
    """Coordinates the parts of a model, or the subproblems of a Hierarchy, to their optimum.

    Each iteration solves every subproblem once, and is one recorded case. A run starts from the
    model's values, its links' multipliers and weights included, so a second run goes on from the
    first. ``run_driver`` returns an ``ATCResult``.

    Parameters
    ----------
    partition : list, dict or int
        Divides an ordinary model: subsystems' paths, lists of them by each part's name, or the
        number of parts to find. Leave it out for a Hierarchy.
    optimizers : dict
        For some parts, by name, a Driver to solve it with.
    tolerance : float
        The largest relative gap, violation and remaining gain at a success. Default 1e-6.
    max_iterations : int
        The most iterations in one run, or in each of its nodes. Default 500.
    max_evaluations : int
        The most runs of subproblems in one run, those for differences included.
    max_seconds : float
        The most time in one run, by the clock. Either budget ends at the best point so far.
    noise : float or dict
        The relative error in the outputs of all parts, or of some by name. Default: measured.
    integers : list of str
        Design variables that must be whole numbers.
    choices : dict
        For some design variables, the values that each may take.
    max_nodes : int
        The most nodes of branch and bound in one run. Default 1,000.
    method : Method
        The rule that updates multipliers and weights. Default ``AlternatingDirections()``.
    workers : int, "mpi" or concurrent.futures.Executor
        Who solves the subproblems. Default 1, this process.
    threads : int
        The threads that linear algebra libraries may use in each process. Default 1.
    resume : bool or path
        Go on from the last case in this file or, if True, in the file of the driver's recorder.
    callback : callable
        Is given a ``Progress`` after each iteration.
    stage : str
        A label for the cases of the next run.
    disp : bool
        Print why the run stopped. Default True.
    debug_print : list of str
        Any of "desvars", "objs", "nl_cons", "ln_cons" and "totals", to print at each iteration.
    invalid_desvar_behavior : "warn", "raise" or "ignore"
        What a start outside the bounds does, before it is moved onto them. Default "warn".
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.result = ATCResult(self)
        self.cite = CITATIONS
        self._case_count = 0
        self._resumed: Any = False
        self._earlier: EarlierRun | None = None
        self._partitioner: Partitioner | None = None

    @property
    def partition(self) -> Partition | None:
        """What the option ``partition`` put where, once the Problem is set up. Print it."""
        if self._partitioner is None and self.options["partition"] and self.is_attached:
            self.problem.final_setup()
        return self._partitioner.summary if self._partitioner else None

    def declare_options(self) -> None:
        declare = self.options.declare
        declare(
            "partition",
            None,
            check_valid=check_partition,
            desc="The parts of an ordinary model: paths, lists of paths by name, or a number.",
        )
        declare(
            "optimizers",
            {},
            check_valid=_check_optimizers,
            recordable=False,
            desc="For some parts, by name, a Driver to solve it with.",
        )
        declare(
            "method",
            AlternatingDirections(),
            check_valid=_check_method,
            recordable=False,
            desc="The rule that updates multipliers and weights between sweeps.",
        )
        declare("max_iterations", 500, types=int, lower=1, desc="The most sweeps in one run.")
        declare(
            "max_evaluations",
            None,
            check_valid=_check_budget,
            desc="The most runs of subproblems in one run, those for differences included.",
        )
        declare(
            "max_seconds",
            None,
            check_valid=_check_budget,
            desc="The most time in one run, by the clock.",
        )
        declare(
            "noise",
            None,
            check_valid=_check_noise,
            desc="The relative error in the outputs of all parts, or of some by name.",
        )
        declare(
            "integers",
            (),
            check_valid=variables.check_integers,
            desc="Design variables that must be whole numbers.",
        )
        declare(
            "choices",
            {},
            check_valid=variables.check_choices,
            desc="For some design variables, the values that each may take.",
        )
        declare("max_nodes", 1000, types=int, lower=1, desc="The most nodes in one run.")
        declare(
            "tolerance",
            1e-6,
            lower=1e-10,
            upper=0.1,
            desc="The largest relative gap, violation and remaining gain at a success.",
        )
        declare(
            "workers",
            1,
            check_valid=_check_workers,
            recordable=False,
            desc="Who solves subproblems: a number of processes, 'mpi', or an Executor.",
        )
        declare(
            "threads",
            1,
            types=int,
            lower=1,
            desc="The threads that linear algebra libraries may use in each process.",
        )
        declare(
            "resume",
            False,
            types=(bool, str, PathLike),
            recordable=False,
            desc="Go on from the last case in this file or, if True, in the driver's recorder's.",
        )
        declare("stage", "", types=str, desc="A label for the cases of the next run.")
        declare(
            "callback",
            None,
            check_valid=_check_callback,
            recordable=False,
            desc="A function that is given a Progress after each iteration.",
        )
        declare("disp", True, types=bool, desc="Print why the run stopped.")
        for feature in ("equality", "inequality", "two_sided", "linear"):
            self.supports[f"{feature}_constraints"] = True
        self.supports["optimization"] = self.supports["gradients"] = True
        self.supports["integer_design_vars"] = False

    def prepare(self, model: om.Group) -> None:
        if wiring := self._wiring(model):
            HierarchyParts(model, wiring).check()
        self._discrete_variables(model)
        # Each value of the option is acted on once; later runs go on from the model as usual.
        if self.options["resume"] != self._resumed:
            self._earlier = self._find_earlier_run(model)
            self._resumed = self.options["resume"]

    def model_ready(self) -> None:
        model, option = self.problem.model, self.options["partition"]
        if not (self._partitioner and self._partitioner.serves(model, option, self._assignment)):
            self._partitioner = None
            if not self._wiring(model):
                self._partitioner = Partitioner(model, option, self._assignment)

    def recorders_started(self) -> None:
        recorders = self.sqlite_recorders(self.problem.model)
        if self._earlier and (recorder := recorders.get(self._earlier.path)):
            self._earlier.hand_over(recorder)

    def variables_to_record(self) -> Iterator[str]:
        wiring = self._wiring(self.problem.model)
        for link in wiring.links if wiring else ():
            yield from (f"{link.path}.{name}" for name in _LINK_VARIABLES)

    def run(self) -> bool:
        """Coordinate the subproblems, and return True on failure, as OpenMDAO expects."""
        self.result.reset()
        if not self.problem.model.iter_count:
            # OpenMDAO restarts the count only once the model has run, as it has not after Ctrl-C.
            self.iter_count = 0
        threads = self.options["threads"]
        pools = worker_pool(self.options["workers"], threads)
        # Trial points may overflow. The iteration checks for that itself.
        with threadpool_limits(threads), pools as pool, np.errstate(all="ignore"):
            try:
                verdict = self._coordinate(self.decomposition(), pool)
            except StartFailed as failure:
                verdict = failure.verdict
        self.result.outcome, self.result.culprit = verdict.outcome, verdict.culprit
        self.result.message = verdict.message
        if self.iter_count:
            self.report_scaling()
        if self.options["disp"]:
            print(f"ATCDriver: {verdict.message}")
        return verdict.outcome is not Outcome.CONVERGED

    def decomposition(self) -> Decomposition:
        """Return the user's model as subproblems and links, with the limits now in force."""
        if wiring := self._wiring(self.problem.model):
            parts = HierarchyParts(self.problem.model, wiring)
            return parts.decomposition(self.problem, self._assignment)
        assert self._partitioner is not None
        return self._partitioner.decomposition(self.problem, self._assignment)

    @property
    def _assignment(self) -> Assignment:
        options = self.options
        return Assignment(options["workers"], options["optimizers"], options["noise"])

    def _wiring(self, model: om.Group) -> Wiring | None:
        return wiring_of(model) if self.options["partition"] is None else None

    def _fingerprint(self, model: om.Group) -> str:
        sizes = [(name, int(meta["size"])) for name, meta in compat.output_metadata(model).items()]
        wiring = self._wiring(model)
        links = (
            [link.describe() for link in wiring.links] if wiring else [self.options["partition"]]
        )
        return records.fingerprint([*sorted(sizes), *links])

    def _coordinate(self, decomposition: Decomposition, pool: WorkerPool) -> Verdict:
        if self.options["disp"] and self.partition and self.partition.warning:
            print(f"ATCDriver: partition: {self.partition.warning}")
        if decomposition.starts_outside_bounds():
            self.check_start()
        discrete = self._discrete_variables(self.problem.model)
        if verdict := verdicts.without_values(discrete):
            self.result.bound = decomposition.sense * np.inf
            return verdict
        data = records.fingerprint([*fixed_data(decomposition), *variables.data(discrete)])
        stamp = {"model": self._fingerprint(self.problem.model), "data": data}
        new_run = partial(
            Run, decomposition, pool, self.options["method"], self.options["tolerance"]
        )
        search = Search(decomposition, discrete, new_run)
        done = self._start(search, data)
        details: dict[str, Any] = stamp | {
            "hierarchy": records.describe_hierarchy(decomposition.layout)
        }
        limits = self.options["max_iterations"], self.options["max_nodes"]
        for number, iteration in enumerate(search.iterate(*limits), done + 1):
            self._count_work(search.work)
            if (verdict := iteration.verdict) is not None:
                run = search.run
                self.result.residuals = run.residuals()
                self.result.shadow_prices = run.shadow_prices()
                self.result.limit_prices = run.limit_prices()
                details = details | asdict(verdict) | {"limit_prices": self.result.limit_prices}
            self._report(number, iteration, details | unrecorded_state(decomposition))
            details = stamp
        self.result.nodes, self.result.bound = len(search.tree.closed), search.bound
        assert search.verdict is not None
        return search.verdict

    def _discrete_variables(self, model: om.Group) -> list[variables.Variable]:
        integers, choices = self.options["integers"], self.options["choices"]
        return variables.find_variables(model, self._wiring(model), integers, choices)

    def _start(self, search: Search, data: str) -> int:
        """Start afresh or from the earlier run, and return the number of iterations done."""
        if (earlier := self._earlier) is None:
            search.start()
            return 0
        changed = InputError(
            f"{earlier.path}: the model's inputs, limits or equations have changed since this "
            "run was recorded. Undo the change, or start a new run without resume."
        )
        if earlier.details["data"] != data:
            raise changed
        search.replay(earlier)
        load_state(search.decomposition, earlier.case, earlier.path)
        run = search.start()
        now = [run.objective, *run.checksums().values()]
        then = [earlier.details["objective"], *earlier.details["checksums"].values()]
        if not np.allclose(now, then, rtol=_REPEAT_TOLERANCE, atol=_REPEAT_FLOOR):
            raise changed
        self._earlier = None
        return int(earlier.details["iteration"])

    def _report(self, number: int, iteration: Iteration, details: dict[str, Any]) -> None:
        stage, verdict = self.options["stage"], iteration.verdict
        standing: list[Any] = [iteration.details.get(key) for key in ("node", "best", "bound")]
        progress = Progress(
            stage, number, iteration.objective, iteration.gap, iteration.move, *standing
        )
        solves = iteration.details["subproblems"].values()
        progress = replace(progress, violation=max(solve["violation"] for solve in solves))
        told = {key: value for key, value in asdict(progress).items() if value is not None}
        message = records.write_details(told | details | iteration.details)
        success = verdict is None or verdict.outcome is Outcome.CONVERGED
        self.record(self._case_count, message, success)
        self._case_count += 1
        if self.options["callback"] is not None:
            self.options["callback"](progress)

    def _count_work(self, work: Work) -> None:
        self.result.model_evals, self.result.deriv_evals = work.evaluations, work.derivatives
        self.result.model_time, self.result.deriv_time = work.seconds, work.derivative_seconds

    def _find_earlier_run(self, model: om.Group) -> EarlierRun | None:
        resume, recorders = self.options["resume"], self.sqlite_recorders(model)
        if resume is False:
            return None
        if resume is True and not recorders:
            raise InputError("resume=True needs a SqliteRecorder on the driver, or give a file.")
        path = next(iter(recorders)) if resume is True else Path(resume).resolve()
        file = file_with_cases(path)
        if file is None:
            if resume is True:
                return None
            raise InputError(f"{path}: there are no recorded cases here to resume from.")
        earlier = EarlierRun(path, file)
        if earlier.details["model"] != self._fingerprint(model):
            raise InputError(
                f"{path}: recorded from a model with other variables or links. Resume with the "
                "model as it was, or start a new run that records to another file."
            )
        if path in recorders and not compat.is_open(recorders[path]):
            earlier.set_aside()
        self._case_count = max(self._case_count, earlier.case_count)
        return earlier
