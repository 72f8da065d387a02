"""Brings subproblems' states to a new point, by the model's derivatives or as black boxes.

Each function takes some subproblems by their places, and has their runs made side by side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.coordination.blackbox import measurement as black_box
from atc_mdao.coordination.blackbox.noise import stated_noise
from atc_mdao.coordination.local import measurement
from atc_mdao.coordination.local.problem import LocalProblem, Point
from atc_mdao.coordination.local.runner import Batch, Runner, remember, run_batches, run_together
from atc_mdao.coordination.local.settings import LOCAL
from atc_mdao.coordination.local.state import LocalState
from atc_mdao.coordination.model.differenced_partials import WrongPartials
from atc_mdao.coordination.outcome import StartFailed

States = tuple[LocalState, ...]


def started(runner: Runner, starts: Sequence[np.ndarray]) -> States:
    """Run and measure every subproblem, from its outputs at the start. May raise StartFailed."""
    tasks = [(place, (outputs,)) for place, outputs in enumerate(starts)]
    states = runner.call(measurement.first_state, tasks)
    procedures = {}
    for place, state in enumerate(states):
        if state.is_black_box:
            remember(runner.problems[place], replace(state.point, derivatives=None))
            procedures[place] = black_box.started(runner.problems[place], state)
    for place, found in run_together(runner, procedures).items():
        if found is None:
            raise StartFailed(runner.problems[place].name, "the runs for its differences fail")
        states[place] = found
    return tuple(states)


def evaluated(
    runner: Runner, near: States, points: Mapping[int, np.ndarray], with_jacobians: bool
) -> States | None:
    """Run at some points. None if any run fails. ``with_jacobians`` spares workers a task."""
    batches, tasks = {}, []
    for place, x in points.items():
        state = near[place]
        if state.is_black_box:
            batches[place] = Batch([x], state.point.outputs)
        else:
            scales = np.maximum(np.abs(x), state.nominal) if with_jacobians else None
            tasks.append((place, (x, state.point.outputs, scales, state.repairs)))
    runs = dict(zip([place for place, _ in tasks], runner.call(_evaluate, tasks), strict=True))
    if batches and all(runs.values()):
        runs |= {place: point for place, (point,) in run_batches(runner, batches).items()}
    states = list(near)
    for place, point in runs.items():
        if point is None:
            return None
        states[place] = replace(near[place], point=point)
    return tuple(states)


def differentiated(
    runner: Runner, trial: States, near: States, scales: Sequence[np.ndarray]
) -> States | None:
    """Complete the states that ``evaluated`` moved, and update their curvature. None on failure."""
    states, procedures = list(near), {}
    for place, (new, old) in enumerate(zip(trial, near, strict=True)):
        problem, point = runner.problems[place], new.point
        if point is old.point:
            continue
        if old.is_black_box:
            procedures[place] = black_box.differentiated(problem, old, point, scales[place])
            continue
        if point.derivatives is None:
            task = place, (point, scales[place], old.repairs)
            if (completed := runner.call(measurement.differentiated, [task])[0]) is None:
                return None
            point = completed
        step, jacobians = point.x - old.point.x, (old.point.jacobian, point.jacobian)
        curvature = old.curvature.after_step(step, jacobians, old.row_multipliers, scales[place])
        noise = stated_noise(problem, point)
        states[place] = replace(old, point=point, curvature=curvature, noise=noise)
    for place, state in run_together(runner, procedures).items():
        if state is None:
            return None
        states[place] = state
    return tuple(states)


def refreshed(
    runner: Runner, states: States, scales: Sequence[np.ndarray], with_curvature: bool
) -> States:
    """Measure again what has gone stale: derivatives that mislead and, if wanted, curvature."""
    procedures, stale = {}, {}
    for place, state in enumerate(states):
        curvature, problem = state.curvature, runner.problems[place]
        if state.is_black_box:
            if not state.has_kinks:
                procedures[place] = black_box.refreshed(problem, state, scales[place])
        elif state.has_unrepaired_faults and curvature.surprises >= LOCAL.surprises_before_repair:
            stale[place] = True
        elif with_curvature and curvature.is_stale(
            state.point.jacobian, state.row_multipliers, scales[place]
        ):
            stale[place] = False
    if procedures:
        states = _replaced(states, run_together(runner, procedures))
    return measured(runner, states, scales, stale) if stale else states


def measured(
    runner: Runner, states: States, scales: Sequence[np.ndarray], repair: Mapping[int, bool]
) -> States:
    """Measure the subproblems in ``repair``, which says for each whether to repair its faults."""
    tasks = [
        (place, (states[place], scales[place], should_repair))
        for place, should_repair in repair.items()
        if not states[place].is_black_box
    ]
    results = runner.call(measurement.measured, tasks)
    found = _replaced(states, dict(zip([place for place, _ in tasks], results, strict=True)))
    procedures = {}
    for place in repair:
        state = found[place]
        if state.is_black_box and not state.has_kinks:
            if not states[place].is_black_box:
                state = replace(state, curvature=state.curvature.zero(state.point.jacobian.shape))
            procedures[place] = black_box.measured(runner.problems[place], state, scales[place])
    # A subproblem whose differences fail stays as it was.
    measured_boxes = run_together(runner, procedures)
    return _replaced(found, {at: state or states[at] for at, state in measured_boxes.items()})


def _replaced(states: States, found: Mapping[int, LocalState | None]) -> States:
    return tuple(found.get(place) or state for place, state in enumerate(states))


def _evaluate(
    problem: LocalProblem,
    x: np.ndarray,
    near: np.ndarray,
    scales: np.ndarray | None,
    repairs: Sequence[WrongPartials],
) -> Point | None:
    point = problem.evaluate(x, near)
    if point is None or scales is None:
        return point
    return measurement.differentiated(problem, point, scales, repairs)
