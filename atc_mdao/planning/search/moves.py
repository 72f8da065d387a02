"""Where ascents start: designs for niches, perturbations, and moves to other machines or levels.

Each function is one task for a worker, and takes that worker's BlockAscent.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from atc_mdao.planning.fleet.candidates import Variant
from atc_mdao.planning.model import EvaluatedDesign, Line
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.designer import Value
from atc_mdao.planning.search.settings import LEVELS, SEARCH


def niche_design(
    ascent: BlockAscent, seed: np.random.SeedSequence, from_neutral: bool
) -> EvaluatedDesign | None:
    """Design for some respondents like a random one, at a random readiness to pay for it."""
    random, market, factory = np.random.default_rng(seed), ascent.market, ascent.factory
    tastes = np.hstack([worths - worths.mean(1, keepdims=True) for worths in market.partworths])
    chosen = random.choice(len(tastes), p=market.data.weights)
    distances = np.sum((tastes - tastes[chosen]) ** 2, axis=1)
    alike = distances <= np.quantile(distances, random.uniform(*SEARCH.niche_share) ** 2)
    weights = alike / alike.sum()
    size = SEARCH.objective_scale * (float(weights @ np.ptp(tastes, axis=1)) or 1.0)
    thrift = float(weights @ np.ptp(market.partworths[-1], axis=1)) / market.span[-1]
    thrift *= random.uniform(*SEARCH.niche_thrift)

    start = ascent.designer.neutral if from_neutral else ascent.designer.scattered(random)
    if market.catalogue:
        liking = market.level_utility @ weights - thrift * factory.level_cost
        start = factory.design(start.x, start.outputs, next(market.catalogue.profiles(liking)))
    routes, attempts = factory.cheapest(start, ascent.reach), [ascent.loosest]
    if random.uniform() < SEARCH.niche_on_own_routes:
        attempts.insert(0, np.minimum(ascent.loosest, factory.limits_of(routes)))
    by_cost = -thrift * factory.unit_cost_gradient(start, routes)
    to_z = factory.vectors["characteristics"].matrix

    def objective(outputs: np.ndarray, prices: np.ndarray) -> Value:
        utility, chain = market.utility.linearised(
            np.append(to_z @ outputs[0], market.lowest[-1])[None]
        )
        by_output = chain(weights[None])[:, :-1] @ to_z + by_cost
        return (utility[0] @ weights + by_cost @ outputs[0]) / size, by_output / size, 0 * prices

    for limits in attempts:
        priced = Line((start,), market.highest[-1:])
        if found := ascent.designer.improve(objective, priced, [limits], SEARCH.rough):
            return found.designs[0] if np.isfinite(factory.unit_cost(found.designs[0])) else None
    return None


def perturbed(ascent: BlockAscent, line: Line, shifts: np.ndarray) -> Line:
    """Push each product's attributes by a share of their range, and ascend from there."""
    factory, span, scale = ascent.factory, ascent.market.span, SEARCH.perturbation_scale
    to_z = factory.vectors["characteristics"].matrix
    for slot in (slot for slot in ascent.market.new_slots(line) if shifts[slot].any()):
        design, target = line.designs[slot], line.attributes[slot] + shifts[slot] * span

        def nearness(outputs: np.ndarray, prices: np.ndarray, target: np.ndarray = target) -> Value:
            miss = (target - np.append(to_z @ outputs[0], prices)) / span
            gradient = scale * miss / span
            return -0.5 * scale * float(miss @ miss), gradient[None, :-1] @ to_z, gradient[-1:]

        start, limits = Line((design,), target[-1:]), factory.limits_of(factory.best_routes(design))
        if found := ascent.designer.improve(nearness, start, [limits], SEARCH.fine):
            line = line.replacing(slot, found.designs[0], found.prices[0])
    return ascent.ascend(line, SEARCH.medium)


def annealed(
    ascent: BlockAscent, line: Line, seed: np.random.SeedSequence, heat: float, sweeps: int
) -> Line:
    """Anneal the line's levels from a temperature, and ascend from the best that was met."""
    temperatures = np.geomspace(heat, LEVELS.cold, sweeps)
    line = ascent.levels(line).annealed(temperatures, np.random.default_rng(seed))
    return ascent.ascend(line, SEARCH.medium)


def without_part(ascent: BlockAscent, line: Line, part: int) -> Line:
    """Return the best levels nearby that do not need a part, and so none of its machines."""
    return ascent.ascend(ascent.levels(line, part).climbed(), SEARCH.medium, relevel=False)


def other_drops(ascent: BlockAscent, line: Line) -> list[Line]:
    """Return the line with each current product that may be dropped withdrawn, or brought back."""
    optional = [slot for slot, product in enumerate(ascent.market.current) if product.drop]
    return [replace(line, withdrawn=tuple(sorted({slot} ^ {*line.withdrawn}))) for slot in optional]


def led_by(ascent: BlockAscent, line: Line, slot: int) -> Line:
    """Ascend from the line with every shared part as one of its products has it."""
    ties, leader = ascent.factory.sharing.ties(line), line.designs[slot]
    pairs = zip(line.designs, ties == ties[slot], strict=True)
    # Only the start of the redesign is changed, which then makes the designs consistent.
    start = replace(
        line, designs=tuple(replace(x, x=np.where(tied, leader.x, x.x)) for x, tied in pairs)
    )
    for block in ascent.factory.sharing.blocks(line):
        start, gain = ascent.best_response(
            start, block, SEARCH.medium, [ascent.loosest] * len(block)
        )
        if gain == -np.inf:
            return ascent.ascend(line, SEARCH.rough)
    return ascent.ascend(start, SEARCH.rough)


def neighbours(ascent: BlockAscent, line: Line, slot: int) -> list[Line]:
    """Return the line with one product shrunk onto cheaper machines, or grown off them."""
    factory, lines = ascent.factory, []
    for block, designs, limits in _other_block_limits(ascent, line, slot):
        fitted = [np.minimum(x.needs, most) for x, most in zip(designs, limits, strict=True)]
        routes = list(map(factory.cheapest, designs, map(factory.capable, fitted)))
        saving = sum(map(factory.unit_cost, designs)) - sum(map(factory.unit_cost, designs, routes))
        shrinks = np.any(np.array(limits) < [x.needs * SEARCH.shrinks for x in designs])
        if not shrinks or saving > SEARCH.medium * line.prices[slot]:
            other, gain = ascent.best_response(line, block, SEARCH.medium, limits, routes)
            if gain > -np.inf and np.isfinite(ascent.costs(other)).all():
                lines.append(other)
    return lines


def refitted(ascent: BlockAscent, line: Line, slot: int) -> list[Line]:
    """Return the line with one product, and any that it is tied to, made to fit other machines."""
    lines = []
    for block, _, limits in _other_block_limits(ascent, line, slot):
        other, gain = ascent.best_response(line, block, SEARCH.fine, limits)
        if gain > -np.inf and np.isfinite(ascent.costs(other)).all():
            lines.append(other)
    return lines


def variants(ascent: BlockAscent, line: Line, slot: int) -> list[Variant]:
    """Return one product as it is and, if it is tied to no other, as it would be refitted."""
    design, factory = line.designs[slot], ascent.factory
    kept, found = [Variant(design, line.prices[slot], 0.0)], []
    if [slot] not in factory.sharing.blocks(line) or not np.isfinite(ascent.costs(line)).all():
        return kept
    volume, cost = ascent.market.demand(line)[slot], factory.unit_cost(design)
    others = refitted(ascent, line, slot)
    margin = ascent.margin(ascent.repriced(line)) if others else 0.0
    for other in map(ascent.repriced, others):
        # The fleet programme counts the change of machines itself, at the old volume.
        moved = factory.unit_cost(design, factory.best_routes(other.designs[slot])) - cost
        gain = ascent.margin(other) - margin + volume * moved
        found.append(Variant(other.designs[slot], other.prices[slot], gain))
    # A variant that gains less than another, and fits no machine more, only slows the choice.
    for variant in sorted(found, key=lambda variant: -variant.gain):
        fits = factory.capable(variant.design.needs)
        better = (other for other in kept if other.gain >= variant.gain - SEARCH.fine * margin)
        if not any(np.all(factory.capable(other.design.needs) >= fits) for other in better):
            kept.append(variant)
    return kept


def _other_block_limits(
    ascent: BlockAscent, line: Line, slot: int
) -> Iterator[tuple[list[int], list[EvaluatedDesign], list[np.ndarray]]]:
    """Yield a slot's block with other limits for that product, and for the whole block."""
    factory = ascent.factory
    block = next(block for block in factory.sharing.blocks(line) if slot in block)
    designs = [line.designs[member] for member in block]
    held = [factory.limits_of(factory.best_routes(design)) for design in designs]
    present = held[block.index(slot)]
    for limits in _other_limits(ascent, line.designs[slot], present):
        yield block, designs, [limits if other is present else other for other in held]
        if block[1:] and slot == block[0]:
            yield block, designs, [np.where(limits != present, limits, other) for other in held]


def _other_limits(
    ascent: BlockAscent, design: EvaluatedDesign, present: np.ndarray
) -> list[np.ndarray]:
    """Return limits that put an operation, a part or all parts on a machine, or let them go."""
    factory, loosest, needed = ascent.factory, ascent.loosest, design.per_product > 0
    if not (factory.need_varies.any() and factory.owned.size):
        return []
    part_of, offers = factory.part_of, factory.offers
    groups = [*np.eye(part_of.size, dtype=bool), *(part_of == np.unique(part_of)[:, None]), needed]
    unfit, applies = ascent.reach & ~factory.capable(design.needs), factory.applies
    binding = design.needs > present * (1 - SEARCH.binding)
    wider = (applies @ ascent.reach) & (offers > present[:, None])
    next_wider = np.minimum(np.where(wider, offers, np.inf).min(axis=1), loosest)

    options = [present]
    for group in (operations & needed for operations in groups):
        touched = (applies[:, group] @ unfit[group]) & factory.need_varies[:, None]
        options += list(
            np.minimum(present, np.where(touched, offers, np.inf).T)[touched.any(axis=0)]
        )
        freed = binding & applies[:, group].any(axis=1)
        options += [np.where(freed, limits, present) for limits in (next_wider, loosest)]
    distinct: dict[bytes, np.ndarray] = {}
    for limits in options:
        near = np.where(limits < SEARCH.far_limit * design.needs, limits, np.inf)
        distinct.setdefault(near.tobytes(), limits)
    return list(distinct.values())[1:]
