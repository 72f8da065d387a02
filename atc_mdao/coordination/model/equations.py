"""Makes sure that a run has solved a model's equations, which OpenMDAO does not insist on."""

from functools import partial

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat

_MOST_RUNS = 30
# Residuals count as zero if a change of this share in the outputs would explain them.
_ACCURACY = 1e-8
# The same for differenced codes, which may print four digits, once the residuals stop falling.
_NOISY_ACCURACY = 3e-3
# So do residuals below this share of the largest effect, whose own rounding may be that large.
_ROUNDING = 1e-6


class Equations:
    """Runs a model, and runs it on from there while its residuals are in doubt.

    By default a solver that gives up only prints a line, and a loop with no solver passes without
    a word. Values from either would lead the optimiser to a wrong answer that looks settled.
    """

    def __init__(self, model: om.Group, whole: om.Group) -> None:
        """``model`` may be a view of some of the ``whole``."""
        self.model = model
        self._standing_doubt = _lacks_a_solver(model, whole)
        self._doubt = ""
        self._lenient = {
            system.pathname: solver
            for system in model.system_iter(include_self=True)
            if iterates(solver := system.nonlinear_solver)
            and not solver.options["err_on_non_converge"]
        }

    def solve(self) -> None:
        """Run the model, or raise AnalysisError if its equations stay unsolved."""
        for path, solver in self._lenient.items():
            solver.report_failure = partial(self._note, path)
        try:
            self._run_on()
        finally:
            # The solvers may be the user's own.
            for solver in self._lenient.values():
                del solver.report_failure

    def _run_on(self) -> None:
        before = np.inf
        for _ in range(_MOST_RUNS):
            self._doubt = self._standing_doubt
            self.model.run_solve_nonlinear()
            doubt = self._doubt
            if not doubt:
                return
            residuals = self._residuals(0.0)
            size = float(np.linalg.norm(residuals))
            has_stalled = not size < before
            is_noise = has_stalled and any(
                map(compat.is_differenced, compat.components_of(self.model))
            )
            if not size or self._negligible(residuals, _NOISY_ACCURACY if is_noise else _ACCURACY):
                return
            if has_stalled and not self._standing_doubt:
                break
            before = size
        raise om.AnalysisError(doubt)

    def _note(self, path: str, _message: str) -> None:
        self._doubt = f"the solver of {path or 'model'!r} does not converge"

    def _negligible(self, residuals: np.ndarray, accuracy: float) -> bool:
        # Two patterns, since the effects of one may cancel in some row.
        shifts = accuracy * np.random.default_rng(0).uniform(-1, 1, (2, residuals.size))
        effects = np.max([np.abs(self._residuals(shift) - residuals) for shift in shifts], axis=0)
        self._residuals(0.0)
        return bool(np.all(np.abs(residuals) <= effects + _ROUNDING * effects.max()))

    def _residuals(self, shift: np.ndarray | float) -> np.ndarray:
        _, outputs, residuals = (vector.asarray() for vector in self.model.get_nonlinear_vectors())
        values = outputs.copy()
        outputs *= 1 + shift
        self.model.run_apply_nonlinear()
        outputs[:] = values
        return residuals.copy()


def iterates(solver: object) -> bool:
    """Say whether a nonlinear solver does more than run each subsystem once."""
    return solver is not None and not isinstance(solver, om.NonlinearRunOnce)


def needs_a_solver(component: compat.Component) -> bool:
    """Say whether a component has states that only a Group's solver can find."""
    return isinstance(component, om.ImplicitComponent) and not (
        compat.solves_itself(component) or iterates(component.nonlinear_solver)
    )


def _lacks_a_solver(model: om.Group, whole: om.Group) -> str:
    """Describe a state, or an input computed after its use, that no solver attends to."""
    systems = model.system_iter(include_self=True)
    solved = [f"{s.pathname}.".lstrip(".") for s in systems if iterates(s.nonlinear_solver)]
    components = list(compat.components_of(model))
    order = {component.pathname: number for number, component in enumerate(components)}
    for number, component in enumerate(components):
        around = tuple(path for path in solved if f"{component.pathname}.".startswith(path))
        if needs_a_solver(component) and not around:
            return f"the implicit component {component.pathname!r} has no solver"
        for target, source in compat.sources_of(whole, component):
            late = order.get(source.rpartition(".")[0], -1) >= number
            if late and not compat.is_automatic(source) and not source.startswith(around):
                return f"{target!r} is used before {source!r} is computed, and no solver joins them"
    return ""
