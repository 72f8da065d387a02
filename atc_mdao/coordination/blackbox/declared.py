"""Finds whether a subproblem's derivatives are approximated, and the steps that the user chose."""

from dataclasses import dataclass

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.blackbox.settings import BLACK_BOX
from atc_mdao.coordination.model.host import ancestors
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.openmdao_compat import approximations
from atc_mdao.coordination.openmdao_compat.approximations import StatedDifference


@dataclass(frozen=True)
class Approximation:
    """The finite differences in a subproblem.

    Attributes
    ----------
    is_black_box
        Whether we difference the whole subproblem, in place of its components differencing theirs.
    runs
        The runs that the components take for one Jacobian.
    steps, is_relative, is_central
        The user's step for each variable (NaN if none), whether it is relative, and their form.
    undeclared
        The components that have no partial derivatives at all.
    """

    is_black_box: bool
    runs: int
    steps: np.ndarray
    is_relative: np.ndarray
    is_central: bool
    undeclared: tuple[str, ...]

    def steps_at(self, x: np.ndarray) -> np.ndarray:
        """Return the user's steps at a point, and NaN where there is none."""
        steps = self.steps * np.where(self.is_relative, np.abs(x), 1.0)
        return np.where(steps > 0, steps, np.nan)


def approximation_of(subproblem: Subproblem, variables: np.ndarray) -> Approximation | None:
    """Describe the differences along the variables at some positions. None if there are none."""
    model = subproblem.host.model
    has_no_partials = not compat.has_derivatives(model) or compat.is_approximated(model)
    if not (has_no_partials or subproblem.is_differenced):
        return None
    steps = np.full(subproblem.outputs.size, np.nan)
    is_relative = np.zeros(steps.size, bool)
    is_central = False
    written, differenced, undeclared = 0, [], []
    for component in subproblem.components:
        stated = _stated_inputs(subproblem, component)
        sizes = []
        for name, difference in stated.items():
            source, indices, factor = subproblem.host.readings[name]
            read = subproblem.positions[source][indices]
            steps[read] = difference.step / (1.0 if difference.is_relative else abs(factor))
            is_relative[read] = difference.is_relative
            is_central |= difference.is_central
            sizes.append(read.size)
        if compat.is_differenced(component) and not (
            stated or _groups_around(subproblem, component)
        ):
            undeclared.append(component.pathname)
        if stated and not approximations.is_coloured(component):
            differenced.append(sum(sizes))
        # OpenMDAO's own components are cheap, so it hardly matters if they are run more often.
        written += bool(stated) or not type(component).__module__.startswith("openmdao.")
    if not (has_no_partials or differenced or undeclared):
        return None
    is_black_box = has_no_partials or (
        len(differenced) + len(undeclared) >= BLACK_BOX.least_share * written
        and (bool(undeclared) or variables.size <= BLACK_BOX.variables_an_input * sum(differenced))
    )
    return Approximation(
        is_black_box,
        max(differenced, default=0),
        steps[variables],
        is_relative[variables],
        is_central,
        () if has_no_partials else tuple(undeclared),
    )


def _stated_inputs(
    subproblem: Subproblem, component: compat.Component
) -> dict[str, StatedDifference]:
    """Return the inputs along which a component is differenced, by itself or in a Group."""
    if isinstance(component, om.IndepVarComp):
        return {}
    for group in filter(compat.is_differenced, _groups_around(subproblem, component)):
        stated = approximations.stated_for_group(group)
        return dict.fromkeys(compat.variables_of(component, "input"), stated)
    return dict(approximations.stated_for_inputs(component))


def _groups_around(subproblem: Subproblem, component: compat.Component) -> list[om.Group]:
    """Return the approximated Groups that hold a component, outermost first."""
    around = set(ancestors(component.pathname))
    return [group for group in subproblem.approximated_groups if group.pathname in around]
