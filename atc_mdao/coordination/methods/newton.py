"""The central Newton step between sweeps, and the safeguard on the sweeps themselves.

As in ALADIN (Houska, Frasch and Diehl, 2016), the subproblems' quadratic models are joined by the
linearised links, and one quadratic programme gives new consensus values and multipliers.
"""

from dataclasses import replace

import numpy as np

from atc_mdao.coordination.local.stack import States
from atc_mdao.coordination.methods.interface import CoordinationState
from atc_mdao.coordination.methods.settings import COORDINATION as SETTINGS
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.trust_region import Move, take_step
from atc_mdao.coordination.subproblems import Model, Subproblems


def step(
    subproblems: Subproblems, model: Model, state: CoordinationState
) -> tuple[Move[States] | None, Model, CoordinationState]:
    """Step as far as the merit function confirms, and return the move and what to sweep from."""
    if not state.accelerate or any(each.has_kinks for each in model.state):
        return None, model, state
    move = take_step(model)
    model = model.moved(move.state, move.radius)
    went = not np.array_equal(model.values.x, move.origin.values.x)
    return move, model, state_at(subproblems, model, state) if went else state


def state_at(subproblems: Subproblems, model: Model, state: CoordinationState) -> CoordinationState:
    """Return the state with the consensus values and multipliers of a model's point."""
    multipliers = subproblems.of_links(model.expansion.multipliers)
    return replace(state, anchors=subproblems.ends(model.state)[1], multipliers=multipliers)


def overshoots(
    subproblems: Subproblems, before: Model, swept: States, move: Move[States] | None
) -> bool:
    """Say whether a sweep undid the Newton step, or bought a plunge with open links."""
    if move is not None and not move.stuck:
        gained = move.origin.gain_at(move.state)
        if move.origin.gain_at(swept) < SETTINGS.kept_gain * gained - SQP.rounding:
            return True
    gaps = [np.abs(np.subtract(*subproblems.ends(each))) for each in (swept, before.state)]
    opened = gaps[0] > SETTINGS.runaway_gap * subproblems.link_scales(before)
    return bool(opened.any()) and before.fall_at(swept) > SETTINGS.runaway_fall
