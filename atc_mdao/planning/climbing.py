"""Local improvement of a line, one product at a time, with each at its marginal cost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from atc_mdao.planning.buyers import Buyers
from atc_mdao.planning.case import Case
from atc_mdao.planning.designer import AimValue, Designer
from atc_mdao.planning.shop import Concept, Line, Shop

_MOST_ROUNDS = 12
# SLSQP's first step is the gradient itself, so each aim is scaled to keep that step short.
_AIM_SCALE, _PUSH_SCALE = 10.0, 0.2
_NICHE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Variant:
    """Another design for one place in a line, and the margin it gains, machining aside."""

    concept: Concept
    price: float
    gain: float


class Climber:
    """Improves lines. ``surcharge`` is added to each unit's cost, as when capacity is scarce."""

    def __init__(self, case: Case) -> None:
        self.shop, self.buyers = Shop(case), Buyers(case.market)
        self.designer = Designer(self.shop, self.buyers)
        self.surcharge = 0.0
        self._reach = self.shop.within_reach(self.designer.neutral)
        widest = np.where(self._reach, self.shop.limits, 0.0).max(axis=2).min(axis=1)
        self.loosest = np.where(self.shop.need_varies, widest, np.inf)

    def costs(self, line: Line) -> np.ndarray:
        """Return each product's marginal cost."""
        return np.array([self.shop.unit_cost(each) for each in line.concepts]) + self.surcharge

    def margin(self, line: Line) -> float:
        """Return revenue less marginal cost. A product that would lose money is not made."""
        unit_margins = np.maximum(line.prices - self.costs(line), 0.0)
        return float(self.buyers.demand(line.attributes) @ unit_margins)

    def niche_design(self, seed: np.random.SeedSequence, from_neutral: bool) -> Concept | None:
        """Design for some respondents like a random one, at a random readiness to pay for it."""
        random, buyers, shop = np.random.default_rng(seed), self.buyers, self.shop
        tastes = np.hstack([own - own.mean(1, keepdims=True) for own in buyers.partworths])
        chosen = random.choice(len(tastes), p=buyers.market.weights)
        distances = np.sum((tastes - tastes[chosen]) ** 2, axis=1)
        alike = distances <= np.quantile(distances, random.uniform(0.15, 0.6) ** 2)
        weights = alike / alike.sum()
        size = _AIM_SCALE * (float(weights @ np.ptp(tastes, axis=1)) or 1.0)
        dollar = float(weights @ np.ptp(buyers.partworths[-1], axis=1)) / np.ptp(buyers.levels[-1])
        dollar *= random.uniform(0.3, 1.2)

        start = self.designer.neutral if from_neutral else self.designer.scattered(random)
        routes, limits = shop.cheapest(start, self._reach), self.loosest
        if random.uniform() < 0.35:
            limits = np.minimum(limits, shop.limits_of(routes))
        by_cost = -dollar * shop.unit_cost_slope(routes)

        def aim(concept: Concept, price: float) -> AimValue:
            attributes = np.append(concept.characteristics, buyers.lowest[-1])[None]
            value = buyers.utility(attributes)[0] @ weights
            value -= dollar * shop.unit_cost(concept, routes)
            slopes = buyers.utility.slopes(attributes)[:-1, 0] @ weights
            by_output = slopes @ shop.vectors["characteristics"][0] + by_cost
            return value / size, by_output / size, 0.0

        price = buyers.highest[-1]
        found = self.designer.improve(aim, start, price, limits, _NICHE_TOLERANCE)
        if found is None and limits is not self.loosest:
            found = self.designer.improve(aim, start, price, self.loosest, _NICHE_TOLERANCE)
        return found[0] if found and np.isfinite(shop.unit_cost(found[0])) else None

    def climb(self, line: Line, tolerance: float) -> Line:
        """Redesign each product in turn, on the routes that it has, until little is gained."""
        line = self.buyers.repriced(line, self.costs(line))
        margin = self.margin(line)
        for _ in range(_MOST_ROUNDS):
            before = margin
            for slot in range(len(line.concepts)):
                routes = self.shop.best_routes(line.concepts[slot])
                limits = self.shop.limits_of(routes)
                if found := self._respond(line, slot, routes, limits, tolerance):
                    other = line.replacing(slot, found.concept, found.price)
                    line = other if found.gain > 0 else line
            line = self.buyers.repriced(line, self.costs(line))
            margin = self.margin(line)
            if margin - before <= tolerance * margin:
                break
        return line

    def shake(self, line: Line, shifts: np.ndarray, tolerance: float) -> Line:
        """Push each product's attributes by a share of their range, and climb from there."""
        span = self.buyers.highest - self.buyers.lowest
        matrix = self.shop.vectors["characteristics"][0]
        for slot in np.flatnonzero(shifts.any(axis=1)).tolist():
            target = line.attributes[slot] + shifts[slot] * span

            def aim(concept: Concept, price: float, target: np.ndarray = target) -> AimValue:
                miss = (target - np.append(concept.characteristics, price)) / span
                slopes = _PUSH_SCALE * miss / span
                return -0.5 * _PUSH_SCALE * float(miss @ miss), slopes[:-1] @ matrix, slopes[-1]

            concept = line.concepts[slot]
            found = self.designer.improve(aim, concept, target[-1], self._own_limits(concept), 1e-6)
            line = line.replacing(slot, *found) if found else line
        return self.climb(line, tolerance)

    def bends(self, line: Line, slot: int, tolerance: float) -> list[Line]:
        """Return the line with one product shrunk onto cheaper machines, or grown off them."""
        concept, shop = line.concepts[slot], self.shop
        cost, lines = shop.unit_cost(concept), []
        for limits in self._other_limits(concept):
            routes = shop.cheapest(concept, shop.capable(np.minimum(concept.needs, limits)))
            saving = cost - shop.unit_cost(concept, routes)
            if np.any(limits < concept.needs * 0.999) and saving <= tolerance * line.prices[slot]:
                continue
            if found := self._respond(line, slot, routes, limits, tolerance):
                lines.append(line.replacing(slot, found.concept, found.price))
        return [each for each in lines if np.isfinite(self.costs(each)).all()]

    def variants(self, line: Line, slot: int) -> list[Variant]:
        """Return one product as it is, and as it would be made to fit other sets of machines."""
        concept = line.concepts[slot]
        routes = self.shop.best_routes(concept)
        variants = [Variant(concept, line.prices[slot], 0.0)]
        if not np.isfinite(self.costs(line)).all():
            return variants
        cost, volume = self.shop.unit_cost(concept), self.buyers.demand(line.attributes)[slot]
        margin = self.margin(self.buyers.repriced(line, self.costs(line)))
        for limits in self._other_limits(concept):
            if found := self._respond(line, slot, routes, limits, 1e-6):
                other = line.replacing(slot, found.concept, found.price)
                if not np.isfinite(costs := self.costs(other)).all():
                    continue
                other = self.buyers.repriced(other, costs)
                # The fleet's programme counts the change of machines itself, at the old volume.
                moved = self.shop.unit_cost(concept, self.shop.best_routes(found.concept)) - cost
                gain = self.margin(other) - margin + volume * moved
                variants.append(Variant(found.concept, other.prices[slot], gain))
        # A variant that gains less than another, and fits no machine more, only slows the choice.
        kept = variants[:1]
        for variant in sorted(variants[1:], key=lambda each: -each.gain):
            fits = self.shop.capable(variant.concept.needs)
            better = (each.concept for each in kept if each.gain >= variant.gain - 1e-6 * margin)
            if not any(np.all(self.shop.capable(each.needs) >= fits) for each in better):
                kept.append(variant)
        return kept

    def _own_limits(self, concept: Concept) -> np.ndarray:
        return self.shop.limits_of(self.shop.best_routes(concept))

    def _other_limits(self, concept: Concept) -> Iterator[np.ndarray]:
        """Yield limits that put an operation, a part or all parts on a machine, or let them go."""
        shop, own = self.shop, self._own_limits(concept)
        parts = np.array([operation.part for operation in shop.factory.operations])
        groups = [
            *np.eye(parts.size, dtype=bool),
            *(parts == part for part in parts),
            parts == parts,
        ]
        unfit = self._reach & ~shop.capable(concept.needs)
        binding = concept.needs > own * (1 - 1e-4)

        def key(limits: np.ndarray) -> bytes:
            """Limits that differ only where they are far from binding lead to one design."""
            return np.where(limits < 1.5 * concept.needs, limits, np.inf).tobytes()

        seen = {key(own)}
        for group in groups:
            options = [
                np.minimum(own, shop.limits_of(unfit & np.outer(group, machine)))
                for machine in np.eye(unfit.shape[1], dtype=bool)
            ]
            freed = binding & np.isfinite(shop.limits[:, group]).any(axis=(1, 2))
            wider = np.where(self._reach & (shop.limits > own[:, None, None]), shop.limits, np.inf)
            options.append(np.where(freed, np.minimum(wider.min(axis=(1, 2)), self.loosest), own))
            options.append(np.where(freed, self.loosest, own))
            for limits in options:
                if key(limits) not in seen:
                    seen.add(key(limits))
                    yield limits

    def _respond(
        self, line: Line, slot: int, routes: np.ndarray, limits: np.ndarray, tolerance: float
    ) -> Variant | None:
        """Return the best product for one place on given routes, with the others as they are."""
        shop, buyers, costs = self.shop, self.buyers, self.costs(line)
        opening = buyers.opening(line, np.minimum(costs, line.prices), slot)
        by_cost = shop.unit_cost_slope(routes)
        sales = buyers.demand(line.attributes)
        size = _AIM_SCALE * line.prices[slot] * max(sales[slot], 0.1 * sales.mean(), 1e-300)

        def aim(concept: Concept, price: float) -> AimValue:
            attributes = np.append(concept.characteristics, price)[None]
            utility = buyers.utility(attributes)[0]
            unit_margin = price - shop.unit_cost(concept, routes) - self.surcharge
            by_utility, sold = opening.slopes(utility, unit_margin)
            slopes = buyers.utility.slopes(attributes)[:, 0] @ by_utility
            by_output = slopes[:-1] @ shop.vectors["characteristics"][0] - sold * by_cost
            value = float(opening.margin(utility, unit_margin))
            return value / size, by_output / size, (slopes[-1] + sold) / size

        concept, price = line.concepts[slot], float(line.prices[slot])
        found = self.designer.improve(aim, concept, price, limits, 0.01 * tolerance)
        if found is None:
            return None
        return Variant(*found, size * (aim(*found)[0] - aim(concept, price)[0]))
