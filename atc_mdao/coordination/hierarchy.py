"""The Group that holds subproblems and the links between them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.host import Host
from atc_mdao.coordination.model.link_gap import Link, LinkGap, SystemObjective
from atc_mdao.coordination.model.replicas import GroupReplica
from atc_mdao.coordination.model.subproblem import Blueprint, Subproblem
from atc_mdao.coordination.model.wiring import Index, LinkRequest, Wiring, wire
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
    copy: om.Group | None = None
    settings: compat.LastingSettings | None = None

    def take_copy(self, name: str) -> None:
        """Copy the Group as this set-up finds it, or keep the changes that a factory misses."""
        advice = "Give add_subproblem a function that builds the Group instead."
        self.settings = None
        if self.factory is None:
            if self.copy is None and compat.has_been_set_up(self.given):
                raise InputError(f"The Group of {name!r} has been set up before. {advice}")
            try:
                self.copy = compat.copy_for_setup(self.group)
                return
            except Exception as error:
                # If the last set-up made what cannot be copied, the copy from before it will do.
                if self.copy is None:
                    raise InputError(
                        f"Subproblem {name!r} cannot be copied ({error}). {advice}"
                    ) from error
        self.settings = compat.lasting_settings(self.group)

    @property
    def source(self) -> om.Group | Callable[[], om.Group]:
        return self.copy if self.factory is None else partial(_as_group, self.factory)


class _Links(om.Group):
    """A gap component for each link."""

    members: Sequence[Link] = ()

    def setup(self) -> None:
        for link in self.members:
            self.add_subsystem(link.name, LinkGap(link))


class Hierarchy(compat.GroupBase):
    """Subproblems, and the links on which they must agree.

    Under ``ATCDriver`` each subproblem optimises its own part. Under any other driver this is
    the all-in-one problem, with each link's gap held at zero.

    After set-up, ``system.objective`` is the sum of the subproblems' objectives, and each link
    has ``links.<name>.target``, ``.response``, ``.gap``, ``.multiplier`` and ``.weight``.
    """

    def __init__(self, **kwargs: object) -> None:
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
        target_indices: Index = None,
        response_indices: Index = None,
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
        for name, member in self._members.items():
            member.take_copy(name)
        self.add_subsystem("links", _Links())
        self.add_subsystem("system", SystemObjective())

    def after_configure(self) -> None:
        requests = [request for request, _ in self._requests]
        optimizers = {name: member.optimizer for name, member in self._members.items()}
        self._wiring = wiring = wire(self._subproblems(requests), optimizers, requests)
        self.links.members = wiring.links
        self.system.add_up(wiring.objective_terms, wiring.objective_units)
        self.set_up_again(self.links)
        self.set_up_again(self.system)
        ends = {f"system.{name}": term for name, term in self.system.terms.items()}
        for link in wiring.links:
            ends[f"{link.path}.target_end"] = link.target
            ends[f"{link.path}.response_end"] = link.response
        self.join_inputs({name: end.path for name, end in ends.items()})
        self._declare_whole(wiring)

    def _subproblems(self, requests: Sequence[LinkRequest]) -> dict[str, Subproblem]:
        ends = defaultdict(list)
        for request in requests:
            for end in (request.target, request.response):
                ends[end.partition(".")[0]].append(end)
        declarations, defaults = compat.own_declarations(self), compat.own_input_defaults(self)
        subproblems = {}
        for name, member in self._members.items():
            replica = GroupReplica(
                name,
                member.source,
                tuple(ends[name]),
                declarations[name],
                compat.ProblemSettings.of(self),
                defaults[name],
                member.settings,
                compat.inner_declarations(member.group),
            )
            try:
                subproblems[name] = Subproblem(Blueprint(name, Host(replica)))
            except RuntimeError as error:
                raise InputError(
                    f"Subproblem {name!r} cannot be set up on its own: {error}"
                ) from error
        return subproblems

    def _declare_whole(self, wiring: Wiring) -> None:
        """State the all-in-one problem: one objective, and every gap held at zero."""
        uncounted = Counter(term.subproblem for term in wiring.objective_terms)
        for name in compat.drop_objectives(self):
            owner = name.partition(".")[0]
            if not uncounted[owner]:
                raise InputError(
                    f"The objective {name!r} belongs to no subproblem. Declare its terms in "
                    "theirs, or use an ordinary Group with ATCDriver(partition=...)."
                )
            uncounted[owner] -= 1
        self.add_objective(OBJECTIVE, scaler=wiring.objective_scaler)
        for link in wiring.links:
            self.add_constraint(f"{link.path}.gap", equals=0.0, ref=wiring.gap_refs[link.name])


def wiring_of(model: om.Group) -> Wiring | None:
    """Return the subproblems and links of a Hierarchy that is set up, or None for another model."""
    if not isinstance(model, Hierarchy) or model._wiring is None:
        return None
    if len(model._requests) != len(model._wiring.links):
        raise InputError("A link was added after the Problem's setup. Call setup again.")
    return model._wiring
