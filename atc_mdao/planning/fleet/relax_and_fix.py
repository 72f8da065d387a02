"""Solves a programme with many set-ups by relax-and-fix: the fleet first, and then the set-ups.

Which jobs to split between which machines is a packing problem with countless near ties, and to
prove the best takes minutes. Its whole worth is a few set-ups.
"""

import numpy as np

from atc_mdao.planning.fleet.milp import Milp, MilpSolution
from atc_mdao.planning.fleet.settings import FLEET, Effort


def relax_and_fix(
    milp: Milp, set_ups: np.ndarray, start: np.ndarray | None, effort: Effort, least: float
) -> MilpSolution | None:
    """Return what ``Milp.solve`` does, to within a few of the ``set_ups``.

    It is no worse than with the set-ups at ``start``, and is ``proven`` if its fleet is the best
    with fractional set-ups.
    """
    relaxed = milp.solve(effort, least, fractional=set_ups)
    if relaxed is None:
        return None
    fleet, best = np.setdiff1d(np.flatnonzero(milp.whole), set_ups), None
    if start is not None:
        with milp.fixing(set_ups, start):
            best = milp.solve(effort, least)
    with milp.fixing(fleet, relaxed.values[fleet]):
        best = milp.improve(effort, best.gain if best else least) or best
    if best is None and least == -np.inf:
        best = milp.solve(effort, least)
    elif fleet.size and effort is FLEET.exact:
        best = milp.improve(effort, best.gain if best else least) or best
    return best and best._replace(proven=relaxed.proven)
