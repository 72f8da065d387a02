"""The factory's half of the audit: the fleet, and the work allocated to it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from atc_mdao.planning.audit.limits import TOLERANCE
from atc_mdao.planning.case import Case, Factory, Machine, Operation
from atc_mdao.planning.plan import Plan

Outputs = Mapping[str, np.ndarray]


def audit_purchases(
    case: Case, fleets: Sequence[Mapping[str, float]], whole_machines: bool, violations: list[str]
) -> list[float]:
    """Return each period's capital cost (Eq. 5), checking Eq. 4 and the limits."""
    factory, charges, invested = case.factory, np.zeros(case.market.scenarios[-1].period + 1), 0.0
    unknown = {name for fleet in fleets for name in fleet} - {x.name for x in factory.machines}
    violations += [f"The case has no machine {name}." for name in sorted(unknown)]
    for machine in factory.machines:
        had = float(machine.owned)
        for period in range(charges.size):
            count = float(fleets[period].get(machine.name, 0))
            slack = TOLERANCE * max(count, 1.0)
            fleet = f"The fleet has {count:.8g} of {machine.name}"
            if not -slack <= count < np.inf:
                violations.append(f"{fleet}.")
            elif whole_machines and abs(count - round(count)) > TOLERANCE:
                violations.append(f"{fleet}, which is not a whole number.")
            if count > machine.max_count + slack:
                violations.append(f"{fleet}, above the limit of {machine.max_count:g}.")
            if period and count < fleets[period - 1].get(machine.name, 0) - slack:
                violations.append(f"{fleet} in period {period + 1}, but machines are kept.")
            bought, had = max(count - had, 0.0), max(count, had)
            paid_until = period + 1 if machine.life_years is None else charges.size
            charges[period:paid_until] += bought * factory.capital_charge(machine)
            invested += bought * machine.investment
    dearest = max((machine.investment for machine in factory.machines), default=0.0)
    if invested > factory.capital_budget + TOLERANCE * (factory.capital_budget or dearest):
        violations.append(
            f"The machines bought cost {invested:,.0f}, above the capital budget of "
            f"{factory.capital_budget:,.0f}."
        )
    return charges.tolist()


def audit_capacity(
    factory: Factory, plan: Plan, seconds: np.ndarray, violations: list[str]
) -> float:
    """Return the operating cost (Eq. 5), checking that machines have the time (Eq. 3)."""
    operating = 0.0
    for machine, used in zip(factory.machines, seconds.sum(axis=0).tolist(), strict=True):
        count = float(plan.machines.get(machine.name, 0))
        if used > (count + TOLERANCE * max(count, 1.0)) * factory.seconds_per_machine:
            violations.append(
                f"{machine.name} has {used:,.0f} s of work, above its capacity of "
                f"{count * factory.seconds_per_machine:,.0f} s."
            )
        operating += used * machine.cost_per_second
    return operating


def audit_work(
    factory: Factory,
    plan: Plan,
    outputs: Sequence[Outputs],
    owners: Sequence[Mapping[str, int]],
    capable_only: bool,
    violations: list[str],
) -> np.ndarray:
    """Return T_jm (Eq. 7), checking that parts are enough (Eq. 6) and machines capable (Eq. 8).

    ``owners`` has each product's parts, with the first product that has the same one.
    """
    columns = {machine.name: m for m, machine in enumerate(factory.machines)}
    per_product = {part.name: part.per_product for part in factory.parts}
    allocated: dict[tuple[int, str, str], dict[str, float]] = {
        (j, operation.part, operation.name): defaultdict(float)
        for j in range(len(plan.products))
        for operation in factory.operations
        if operation.part in owners[j]
    }
    for entry in plan.allocation:
        key = (entry.product, entry.part, entry.operation)
        what = f"Product {entry.product + 1}: {entry.part} {entry.operation} on {entry.machine}"
        if key not in allocated or entry.machine not in columns:
            violations.append(f"{what} names something that the case or the plan lacks.")
        elif not -TOLERANCE <= entry.units < np.inf:
            violations.append(f"{what} has {entry.units:g} units.")
        elif entry.units > 0:
            allocated[key][entry.machine] += entry.units

    seconds, set_up = np.zeros((len(plan.products), len(columns))), set()
    for j, product in enumerate(plan.products):
        for operation in (x for x in factory.operations if x.part in owners[j]):
            what = f"Product {j + 1}: {operation.part} {operation.name}"
            needed = product.volume * per_product[operation.part]
            slack = TOLERANCE * max(needed, 1.0)
            done = 0.0
            for name, units in allocated[j, operation.part, operation.name].items():
                machine = factory.machines[columns[name]]
                a_part = _seconds_a_part(operation, machine, outputs[j])
                if a_part is None:
                    violations.append(f"{what} is on {name}, which cannot do that operation.")
                else:
                    job = owners[j][operation.part], operation.part, operation.name, name
                    setup = 0.0 if job in set_up else 3600 * operation.setup_hours
                    seconds[j, columns[name]] += units * a_part + setup
                    set_up.add(job)
                if capable_only and units > slack:
                    reasons = _why_incapable(operation, machine, outputs[j])
                    violations += [f"{what} is on {name}, {reason}." for reason in reasons]
                done += units
            if done < needed - slack:
                violations.append(f"{what} is done {done:,.1f} times of the {needed:,.1f} needed.")
    return seconds


def _figure(operation: Operation, name: str, outputs: Outputs) -> float:
    """Return an operation's force, strokes or load time: the design's if any, else the table's."""
    designed = outputs.get(f"{operation.part}_{operation.name}_{name}")
    return float(getattr(operation, name) if designed is None else designed.item())


def _seconds_a_part(operation: Operation, machine: Machine, outputs: Outputs) -> float | None:
    """Return r_lmn, or None if the machine is of the wrong kind."""
    if operation.seconds is not None:
        return operation.seconds.get(machine.name)
    if machine.strokes_per_min == np.inf:
        return None
    pressing = 60 * _figure(operation, "strokes", outputs) / machine.strokes_per_min
    return pressing + _figure(operation, "load_seconds", outputs)


def _why_incapable(operation: Operation, machine: Machine, outputs: Outputs) -> list[str]:
    reasons = []
    force = _figure(operation, "force", outputs)
    if force > machine.force * (1 + TOLERANCE):
        reasons.append(f"whose force of {machine.force:g} is below the {force:.8g} needed")
    size = np.max(outputs.get(f"{operation.part}_size", 0.0))
    if size > machine.bed_width * (1 + TOLERANCE):
        reasons.append(f"whose bed width of {machine.bed_width:g} is below the part's {size:.8g}")
    return reasons
