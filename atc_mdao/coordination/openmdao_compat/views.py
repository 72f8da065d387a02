"""Views of a model that has been set up, each of which runs only some of its subsystems.

A view is a shallow copy of a Group. It shares the model's vectors, connections and components.
"""

import weakref
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from copy import copy

import openmdao.api as om
from openmdao.core.system import System

from atc_mdao.coordination.openmdao_compat.declarations import (
    connections,
    is_automatic,
    output_metadata,
)


def discrete_names(component: System, kind: str) -> list[str]:
    """Return the absolute names of a component's discrete inputs or outputs."""
    return [f"{component.pathname}.{name}" for name in component._var_discrete[kind]]


def sources_of(model: om.Group, component: System) -> Iterator[tuple[str, str]]:
    """Yield each input of a component, discrete ones too, with its source."""
    for name in (*component._var_abs2meta["input"], *discrete_names(component, "input")):
        yield name, connections(model)[name]


def discrete_outputs(model: om.Group) -> MutableMapping[str, object]:
    """Return the values of a model's discrete outputs, as a mapping from absolute names."""
    return model._discrete_outputs or {}


def user_names(model: om.Group) -> dict[str, str]:
    """Return each output's promoted name, or that of the inputs that an automatic one feeds."""
    promoted = model._resolver.abs2prom
    names = {source: promoted(source, "output") for source in output_metadata(model)}
    loose = ((name, source) for name, source in connections(model).items() if is_automatic(source))
    return names | {source: promoted(name, "input") for name, source in loose}


def has_derivatives(model: om.Group) -> bool:
    """Say whether a model was set up with derivatives."""
    return bool(model._problem_meta["use_derivatives"])


def view_of(group: om.Group, subsystems: Sequence[System]) -> om.Group:
    """Return a view of a Group that runs some subsystems, or views of them, once each."""
    view, entries = copy(group), []
    for subsystem in subsystems:
        entries.append(copy(group._subsystems_allprocs[subsystem.name]))
        entries[-1].system = subsystem
    entries.sort(key=lambda entry: entry.index)
    view._subsystems_allprocs = {entry.system.name: entry for entry in entries}
    view._subsystems_myproc = [entry.system for entry in entries]
    view._owns_approx_jac = False
    # Discrete values are looked up by subsystem, and may come from one that the view leaves out.
    view._discrete_transfer = group._discrete_transfer
    # The Group's own guess might overwrite outputs that the view must hold.
    view.guess_nonlinear = lambda *_: None
    view._nonlinear_solver = om.NonlinearRunOnce()
    view._nonlinear_solver._setup_solvers(view, 0)
    return view


def keep_solver(view: om.Group, group: om.Group, newton_step: Callable[[], None]) -> None:
    """Give a view its Group's nonlinear solver.

    A linear solver would span the whole Group, so a Newton solver is given ``newton_step``, which
    must turn the linear residuals into the linear outputs.
    """
    solver = copy(group.nonlinear_solver)
    if isinstance(solver, om.BroydenSolver):
        # Its approximate inverse spans the whole Group too.
        given = {key: solver.options[key] for key in ("atol", "rtol", "maxiter", "iprint")}
        solver = om.NewtonSolver(solve_subsystems=False, **given)
        solver.linear_solver = om.LinearRunOnce()
        solver._setup_solvers(view, 0)
    solver._system = weakref.ref(view)
    if isinstance(solver, om.NewtonSolver):
        view._linearize = lambda *_, **__: None
        solver.linear_solver = _NewtonStep(view, newton_step)
        if solver.linesearch is not None:
            solver.linesearch = copy(solver.linesearch)
            solver.linesearch._system = weakref.ref(view)
    view._nonlinear_solver = solver


class _NewtonStep(om.LinearRunOnce):
    def __init__(self, view: om.Group, step: Callable[[], None]) -> None:
        super().__init__()
        self._view, self._step = view, step

    def solve(self, *_: object) -> None:
        vectors = self._view._vectors
        with self._view._unscaled_context(vectors["output"].values(), vectors["residual"].values()):
            self._step()
