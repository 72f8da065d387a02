"""Takes steps that lower the merit function, and sizes the trust region by how well they do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

from atc_mdao.coordination.sqp.iterate import Iterate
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

    origin: Iterate[State]
    state: State
    radius: float
    stuck: bool = False
    blocked: bool = False


@dataclass(frozen=True)
class Descent(Generic[State]):
    """The iterate where a series of steps ended, and how the last one went."""

    iterate: Iterate[State]
    stuck: bool = False
    blocked: bool = False


class _Attempt(NamedTuple, Generic[State]):
    step: Step
    trial: State | None
    gain: float


def take_step(iterate: Iterate[State]) -> Move[State]:
    """Try the iterate's step, and ever shorter ones until one helps."""
    programme, first = iterate.programme, iterate
    blocked = False
    while iterate.radius >= SQP.smallest_radius and iterate.length > SQP.null_step:
        step, trial, gain = _attempt(iterate)
        is_noise = _is_within_noise(iterate, gain)
        is_poor = gain < SQP.unsurprising * iterate.gain
        if trial is not None and (is_noise or gain > SQP.acceptable * iterate.gain > 0):
            near = iterate.with_estimates(iterate.state, step)
            trial = programme.differentiate(trial, near, iterate.scales.variables)
            if trial is not None:
                is_surprise = is_poor and not is_noise
                state = programme.with_surprise(trial) if is_surprise else trial
                radius = _next_radius(iterate, gain, is_surprise)
                if is_noise and is_poor and _leaves_violation(iterate, trial):
                    radius = iterate.length / 2
                return Move(iterate, state, radius, is_noise and is_poor, blocked)
        blocked |= trial is None
        radius = min(iterate.radius / SQP.radius_factor, iterate.length / 2)
        state = programme.with_surprise(iterate.state) if iterate is first else iterate.state
        iterate = iterate.moved(state, radius)
    return Move(first, iterate.state, 1.0, stuck=True, blocked=blocked)


def descend(
    iterate: Iterate[State], is_done: Callable[[Iterate[State]], bool], steps: int
) -> Descent[State]:
    """Take at most so many steps, until ``is_done`` or until no step helps."""
    blocked = False
    for _ in range(steps):
        move = take_step(iterate)
        iterate = iterate.moved(move.state, move.radius)
        blocked = move.blocked
        if is_done(iterate):
            break
        if move.stuck:
            return Descent(iterate, stuck=True, blocked=blocked)
    return Descent(iterate, blocked=blocked)


def _attempt(iterate: Iterate[State]) -> _Attempt[State]:
    """Try the iterate's step and, if curved rows spoil it, a second-order correction."""
    trial = iterate.try_step(iterate.step.u)
    first = _Attempt(iterate.step, trial, iterate.gain_at(trial))
    # A fair step that the radius cut short is corrected too, or the radius would never grow.
    enough = SQP.good if iterate.is_cut_short else SQP.worth_correcting
    is_good = first.gain >= enough * iterate.gain or _is_within_noise(iterate, first.gain)
    if trial is None or is_good or not iterate.values.rows.size:
        return first
    step = iterate.corrected(trial)
    if largest(step.u - iterate.step.u) <= SQP.least_correction * iterate.length:
        return first
    trial = iterate.try_step(step.u)
    second = _Attempt(step, trial, iterate.gain_at(trial))
    return second if second.gain > first.gain else first


def _is_within_noise(iterate: Iterate[State], gain: float) -> bool:
    """Say whether noise hides both what the step promised and any loss that it made."""
    noise = iterate.merit_noise
    if iterate.length < SQP.short_step:
        noise += SQP.short_step * iterate.length
    return abs(iterate.gain) <= noise and gain >= -noise


def _leaves_violation(iterate: Iterate[State], trial: State) -> bool:
    """Say whether a step with noisy values broke curved rows by as much as it repaired them."""
    is_noisy = iterate.expansion.noise is not None
    return is_noisy and iterate.violation_at(trial) > iterate.violation / 2 > 0


def _next_radius(iterate: Iterate[State], gain: float, is_surprise: bool) -> float:
    if is_surprise:
        return min(iterate.radius / 2, 2 * iterate.length)
    if gain > SQP.good * iterate.gain:
        return min(max(iterate.radius, SQP.radius_factor * iterate.length), SQP.largest_radius)
    return iterate.radius
