"""Time the hierarchical Bayes fit::

    python -m atc_mdao.cases.benchmarks.bayes_speed [CHOICES.csv]

Without a file it fits a synthetic survey of the same size as the camera study in the R package
bayesm: 332 respondents, 16 tasks, four products and no purchase, ten parameters. Attributes
enter linearly, and each respondent's last two tasks are held out.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from atc_mdao.survey.fit import fit_survey
from atc_mdao.tables.writer import write_table

RESPONDENTS, TASKS, ALTERNATIVES, FEATURES = 332, 16, 5, 8


def write_synthetic_survey(path: Path) -> None:
    """Write choices by people whose tastes are normally distributed."""
    random = np.random.default_rng(0)
    shape = (RESPONDENTS, TASKS, ALTERNATIVES)
    features = random.integers(2, size=(*shape, FEATURES))
    design = np.concatenate([features, random.uniform(1, 3, (*shape, 1)).round(1)], axis=3)
    design[:, :, -1] = 0  # No purchase.
    tastes = random.normal([1] * FEATURES + [-2], 1, (RESPONDENTS, FEATURES + 1))
    utility = np.einsum("itak,ik->ita", design, tastes) + random.gumbel(size=shape)
    chosen = utility.argmax(axis=2)
    write_table(
        path,
        ["respondent", "task", "choice", *(f"feature{k + 1}" for k in range(FEATURES)), "price"],
        ([i, t, int(a == chosen[i, t]), *design[i, t, a]] for i, t, a in np.ndindex(shape)),
    )


def main(argv: list[str] | None = None) -> None:
    """Fit once, and print the summary and the time taken."""
    parser = argparse.ArgumentParser(description="Time the hierarchical Bayes fit.")
    parser.add_argument("choices", nargs="?", type=Path, help="default: a synthetic survey")
    parser.add_argument("--iterations", type=int, default=10_000)
    parser.add_argument("--segments", type=int, default=1)
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.choices or Path(folder, "synthetic.csv")
        if arguments.choices is None:
            write_synthetic_survey(path)
        started, started_cpu = time.perf_counter(), time.process_time()
        fit = fit_survey(
            path,
            model="bayes",
            linear="all",
            holdout=2,
            segments=arguments.segments,
            iterations=arguments.iterations,
        )
        seconds, cpu = time.perf_counter() - started, time.process_time() - started_cpu
    print(fit)
    print(
        f"\n{path.name}: {arguments.iterations:,} iterations in {seconds:.1f} s ({cpu:.1f} s CPU)"
    )


if __name__ == "__main__":
    main()
