"""Compares plans with the best known, for several seeds and for the paper's penalty strategy.

Each folder holds a case and a ``best-known.json`` with its profit::

    python -m atc_mdao.cases.benchmarks.best_known tests/data/reference tests/data/narrow-press
"""

import argparse
import json
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from atc_mdao import solve


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path, metavar="CASE")
    parser.add_argument("--seeds", type=int, default=5, help="seeds for the default strategy")
    arguments = parser.parse_args(argv)
    runs = [*(("milp", seed) for seed in range(arguments.seeds)), ("penalty", 0)]
    print("case            strategy  seed        profit  against best  iterations  seconds  fleet")
    for folder in arguments.folders:
        best = json.loads((folder / "best-known.json").read_text(encoding="utf-8"))["profit"]
        for strategy, seed in runs:
            began = time.process_time()
            with TemporaryDirectory() as out:
                study = solve(folder, out, seed=seed, strategy=strategy)
            seconds = time.process_time() - began
            iterations = sum(stage.iterations for stage in study.stages)
            fleet = ", ".join(f"{count:g} {name}" for name, count in study.plan.machines.items())
            print(
                f"{folder.resolve().name:<16}{strategy:<8}{seed:6}{study.profit:14,.0f}"
                f"{study.profit / best - 1:+14.4%}{iterations:12}{seconds:9.1f}  {fleet}",
                flush=True,
            )


if __name__ == "__main__":
    main()
