"""The user's model during one run, as subproblems, links and their state."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.model.layout import Layout
from atc_mdao.coordination.model.link_gap import LINK_STATE, End, Link
from atc_mdao.coordination.model.statement import Bounded, Converted, Statement, joined
from atc_mdao.coordination.model.subproblem import Subproblem

# A solver leaves a variable outside its bounds by less than this share, or this much at zero.
_BOUND_SHARE, _BOUND_FLOOR = 1e-4, 1e-8


@dataclass(frozen=True)
class PartLocation:
    """A subproblem's place in the user's model. Positions are in the subproblem's ``outputs``.

    Attributes
    ----------
    positions
        Where it holds each output of the user's model, and anything else that is declared.
    design
        The flat entries that it varies of each design variable, by source.
    written
        The positions whose values the user's model takes.
    stand_ins, copies
        Its further variables, and the positions of all variables that the model has no place for.
    parameters
        For each fixed source that only its private host has, an input of the model that it feeds.
    executor
        The only place where it may run, if there is one.
    start_run
        Its outputs, if it was run to give other parts their starts.
    """

    subproblem: Subproblem
    positions: Mapping[str, np.ndarray]
    design: Mapping[str, np.ndarray]
    constraints: Sequence[compat.Declared]
    objective: Converted
    written: np.ndarray
    optimizer: compat.Driver | None
    executor: Executor | None
    stand_ins: Sequence[compat.Declared] = ()
    copies: np.ndarray = field(default_factory=lambda: joined([]))
    parameters: Mapping[str, str] = field(default_factory=dict)
    start_run: np.ndarray | None = None

    @property
    def is_dear(self) -> bool:
        """Whether it runs elsewhere or is a black box, so that no run of it should be wasted."""
        return self.executor is not None or self.subproblem.is_black_box

    def bounded(self, declarations: Sequence[compat.Declared]) -> Bounded:
        return Bounded.of(
            declarations, [self.positions[declared.source] for declared in declarations]
        )


def converted(subproblem: Subproblem, ends: Sequence[End], sign: float = 1.0) -> Converted:
    """Return link ends or objective terms as entries of a subproblem's outputs."""
    sizes = [end.indices.size for end in ends]
    return Converted(
        joined([subproblem.positions[end.source][end.indices] for end in ends]),
        sign * np.repeat([end.factor for end in ends], sizes),
        sign * np.repeat([end.offset for end in ends], sizes),
    )


@dataclass(eq=False)
class Decomposition:
    """The parts and links that a Hierarchy or the option ``partition`` gives a model.

    Attributes
    ----------
    positions
        Where each output is in the model's ``outputs``.
    sense
        Negative if the objective is maximised.
    add_up
        Runs the systems that only sum or compare the parts' outputs.
    run_rest
        Runs the model at a result, sparing what is dear, and returns the parts that it left out.
    link_state
        The multipliers and the weights, unless the model has outputs for them as a Hierarchy does.
    statements
        Each part's optimisation problem, with the limits now in force.
    copies, link_ends
        The last values of each part's ``copies``, and of the leading and the following link ends.
    """

    problem: om.Problem
    positions: Mapping[str, np.ndarray]
    parts: Mapping[str, PartLocation]
    links: Sequence[Link]
    sense: float
    add_up: Callable[[], None]
    run_rest: Callable[[], Sequence[str]]
    link_state: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.model: om.Group = self.problem.model
        self.outputs: np.ndarray = self.model.get_nonlinear_vectors()[1].asarray()
        self.layout = Layout(list(self.parts), self.links)
        self.design_vars = compat.declared_design_vars(self.model)
        self._groups = list(self.model.system_iter(include_self=True, typ=om.Group))
        self.in_model = {name: self._in_model(part) for name, part in self.parts.items()}
        self.copies = {
            name: self.outputs[self.in_model[name][part.copies]]
            for name, part in self.parts.items()
        }
        self.link_ends = np.zeros((2, self.layout.count))
        self.vary(self.design_vars)

    @property
    def run_count(self) -> int:
        """The runs that its subproblems have ever had in this process."""
        return sum(part.subproblem.run_count for part in self.parts.values())

    def vary(self, design_vars: Sequence[compat.Declared]) -> None:
        """Put bounds in force for the next coordination, and leave the model's own alone."""
        by_source = {declared.source: declared for declared in design_vars}
        self._varied: dict[str, list[compat.Declared]] = {}
        for name, part in self.parts.items():
            design = [by_source[source].at(entries) for source, entries in part.design.items()]
            self._varied[name] = [*design, *part.stand_ins]
        self.statements = {name: self._statement(name) for name in self.parts}

    def variables(self, name: str) -> Bounded:
        """Return a part's variables, those whose bounds are equal included."""
        return self.parts[name].bounded(self._varied[name])

    def start(self, name: str) -> np.ndarray:
        """Return the outputs that a subproblem should start from, within its bounds."""
        part, in_model = self.parts[name], self.in_model[name]
        subproblem = part.subproblem
        outputs = np.where(in_model >= 0, self.outputs[in_model], 0.0)
        for source, path in part.parameters.items():
            units = compat.output_metadata(subproblem.host.model)[source]["units"]
            value = self.problem.get_val(compat.outer_name(self.model, path), units=units)
            outputs[subproblem.positions[source]] = np.ravel(value)
        outputs[part.copies] = self.copies[name]
        variables = self.variables(name)
        start = outputs[variables.positions]
        outputs[variables.positions] = np.clip(start, variables.lower, variables.upper)
        return outputs

    def starts_outside_bounds(self) -> bool:
        """Say whether a design variable is further outside its bounds than a solver leaves it."""
        for declared in self.design_vars:
            values = self.outputs[self.positions[declared.source][declared.indices]]
            within = np.clip(values, declared.lower, declared.upper)
            if not np.allclose(values, within, _BOUND_SHARE, _BOUND_FLOOR):
                return True
        return False

    def limit_factors(self, name: str) -> np.ndarray:
        """Return, for each bound and then each constraint, its declared unit in its source's."""
        variables = self.variables(name)
        bounds = _unit_factors(self._varied[name])[variables.lower < variables.upper]
        return np.concatenate([bounds, _unit_factors(self.parts[name].constraints)])

    def link_values(self, kind: str) -> np.ndarray:
        """Return every linked entry's ``multiplier`` or ``weight``."""
        vector, positions = self._link_storage
        return vector[positions[LINK_STATE.index(kind)]]

    def write(self, name: str, outputs: np.ndarray) -> None:
        """Put one subproblem's values into the model."""
        part = self.parts[name]
        self.outputs[self.in_model[name][part.written]] = outputs[part.written]
        self.copies[name] = outputs[part.copies]

    def write_results(self, outputs: Mapping[str, np.ndarray], **link_values: np.ndarray) -> None:
        """Put the subproblems' results into the model, without running them again."""
        for name in self.parts:
            self.write(name, outputs[name])
        ends = {name: self.statements[name].ends.read(outputs[name]) for name in self.parts}
        self.link_ends = self.layout.gather(ends)
        vector, positions = self._link_storage
        for kind, values in link_values.items():
            vector[positions[LINK_STATE.index(kind)]] = values
        self.transfer()
        self.add_up()

    def transfer(self) -> None:
        """Pass the model's outputs on to its inputs."""
        compat.transfer(self.model, self._groups)

    def carried(self) -> np.ndarray:
        """Return what a coordination starts from: variables, multipliers and weights."""
        link_state = [] if self.link_state is None else list(self.link_state)
        return joined([self.outputs[self._carried], *self.copies.values(), *link_state], float)

    def carry(self, values: Sequence[float]) -> None:
        """Go back to what ``carried`` returned, or to its design if the parts were others."""
        if len(values) != self.carried().size:
            self.outputs[self._carried] = values[: self._carried.size]
            return
        sizes = [self._carried.size, *(part.copies.size for part in self.parts.values())]
        in_model, *copies, link_state = np.split(np.array(values, float), np.cumsum(sizes))
        self.outputs[self._carried] = in_model
        self.copies = dict(zip(self.parts, copies, strict=True))
        if self.link_state is not None:
            self.link_state[:] = link_state.reshape(2, -1)

    @cached_property
    def carried_outputs(self) -> dict[str, str]:
        """The model's own outputs among what is ``carried``: each name with its source."""
        names = {declared.name: declared.source for declared in self.design_vars}
        if self.link_state is None:
            paths = [f"{link.path}.{kind}" for link in self.links for kind in LINK_STATE]
            names |= {path: path for path in paths}
        return names

    @cached_property
    def _carried(self) -> np.ndarray:
        return joined([self.positions[source] for source in self.carried_outputs.values()])

    @cached_property
    def _link_storage(self) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The vector that holds the multipliers and the weights, and the positions of each."""
        if self.link_state is not None:
            return self.link_state.reshape(-1), np.split(np.arange(self.link_state.size), 2)
        return self.outputs, [
            joined([self.positions[f"{link.path}.{kind}"] for link in self.links])
            for kind in LINK_STATE
        ]

    def _in_model(self, part: PartLocation) -> np.ndarray:
        """Return where each of a subproblem's outputs is in the model's, or -1 if it is not."""
        in_model = np.full(part.subproblem.outputs.size, -1)
        for source, positions in part.positions.items():
            in_model[positions] = self.positions.get(source, -1)
        return in_model

    def _statement(self, name: str) -> Statement:
        part, variables = self.parts[name], self.variables(name)
        subproblem = part.subproblem
        refs = joined([declared.refs for declared in self._varied[name]], float)
        is_free = variables.lower < variables.upper
        options = {}
        if subproblem.host.is_private:
            systems = getattr(self.model, name).system_iter(include_self=True)
            options = {system.pathname: compat.plain_options(system) for system in systems}
        return Statement(
            variables.select(is_free),
            refs[is_free],
            part.bounded(part.constraints),
            part.objective,
            converted(subproblem, self.layout.ends[name]),
            options,
            subproblem.discrete_inputs_in(self.model),
        )


def _unit_factors(declarations: Sequence[compat.Declared]) -> np.ndarray:
    factors = [
        compat.conversion(declared.driver_units, declared.units)[0] for declared in declarations
    ]
    return np.repeat(factors, [declared.indices.size for declared in declarations])
