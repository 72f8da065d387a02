"""Judges a solver's claim on a problem that has an optimum, with none of the driver's code."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from atc_mdao.cases.outside.programme import Answer, Programme
from atc_mdao.cases.outside.rivals import slsqp

VERDICTS = "solved", "gave up", "false success", "false diagnosis"
# A claimed optimum may break a limit by this share of its terms; a point that refutes it, far less.
_CLAIMED_VIOLATION, _REFUTING_VIOLATION = 1e-5, 1e-8
# It is refuted by a point that is better by this share of the objective, or of the floor,
_BETTER, _FLOOR = 1e-4, 1e-2
# within this share of each variable's size. The search starts at the point and on both sides.
_NEARBY, _NUDGES, _STEPS = 0.1, (0.0, 0.03, -0.03), 40


def violation(programme: Programme, x: np.ndarray) -> float:
    """Return the worst violation of a bound or constraint, as a share of its terms."""
    rows = programme.constraints
    values = np.append(x, programme.values(x, rows))
    terms = np.append(np.abs(x), np.abs(programme.jacobian(x, rows)) @ np.abs(x))
    excess = values - np.clip(values, programme.lower, programme.upper)
    return float(np.max(np.abs(excess) / np.maximum(terms, 1.0)))


def is_local_optimum(programme: Programme, x: np.ndarray, accuracy: float = 0.0) -> bool:
    """Say whether a point is feasible, and SLSQP finds nothing better near it.

    An ``accuracy`` widens both margins, for a solver that saw the values through noise.
    """
    if not violation(programme, x) <= max(_CLAIMED_VIOLATION, accuracy):
        return False
    claimed = programme.objective(x)
    magnitude = max(abs(claimed), _FLOOR)
    beaten = claimed - max(_BETTER, accuracy) * magnitude
    if beaten <= programme.best:
        return True
    lower, upper = programme.bounds
    sizes = np.maximum(np.abs(x), np.where(upper > lower, np.minimum(upper - lower, 1.0), 1.0))
    box = np.maximum(lower, x - _NEARBY * sizes), np.minimum(upper, x + _NEARBY * sizes)
    lower, upper = (np.append(*each) for each in zip(box, programme.limits, strict=True))
    way = sizes * np.random.default_rng(0).uniform(-1, 1, x.size)
    for nudge in _NUDGES:
        near = replace(programme, start=np.clip(x + nudge * way, *box), lower=lower, upper=upper)
        rival = slsqp(near, sizes, magnitude, _REFUTING_VIOLATION**1.5, _STEPS).x
        feasible = violation(programme, rival) <= _REFUTING_VIOLATION
        if feasible and programme.objective(rival) < beaten:
            return False
    return True


def verdict(programme: Programme, answer: Answer, accuracy: float = 0.0) -> str:
    """Return one of ``VERDICTS``."""
    if answer.success:
        return "solved" if is_local_optimum(programme, answer.x, accuracy) else "false success"
    return "false diagnosis" if answer.denies_optimum else "gave up"


def table_row(
    label: str,
    programmes: Iterable[Programme],
    solve: Callable[[Programme], Answer],
    accuracy: float = 0.0,
) -> str:
    """Solve and judge each programme, and return the counts with the names of the unsolved."""
    counts: Counter[str] = Counter()
    unsolved, seconds = [], []
    for programme in programmes:
        began = time.process_time()
        with np.errstate(all="ignore"):
            answer = solve(programme)
            seconds.append(time.process_time() - began)
            counts[found := verdict(programme, answer, accuracy)] += 1
        if found != "solved":
            unsolved.append(f"{programme.name} ({found}: {answer.status})")
    cells = label, len(seconds), *(counts[each] for each in VERDICTS), f"{np.median(seconds):.2f}"
    return f"| {' | '.join(map(str, cells))} | {', '.join(unsolved)} |"


TABLE_HEAD = (
    f"| Solver | Problems | {' | '.join(map(str.capitalize, VERDICTS))} | Median CPU s | Unsolved |"
    f"\n{'|---' * (4 + len(VERDICTS))}|"
)
