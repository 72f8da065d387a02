"""From a choice survey, or another tool's utilities, to the part-worths of a case."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from atc_mdao.errors import InputError, suggestion
from atc_mdao.survey.advice import planning_warnings
from atc_mdao.survey.choices import Choices
from atc_mdao.survey.flags import combined, exclusive_flags
from atc_mdao.survey.headers import CHOICE, split_levels, squash
from atc_mdao.survey.layouts import read_choices
from atc_mdao.survey.layouts.cho import is_cho, read_cho
from atc_mdao.survey.layouts.columns import SPELLINGS, Hints, existing, find_roles
from atc_mdao.survey.layouts.slopes import expand_slopes
from atc_mdao.survey.models.bayes import MIN_ITERATIONS, fit_bayes
from atc_mdao.survey.models.chance import chance_warnings
from atc_mdao.survey.models.coding import Coding, check_design_size, encode, with_constants
from atc_mdao.survey.models.estimate import Estimate, Progress, silent
from atc_mdao.survey.models.identification import check_collinearity, check_separation, stray_levels
from atc_mdao.survey.models.latent import fit_latent
from atc_mdao.survey.models.logit import fit_logit, is_flat, maximise
from atc_mdao.survey.models.tasks import Tasks, hit_rate
from atc_mdao.survey.partworths import (
    MAX_CLASSES,
    PRICE,
    Partworths,
    level_code_warnings,
    looks_like_partworths,
    partworths_from,
    write_partworths,
)
from atc_mdao.survey.resamples import FitRecord, Rows
from atc_mdao.survey.result import SurveyFit
from atc_mdao.tables.reader import Table, normalise, read_table

_MODELS = ("bayes", "latent", "logit")
# BIC seldom asks for more classes at the size of a conjoint survey.
_CLASSES_TRIED = 6
_COMPONENTS = 1
# By default one task in so many is held out, and a fit so many times shorter predicts it.
_HELD_OUT_ONE_IN = 10
_CHECK_SHORTER_BY = 10


@dataclass(frozen=True)
class _Settings:
    model: str | None
    segments: int | None
    holdout: int | None
    starts: int
    iterations: int
    draws: int
    seed: int
    each_respondent: bool
    resampled: bool

    def __post_init__(self) -> None:
        faults = []
        if self.model is not None and self.model not in _MODELS:
            faults.append(f"model: {self.model!r} is not one of {', '.join(_MODELS)}.")
        if self.model == "logit" and self.segments not in (None, 1):
            faults.append("segments: the logit model has only one. Use latent or bayes.")
        for name, low, high in (
            ("segments", 1, MAX_CLASSES),
            ("holdout", 0, 1000),
            ("starts", 1, 10_000),
            ("iterations", MIN_ITERATIONS, 10_000_000),
            ("draws", 1, 100_000),
            ("seed", 0, 2**64),
        ):
            value = getattr(self, name)
            if value is None and name in ("segments", "holdout"):
                continue
            if not isinstance(value, Integral) or not low <= int(value) <= high:
                faults.append(f"{name}: {value!r} is not a whole number from {low} to {high:,}.")
        if faults:
            raise InputError(*faults)


def fit_survey(
    path: str | Path,
    out: str | Path | None = None,
    *,
    model: str | None = None,
    linear: str | Iterable[str] = (),
    ignore: str | Iterable[str] = (),
    combine: Mapping[str, Sequence[str]] | None = None,
    columns: Mapping[str, str] | None = None,
    design: str | Path | None = None,
    level_names: str | Path | None = None,
    labels: Sequence[str] = (),
    ranges: Mapping[str, Sequence[float]] | None = None,
    centres: Mapping[str, float] | None = None,
    segments: int | None = None,
    holdout: int | None = None,
    starts: int = 30,
    iterations: int = 10_000,
    draws: int = 1000,
    each_respondent: bool = False,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> SurveyFit:
    """Estimate part-worths from a choice survey, or convert another tool's utility export.

    Parameters
    ----------
    path
        A table with a row for each alternative shown or for each task, one of answers to a
        ``design``, one with a row of utilities for each respondent, or a Sawtooth .cho file.
    out
        Where to write ``partworths.csv``. An existing file is replaced only with ``overwrite``.
        ``partworths.fit.json`` beside it keeps what a plan's profit interval needs.
    model
        "bayes", "latent" or "logit". The default is "bayes", or "logit" where no respondent
        answered more than one task.
    linear
        Attributes that get one slope in place of a part-worth for each level, or "all".
    ignore
        Columns to leave out. Ignoring the weight column gives an unweighted fit.
    combine
        For each new attribute, the 0/1 columns that are its levels.
    columns
        Column names that are not recognised, under the keys "respondent", "task",
        "alternative", "choice", "none", "buy", "available", "weight" and "price".
    design
        A table of the alternatives that each version and task showed.
    level_names
        A table of the ``attribute``, ``code`` and ``level`` for each level that has only a code.
    labels
        The names of alternatives 1, 2 and so on, where the file has their numbers.
    ranges, centres
        For each slope among utilities: the lowest and highest level that it holds for, and the
        level that it was measured from.
    segments
        Latent classes (by default chosen by BIC) or normal components (by default one).
    holdout
        How many of each respondent's last tasks to keep out of the fit, for the hit rate.
        By default the fit uses every task, and a second, shorter one gives the hit rate.
    starts
        Random starts for each number of latent classes.
    iterations
        Markov chain iterations, shared between two chains.
    draws
        How many people to draw from the population that "bayes" fits.
    each_respondent
        Give the part-worths of the people who answered, under their ids, in place of draws or
        classes.
    seed
        The same seed gives the same result.
    progress
        Called now and then with the current stage and the fraction of it that is done.

    Raises
    ------
    InputError
        If the file or an option is bad, or the choices do not determine the part-worths.
    """
    settings = _Settings(
        model, segments, holdout, starts, iterations, draws, seed, each_respondent, out is not None
    )
    if out is not None:
        sources = [Path(file) for file in (path, design, level_names) if file is not None]
        _check_output(Path(out), sources, overwrite)
    labels = labels.split(",") if isinstance(labels, str) else list(labels)
    labels = [label.strip() for label in labels]
    codebook = None if level_names is None else Path(level_names)
    hints = Hints(columns or {}, _names(ignore), _names(linear), labels, codebook)
    usual = [*(name for names in SPELLINGS.values() for name in names), *hints.columns.values()]
    table = read_cho(Path(path)) if is_cho(Path(path)) else read_table(path, usual)
    if ranges or centres or (design is None and _holds_utilities(table, hints)):
        if combine or level_names:
            option = "combine" if combine else "level_names"
            raise InputError(f"{option}: {table.path.name} holds utilities, not choices.")
        ignored = existing(table, hints.ignore)
        table = expand_slopes(table, ranges or {}, centres or {})
        partworths = partworths_from(table, hints.columns.get(PRICE, PRICE), ignored)
        # New numbers in place of numbers would match the wrong people in another table.
        if not (each_respondent or all(map(str.isdecimal, partworths.ids))):
            partworths = replace(partworths, ids=())
        fit = SurveyFit("export", partworths, len(partworths), warnings=partworths.warnings)
    else:
        choices = read_choices(table, hints, None if design is None else read_table(design, usual))
        choices = combined(choices, combine or {})
        slopes = _linear_attributes(choices, hints.linear)
        choices = with_constants(choices, slopes)
        # The arrays are small enough for threads to cost more than they save.
        with threadpool_limits(1):
            fit = _fit_choices(choices, slopes, settings, progress or silent)
    fit = replace(fit, warnings=(*fit.warnings, *planning_warnings(fit.partworths)))
    if out is not None:
        write_partworths(out, fit.partworths)
    return fit


def _names(names: str | Iterable[str]) -> list[str]:
    return [normalise(name) for name in ([names] if isinstance(names, str) else names)]


def _holds_utilities(table: Table, hints: Hints) -> bool:
    roles = {*find_roles(table, {}), *hints.columns}
    names = {squash(name) for name, _ in split_levels(table.headers).values()}
    asks = roles & {"task", "choice"} or (names & set(CHOICE) and "=" not in "".join(table.columns))
    return not asks and looks_like_partworths(table)


def _check_output(out: Path, sources: Sequence[Path], overwrite: bool) -> None:
    """Refuse a bad destination now, not after a long fit."""
    if out.is_dir():
        raise InputError(f"{out}: this is a folder. Name the file to write.")
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}.")
    if out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{out}: part-worths are written as CSV. Use a name that ends in .csv.")
    if out.exists() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out}: this is the input file. Choose another name for the output.")
    if out.exists() and not overwrite:
        raise InputError(f"{out}: the file exists. Choose another name, or give --overwrite.")


def _linear_attributes(choices: Choices, names: Sequence[str]) -> set[str]:
    known = [attribute.name for attribute in choices.attributes]
    if list(names) == ["all"] and "all" not in known:
        return {attribute.name for attribute in choices.attributes if attribute.numeric}
    by_column = {attribute.column: attribute.name for attribute in choices.attributes}
    names = [by_column.get(name, name) for name in names]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            *(f"{choices.file}: no attribute {n!r}.{suggestion(n, known)}" for n in unknown),
            *(warning for warning in choices.warnings if any(n in warning for n in unknown)),
        )
    return set(names)


def _fit_choices(
    choices: Choices, linear: set[str], settings: _Settings, progress: Progress
) -> SurveyFit:
    coding, everything = encode(choices, linear)
    longest = int(everything.position.max()) + 1
    if longest == 1 and (settings.model not in (None, "logit") or (settings.segments or 1) > 1):
        raise InputError(
            f"{choices.file}: differences in taste show only when a respondent answers several "
            "tasks. Name the respondent column with --respondent, or use --model logit."
        )
    settings = replace(settings, model=settings.model or ("bayes" if longest > 1 else "logit"))
    if settings.model == "bayes":
        rivals, _, size = everything.differences.shape
        check_design_size(choices.file, len(everything.weights) * longest * rivals * size)
    held = _held_out(everything, settings.holdout)
    if settings.holdout and not held.any():
        raise InputError(
            f"{choices.file}: no respondent has more than {settings.holdout} tasks, "
            "so that many cannot be held out."
        )
    tasks = everything
    if settings.holdout:
        tasks = everything.select(~held)
        left = f"{choices.file} without the held-out tasks"
        check_collinearity(left, coding.rivals(tasks), coding.names, coding.owners)
    task_weights = tasks.relative_weights[tasks.respondent]
    if is_flat(tasks, maximise(tasks, task_weights), task_weights):
        check_separation(choices, coding.rivals(tasks), coding.owners)

    estimate = check = _estimate(tasks, settings, progress)
    if settings.holdout is None and held.any():
        shorter = replace(
            settings,
            segments=estimate.segments,
            iterations=max(settings.iterations // _CHECK_SHORTER_BY, MIN_ITERATIONS),
        )
        check = _estimate(
            everything.select(~held), shorter, lambda _, done: progress("held-out check", done)
        )
    unseen = everything.select(held)
    hits = (
        hit_rate(check.predict(unseen), unseen.weights[unseen.respondent]) if held.any() else None
    )

    respondents = len(np.unique(tasks.respondent))
    partworths = _partworths(choices, coding, estimate, settings, respondents)
    transform = coding.to_coefficients
    errors = np.sqrt(np.abs(np.diag(transform.T @ estimate.covariance @ transform)))
    at_random = -np.log1p(tasks.shown.sum(axis=0)) @ tasks.weights[tasks.respondent]
    return SurveyFit(
        model=str(settings.model),
        partworths=partworths,
        respondents=respondents,
        tasks=len(tasks),
        coefficients=dict(zip(coding.names, (estimate.mean @ transform).tolist(), strict=True)),
        standard_errors=dict(zip(coding.names, errors.tolist(), strict=True)),
        log_likelihood=estimate.log_likelihood,
        null_log_likelihood=float(at_random),
        bic=estimate.bic,
        hit_rate=hits,
        held_out_tasks=len(unseen),
        segments=estimate.segments,
        diagnostics=estimate.diagnostics,
        warnings=(
            *choices.warnings,
            *chance_warnings(choices, everything),
            *stray_levels(choices, linear=linear),
            *exclusive_flags(choices),
            *estimate.warnings,
            *level_code_warnings(partworths.levels.get(PRICE)),
        ),
    )


def _partworths(
    choices: Choices, coding: Coding, estimate: Estimate, settings: _Settings, respondents: int
) -> Partworths:
    """Return the rows and, if they are to be written, the record of what they are and how sure."""
    if settings.each_respondent:
        rows = Rows.RESPONDENTS
        partworths = coding.partworths(estimate.respondents, choices.weights)
        partworths = replace(partworths, ids=choices.ids)
    else:
        rows = Rows.DRAWS if settings.model == "bayes" else Rows.CLASSES
        partworths = coding.partworths(estimate.people, estimate.shares)
    if not settings.resampled:
        return partworths
    to_columns = coding.partworths(np.eye(len(estimate.mean)), None).matrix()
    return replace(partworths, record=FitRecord(rows, respondents, estimate.resample(), to_columns))


def _held_out(tasks: Tasks, holdout: int | None) -> np.ndarray:
    """Mark each respondent's last tasks: ``holdout`` of them, or by default about a tenth."""
    answered = np.bincount(tasks.respondent)[tasks.respondent]
    if holdout is None and answered.max() == 1:
        return np.arange(len(tasks)) % _HELD_OUT_ONE_IN == _HELD_OUT_ONE_IN - 1
    count = np.maximum(answered // _HELD_OUT_ONE_IN, 1) if holdout is None else holdout
    return (tasks.position >= answered - count) & (answered > count)


def _estimate(tasks: Tasks, settings: _Settings, progress: Progress) -> Estimate:
    random = np.random.default_rng(settings.seed)
    if settings.model == "logit":
        return fit_logit(tasks, random)
    if settings.model == "latent":
        sizes = [settings.segments] if settings.segments else range(1, _CLASSES_TRIED + 1)
        return fit_latent(tasks, sizes, settings.starts, random, progress)
    components = settings.segments or _COMPONENTS
    return fit_bayes(tasks, components, settings.iterations, settings.draws, random, progress)
