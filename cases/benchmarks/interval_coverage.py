"""How often does a plan's 90% interval hold its true profit? Synthetic surveys tell::

    python -m atc_mdao.cases.benchmarks.interval_coverage --model bayes

Each seeded survey of a known population is fitted and planned. The plan's true profit is then
worked out here, in that population. ``respondents`` stands for another tool's file, and gives
the true part-worths of the people surveyed.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import softmax

import atc_mdao
from atc_mdao.tables.writer import write_table

# Each level's mean part-worth and cost.
LEVELS = {
    "body": {"plastic": (0.0, 0), "steel": (0.7, 6), "glass": (0.9, 9)},
    "size": {"small": (0.0, 0), "medium": (0.4, 3), "large": (0.6, 6)},
    "timer": {"no": (0.0, 0), "yes": (0.5, 5)},
    "price": {"20": (0.0, 0), "35": (-0.9, 0), "50": (-2.0, 0), "65": (-3.6, 0)},
}
COLUMNS = ["none", *(f"{name}={level}" for name in LEVELS for level in LEVELS[name])]
RIVAL = {"body": "steel", "size": "medium", "timer": "no", "price": "35"}
TASKS, SHOWN, UNIT_COST, MARKET, POPULATION = 12, 3, 12, 100_000, 100_000
CASE = f"""
[line]
products = 2
levels = "levels.csv"
unit_cost = {UNIT_COST}
[market]
size = {MARKET}
partworths = "partworths.csv"
competitors = "competitors.csv"
interpolation = "linear"
synthetic = true
"""


def population(model: str) -> np.ndarray:
    """Return everyone's part-worths, which are of the kind that the model assumes."""
    random = np.random.default_rng(0)
    mean = np.array([-0.5, *(worth for x in LEVELS.values() for worth, _ in x.values())])
    is_price = np.char.startswith(COLUMNS, "price")
    spread = np.where(is_price, 0.2, 0.6)
    spread[0] = 1.2
    kinds = {"logit": 1, "latent": 3}.get(model, POPULATION)
    sensitivity = 0.3 * random.standard_normal((kinds, 1)) * mean * is_price
    tastes = mean + sensitivity + spread * random.standard_normal((kinds, mean.size))
    return tastes[np.arange(POPULATION) % kinds]


def write_survey(path: Path, people: np.ndarray, random: np.random.Generator) -> None:
    """Write these people's choices among random products and none."""
    shape = (len(people), TASKS, SHOWN)
    shown = {name: random.choice([*levels], shape) for name, levels in LEVELS.items()}
    worths = random.gumbel(size=(len(people), TASKS, SHOWN + 1))
    worths[..., SHOWN] += people[:, :1]
    for column, worth in zip(COLUMNS[1:], people.T[1:], strict=True):
        name, level = column.split("=")
        worths[..., :SHOWN] += worth[:, None, None] * (shown[name] == level)
    chosen, rows = worths.argmax(axis=2), []
    for person, task, index in np.ndindex(worths.shape):
        levels = [shown[name][person, task, index] if index < SHOWN else "" for name in LEVELS]
        rows.append([person, task, int(index == chosen[person, task]), *levels])
    write_table(path, ["respondent", "task", "choice", *LEVELS], rows)


def utility(people: np.ndarray, product: dict[str, str]) -> np.ndarray:
    """Return each person's utility of a product, straight between the surveyed prices."""
    prices = [float(price) for price in LEVELS["price"]]
    between = [np.interp(float(product["price"]), prices, row) for row in np.eye(len(prices))]
    columns = [COLUMNS.index(f"{name}={product[name]}") for name in LEVELS if name != "price"]
    return people[:, columns].sum(axis=1) + people[:, -len(prices) :] @ between


def true_profit(everyone: np.ndarray, line: list[dict[str, str]]) -> float:
    """Return what a line earns in the whole population."""
    utilities = [*(utility(everyone, product) for product in (*line, RIVAL)), everyone[:, 0]]
    shares = softmax(utilities, axis=0).mean(axis=1)[: len(line)]
    costs = [sum(LEVELS[x][product[x]][1] for x in LEVELS if x != "price") for product in line]
    prices = np.array([float(product["price"]) for product in line])
    return float(MARKET * shares @ (prices - UNIT_COST - costs))


def trial(folder: Path, everyone: np.ndarray, size: int, seed: int, model: str) -> list[float]:
    """Survey, fit and plan. Return the interval's ends, the stated profit and the true one."""
    random = np.random.default_rng([size, seed])
    people, partworths = random.choice(everyone, size), folder / "partworths.csv"
    if model == "respondents":
        write_table(partworths, COLUMNS, people.tolist())
    else:
        write_survey(folder / "choices.csv", people, random)
        atc_mdao.fit_survey(
            folder / "choices.csv",
            partworths,
            model=model,
            segments=3 if model == "latent" else 1,
            holdout=0,
            starts=10,
            iterations=2000,
            overwrite=True,
        )
    atc_mdao.solve(folder, folder / "run", overwrite=True)
    result = json.loads((folder / "run" / "result.json").read_text())
    line = [{**product["levels"], "price": product["price"]} for product in result["products"]]
    return [*result["profit_interval"], result["profit"], true_profit(everyone, line)]


def main(argv: list[str] | None = None) -> None:
    """Print the coverage and the width for each size of sample."""
    parser = argparse.ArgumentParser(description="Measure the coverage of the profit interval.")
    models = ("bayes", "latent", "logit", "respondents")
    parser.add_argument("--model", choices=models, default="bayes")
    parser.add_argument("--surveys", type=int, default=40)
    parser.add_argument("--sizes", type=int, nargs="+", default=[80, 320])
    arguments = parser.parse_args(argv)
    everyone = population(arguments.model)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case.toml").write_text(CASE)
        write_table(folder / "competitors.csv", ["product", *RIVAL], [["Rival", *RIVAL.values()]])
        costs = [(x, level, cost) for x in LEVELS for level, (_, cost) in LEVELS[x].items()]
        chosen = [row for row in costs if row[0] != "price"]
        write_table(folder / "levels.csv", ["attribute", "level", "cost"], chosen)
        for size in arguments.sizes:
            seeds = range(arguments.surveys)
            trials = [trial(folder, everyone, size, seed, arguments.model) for seed in seeds]
            low, high, stated, true = np.transpose(trials)
            print(
                f"{arguments.model}, {size} people: held in {sum((low <= true) & (true <= high))} "
                f"of {len(true)} ({sum(true < low)} below, {sum(true > high)} above); "
                f"width {np.mean((high - low) / true):.1%} of the true profit; "
                f"the stated profit is {np.mean(stated / true) - 1:+.1%} out on average",
                flush=True,
            )


if __name__ == "__main__":
    main()
