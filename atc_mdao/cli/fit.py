"""``atc-mdao fit``: estimate part-worths from a choice survey."""

import argparse
import sys
from contextlib import suppress
from functools import partial

_COLUMNS = {
    "respondent": "who answered",
    "task": "the question, among the respondent's",
    "alternative": "the alternative's number or label",
    "choice": "1 for the chosen alternative, else 0; or its number or label",
    "none": "1 for the no-purchase alternative, else 0",
    "buy": "in a dual response, 1 if the chosen product would be bought, else 0",
    "available": "1 for an alternative that was on offer, else 0",
    "weight": "the respondent's weight",
    "price": "the price",
}
_NUMBERS = {
    "segments": "latent classes (default: lowest BIC) or normal components (default: 1)",
    "holdout": "keep each respondent's last N tasks out of the fit, for the hit rate "
    "(default: fit every task, and take the hit rate from a second fit)",
    "starts": "random starts for each number of latent classes (default: 30)",
    "iterations": "Markov chain iterations, shared between two chains (default: 10000)",
    "draws": "people to draw from the Bayesian population (default: 1000)",
    "seed": "the random seed (default: 0)",
}
# Besides those numbers, `fit_survey` takes these flags as they are.
_PASSED_ON = ("model", "linear", "ignore", "design", "level_names", "labels", "each_respondent")


def add_parser(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    """Add the command to the subparsers ``commands``."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "fit",
        help="estimate part-worths from a choice survey",
        description="Estimate part-worths from a choice survey, "
        "or convert another tool's utility export.",
    )
    parser.add_argument("choices", metavar="CHOICES", help="a CSV, TSV, .xlsx or .cho file")
    parser.add_argument("--out", metavar="FILE", help="write the part-worths here, as CSV")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument(
        "--each-respondent",
        action="store_true",
        help="write the people who answered, under their ids, in place of draws or classes",
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")

    add = parser.add_argument_group("layout").add_argument
    add("--design", metavar="FILE", help="what each task showed, if CHOICES has only the answers")
    add("--level-names", metavar="FILE", help="the attribute, code and level of each level code")
    add(
        "--labels", metavar="A,B", type=_split, default=[], help="the names of alternatives 1, 2..."
    )
    text = "make these 0/1 columns, such as brands, the levels of one attribute"
    add("--combine", metavar="NAME=A,B", type=_group, action="append", default=[], help=text)
    add = parser.add_argument_group("utilities with a slope").add_argument
    for name, form, text in (
        ("range", "A=LOW,HIGH", "the levels between which the slope in column A holds"),
        ("centre", "A=LEVEL", "the level that it was measured from: 0, or the levels' mean"),
    ):
        reader = partial(_assignment, form)
        add(f"--{name}", metavar=form, type=reader, action="append", default=[], help=text)

    model = parser.add_argument_group("model")
    model.add_argument(
        "--model",
        choices=("bayes", "latent", "logit"),
        help="hierarchical Bayes (default), latent class or multinomial logit",
    )
    for name, text in (
        ("linear", "attributes that get one slope in place of a part-worth a level, or 'all'"),
        ("ignore", "columns to leave out, such as demographics or the weights"),
    ):
        model.add_argument(
            f"--{name}", metavar="A,B", type=_split, action="extend", default=[], help=text
        )
    for name, text in _NUMBERS.items():
        model.add_argument(f"--{name}", metavar="N", type=int, help=text)
    columns = parser.add_argument_group("columns, if their names are not recognised")
    for name, text in _COLUMNS.items():
        columns.add_argument(f"--{name}", metavar="COLUMN", help=text)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Fit, then print the summary and any warnings."""
    from atc_mdao.survey.fit import fit_survey

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    fit = fit_survey(
        arguments.choices,
        arguments.out,
        combine=dict(arguments.combine),
        columns={name: given[name] for name in _COLUMNS if name in given},
        ranges=dict(arguments.range),
        centres={name: level for name, (level,) in arguments.centre},
        overwrite=arguments.overwrite,
        progress=None if arguments.quiet else _ProgressLine(),
        **{name: given[name] for name in (*_PASSED_ON, *_NUMBERS) if name in given},
    )
    written = f"Wrote {arguments.out}." if arguments.out else "Give --out to write the part-worths."
    print(f"{fit}\n\n{written}", flush=True)
    for warning in fit.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return 0


def _split(names: str) -> list[str]:
    return [name for name in names.split(",") if name.strip()]


def _group(text: str) -> tuple[str, list[str]]:
    name, _, columns = text.partition("=")
    if not (name and _split(columns)):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=A,B")
    return name, _split(columns)


def _assignment(form: str, text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    with suppress(ValueError):
        if name and values.count(",") == form.count(","):
            return name, [float(value) for value in values.split(",")]
    raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}")


class _ProgressLine:
    """Shows each percent on one line of a terminal, or each quarter in a log."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown = ("", 0)

    def __call__(self, stage: str, fraction: float) -> None:
        state = (stage, int(fraction * (100 if self._terminal else 4)))
        if state != self._shown:
            self._shown = state
            end = "\r" if self._terminal and fraction < 1 else "\n"
            print(f"{stage}: {fraction:.0%}", end=end, file=sys.stderr, flush=True)
