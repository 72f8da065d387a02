"""Where ascents start: designs for niches, perturbations, and moves to other machines.

Each function is one task for a worker, and takes that worker's BlockAscent.
"""

from collections.abc import Iterator

import numpy as np

from atc_mdao.planning.fleet.candidates import Variant
from atc_mdao.planning.model import EvaluatedDesign, Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.designer import Value
from atc_mdao.planning.search.settings import SEARCH


def niche_design(
    ascent: BlockAscent, seed: np.random.SeedSequence, from_neutral: bool
) -> EvaluatedDesign | None:
    """Design for some respondents like a random one, at a random readiness to pay for it."""
    random, market, factory = np.random.default_rng(seed), ascent.market, ascent.factory
    tastes = np.hstack([own - own.mean(1, keepdims=True) for own in market.partworths])
    chosen = random.choice(len(tastes), p=market.data.weights)
    distances = np.sum((tastes - tastes[chosen]) ** 2, axis=1)
    alike = distances <= np.quantile(distances, random.uniform(*SEARCH.niche_share) ** 2)
    weights = alike / alike.sum()
    size = SEARCH.objective_scale * (float(weights @ np.ptp(tastes, axis=1)) or 1.0)
    thrift = float(weights @ np.ptp(market.partworths[-1], axis=1)) / market.span[-1]
    thrift *= random.uniform(*SEARCH.niche_thrift)

    start = ascent.designer.neutral if from_neutral else ascent.designer.scattered(random)
    routes, attempts = factory.cheapest(start, ascent.reach), [ascent.loosest]
    if random.uniform() < SEARCH.niche_on_own_routes:
        attempts.insert(0, np.minimum(ascent.loosest, factory.limits_of(routes)))
    by_cost = -thrift * factory.unit_cost_slope(routes)

    def objective(design: EvaluatedDesign, price: float) -> Value:
        attributes = np.append(design.characteristics, market.lowest[-1])[None]
        value = market.utility(attributes)[0] @ weights
        value -= thrift * factory.unit_cost(design, routes)
        slopes = market.utility.slopes(attributes)[:-1, 0] @ weights
        by_output = slopes @ factory.vectors["characteristics"][0] + by_cost
        return value / size, by_output / size, 0.0

    priced = start, market.highest[-1]
    for limits in attempts:
        if found := ascent.designer.improve(objective, priced, limits, SEARCH.rough):
            return found[0] if np.isfinite(factory.unit_cost(found[0])) else None
    return None


def perturbed(ascent: BlockAscent, line: Line, shifts: np.ndarray) -> Line:
    """Push each product's attributes by a share of their range, and ascend from there."""
    factory, span, scale = ascent.factory, ascent.market.span, SEARCH.perturbation_scale
    to_z = factory.vectors["characteristics"][0]
    for slot in np.flatnonzero(shifts.any(axis=1)).tolist():
        design, target = line.designs[slot], line.attributes[slot] + shifts[slot] * span

        def nearness(design: EvaluatedDesign, price: float, target: np.ndarray = target) -> Value:
            miss = (target - np.append(design.characteristics, price)) / span
            slopes = scale * miss / span
            return -0.5 * scale * float(miss @ miss), slopes[:-1] @ to_z, slopes[-1]

        limits = factory.limits_of(factory.best_routes(design))
        found = ascent.designer.improve(nearness, (design, target[-1]), limits, SEARCH.fine)
        line = line.replacing(slot, *found) if found else line
    return ascent.ascend(line, SEARCH.medium)


def neighbours(ascent: BlockAscent, line: Line, slot: int) -> list[Line]:
    """Return the line with one product shrunk onto cheaper machines, or grown off them."""
    design, factory, lines = line.designs[slot], ascent.factory, []
    for limits in _other_limits(ascent, design):
        routes = factory.cheapest(design, factory.capable(np.minimum(design.needs, limits)))
        saving = factory.unit_cost(design) - factory.unit_cost(design, routes)
        shrinks = np.any(limits < design.needs * SEARCH.shrinks)
        if not shrinks or saving > SEARCH.medium * line.prices[slot]:
            other, gain = ascent.best_response(line, slot, routes, limits, SEARCH.medium)
            if gain > -np.inf and np.isfinite(ascent.costs(other)).all():
                lines.append(other)
    return lines


def variants(ascent: BlockAscent, line: Line, slot: int) -> list[Variant]:
    """Return one product as it is, and as it would be made to fit other sets of machines."""
    design, factory = line.designs[slot], ascent.factory
    kept, found = [Variant(design, line.prices[slot], 0.0)], []
    if not np.isfinite(ascent.costs(line)).all():
        return kept
    routes, volume = factory.best_routes(design), ascent.market.demand(line)[slot]
    cost, margin = factory.unit_cost(design), ascent.margin(ascent.repriced(line))
    for limits in _other_limits(ascent, design):
        other, gain = ascent.best_response(line, slot, routes, limits, SEARCH.fine)
        if gain > -np.inf and np.isfinite(ascent.costs(other)).all():
            other = ascent.repriced(other)
            # The fleet programme counts the change of machines itself, at the old volume.
            moved = factory.unit_cost(design, factory.best_routes(other.designs[slot])) - cost
            gain = ascent.margin(other) - margin + volume * moved
            found.append(Variant(other.designs[slot], other.prices[slot], gain))
    # A variant that gains less than another, and fits no machine more, only slows the choice.
    for variant in sorted(found, key=lambda each: -each.gain):
        fits = factory.capable(variant.design.needs)
        better = (each for each in kept if each.gain >= variant.gain - SEARCH.fine * margin)
        if not any(np.all(factory.capable(each.design.needs) >= fits) for each in better):
            kept.append(variant)
    return kept


def _other_limits(ascent: BlockAscent, design: EvaluatedDesign) -> list[np.ndarray]:
    """Return limits that put an operation, a part or all parts on a machine, or let them go."""
    factory, loosest = ascent.factory, ascent.loosest
    own = factory.limits_of(factory.best_routes(design))
    parts = np.array([operation.part for operation in factory.data.operations])
    groups = [*np.eye(parts.size, dtype=bool), *(parts == part for part in parts), parts == parts]
    unfit = ascent.reach & ~factory.capable(design.needs)
    binding = design.needs > own * (1 - SEARCH.binding)
    wider = ascent.reach & (factory.limits > own[:, None, None])
    next_wider = np.minimum(np.where(wider, factory.limits, np.inf).min(axis=(1, 2)), loosest)

    def options() -> Iterator[np.ndarray]:
        yield own
        for group in groups:
            for machine in np.eye(unfit.shape[1], dtype=bool):
                yield np.minimum(own, factory.limits_of(unfit & np.outer(group, machine)))
            freed = binding & np.isfinite(factory.limits[:, group]).any(axis=(1, 2))
            yield from (np.where(freed, limits, own) for limits in (next_wider, loosest))

    distinct: dict[bytes, np.ndarray] = {}
    for limits in options():
        near = np.where(limits < SEARCH.far_limit * design.needs, limits, np.inf)
        distinct.setdefault(near.tobytes(), limits)
    return list(distinct.values())[1:]
