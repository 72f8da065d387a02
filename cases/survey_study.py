"""What does planning from a survey cost, against knowing the market exactly?

The built-in scale line's synthetic population plays the true market. This study surveys it, fits
the answers, plans for the fitted population and then sells that plan to the true one::

    python -m atc_mdao.cases.survey_study --out survey_study
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

import atc_mdao
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.case import Case, Market
from atc_mdao.planning.plan import Plan
from atc_mdao.tables.writer import write_table

SCALE_LINE = Path(__file__).parent / "scale_line"
PRODUCTS_SHOWN = 4


def simulate_survey(market: Market, path: Path, respondents: int, tasks: int, seed: int) -> None:
    """Write the choices that people drawn from ``market`` make among random products and none."""
    random = np.random.default_rng(seed)
    people = random.choice(len(market.weights), respondents, p=market.weights)
    shape = (respondents, tasks, PRODUCTS_SHOWN)
    shown = {name: random.integers(len(x), size=shape) for name, x in market.levels.items()}
    utility = random.gumbel(size=(respondents, tasks, PRODUCTS_SHOWN + 1))
    utility[:, :, -1] += market.none[people, None]
    for name, level in shown.items():
        utility[:, :, :-1] += market.partworths[name][people[:, None, None], level]
    chosen = utility.argmax(axis=2)

    rows = []
    for i, task, option in np.ndindex(utility.shape):
        is_none = option == PRODUCTS_SHOWN
        levels = [
            None if is_none else market.levels[name][level[i, task, option]]
            for name, level in shown.items()
        ]
        is_chosen = option == chosen[i, task]
        rows.append([i + 1, task + 1, option + 1, int(is_chosen), int(is_none), *levels])
    write_table(path, ["respondent", "task", "alternative", "choice", "none", *shown], rows)


def realised_profit(truth: Case, plan: Plan) -> float:
    """Return what a plan earns in the true market.

    The planned volume is made and paid for, but no more of it sells than is demanded.
    """
    audit = audit_plan(truth, plan)
    revenue = sum(
        product.price * min(product.volume, audited.demand)
        for product, audited in zip(plan.products, audit.products, strict=True)
    )
    return revenue - audit.cost


def main(argv: list[str] | None = None) -> None:
    """Run the study and print the comparison."""
    parser = argparse.ArgumentParser(description="Plan the scale line from a simulated survey.")
    parser.add_argument("--out", type=Path, default=Path("survey_study"), help="a new folder")
    parser.add_argument("--respondents", type=int, default=600)
    parser.add_argument("--tasks", type=int, default=20, help="for each respondent")
    parser.add_argument("--model", choices=("bayes", "latent", "logit"), default="latent")
    parser.add_argument("--segments", type=int, help="as for atc-mdao fit")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    out, seed = arguments.out, arguments.seed
    if out.exists():
        parser.error(f"{out} exists. Name a new folder with --out.")
    if min(arguments.respondents, arguments.tasks) < 1:
        parser.error("a survey needs at least one respondent and one task.")

    truth = atc_mdao.load_case(SCALE_LINE)
    shutil.copytree(SCALE_LINE, out / "case", copy_function=shutil.copyfile)
    print("Surveying the synthetic scale population and fitting its answers...", flush=True)
    simulate_survey(truth.market, out / "choices.csv", arguments.respondents, arguments.tasks, seed)
    fit = atc_mdao.fit_survey(
        out / "choices.csv",
        out / "case" / "partworths.csv",
        model=arguments.model,
        segments=arguments.segments,
        seed=seed,
        overwrite=True,
    )
    print(fit, *(f"warning: {warning}" for warning in fit.warnings), sep="\n", flush=True)

    surveyed = atc_mdao.solve(out / "case", out=out / "from_survey", seed=seed)
    best = atc_mdao.solve(truth, out=out / "from_truth", seed=seed)
    realised = realised_profit(truth, surveyed.plan)
    print("\nProfit in a synthetic market")
    for label, profit in (
        ("best plan, knowing the true population", best.profit),
        ("survey's plan, as the survey predicts", surveyed.profit),
        ("survey's plan, in the true population", realised),
    ):
        print(f"  {label:<40}${profit / 1e6:6.2f} million {profit / best.profit:7.1%}")


if __name__ == "__main__":
    main()
