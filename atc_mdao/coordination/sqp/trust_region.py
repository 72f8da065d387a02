"""Takes steps that lower the merit function, and sizes the trust region by how well they do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from atc_mdao.coordination.sqp.model import QuadraticModel
from atc_mdao.coordination.sqp.programme import State
from atc_mdao.coordination.sqp.quadratic import Step
from atc_mdao.coordination.sqp.settings import SQP
from atc_mdao.coordination.sqp.triplets import largest


@dataclass(frozen=True)
class Move(Generic[State]):
    """Where a step led from ``origin``, and the next radius.

    It is ``stuck`` if no step gave a gain that could be told from noise, and ``blocked`` if a
    failed run was in the way.
    """

    origin: QuadraticModel[State]
    state: State
    radius: float
    stuck: bool = False
    blocked: bool = False


@dataclass(frozen=True)
class Descent(Generic[State]):
    """The model where a series of steps ended, and how the last one went."""

    model: QuadraticModel[State]
    stuck: bool = False
    blocked: bool = False


def take_step(model: QuadraticModel[State]) -> Move[State]:
    """Try the model's step, and ever shorter ones until one helps."""
    programme, blocked, first = model.programme, False, model
    while model.radius >= SQP.smallest_radius and model.length > SQP.null_step:
        step, trial, gain = _attempt(model)
        blind = _is_blind(model, gain)
        surprising = not blind and gain < SQP.unsurprising * model.gain
        near = model.with_estimates(model.state, step)
        if trial is not None and (blind or gain > SQP.acceptable * model.gain > 0):
            trial = programme.differentiate(trial, near, model.scales.variables)
            if trial is not None:
                state = programme.with_surprise(trial) if surprising else trial
                stuck = blind and gain < SQP.unsurprising * model.gain
                return Move(model, state, _next_radius(model, gain, surprising), stuck, blocked)
        blocked |= trial is None
        radius = min(model.radius / SQP.radius_factor, model.length / 2)
        state = programme.with_surprise(model.state) if model is first else model.state
        model = model.moved(state, radius)
    return Move(first, model.state, 1.0, stuck=True, blocked=blocked)


def descend(
    model: QuadraticModel[State], is_done: Callable[[QuadraticModel[State]], bool], steps: int
) -> Descent[State]:
    """Take at most so many steps, until ``is_done`` or until no step helps."""
    blocked = False
    for _ in range(steps):
        move = take_step(model)
        model, blocked = model.moved(move.state, move.radius), move.blocked
        if is_done(model):
            break
        if move.stuck:
            return Descent(model, stuck=True, blocked=blocked)
    return Descent(model, blocked=blocked)


def _attempt(model: QuadraticModel[State]) -> tuple[Step, State | None, float]:
    """Try the model's step and, if curved rows spoil it, a second-order correction."""
    trial = model.try_step(model.step.u)
    first = model.step, trial, (gain := model.gain_at(trial))
    # A fair step that the radius cut short is corrected too, or the radius would never grow.
    enough = SQP.good if model.is_cut_short else SQP.worth_correcting
    good = gain >= enough * model.gain or _is_blind(model, gain)
    if trial is None or good or not model.values.rows.size:
        return first
    step = model.corrected(trial)
    if largest(step.u - model.step.u) <= SQP.blind_step**2 * model.length:
        return first
    trial = model.try_step(step.u)
    return max(first, (step, trial, model.gain_at(trial)), key=lambda attempt: attempt[2])


def _is_blind(model: QuadraticModel[State], gain: float) -> bool:
    """Say whether noise hides both what the step promised and what it gained."""
    noise = SQP.rounding * (1 + largest(model.values.terms) / model.scales.magnitude)
    noise += SQP.blind_step * model.length * (model.length < SQP.blind_step)
    return abs(model.gain) <= noise and gain >= -noise


def _next_radius(model: QuadraticModel[State], gain: float, surprising: bool) -> float:
    if surprising:
        return min(model.radius / 2, 2 * model.length)
    if gain > SQP.good * model.gain:
        return min(max(model.radius, SQP.radius_factor * model.length), SQP.largest_radius)
    return model.radius
