"""A seeded search for the distinct optima of a line, from which coordination then starts.

Profit has many local optima. The search works on the marketing side, with each product at its
marginal cost: it fills a pool with designs for niches, assembles lines from the pool, climbs from
the best, then moves weak products elsewhere and bends designs to cheaper machines.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from atc_mdao.planning.crew import Crew
from atc_mdao.planning.shop import Concept, Line

_ROUGH, _FINE = 1e-4, 1e-6
_PRICE_POINTS = 9
# Products this close, as a share of each attribute's range, count as the same.
_SAME = 0.05


@dataclass(frozen=True)
class Optimum:
    """A locally best line, and its revenue less marginal cost."""

    line: Line
    margin: float


class Search:
    """The search. Its pool of designs serves every line size and surcharge."""

    def __init__(self, crew: Crew, seed: int, starts: int, report: Callable[[float], None]) -> None:
        self.crew, self.climber, self.buyers = crew, crew.climber, crew.climber.buyers
        self.starts, self.report = starts, report
        self._seeds = np.random.SeedSequence(seed)
        self._random = np.random.default_rng(self._seeds.spawn(1)[0])
        self._span = self.buyers.highest - self.buyers.lowest
        self._pool: list[Concept] = []
        self._niches_tried = 0
        self._prices = np.linspace(self.buyers.lowest[-1], self.buyers.highest[-1], _PRICE_POINTS)

    def optima(self, products: int, known: Sequence[Line] = ()) -> list[Optimum]:
        """Return the distinct optima found, best first; none if no design is feasible."""
        self._fill_pool(min(4 * self.starts + 3 * products, 16 * self.starts))
        if not self._pool:
            return []
        # Climbing costs about as much for each product, so a long line gets fewer starts.
        climbs = max(2, min(self.starts, 6 * self.starts // products))
        lines = [self._assemble(products, swaps=3) for _ in range(2 * climbs)]
        starts = [each.line for each in self._distinct(lines)][: climbs - climbs // 3]
        starts += [self._assemble(products, swaps=0) for _ in range(climbs - len(starts))]
        found = self._climb([], [*known, *starts], _ROUGH)
        for _ in range(4):
            best = found[0]
            found = self._climb(found, self._moves(best.line, climbs), _ROUGH)
            found = self._shake(self._bend(found), climbs)
            if found[0].margin <= best.margin * (1 + _ROUGH):
                break
        close = [each.line for each in found[:3] if each.margin >= found[0].margin * (1 - 2e-3)]
        return [self._in_order(each) for each in self._climb(found, close, _FINE)]

    def alike(self, one: Line, other: Line) -> bool:
        """Whether two lines are so close as to count as one optimum."""
        return self._distance(one, other) <= _SAME

    def _in_order(self, optimum: Optimum) -> Optimum:
        """List the best seller first, unless the case tells the places in the line apart."""
        line, fixed = optimum.line, self.buyers.fixed_utility(optimum.line.prices.size)
        if np.any(fixed != fixed[0]):
            return optimum
        order = np.argsort(-self.buyers.demand(line.attributes), kind="stable")
        ordered = Line(tuple(line.concepts[slot] for slot in order), line.prices[order])
        return Optimum(ordered, optimum.margin)

    def _fill_pool(self, niches: int) -> None:
        numbers = range(self._niches_tried, niches)
        # A plugin may have separate families of designs, so some start far from the neutral one.
        tasks = [(self._seeds.spawn(1)[0], number % 4 != 3) for number in numbers]
        self._niches_tried += len(tasks)
        self._pool += filter(None, self.crew.map("niche_design", tasks))

    def _climb(self, found: list[Optimum], starts: list[Line], tolerance: float) -> list[Optimum]:
        return self._keep(found, self.crew.map("climb", [(line, tolerance) for line in starts]))

    def _shake(self, found: list[Optimum], count: int) -> list[Optimum]:
        """Look for optima next to the best: push it off the survey's edges, and at random."""
        line = found[0].line
        place = (line.attributes - self.buyers.lowest) / self._span
        inward = (place < _SAME / 2).astype(float) - (place > 1 - _SAME / 2)
        shifts = [_SAME * inward, 2 * _SAME * inward] if inward.any() else []
        for _ in range(count // 3):
            shift = 2 * _SAME * self._random.choice([-1, 1], place.shape)
            shifts += [shift, -shift]
        tasks = [(line, shift, _ROUGH / 10) for shift in shifts]
        return self._keep(found, self.crew.map("shake", tasks))

    def _keep(self, found: list[Optimum], lines: list[Line]) -> list[Optimum]:
        for line in lines:
            self._pool += [each for each in line.concepts if self._is_new(each)]
        found = self._distinct([*(each.line for each in found), *lines])
        self.report(found[0].margin)
        return found

    def _is_new(self, concept: Concept) -> bool:
        pooled = np.array([each.characteristics for each in self._pool])
        gaps = np.abs(pooled - concept.characteristics) / self._span[:-1]
        return bool(gaps.max(axis=1, initial=0.0).min() > 0.3 * _SAME)

    def _assemble(self, products: int, swaps: int) -> Line:
        """Draw a line from the pool, then swap each product for the pool's best in its place."""
        drawn = self._random.choice(len(self._pool), products, replace=products > len(self._pool))
        prices = self._random.choice(self._prices[_PRICE_POINTS // 2 :], products)
        line = Line(tuple(self._pool[index] for index in drawn), prices)
        for _ in range(swaps):
            before = self.climber.margin(line)
            for slot in self._random.permutation(products):
                line = self._replacements(line, slot, 1, away=False)[0]
            if self.climber.margin(line) <= before:
                break
        return line

    def _replacements(self, line: Line, slot: int, count: int, away: bool) -> list[Line]:
        """Return the line with the pool's best products, each unlike the last, in one place."""
        utility = self.buyers.utility
        costs = np.minimum(self.climber.costs(line), line.prices)
        opening = self.buyers.opening(line, costs, slot)
        pool = Line(tuple(self._pool), np.full(len(self._pool), self._prices[0]))
        attributes, pool_costs = pool.attributes, self.climber.costs(pool)[:, None]
        priced = np.tile(attributes[0], (_PRICE_POINTS, 1))
        priced[:, -1] = self._prices
        cheapest, markups = utility(attributes), utility(priced) - utility(priced[:1])
        margins = np.array(
            [
                opening.margin(cheapest + markup, price - pool_costs)
                for price, markup in zip(self._prices, markups, strict=True)
            ]
        )
        attributes[:, -1] = self._prices[margins.argmax(axis=0)]
        taken, lines = [line.attributes[slot]] * away, []
        for index in np.argsort(-margins.max(axis=0), kind="stable"):
            gaps = [np.abs((attributes[index] - each) / self._span).max() for each in taken]
            if min(gaps, default=np.inf) > 4 * _SAME:
                taken.append(attributes[index])
                lines.append(line.replacing(slot, self._pool[index], attributes[index, -1]))
                if len(lines) == count:
                    break
        return lines

    def _moves(self, line: Line, count: int) -> list[Line]:
        """Return the line with a product moved elsewhere, the weakest products first."""
        costs = self.climber.costs(line)
        without = [self.buyers.opening(line, costs, slot) for slot in range(costs.size)]
        weakest = np.argsort([-opening.kept @ opening.counts for opening in without])[:count]
        each = max(count // weakest.size, 1)
        return [moved for slot in weakest for moved in self._replacements(line, slot, each, True)]

    def _bend(self, found: list[Optimum]) -> list[Optimum]:
        """Shrink or grow the best line's products for as long as that pays."""
        for _ in range(4):
            best = found[0]
            slots = range(best.line.prices.size)
            bent = self.crew.map("bends", [(best.line, slot, _ROUGH / 10) for slot in slots])
            together, starts = best.line, []
            for slot, lines in enumerate(bent):
                for option in self._distinct(lines, alike=0.0)[:2]:
                    # The other products have yet to answer, so a small loss may turn into a gain.
                    if option.margin > best.margin * (1 - 0.01 / len(slots)):
                        starts.append(option)
                        product = option.line.concepts[slot], option.line.prices[slot]
                        other = together.replacing(slot, *product)
                        together = max(together, other, key=self.climber.margin)
            starts.sort(key=lambda option: -option.margin)
            lines = [together] * (together is not best.line) + [each.line for each in starts[:3]]
            found = self._climb(found, lines, _ROUGH / 10)
            if found[0].margin <= best.margin * (1 + _ROUGH / 5):
                break
        return found

    def _distinct(self, lines: Sequence[Line], alike: float = _SAME) -> list[Optimum]:
        ranked = sorted(
            (Optimum(x, self.climber.margin(x)) for x in lines), key=lambda x: -x.margin
        )
        kept: list[Optimum] = []
        for optimum in ranked:
            if all(self._distance(optimum.line, other.line) > alike for other in kept):
                kept.append(optimum)
        return kept

    def _distance(self, one: Line, other: Line) -> float:
        """Return how far apart two lines are, once their products are paired off."""
        gaps = (np.abs(one.attributes[:, None] - other.attributes) / self._span).max(axis=2)
        return float(gaps[linear_sum_assignment(gaps)].max())
