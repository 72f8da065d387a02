"""A whole study in one call: from a case to a folder of results."""

import errno
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import openmdao.api as om
from threadpoolctl import threadpool_limits

from atc_mdao.coordination.driver import ATCDriver
from atc_mdao.coordination.outcome import Progress
from atc_mdao.errors import InputError, OutputError
from atc_mdao.parallel import Workers, check_workers
from atc_mdao.planning import evaluation
from atc_mdao.planning.analysis.answers import analyse_lines, analyse_plan
from atc_mdao.planning.case import Case
from atc_mdao.planning.loading import load_case
from atc_mdao.planning.loading.stated_line import read_lines
from atc_mdao.planning.plugin import quietly
from atc_mdao.planning.product_line import ProductLine, check_strategy
from atc_mdao.planning.result_record import opening_of, result_of
from atc_mdao.planning.stages.settings import STAGES
from atc_mdao.planning.study import DEFAULT_STARTS, NO_PLAN, Study, compared, plan_with, searching
from atc_mdao.results import run_folder
from atc_mdao.results.drawings import save_drawings
from atc_mdao.results.folder_lock import LOCK, locked
from atc_mdao.results.record import Analysis, Opening, Result
from atc_mdao.results.report import write_plan_report
from atc_mdao.results.tables.csv_files import write_tables
from atc_mdao.tables.writer import drafting

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def solve(
    case: Case | str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    products: int | tuple[int, int] | None = None,
    workers: Workers = 1,
    resume: bool = False,
    overwrite: bool = False,
    seed: int = 0,
    starts: int = DEFAULT_STARTS,
    strategy: str = "milp",
    progress: Callable[[Progress], None] | None = None,
) -> Study:
    """Plan a product line, audit the plan, and write the run's files.

    Parameters
    ----------
    case
        A case's folder or ``case.toml``, or a loaded Case. By default, the built-in scale line.
    out
        The folder to write. By default, the first unused of ``atc-run``, ``atc-run-2`` and so on.
    products
        The number of products, or the lowest and highest to try, in place of the case's.
    workers
        A number of processes, ``"mpi"`` or an Executor.
    resume, overwrite
        Go on with the run in ``out``, or replace it. With neither, an earlier run is an error.
    seed, starts
        The search's seed, and the number of lines that it climbs from in each round.
    strategy
        ``"milp"``, or the paper's growing penalties, ``"penalty"``.
    progress
        A function to call after each round of the search and each coordination iteration.

    Raises
    ------
    InputError
        For a bad case or option, or a folder that another solve is using, before anything is
        written.
    PluginError
        If the design plugin exits, or raises what does not merely refuse a design.
    OSError
        If a file cannot be written, as on a full disk. The run can then be resumed.
    """
    check_workers(workers)
    check_strategy(strategy)
    if not isinstance(case, Case):
        case = load_case(None if case is None else Path(case), products)
    elif products is not None:
        raise InputError("For a loaded Case, give products to load_case instead.")
    if resume and overwrite:
        raise InputError("Choose one of resume and overwrite.")
    check_strategy(strategy, case)
    sizes = list(case.line_sizes)

    with ExitStack() as stack:
        search = stack.enter_context(searching(case, seed, starts, workers, progress))
        opening = opening_of(case, products=sizes, seed=int(seed), starts=starts, strategy=strategy)
        folder = run_folder.default_folder(resume) if out is None else Path(out)
        stack.enter_context(_claimed(folder, opening, resume, overwrite))
        studies: dict[int, Study] = {}
        for size in sizes:
            size_folder = folder if len(sizes) == 1 else folder / run_folder.SIZES / str(size)
            callback = _labelled(progress, size) if progress and len(sizes) > 1 else progress
            driver = ATCDriver(callback=callback, resume=resume)
            with _recording(ProductLine(case, size, strategy), driver, size_folder) as problem:
                studies[size] = plan_with(problem, search)
            if max(studies.values(), key=_merit) is studies[size]:
                best = size, problem, size_folder
        size, problem, size_folder = best
        if size_folder != folder:
            with drafting(folder / run_folder.CASES) as draft:
                shutil.copyfile(size_folder / run_folder.CASES, draft)
        profits = {count: study.profit for count, study in studies.items()}
        study = compared(replace(studies.pop(size), line_sizes=profits), search)
        analysis = analyse_plan(study, search.ascent, studies.values())
        return _save(study, analysis, problem, folder, opening)


def evaluate(
    case: Case | str | PathLike[str] | None,
    line: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Study:
    """Find the best fleet and allocation for a stated line, audit that, and write a run's files.

    If the line breaks a limit, the status is "no plan" and ``audit.violations`` says which.

    Parameters
    ----------
    case, out, overwrite
        As for ``solve``.
    line
        A table with a row for each product: its price, levels and design variables. A run's
        ``plan_products.csv`` will do. With a column ``line`` it holds several lines, which the
        report compares; the Study is then that of the first.

    Raises
    ------
    InputError
        For a bad case or line, before anything is written.
    """
    if not isinstance(case, Case):
        case = load_case(None if case is None else Path(case))
    stated = read_lines(Path(line), case)
    with quietly(), threadpool_limits(1), ExitStack() as stack:
        studies = evaluation.evaluate_lines(case, stated)
        study = next(iter(studies.values()))
        opening = opening_of(case, line=Path(line).name)
        folder = run_folder.default_folder(False) if out is None else Path(out)
        if Path(line).resolve() in (file.resolve() for file in run_folder.run_files(folder)):
            raise InputError(
                f"{folder}: this would replace the line itself. Choose another folder."
            )
        stack.enter_context(_claimed(folder, opening, False, overwrite))
        with _recording(ProductLine(study.case), ATCDriver(), folder, on_problem=True) as problem:
            problem.final_setup()
            if study.final is not None:
                evaluation.show(problem, study.final)
                problem.record("final")
        return _save(study, analyse_lines(studies), problem, folder, opening)


@contextmanager
def _recording(
    model: ProductLine, driver: ATCDriver, folder: Path, on_problem: bool = False
) -> Iterator[om.Problem]:
    """Yield a Problem that is set up, and records its driver or itself in a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    driver.options["max_iterations"] = STAGES.iterations
    problem = om.Problem(model, driver=driver, reports=False)
    recorder = om.SqliteRecorder((folder / run_folder.CASES).resolve())
    (problem if on_problem else driver).add_recorder(recorder)
    # Only the subproblems' own copies are differentiated, and this makes set-up much quicker.
    problem.setup(derivatives=False)
    try:
        yield problem
    except sqlite3.OperationalError as error:
        # SQLite names no file, and calls a quota or a limit on a file's size an I/O error.
        code = errno.ENOSPC if "disk" in str(error) else errno.EIO
        raise OSError(code, str(error), str(folder / run_folder.CASES)) from None
    finally:
        problem.cleanup()


def _save(
    study: Study, analysis: Analysis, problem: om.Problem, folder: Path, opening: Opening
) -> Study:
    """Write the run's files: the plan before the large pages."""
    warnings = [*study.warnings, *_draw_products(study, problem.model, folder)]
    study = replace(study, warnings=warnings, out=folder)
    result = result_of(study, opening, analysis)
    with _naming_unwritten_files(folder, result):
        write_tables(folder, result)
        run_folder.write_result(folder, result)
        with drafting(folder / run_folder.N2) as draft:
            om.n2(problem, outfile=str(draft.resolve()), show_browser=False)
        write_plan_report(folder, result, with_workbook=True)
    return study


def _draw_products(study: Study, model: ProductLine, folder: Path) -> list[str]:
    if not model.has_plugin:
        return []
    plugins = [model.plugin_in(slot) for slot in study.plan.slots or ()]
    designs = [product.design for product in study.plan.products]
    return save_drawings(folder, list(zip(plugins, designs, strict=True)))


def _merit(study: Study) -> tuple[bool, float]:
    return study.status != NO_PLAN, study.profit


def _labelled(progress: Callable[[Progress], None], size: int) -> Callable[[Progress], None]:
    return lambda step: progress(replace(step, stage=f"line of {size}, {step.stage}"))


@contextmanager
def _naming_unwritten_files(folder: Path, result: Result | None = None) -> Iterator[None]:
    """Turn a failure to write in ``folder`` into one line, and keep a finished plan with it."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        if not error.filename or not Path(error.filename).is_relative_to(folder):
            raise
        when = "there is room" if error.errno in _NO_ROOM else "it can be"
        begun = (folder / run_folder.RESULT).exists()
        advice = f"Once {when}, {'--resume goes on with the run' if begun else 'solve again'}."
        cause = f"cannot be written: {error.strerror}. {advice}"
        failure = OutputError(error.errno, cause, error.filename)
        failure.result = None if result is None else run_folder.plain_data(result)
        raise failure from None


@contextmanager
def _claimed(folder: Path, opening: Opening, resume: bool, overwrite: bool) -> Iterator[None]:
    """Make the folder this run's, and no other's, for as long as the block lasts."""
    with _naming_unwritten_files(folder):
        if not (folder / LOCK).exists():
            # No solve is here, and a refusal should leave no lock file behind.
            _check_folder(folder, opening, resume, overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            _check_folder(folder, opening, resume, overwrite)
            if not resume:
                if run_folder.run_files(folder):
                    run_folder.remove_run(folder)
                run_folder.write_result(folder, opening)
            yield


def _check_folder(folder: Path, opening: Opening, resume: bool, overwrite: bool) -> None:
    """Refuse a folder in which this run would lose or mix up an earlier one."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and the results need a folder.")
    if resume:
        earlier = run_folder.load_result(folder, opening_only=True)
        if earlier.fingerprint != opening.fingerprint:
            raise InputError(
                f"{folder}: the case has changed since this run began, so it cannot be resumed. "
                "Undo the change, or start a new run in another folder."
            )
        for name, value in opening.options.items():
            if (began := earlier.options.get(name)) != value:
                cause = f"began with {name} {began}" if began is not None else f"records no {name}"
                raise InputError(f"{folder}: this run {cause}. Resume it as it began.")
    elif taken := run_folder.run_files(folder):
        if not overwrite:
            raise InputError(
                f"{folder}: it already holds {taken[0].name}. Choose another folder, go on with "
                "--resume, or replace the run with --overwrite."
            )
        run_folder.read_result(folder)
