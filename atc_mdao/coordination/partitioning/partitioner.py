"""Keeps a driver's plan for as long as its model and its option stay as they are."""

import warnings
from copy import deepcopy
from typing import Any

import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.partitioning.dataflow import Dataflow
from atc_mdao.coordination.partitioning.displayed import DisplayedPartition, run_at_start
from atc_mdao.coordination.partitioning.objective import split_objective
from atc_mdao.coordination.partitioning.part import Whole
from atc_mdao.coordination.partitioning.plan import Plan
from atc_mdao.coordination.partitioning.summary import Partition, summarise


class Partitioner:
    """Divides a model that has been through ``final_setup``. ``summary`` says how."""

    def __init__(self, model: om.Group, option: Any) -> None:
        self._vector = model.get_nonlinear_vectors()[1]
        self._adopt(Plan(Dataflow(Whole(model)), deepcopy(option)))

    def serves(self, model: om.Group, option: Any) -> bool:
        """Say whether the model has not been set up again, and the option is as it was."""
        return model.get_nonlinear_vectors()[1] is self._vector and option == self._plan.option

    def displayed(self, problem: om.Problem) -> DisplayedPartition:
        """Run the model once, and return it as parts and links, with the limits now in force."""
        plan, flow = self._plan, self._plan.flow
        entries = _entries(flow)
        flow.read_declarations()
        if changed := entries != _entries(flow):
            flow = Dataflow(flow.whole)
        run_at_start(flow)
        # The objective's weights may be inputs, set since the plan was made.
        objective = split_objective(flow, plan.named)
        terms = [
            [(s, own.tolist()) for s, own in Plan.terms(x)] for x in (objective, plan.objective)
        ]
        if changed or terms[0] != terms[1]:
            self._adopt(Plan(flow, plan.option, objective))
        return DisplayedPartition(problem, self._plan, objective)

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self.summary: Partition = summarise(plan)
        if self.summary.warning:
            warnings.warn(f"partition: {self.summary.warning}", om.DriverWarning, stacklevel=2)


def _entries(flow: Dataflow) -> list[tuple[str, list[int]]]:
    declared: list[compat.Declared] = flow.design_vars + flow.constraints + flow.objectives
    return [(each.source, each.indices.tolist()) for each in declared]
