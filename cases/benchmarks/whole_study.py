"""Times ``atc-mdao solve`` from start to exit, against importing OpenMDAO. Needs Unix.

Every case is synthetic. Times are processor seconds.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from atc_mdao import init_case


def measured(*arguments: str) -> tuple[float, float]:
    """Run Python with these arguments, and return its seconds and its peak megabytes."""
    quiet, threads = subprocess.DEVNULL, {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=quiet, stderr=quiet, env=os.environ | threads
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} ended with status {process.returncode}.")
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_megabyte


def _set_products(case: Path, products: int) -> None:
    lines = (case / "case.toml").read_text("utf-8").splitlines()
    lines = [f"products = {products}" if x.startswith("products") else x for x in lines]
    (case / "case.toml").write_text("\n".join(lines), "utf-8")


def long_line(case: Path, products: int, respondents: int) -> None:
    """Write the built-in case with blends of its respondents, each mostly like one."""
    init_case(case)
    random = np.random.default_rng(0)
    known = pd.read_csv(case / "partworths.csv", index_col="respondent")
    one, other = (known.to_numpy()[random.choice(len(known), respondents)] for _ in range(2))
    blend = one + random.uniform(0, 0.2, (respondents, 1)) * (other - one)
    index = pd.RangeIndex(1, respondents + 1, name="respondent")
    pd.DataFrame(blend, index, known.columns).round(4).to_csv(case / "partworths.csv")
    _set_products(case, products)


def large_factory(case: Path, machines: int, operations: int) -> None:
    """Write the built-in case with near copies of each machine, and each operation split up."""
    init_case(case)
    random = np.random.default_rng(0)

    def copied(label: str, copies: int) -> pd.DataFrame:
        table = pd.read_csv(case / f"{label}s.csv")
        named = (table.assign(**{label: table[label] + f" {n + 1}"}) for n in range(copies))
        return pd.concat(named, ignore_index=True)

    presses, jobs = copied("machine", machines), copied("operation", operations)
    varied = ["machine_rate", "investment", "strokes_per_min"]
    presses[varied] = (presses[varied] * random.uniform(0.9, 1.1, (len(presses), 3))).round(2)
    jobs[["strokes", "load_seconds"]] = jobs[["strokes", "load_seconds"]] / operations
    presses.to_csv(case / "machines.csv", index=False)
    jobs.to_csv(case / "operations.csv", index=False)


def set_ups(case: Path, products: int, hours: float) -> None:
    """Write the built-in case with a set-up for every operation."""
    init_case(case)
    jobs = pd.read_csv(case / "operations.csv").assign(setup_hours=hours)
    jobs.to_csv(case / "operations.csv", index=False)
    _set_products(case, products)


def chosen_levels(case: Path, products: int, attributes: int, respondents: int) -> None:
    """Write a case with no design: attributes of four levels, and six segments of buyers."""
    random = np.random.default_rng(0)
    names = [(f"feature_{a + 1}", level) for a in range(attributes) for level in "abcd"]
    costs = random.uniform(0, 4, len(names)).round(2)
    segments = random.normal(0.1 * costs, 0.5, (6, len(names)))
    worths = random.normal(segments[random.choice(6, respondents)], 0.4)
    table = pd.DataFrame(worths, columns=[f"{name}={level}" for name, level in names])
    slopes = random.lognormal(np.log(0.12), 0.3, respondents)
    for price in 20, 40, 60, 80:
        table[f"price={price}"] = -slopes * price
    table["none"] = random.normal(-1, 1, respondents)
    case.mkdir()
    table.round(4).to_csv(case / "partworths.csv", index=False)
    init_case(case, partworths=case / "partworths.csv")
    levels = pd.DataFrame(names, columns=["attribute", "level"]).assign(cost=costs)
    levels.to_csv(case / "levels.csv", index=False)
    _set_products(case, products)


STUDIES: dict[str, Callable[[Path], object]] = {
    "built-in": init_case,
    "platform": partial(init_case, example="platform"),
    "set-ups": partial(set_ups, products=6, hours=8),
    "long-set-ups": partial(set_ups, products=6, hours=24),
    "levels": partial(chosen_levels, products=5, attributes=10, respondents=1000),
    "factory": partial(large_factory, machines=10, operations=10),
    "long-line": partial(long_line, products=40, respondents=5000),
}
# Near each limit on a case's size. These run only when they are named.
LARGEST: dict[str, Callable[[Path], object]] = {
    "most-machines": partial(large_factory, machines=55, operations=7),
    "most-operations": partial(large_factory, machines=1, operations=285),
    "most-products": partial(chosen_levels, products=200, attributes=10, respondents=1000),
    "most-respondents": partial(long_line, products=4, respondents=200_000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies, add = STUDIES | LARGEST, parser.add_argument
    add("studies", nargs="*", help=f"of {', '.join(studies)}; default: all but the largest")
    add("--seeds", "--repeats", type=int, default=1, help="runs of each; the time is the median")
    add("--starts", default="6", help="the search's effort")
    add("--products", type=int, help="time the built-in case with so many")
    add("--respondents", type=int, help="likewise")
    arguments = parser.parse_args()
    names = arguments.studies
    if arguments.products or arguments.respondents:
        products, respondents = arguments.products or 4, arguments.respondents or 500
        names.append(name := f"{products} products, {respondents} respondents")
        studies[name] = partial(long_line, products=products, respondents=respondents)
    if unknown := [name for name in names if name not in studies]:
        parser.error(f"there is no study {unknown[0]!r}")
    print("| Study | Seconds | In imports | Peak memory | Iterations | Profit | Spread of seeds |")
    print("|---" * 7 + "|")
    for name in names or STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            case, out = Path(folder, "case"), Path(folder, "run")
            studies[name](case)
            solve = ["-m", "atc_mdao", "solve", str(case), "--out", str(out), "--overwrite"]
            imports, solves, profits = [], [], []
            for seed in reversed(range(arguments.seeds)):
                imports.append(measured("-c", "import openmdao.api")[0])
                solves.append(measured(*solve, "--seed", str(seed), "--starts", arguments.starts))
                imports.append(measured("-c", "import openmdao.api")[0])
                result = json.loads((out / "result.json").read_text(encoding="utf-8"))
                profits.append(result["profit"])
        seconds = statistics.median(each[0] for each in solves)
        stages = (f"{x['iterations']}{'*' * (not x['converged'])}" for x in result["stages"])
        print(
            f"| {name} | {seconds:.1f} | {seconds / statistics.median(imports):.1f} | "
            f"{max(each[1] for each in solves):.0f} MB | {', '.join(stages)} | "
            f"${profits[-1]:,.0f} | {1 - min(profits) / max(profits):.3%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
