"""The central Newton step between sweeps, and the safeguard on the sweeps themselves.

As in ALADIN (Houska, Frasch and Diehl, 2016), the subproblems' quadratic models are joined by the
linearised links, and one quadratic programme gives new consensus values and multipliers.
"""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.interface import CoordinationState
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.trust_region import Move, take_step
from atc_mdao.coordination.subproblems import StackIterate, Subproblems


def step(
    subproblems: Subproblems, iterate: StackIterate, state: CoordinationState
) -> tuple[Move[States] | None, StackIterate, CoordinationState]:
    """Step as far as the merit function confirms, and return the move and what to sweep from."""
    if not state.accelerate or any(local.has_kinks for local in iterate.state):
        return None, iterate, state
    move = take_step(iterate)
    iterate = iterate.moved(move.state, move.radius)
    if not np.array_equal(iterate.values.x, move.origin.values.x):
        state = state_at(subproblems, iterate, state)
    return move, iterate, state


def state_at(
    subproblems: Subproblems, iterate: StackIterate, state: CoordinationState
) -> CoordinationState:
    """Return the state with the consensus values and multipliers of an iterate."""
    multipliers = subproblems.of_links(iterate.expansion.multipliers)
    return replace(state, anchors=subproblems.ends(iterate.state)[1], multipliers=multipliers)


def overshoots(
    subproblems: Subproblems, before: StackIterate, swept: States, move: Move[States] | None
) -> bool:
    """Say whether a sweep undid the Newton step, or bought a plunge with open links."""
    if move is not None and not move.stuck:
        origin, gained = move.origin, move.origin.gain_at(move.state)
        if (
            origin.gain_at(swept)
            < min(SETTINGS.kept_gain * abs(gained), gained) - origin.merit_noise
        ):
            return True
    leading, following = subproblems.ends(swept)
    is_open = np.abs(leading - following) > SETTINGS.runaway_gap * subproblems.link_scales(before)
    return bool(is_open.any()) and before.fall_at(swept) > SETTINGS.runaway_fall
