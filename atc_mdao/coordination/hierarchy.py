"""The Group that holds subproblems and the links between them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.analysis import Analysis, Blueprint
from atc_mdao.coordination.model.link_gap import End, LinkGap
from atc_mdao.coordination.model.system_objective import SystemObjective
from atc_mdao.coordination.model.wiring import LinkRequest, Wiring, wire
from atc_mdao.errors import InputError

OBJECTIVE = "system.objective"
_RESERVED_NAMES = ("links", "system")


def _as_group(source: System | Callable[[], System]) -> om.Group:
    """Put a component in a Group, since only a promoted input can be joined to a link."""
    system = source() if callable(source) else source
    if isinstance(system, om.Group):
        return system
    group = om.Group()
    group.add_subsystem("component", system, promotes=["*"])
    return group


@dataclass
class _Member:
    given: System
    group: om.Group
    factory: Callable[[], om.Group] | None
    optimizer: compat.Driver | None
    added_in_setup: bool
    unused: om.Group | None = None

    def source(self, name: str) -> om.Group | Callable[[], om.Group]:
        """Return the factory, or a copy of our Group from before set-up: only those copy well."""
        if self.factory is not None:
            return partial(_as_group, self.factory)
        if self.unused is None:
            advice = "Give add_subproblem a function that builds the Group instead."
            if compat.has_been_set_up(self.given):
                raise InputError(f"The Group of {name!r} has been set up before. {advice}")
            try:
                self.unused = compat.whole_copy(self.group)
            except Exception as error:
                raise InputError(
                    f"Subproblem {name!r} cannot be copied ({error}). {advice}"
                ) from error
        return self.unused


class Hierarchy(compat.GroupBase):
    """Subproblems, and the links on which they must agree.

    Under ``ATCDriver`` each subproblem optimises its own part. Under any other driver this is
    the all-in-one problem, with each link's gap held at zero.

    After set-up, ``system.objective`` is the sum of the subproblems' objectives, and each link
    has ``links.<name>.target``, ``.response``, ``.gap``, ``.multiplier`` and ``.weight``.
    """

    def __init__(self, **kwargs: Any) -> None:
        self._members: dict[str, _Member] = {}
        self._requests: list[tuple[LinkRequest, bool]] = []
        self._wiring: Wiring | None = None
        super().__init__(**kwargs)

    def add_subproblem(
        self,
        name: str,
        group: om.Group | Callable[[], om.Group],
        optimizer: compat.Driver | None = None,
    ) -> om.Group:
        """Add a subproblem.

        Parameters
        ----------
        name
            The subproblem's name, which starts the names of its variables.
        group
            A Group that declares its own design variables, constraints and, if any, objective.
            A lone component will do. For one that cannot be deep-copied, a function that builds it.
        optimizer
            Any OpenMDAO Driver, to solve this subproblem in place of the default optimiser.

        Returns
        -------
        om.Group
            The subproblem's Group.
        """
        if name in _RESERVED_NAMES or name in self._members:
            raise InputError(f"The name {name!r} is taken; give this subproblem another.")
        if optimizer is not None and not isinstance(optimizer, compat.Driver):
            raise InputError(f"The optimizer of {name!r} must be an OpenMDAO Driver instance.")
        factory = group if callable(group) else None
        built = factory() if factory else group
        if not isinstance(built, System):
            raise InputError(f"Subproblem {name!r} must be a Group, or a function that builds one.")
        for other, member in self._members.items():
            if member.given is built:
                raise InputError(f"Subproblem {name!r} needs its own Group, not that of {other!r}.")
        added = self.add_subsystem(name, _as_group(built))
        self._members[name] = _Member(built, added, factory, optimizer, self.in_setup)
        return built

    def add_link(
        self,
        target: str,
        response: str,
        *,
        target_indices: Any = None,
        response_indices: Any = None,
        name: str | None = None,
        ref: float | np.ndarray | None = None,
    ) -> None:
        """Require two variables in different subproblems to agree.

        Parameters
        ----------
        target, response
            A design variable or an output at either end, as ``"subproblem.variable"``. The link
            takes the target's units.
        target_indices, response_indices
            The entries to link, as a NumPy index into the variable; by default all of them.
        name
            The link's name under ``links``; by default it is made from the two ends.
        ref
            A typical size of the linked values. It is needed only where the model gives no hint.
        """
        if not (isinstance(target, str) and isinstance(response, str)):
            raise InputError(
                f"Link {target!r} -> {response!r}: name each end as 'subproblem.variable'."
            )
        request = LinkRequest(target, response, target_indices, response_indices, name, ref)
        self._requests.append((request, self.in_setup))

    def before_setup(self) -> None:
        self._members = {k: v for k, v in self._members.items() if not v.added_in_setup}
        self._requests = [(request, False) for request, in_setup in self._requests if not in_setup]

    def after_setup(self) -> None:
        requests = [request for request, _ in self._requests]
        ends = tuple(end for request in requests for end in (request.target, request.response))
        analyses = {name: self._analysis(name, ends) for name in self._members}
        optimizers = {name: member.optimizer for name, member in self._members.items()}
        self._wiring = wiring = wire(analyses, optimizers, requests)

        links = self.add_subsystem("links", om.Group())
        promoted = set()
        for link in wiring.links:
            ends_by_input = {"target_end": link.target, "response_end": link.response}
            promotes = self._connect_ends(link.path, ends_by_input)
            links.add_subsystem(link.name, LinkGap(link), promotes_inputs=promotes)
            promoted |= {variable for _, variable in promotes}
        if promoted:
            self.promotes("links", inputs=sorted(promoted))
        system = SystemObjective(wiring.objective_terms, wiring.objective_units)
        promotes = self._connect_ends("system", system.terms)
        self.add_subsystem("system", system, promotes_inputs=promotes)

    def _analysis(self, name: str, ends: tuple[str, ...]) -> Analysis:
        member, prefix = self._members[name], f"{name}."
        blueprint = Blueprint(
            name,
            member.source(name),
            tuple(end for end in ends if end.startswith(prefix)),
            compat.own_declarations(self, prefix),
            input_defaults=compat.own_input_defaults(self, prefix),
            settings=compat.lasting_settings(member.group),
            **self.problem_settings,
        )
        try:
            return Analysis(blueprint)
        except RuntimeError as error:
            raise InputError(f"Subproblem {name!r} cannot be set up on its own: {error}") from error

    def _connect_ends(self, path: str, ends: dict[str, End]) -> list[tuple[str, str]]:
        """Connect the ends that are outputs, and return the promotions that join the others."""
        for name, end in ends.items():
            if not end.is_input:
                self.connect(end.variable, f"{path}.{name}")
        return [(name, end.variable) for name, end in ends.items() if end.is_input]

    def after_configure(self) -> None:
        wiring = wiring_of(self)
        uncounted = Counter(term.subproblem for term in wiring.objective_terms)
        for name in compat.drop_objectives(self):
            owner = name.partition(".")[0]
            if not uncounted[owner]:
                raise InputError(
                    f"The objective {name!r} belongs to no subproblem. Declare it in one, and "
                    "not in the Hierarchy's configure."
                )
            uncounted[owner] -= 1
        self.add_objective(OBJECTIVE, scaler=wiring.objective_scaler)
        for link in wiring.links:
            self.add_constraint(f"{link.path}.gap", equals=0.0, ref=wiring.gap_refs[link.name])


def wiring_of(model: om.Group) -> Wiring:
    """Return the subproblems and links of a Hierarchy that has been set up."""
    if not isinstance(model, Hierarchy) or model._wiring is None:
        raise InputError(
            f"ATCDriver needs a Hierarchy as the Problem's model, not a {type(model).__name__}."
        )
    return model._wiring
