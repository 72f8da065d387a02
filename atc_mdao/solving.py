"""A whole study in one call: from a case to a folder of results."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import openmdao.api as om

from atc_mdao.coordination.driver import ATCDriver
from atc_mdao.coordination.outcome import Progress
from atc_mdao.errors import InputError
from atc_mdao.parallel import Workers, check_workers
from atc_mdao.planning.case import Case
from atc_mdao.planning.loading import load_case
from atc_mdao.planning.product_line import ProductLine, check_strategy
from atc_mdao.planning.result_record import closing_record, opening_record
from atc_mdao.planning.search import Search
from atc_mdao.planning.study import DEFAULT_STARTS, NO_PLAN, Study, plan_with, searching
from atc_mdao.results import run_folder
from atc_mdao.results.drawings import save_drawings
from atc_mdao.results.report import write_report

_MOST_ITERATIONS = 200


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
        For a bad case or option, before anything is written.
    """
    check_workers(workers)
    check_strategy(strategy)
    if not isinstance(case, Case):
        case = load_case(None if case is None else Path(case), products)
    elif products is not None:
        raise InputError("For a loaded Case, give products to load_case instead.")
    folder = run_folder.default_folder(resume) if out is None else Path(out)
    sizes = list(case.line_sizes)

    with searching(case, seed, starts, workers, progress) as search:
        options = {"products": sizes, "seed": int(seed), "starts": starts, "strategy": strategy}
        record = opening_record(case, options)
        _claim(folder, record, resume, overwrite)
        profits: dict[int, float] = {}
        best: tuple[Study, om.Problem, Path] | None = None
        for size in sizes:
            own = folder if len(sizes) == 1 else folder / run_folder.SIZES / str(size)
            driver = ATCDriver(callback=_labelled(progress, size, sizes), resume=resume)
            study, problem = _plan_size(ProductLine(case, size, strategy), driver, own, search)
            profits[size] = study.profit
            if best is None or _merit(study) > _merit(best[0]):
                best = study, problem, own
    assert best is not None
    study, problem, own = best
    warnings = [*study.warnings, *_draw_products(study, problem.model, folder)]
    study = replace(study, line_sizes=profits, warnings=warnings, out=folder)

    if own != folder:
        shutil.copyfile(own / run_folder.CASES, folder / run_folder.CASES)
    om.n2(problem, outfile=str((folder / run_folder.N2).resolve()), show_browser=False)
    record |= closing_record(study)
    run_folder.write_tables(folder, record)
    run_folder.write_result(folder, record)
    write_report(folder)
    return study


def _plan_size(
    model: ProductLine, driver: ATCDriver, folder: Path, search: Search
) -> tuple[Study, om.Problem]:
    folder.mkdir(parents=True, exist_ok=True)
    driver.options["max_iterations"] = _MOST_ITERATIONS
    driver.add_recorder(om.SqliteRecorder((folder / run_folder.CASES).resolve()))
    problem = om.Problem(model, driver=driver, reports=False)
    # Only the subproblems' own copies are differentiated, and this makes set-up much quicker.
    problem.setup(derivatives=False)
    try:
        return plan_with(problem, search), problem
    finally:
        problem.cleanup()


def _draw_products(study: Study, model: ProductLine, folder: Path) -> list[str]:
    plugins = [getattr(model, model.designs[slot]).product for slot in study.plan.slots or ()]
    designs = [product.design for product in study.plan.products]
    return save_drawings(folder, list(zip(plugins, designs, strict=True)))


def _merit(study: Study) -> tuple[bool, float]:
    return study.status != NO_PLAN, study.profit


def _labelled(
    progress: Callable[[Progress], None] | None, size: int, sizes: list[int]
) -> Callable[[Progress], None] | None:
    if progress is None or len(sizes) == 1:
        return progress
    return lambda step: progress(replace(step, stage=f"line of {size}, {step.stage}"))


def _claim(folder: Path, record: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Make the folder this run's, or refuse if that would lose or mix up an earlier one."""
    if resume and overwrite:
        raise InputError("Choose one of resume and overwrite.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and the results need a folder.")
    if resume:
        earlier = run_folder.read_result(folder)
        if earlier.get("fingerprint") != record["fingerprint"]:
            raise InputError(
                f"{folder}: the case has changed since this run began, so it cannot be resumed. "
                "Undo the change, or start a new run in another folder."
            )
        for name, value in record["options"].items():
            if (used := earlier["options"][name]) != value:
                raise InputError(
                    f"{folder}: this run began with {name} {used}. Resume it with that."
                )
        return
    if taken := run_folder.run_files(folder):
        if not overwrite:
            raise InputError(
                f"{folder}: it already holds {taken[0].name}. Choose another folder, go on with "
                "--resume, or replace the run with --overwrite."
            )
        run_folder.remove_run(folder)
    folder.mkdir(parents=True, exist_ok=True)
    run_folder.write_result(folder, record)
