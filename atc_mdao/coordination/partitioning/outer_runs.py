"""The runs of a partitioned model before and after its coordination.

A model whose parts are cheap runs whole. Where one is a black box or runs elsewhere, only what the
coordination does not run is run, each component where its part may run.
"""

from collections.abc import Collection
from concurrent.futures import Executor
from itertools import groupby

import networkx as nx
import numpy as np

from atc_mdao.coordination.dispatch import run_at
from atc_mdao.coordination.local.failures import is_numerical
from atc_mdao.coordination.model.statement import joined
from atc_mdao.coordination.model.subproblem import Subproblem
from atc_mdao.coordination.outcome import StartFailed
from atc_mdao.coordination.partitioning.dataflow import maker_of, members_by_group
from atc_mdao.coordination.partitioning.division import Division


def run_at_start(division: Division) -> dict[str, np.ndarray]:
    """Compute what is fixed, and start each cut connection. Return the parts' runs among that."""
    flow, host = division.flow, division.flow.host
    before = host.outputs.copy()
    design = joined(
        [host.positions[declared.source][declared.indices] for declared in flow.design_vars]
    )
    lower = joined([declared.lower for declared in flow.design_vars], float)
    upper = joined([declared.upper for declared in flow.design_vars], float)
    host.outputs[design] = np.clip(before[design], lower, upper)
    copied = {source for copies in division.copies.values() for source in copies}
    runs = {}
    try:
        if _is_dear(division):
            upstream = nx.bfs_layers(flow.graph.reverse(copy=False), list(map(maker_of, copied)))
            needed = set(flow.fixed).union(*upstream)
            _run_in_order(division, needed)
            runs = _whole_runs(division, needed)
        else:
            host.model.run_solve_nonlinear()
        if not all(np.isfinite(host.outputs[host.positions[source]]).all() for source in copied):
            raise FloatingPointError
    except Exception as error:
        if not is_numerical(error):
            raise
        # The parts may run though the whole does not, as when its loop diverges.
        host.outputs[:] = before
        _run_fixed(division)
    finally:
        host.outputs[design] = before[design]
    # A solver cannot go on from a state that is not finite.
    sources = [
        source for subproblem in division.subproblems.values() for source in subproblem.computed
    ]
    computed = joined([host.positions[source] for source in sources])
    broken = computed[~np.isfinite(host.outputs[computed])]
    host.outputs[broken] = before[broken]
    return runs


def run_at_result(division: Division) -> list[str]:
    """Bring the whole model up to date, and return the parts that were not run again."""
    if not _is_dear(division):
        division.flow.host.model.run_solve_nonlinear()
        return []
    known = set(division.flow.fixed).union(*division.members.values())
    _run_in_order(division, division.flow.order.keys() - known)
    return list(division.members)


def run_in_model(subproblem: Subproblem, executor: Executor | None) -> None:
    """Run some systems of the user's model at its values, and leave the results in it."""
    if subproblem.components:
        model = subproblem.host.model
        subproblem.outputs[:] = run_at(executor, subproblem, model, subproblem.load(), {})
        subproblem.store()
        subproblem.transfer()


def _is_dear(division: Division) -> bool:
    is_elsewhere = any(map(division.executor_of, division.flow.order))
    return is_elsewhere or any(
        subproblem.is_black_box for subproblem in division.subproblems.values()
    )


def _whole_runs(division: Division, run: Collection[str]) -> dict[str, np.ndarray]:
    """Return the outputs of the parts that the components which were ``run`` settle exactly."""
    flow, found = division.flow, {}
    for name, members in division.members.items():
        subproblem = division.subproblems[name]
        is_settled = all(
            path in run
            and len(flow.loop_of[path]) == 1
            and all(flow.order[maker] < flow.order[path] for maker in flow.graph.predecessors(path))
            for path in members
        )
        has_more = subproblem.residuals or subproblem.discrete_outputs()
        if is_settled and not has_more and np.isfinite(subproblem.load()).all():
            found[name] = subproblem.outputs.copy()
    return found


def _run_fixed(division: Division) -> None:
    try:
        _run_in_order(division, set(division.flow.fixed))
    except Exception as error:
        if not is_numerical(error):
            raise
        raise StartFailed("model", f"what depends on no design variable fails ({error})") from None


def _run_in_order(division: Division, paths: Collection[str]) -> None:
    """Run some components in the model's order. A loop that spans Executors is passed once."""
    flow = division.flow
    counts = members_by_group(flow.order)
    in_order = [path for path in flow.order if path in paths]
    for executor, together in groupby(in_order, division.executor_of):
        blueprint = flow.blueprint("", dict.fromkeys(together), counts)
        run_in_model(Subproblem(blueprint), executor)
