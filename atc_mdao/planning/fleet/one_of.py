"""Solves a programme that must take exactly one of some options, an option at a time.

HiGHS takes some fifty times as long over all of a line's price points as over one.
"""

from collections.abc import Callable

import numpy as np

from atc_mdao.planning.fleet.milp import Milp, MilpSolution
from atc_mdao.planning.fleet.settings import Effort


def solve_one_of(
    milp: Milp,
    solve: Callable[[Effort, float], MilpSolution | None],
    options: np.ndarray,
    effort: Effort,
    least: float,
) -> MilpSolution | None:
    """Return what ``solve`` does, with one of the variables ``options`` at 1 and the rest 0.

    The option with the best relaxation comes first, and then any that does better with the
    incumbent's whole values. Others that might win are tried for as long as the effort lasts,
    which in a small programme is to the end.
    """
    choices, best = np.eye(options.size), None

    def relaxed(among: np.ndarray) -> np.ndarray:
        gains = np.full(options.size, -np.inf)
        for option in np.flatnonzero(among):
            with milp.fixing(options, choices[option]):
                gains[option] = milp.relaxation()[0]
        return gains

    bounds = relaxed(np.ones(options.size, bool))
    reached, mark = np.full(options.size, -np.inf), least
    tries = effort.options // milp.whole.size
    while (open_ := bounds > mark).any():
        improving = (open_ & (reached > mark)).any()
        if (best or least > -np.inf) and not improving and tries <= 0:
            break
        option = np.where(open_, reached if improving else bounds, -np.inf).argmax()
        bounds[option], tries = -np.inf, tries - 1
        with milp.fixing(options, choices[option]):
            found = solve(effort, mark)
        if found is not None:
            best, mark = found, max(least, found.gain + effort.gap * abs(found.gain))
            with milp.fixing(np.flatnonzero(milp.whole), found.values[milp.whole]):
                reached = relaxed(bounds > mark)
    return best
