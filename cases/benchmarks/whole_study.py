"""Times ``atc-mdao solve`` from start to exit, against importing OpenMDAO. Needs Unix."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from atc_mdao import init_case


def measured(*arguments: str) -> tuple[float, float]:
    """Run Python with these arguments, and return its seconds and its peak megabytes."""
    began = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} ended with status {process.returncode}.")
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return time.perf_counter() - began, usage.ru_maxrss / per_megabyte


def enlarge(path: Path, respondents: int) -> None:
    """Replace a population by as many synthetic blends of its members, each mostly like one."""
    random, known = np.random.default_rng(0), pd.read_csv(path, index_col="respondent")
    one, other = (known.to_numpy()[random.choice(len(known), respondents)] for _ in range(2))
    blend = one + random.uniform(0, 0.2, (respondents, 1)) * (other - one)
    index = pd.RangeIndex(1, respondents + 1, name="respondent")
    pd.DataFrame(blend, index, known.columns).round(4).to_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", default="4")
    parser.add_argument("--respondents", type=int, help="default: the built-in 500")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        case, out = Path(folder, "case"), Path(folder, "run")
        init_case(case)
        if arguments.respondents:
            enlarge(case / "partworths.csv", arguments.respondents)
        solve = ["-m", "atc_mdao", "solve", str(case), "--out", str(out), "--overwrite"]
        imports, solves = [], []
        for _ in range(arguments.repeats):
            imports += [measured("-c", "import openmdao.api")[0] for _ in range(3)]
            solves.append(measured(*solve, "--products", arguments.products))
        result = json.loads((out / "result.json").read_text(encoding="utf-8"))

    start_up, seconds = statistics.median(imports), statistics.median(each[0] for each in solves)
    print(f"import openmdao.api  {start_up:.2f} s")
    print(f"atc-mdao solve       {seconds:.1f} s, {seconds / start_up:.1f} times as long")
    print(f"peak memory          {max(each[1] for each in solves):.0f} MB")
    print(f"audited profit       ${result['profit']:,.0f} (synthetic respondents)")
    print(f"iterations           {[stage['iterations'] for stage in result['stages']]}")
    print(f"all stages converged {all(stage['converged'] for stage in result['stages'])}")


if __name__ == "__main__":
    main()
