"""Words the end of a search, claiming only what was shown."""

from collections.abc import Sequence

from atc_mdao.coordination.integers.tree import NodeStatus, Tree
from atc_mdao.coordination.integers.variables import Variable
from atc_mdao.coordination.outcome import Outcome, Verdict


def without_values(variables: Sequence[Variable]) -> Verdict | None:
    """Name a variable that its bounds leave no allowed value, if there is one."""
    for variable in variables:
        if variable.allowed.first > variable.allowed.last:
            message = (
                f"No allowed point exists: {variable.label!r} has no allowed value within its "
                "bounds that also suits the variables linked to it."
            )
            return Verdict(Outcome.NO_ALLOWED_POINT, variable.label, message)
    return None


def on_search(tree: Tree, sense: float, last: Verdict | None = None) -> Verdict:
    """Return the verdict on a search that has stopped. ``last`` is that of its last node."""
    nodes = f"{len(tree.closed)} node{'' if len(tree.closed) == 1 else 's'}"
    found = "No allowed optimum was found."
    if tree.incumbent:
        found = (
            f"The model holds the best allowed point found, with objective "
            f"{sense * tree.best:.7g} against a bound of {sense * tree.bound:.7g}, which holds if "
            "the relaxation is convex."
        )
    if last and last.outcome is Outcome.BUDGET_SPENT:
        advice = "Resume the recorded run to go on."
        return Verdict(last.outcome, None, f"The budget is spent after {nodes}. {found} {advice}")
    if tree.open:
        advice = "Raise max_nodes, or resume the recorded run."
        return Verdict(Outcome.NODE_LIMIT, None, f"Stopped at {nodes}. {found} {advice}")
    if tree.given_up:
        cause = min(tree.given_up, key=lambda closed: closed.node.bound).solution.verdict
        message = f"{found} A node that may hold a better one failed. {cause.message}"
        return Verdict(cause.outcome, cause.culprit, message)
    if tree.incumbent:
        message = (
            f"Converged: the links agree, at allowed values, after {nodes}. These are the best if "
            "the relaxation is convex; otherwise they may be a local optimum."
        )
        return Verdict(Outcome.CONVERGED, None, message)
    cause = [closed for closed in tree.closed if closed.status is NodeStatus.INFEASIBLE][
        -1
    ].solution.verdict
    where = "in any branch" if len(tree.closed) > 1 else "even between the allowed values"
    message = (
        f"No allowed point exists, if the relaxation is convex: after {nodes}, nothing feasible "
        f"was found {where}. At the last node: {cause.message}"
    )
    return Verdict(Outcome.NO_ALLOWED_POINT, cause.culprit, message)
