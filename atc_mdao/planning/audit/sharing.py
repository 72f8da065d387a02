"""The audit of shared parts."""

from collections.abc import Sequence

import numpy as np

from atc_mdao.planning.audit.limits import TOLERANCE
from atc_mdao.planning.case import Case
from atc_mdao.planning.plan import Plan


def audit_sharing(
    case: Case, plan: Plan, parts: Sequence[Sequence[str]], violations: list[str]
) -> list[dict[str, int]]:
    """Return, for each product and each of its parts, the first product that has that very part."""
    factory, owners = case.factory, [dict.fromkeys(names, j) for j, names in enumerate(parts)]
    for part, groups in plan.shared.items():
        for group in groups:
            having = (0 <= j < len(parts) and part in parts[j] for j in group)
            if part not in factory.shared_parts or not all(having):
                violations.append(f"The plan shares a {part} that cannot be shared.")
                continue
            for j in group:
                owners[j][part] = min(group)
                violations += _differences(case, plan, part, min(group), j)
    for part in () if factory.choose_sharing else factory.shared_parts:
        # A current product's design is held, so it need not share a part that a design defines.
        held = [x.current and case.design.part_variables.get(part) for x in plan.products]
        free = [leaders for j, leaders in enumerate(owners) if not held[j]]
        if len({leaders[part] for leaders in free if part in leaders}) > 1:
            violations.append(f"The products do not all share one {part}, as the case requires.")
    return owners


def _differences(case: Case, plan: Plan, part: str, one: int, other: int) -> list[str]:
    sentences = []
    for name in case.design.part_variables.get(part, ()):
        x = case.design.variables[name]
        first, second = (np.ravel(plan.products[j].design.get(name, np.nan)) for j in (one, other))
        slack = TOLERANCE * np.maximum(np.abs(x.start), x.upper - x.lower)
        if not first.size == second.size == slack.size or not np.all(abs(first - second) <= slack):
            values = (" ".join(f"{entry:.8g}" for entry in x) for x in (first, second))
            sentences.append(
                f"Products {one + 1} and {other + 1} share the {part}, but their {name} is "
                f"{' and '.join(values)}."
            )
    return sentences
