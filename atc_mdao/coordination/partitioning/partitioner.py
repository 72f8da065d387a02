"""Keeps a model's division for as long as the model and the driver's options stay as they are."""

from copy import deepcopy

import openmdao.api as om

from atc_mdao.coordination.dispatch import PartOptions
from atc_mdao.coordination.model.decomposition import Decomposition
from atc_mdao.coordination.model.host import Host
from atc_mdao.coordination.partitioning.choice import PartitionOption
from atc_mdao.coordination.partitioning.dataflow import Dataflow
from atc_mdao.coordination.partitioning.division import Division
from atc_mdao.coordination.partitioning.objective import Objective, split_objective
from atc_mdao.coordination.partitioning.outer_runs import run_at_start
from atc_mdao.coordination.partitioning.parts import decomposition_of
from atc_mdao.coordination.partitioning.summary import Partition, summarise


class Partitioner:
    """Divides a model that has been through ``final_setup``."""

    def __init__(self, model: om.Group, option: PartitionOption, assignment: PartOptions) -> None:
        self._vector = model.get_nonlinear_vectors()[1]
        self._option = deepcopy(option)
        self._worker_count = assignment.worker_count
        self._division = Division(Dataflow(Host(model)), self._option, assignment)

    @property
    def summary(self) -> Partition:
        """What went where."""
        return summarise(self._division)

    def serves(self, model: om.Group, option: PartitionOption, assignment: PartOptions) -> bool:
        """Say whether the model has not been set up again, and the options divide it as before."""
        return (
            model.get_nonlinear_vectors()[1] is self._vector
            and option == self._option
            and (option is not None or assignment.worker_count == self._worker_count)
            and assignment.named_parts == self._division.assignment.named_parts
        )

    def decomposition(self, problem: om.Problem, assignment: PartOptions) -> Decomposition:
        """Run the model at its start, and return it as parts, with the limits now in force."""
        division, flow = self._division, self._division.flow
        division.assignment = assignment
        flow.host.send_anew()
        declared = _declared_entries(flow)
        flow.read_declarations()
        if declared != _declared_entries(flow):
            division = Division(Dataflow(flow.host), self._option, assignment)
        assignment.check(division.part_names)
        start_runs = run_at_start(division)
        # The objective's weights may be inputs, set since the model was divided.
        objective = split_objective(division.flow, division.named, assignment.executor(""))
        if _term_entries(objective) != _term_entries(division.objective):
            division = Division(division.flow, self._option, assignment, objective)
            start_runs = run_at_start(division)
        self._division = division
        return decomposition_of(problem, division, objective, start_runs)


def _declared_entries(flow: Dataflow) -> list[tuple[str, list[int]]]:
    declarations = flow.design_vars + flow.constraints + flow.objectives
    return [(declared.source, declared.indices.tolist()) for declared in declarations]


def _term_entries(objective: Objective) -> list[tuple[str, list[int]]]:
    return [(source, entries.tolist()) for source, entries in objective.terms]
