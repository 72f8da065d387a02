"""Times a study of twelve period-scenarios against the same case with one, in processor seconds.

Imports are left out. The twelve include the study for the mean demand that they are compared with.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from atc_mdao import init_case, load_case, solve

# Demand grows by this factor a period, and scenarios lie this far to either side of the mean.
GROWTH, SPREAD = 1.08, 0.3
SHAPES = (1, 1), (4, 3), (12, 1), (1, 12)


def write_outlook(case: Path, periods: int, scenarios: int) -> None:
    """Replace a case's size by an outlook around it, with equally likely scenarios."""
    size, rows = load_case(case).market.size, ["period,scenario,probability,size"]
    multiples = 1 + SPREAD * np.linspace(-1, 1, scenarios) * (scenarios > 1)
    for period in range(periods):
        for number, own in enumerate(size * GROWTH**period * multiples):
            rows.append(f"{period + 1},s{number + 1},{1 / scenarios},{own:.0f}")
    (case / "outlook.csv").write_text("\n".join(rows), "utf-8")
    text = (case / "case.toml").read_text("utf-8")
    text = re.sub(r"(?m)^(size|outlook) *=.*", 'outlook = "outlook.csv"', text)
    (case / "case.toml").write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=["scale", "cool_box"])
    print("| Case | Periods × scenarios | Seconds | Against one | Iterations | Profit |")
    print("|---" * 6 + "|")
    for example in parser.parse_args().examples:
        seconds = []
        for periods, scenarios in SHAPES:
            with tempfile.TemporaryDirectory() as folder:
                init_case(case := Path(folder, "case"), example)
                write_outlook(case, periods, scenarios)
                products = min(load_case(case).line_sizes[-1], 4)
                start = time.process_time()
                study = solve(case, Path(folder, "run"), products=products)
                seconds.append(time.process_time() - start)
            stages = ", ".join(f"{x.iterations}{'*' * (not x.converged)}" for x in study.stages)
            print(
                f"| {example} | {periods} × {scenarios} | {seconds[-1]:.1f} | "
                f"{seconds[-1] / seconds[0]:.1f} | {stages} | ${study.profit:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
