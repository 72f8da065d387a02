"""Writes ``report.html`` from a run's files."""

import re
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path

import jinja2

from atc_mdao.errors import InputError
from atc_mdao.results import run_folder, summary, wording
from atc_mdao.results.charts import linear_axis
from atc_mdao.results.coordination_view import coordination_view
from atc_mdao.results.history import History, read_history
from atc_mdao.results.plan_view import plan_view
from atc_mdao.results.record import Opening, Result
from atc_mdao.results.tables.cells import cell_text
from atc_mdao.results.tables.table import Row, RowKind, Table
from atc_mdao.tables.writer import replace_file

_SIGNATURE = b'<meta name="generator" content="atc-mdao">'


def write_report(path: str | PathLike[str]) -> Path:
    """Write a run's report as one HTML file. Nothing is solved, and no plugin is run.

    Parameters
    ----------
    path
        The folder that ``solve`` wrote. For any other run of ATCDriver, its recorder's file, or a
        folder that holds a ``cases.sql``; the report then covers coordination alone.

    Returns
    -------
    Path
        ``report.html`` in the folder or, for a file ``name.sql``, ``name_report.html`` beside it.

    Raises
    ------
    InputError
        If the run's files are missing or damaged.
    """
    try:
        return _report_on(Path(path))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}.") from None


def _report_on(path: Path) -> Path:
    if path.name in (run_folder.RESULT, run_folder.CASES) and path.is_file():
        path = path.parent
    if not path.exists():
        raise InputError(f"{path}: no such file or folder.")
    if (path / run_folder.RESULT).exists():
        return write_plan_report(path, run_folder.load_result(path))

    if not path.is_dir():
        out, name = path.with_name(f"{path.stem}_{run_folder.REPORT}"), path.name
    elif any(path.glob(f"{run_folder.CASES}*")):
        out, name = path / run_folder.REPORT, path.resolve().name
    else:
        raise InputError(
            f"{path}: there is no {run_folder.RESULT} or {run_folder.CASES}, so this is not a "
            "run's folder."
        )
    history = read_history(path)
    if out.exists() and _SIGNATURE not in out.read_bytes():
        raise InputError(f"{out}: atc-mdao did not write this file. Move it, and try again.")
    return write_coordination_report(history, out, name)


def write_coordination_report(history: History, out: Path, name: str, note: str = "") -> Path:
    """Write the report of a run that is no product line. ``note`` is why it has no iteration."""
    view = coordination_view(history, currency=None)
    return _render("hierarchy_run.html", out, name=name, coordination=view, note=note)


def write_plan_report(folder: Path, result: Opening, with_workbook: bool = False) -> Path:
    """Write the report of a product line and, if asked, its tables as a workbook."""
    cases = run_folder.cases_file(folder)
    view, note = None, ""
    # The plan stands without its history, which is large and may have been left behind.
    if result.stated:
        note = "The line was stated, so nothing was coordinated."
    elif any(cases.parent.glob(f"{cases.name}*")):
        try:
            view = coordination_view(read_history(cases), result.money_prefix)
        except InputError as error:
            note = str(error).replace(str(cases), cases.name)
    elif isinstance(result, Result) and result.iterations:
        note = f"{cases.name} is not in the run's folder."
    plan = plan_view(result, folder) if isinstance(result, Result) else None
    if with_workbook and plan and isinstance(result, Result):
        _write_workbook(folder, result, [*plan.tables.values(), *(view.tables() if view else ())])
    return _render(
        "product_line.html",
        folder / run_folder.REPORT,
        result,
        name=result.name,
        plan=plan,
        size_in_hand=cases.parent.name if cases.parent != folder else None,
        coordination=view,
        note=note,
    )


def _write_workbook(folder: Path, result: Result, tables: list[Table]) -> None:
    # Only a finished run needs openpyxl, which is slow to import.
    from atc_mdao.results.tables.workbook import write_workbook

    notes = Table("Notes", [result.name])
    sentences = [*summary.gain_over_today(result), *summary.conclusions(result)]
    sentences.append(result.interval_note)
    notes.rows = [Row(sentence, [], RowKind.PLAIN) for sentence in filter(None, sentences)]
    caveat = wording.SYNTHETIC_NOTE if result.synthetic else ""
    write_workbook(folder / run_folder.WORKBOOK, [*tables, notes], result.money_prefix, caveat)


def _render(template: str, out: Path, result: Opening | None = None, **values: object) -> Path:
    n2 = run_folder.N2 if out.with_name(run_folder.N2).is_file() else None
    page = _templates(result.money_prefix if result else "").get_template(template)
    markup = re.sub(r"\n+", "\n", page.render(values, result=result, n2=n2))
    replace_file(out, markup.encode(errors="replace"))
    return out


@lru_cache
def _templates(currency: str) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    for name in ("brief", "figure", "small", "counted", "units", "spaced", "headline_share"):
        templates.filters[name] = getattr(wording, name)
    templates.filters |= {"whole": "{:,.0f}".format, "percent": "{:.1%}".format}
    for name in ("money", "change", "price"):
        templates.filters[name] = partial(getattr(wording, name), currency=currency)
    templates.filters["cell_text"] = partial(cell_text, currency=currency)
    templates.globals.update(wording=wording, summary=summary, axis=linear_axis, currency=currency)
    return templates
