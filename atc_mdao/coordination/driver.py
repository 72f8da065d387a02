"""The OpenMDAO driver for analytical target cascading."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
from threadpoolctl import threadpool_limits

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.budget import Budget, BudgetSpent
from atc_mdao.coordination.citations import CITATIONS
from atc_mdao.coordination.dispatch import PartOptions
from atc_mdao.coordination.display import Display
from atc_mdao.coordination.hierarchy import Hierarchy, wiring_of
from atc_mdao.coordination.integers import variables, verdicts
from atc_mdao.coordination.integers.search import BranchAndBound
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.hierarchy_parts import HierarchyParts
from atc_mdao.coordination.model.wiring import Wiring
from atc_mdao.coordination.options import declare_options, max_iterations_of, tolerance_of
from atc_mdao.coordination.outcome import Outcome, Progress, StartFailed, Verdict, breakdown
from atc_mdao.coordination.partitioning.partitioner import Partitioner
from atc_mdao.coordination.partitioning.summary import Partition
from atc_mdao.coordination.recording.records import CaseRecord, LayoutRecord, fingerprint
from atc_mdao.coordination.recording.resume import EarlierRun, file_with_cases
from atc_mdao.coordination.recording.state import fixed_data, load_state, with_state
from atc_mdao.coordination.result import ATCResult
from atc_mdao.coordination.run import Iteration, Run
from atc_mdao.errors import InputError
from atc_mdao.parallel import WorkerPool, worker_pool

_LINK_VARIABLES = ("target", "response", "gap", "multiplier", "weight")


class ATCDriver(compat.DriverBase):
    """Coordinates the parts of a model, or the subproblems of a Hierarchy, to their optimum.

    Each iteration solves every subproblem once, and is one recorded case. A run starts from the
    model's values, its links' multipliers and weights included, so a second run goes on from the
    first. ``run_driver`` returns an ``ATCResult``.

    Parameters
    ----------
    partition : list, dict or int
        Divides an ordinary model: subsystems' paths, lists of them by each part's name, or the
        number of parts to find. By default it is divided only if that pays.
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
    workers : int, "mpi", concurrent.futures.Executor or dict
        Who runs the subproblems. Default 1, this process, which never runs what has an Executor.
        A dict gives Executors to some parts by name.
    threads : int
        The threads that linear algebra libraries may use in each process. Default 1.
    resume : bool or path
        Go on from the last case in this file or, if True, in the file of the driver's recorder.
    callback : callable
        Is given a ``Progress`` after each iteration.
    stage : str
        A label for the cases of the next run.
    disp : bool
        Print each iteration, and why the run stopped. Default True.
    maxiter : int
        Overrides ``max_iterations``, as scripts for other drivers expect.
    tol : float
        Overrides ``tolerance``, and is held within its range of 1e-10 to 0.1.
    singular_jac_behavior : "warn", "error" or "ignore"
        What a zero row or column of the whole model's Jacobian does at the start. By default that
        Jacobian is not computed.
    debug_print : list of str
        Any of "desvars", "objs", "nl_cons", "ln_cons" and "totals", to print at each iteration.
    invalid_desvar_behavior : "warn", "raise" or "ignore"
        What a start outside the bounds does, before it is moved onto them. Default "warn".
    """

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.result = ATCResult(self)
        self.cite = CITATIONS
        self._case_count = 0
        self._resumed: object = False
        self._earlier: EarlierRun | None = None
        self._partitioner: Partitioner | None = None

    @property
    def partition(self) -> Partition | None:
        """How an ordinary model is divided, once the Problem is set up. Print it."""
        if self._partitioner is None and self.is_attached:
            is_ordinary = not isinstance(self.problem.model, Hierarchy)
            if is_ordinary or self.options["partition"]:
                self.problem.final_setup()
        return self._partitioner.summary if self._partitioner else None

    def declare_options(self) -> None:
        declare_options(self.options)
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
        threads, display = self.options["threads"], Display(bool(self.options["disp"]))
        budget = Budget(self.options["max_evaluations"], self.options["max_seconds"])
        pools = worker_pool(self.options["workers"], threads)
        # Trial points may overflow. The iteration checks for that itself.
        with threadpool_limits(threads), pools as pool, np.errstate(all="ignore"):
            try:
                verdict = self._coordinate(pool, display, budget)
            except (StartFailed, BudgetSpent) as failure:
                verdict = failure.verdict
                self.result.model_evals = budget.spent
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                verdict = breakdown(error)
        self.result.outcome, self.result.culprit = verdict.outcome, verdict.culprit
        self.result.message = verdict.message
        display.say(verdict.message)
        return verdict.outcome is not Outcome.CONVERGED

    def decomposition(self) -> Decomposition:
        """Return the user's model as subproblems and links, with the limits now in force."""
        if wiring := self._wiring(self.problem.model):
            parts = HierarchyParts(self.problem.model, wiring)
            return parts.decomposition(self.problem, self._assignment)
        assert self._partitioner is not None
        return self._partitioner.decomposition(self.problem, self._assignment)

    @property
    def _assignment(self) -> PartOptions:
        options = self.options
        return PartOptions(options["workers"], options["optimizers"], options["noise"])

    def _wiring(self, model: om.Group) -> Wiring | None:
        return wiring_of(model) if self.options["partition"] is None else None

    def _fingerprint(self, model: om.Group) -> str:
        sizes = [(name, int(meta["size"])) for name, meta in compat.output_metadata(model).items()]
        wiring = self._wiring(model)
        links = (
            [link.describe() for link in wiring.links] if wiring else [self.options["partition"]]
        )
        return fingerprint([*sorted(sizes), *links])

    def _discrete_variables(self, model: om.Group) -> list[variables.Variable]:
        integers, choices = self.options["integers"], self.options["choices"]
        return variables.find_variables(model, self._wiring(model), integers, choices)

    def _coordinate(self, pool: WorkerPool, display: Display, budget: Budget) -> Verdict:
        decomposition = self.decomposition()
        if not any(part.executor for part in decomposition.parts.values()):
            self.check_zero_derivatives()
        if self._partitioner and (advice := self._partitioner.summary.warning):
            display.say(f"partition: {advice}")
        if decomposition.starts_outside_bounds():
            self.check_start()
        discrete = self._discrete_variables(self.problem.model)
        if verdict := verdicts.without_values(discrete):
            self.result.bound = decomposition.sense * np.inf
            return verdict
        layout = LayoutRecord.of(decomposition.layout)
        model, data = self._fingerprint(self.problem.model), _data(decomposition, layout, discrete)
        # The parts that are found may be others than the earlier run had.
        earlier = self._earlier
        if earlier and earlier.last.data != _data(decomposition, earlier.layout(layout), discrete):
            raise earlier.changed
        method, tolerance = self.options["method"], tolerance_of(self.options)
        noise = self._assignment.noise
        new_run = partial(Run, decomposition, pool, method, tolerance, budget, noise)
        search = BranchAndBound(decomposition, discrete, new_run)
        before = decomposition.run_count
        with display.counting(
            lambda: max(search.work.evaluations, decomposition.run_count - before)
        ):
            done = self._start(search, layout)
            iterations = search.iterate(max_iterations_of(self.options), self.options["max_nodes"])
            for number, iteration in enumerate(iterations, done + 1):
                record = self._record_of(number, iteration, search, model, data)
                if number == done + 1:
                    record = replace(record, hierarchy=layout)
                self._report(with_state(record, decomposition), display)
        self.result.model_evals = budget.spent
        self.result.nodes, self.result.bound = len(search.tree.closed), search.bound
        # The report's derivatives would run dear parts here.
        if self.iter_count and not any(part.is_dear for part in decomposition.parts.values()):
            self.report_scaling()
        assert search.verdict is not None
        return search.verdict

    def _start(self, search: BranchAndBound, layout: LayoutRecord) -> int:
        """Start afresh or from the earlier run, and return the number of iterations done."""
        if (earlier := self._earlier) is None:
            search.start()
            return 0
        search.replay(earlier.records)
        load_state(search.decomposition, earlier.case, earlier.last, earlier.path)
        run = search.start()
        is_comparable = earlier.layout(layout) == layout
        if is_comparable and not earlier.is_repeated_by(run.objective, run.checksums()):
            raise earlier.changed
        self._earlier = None
        return earlier.last.iteration

    def _record_of(
        self, number: int, iteration: Iteration, search: BranchAndBound, model: str, data: str
    ) -> CaseRecord:
        """Bring the result up to date with an iteration, and return its record."""
        result, work, run = self.result, search.work, search.run
        result.model_evals, result.deriv_evals = work.evaluations, work.derivatives
        result.model_time, result.deriv_time = work.seconds, work.derivative_seconds
        details = {key: value for key, value in vars(iteration).items() if key != "verdict"}
        record = CaseRecord(
            self.options["stage"],
            number,
            violation=max(solve.violation for solve in iteration.subproblems.values()),
            model=model,
            data=data,
            **details,
        )
        result.noise = dict(record.noise)
        if iteration.verdict is None:
            return record
        result.residuals = run.residuals()
        result.shadow_prices, result.limit_prices = run.shadow_prices(), run.limit_prices()
        return replace(record, limit_prices=result.limit_prices, **vars(iteration.verdict))

    def _report(self, record: CaseRecord, display: Display) -> None:
        success = record.outcome in (None, Outcome.CONVERGED)
        self.record(self._case_count, record.as_message(), success)
        self._case_count += 1
        progress = Progress(*(getattr(record, field.name) for field in fields(Progress)))
        display.show(progress, self.result.model_evals)
        if self.options["callback"] is not None:
            self.options["callback"](progress)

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
        if earlier.last.model != self._fingerprint(model):
            raise InputError(
                f"{path}: recorded from a model with other variables or links. Resume with the "
                "model as it was, or start a new run that records to another file."
            )
        if path in recorders and not compat.is_open(recorders[path]):
            earlier.set_aside()
        self._case_count = max(self._case_count, earlier.case_count)
        return earlier


def _data(
    decomposition: Decomposition, layout: LayoutRecord, discrete: list[variables.Variable]
) -> str:
    return fingerprint([*fixed_data(decomposition, layout), *variables.data(discrete)])
