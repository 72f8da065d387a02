"""The search's rounds.

Profit has many local optima. The search fills a pool with designs for niches, assembles lines
from it and ascends from the best. Then it moves weak products elsewhere, fits designs to other
machines and perturbs the line, for as long as that pays.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from atc_mdao.parallel import Resident, Task, WorkerPool
from atc_mdao.planning.case import Case
from atc_mdao.planning.model import EvaluatedDesign, Line
from atc_mdao.planning.search import moves
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.settings import SEARCH


@dataclass(frozen=True)
class Optimum:
    """A locally best line, and its revenue less marginal cost."""

    line: Line
    margin: float


class Search:
    """The search. Its pool of designs serves every line size and surcharge."""

    def __init__(
        self, case: Case, workers: WorkerPool, seed: int, starts: int, report: Callable
    ) -> None:
        self.ascent, self.workers = BlockAscent(case), workers
        self.market, self.starts, self._report = self.ascent.market, starts, report
        self._resident = Resident("the search", self.ascent, partial(BlockAscent, case))
        self._seeds = np.random.SeedSequence(seed)
        self._random = np.random.default_rng(self._seeds.spawn(1)[0])
        self._pool: list[EvaluatedDesign] = []

    def surcharged(self, surcharge: float) -> "Search":
        """Return this search, with the same pool, at another surcharge on unit cost."""
        other = copy(self)
        other.ascent = self.ascent.surcharged(surcharge)
        return other

    def map(self, function: Callable, tasks: Sequence[tuple]) -> list[Any]:
        """Call a function with a BlockAscent and each tuple of arguments, in workers if any."""
        work = partial(_surcharged, function, self.ascent.surcharge)
        return self.workers.run([Task(self._resident, work, task) for task in tasks])

    def optima(self, products: int, known: Sequence[Line] = ()) -> list[Optimum]:
        """Return the distinct optima found, best first; none if no design is feasible."""
        self._fill_pool(min(4 * self.starts + 3 * products, 16 * self.starts))
        if not self._pool:
            return []
        # An ascent costs about as much for each product, so a long line gets fewer.
        count = max(2, min(self.starts, 6 * self.starts // products))
        lines = [self._assemble(products, SEARCH.swap_passes) for _ in range(2 * count)]
        starts = [each.line for each in self._distinct(lines)][: count - count // 3]
        starts += [self._assemble(products, passes=0) for _ in range(count - len(starts))]
        found = self._ascend([], [*known, *starts], SEARCH.rough)
        for _ in range(SEARCH.rounds):
            best = found[0]
            found = self._ascend(found, self._relocations(best.line, count), SEARCH.rough)
            found = self._perturb(self._try_neighbours(found), count)
            if found[0].margin <= best.margin * (1 + SEARCH.rough):
                break
        least = found[0].margin * (1 - SEARCH.polished_within)
        close = [each.line for each in found[:3] if each.margin >= least]
        return [self._in_order(each) for each in self._ascend(found, close, SEARCH.fine)]

    def random_targets(self, products: int) -> Line:
        """Return the plugin's own designs, with targets from the middle of the surveyed range."""
        market, neutral = self.market, self.ascent.designer.neutral
        place = self._random.uniform(*SEARCH.mid_range, (products, market.span.size))
        targets = market.lowest + place * market.span
        designs = tuple(replace(neutral, characteristics=own) for own in targets[:, :-1])
        return self.ascent.repriced(Line(designs, targets[:, -1]))

    def distance(self, one: Line, other: Line) -> float:
        """Return how far apart two lines are, once their products are paired off."""
        gaps = (np.abs(one.attributes[:, None] - other.attributes) / self.market.span).max(axis=2)
        return float(gaps[linear_sum_assignment(gaps)].max())

    def _in_order(self, optimum: Optimum) -> Optimum:
        """List the best seller first, unless the case tells the slots apart."""
        line, fixed = optimum.line, self.market.fixed_utility(optimum.line.prices.size)
        if np.any(fixed != fixed[0]):
            return optimum
        order = np.argsort(-self.market.demand(line), kind="stable")
        ordered = Line(tuple(line.designs[slot] for slot in order), line.prices[order])
        return Optimum(ordered, optimum.margin)

    def _fill_pool(self, niches: int) -> None:
        numbers = range(self._seeds.n_children_spawned - 1, niches)
        # A plugin may have separate families of designs, so some start far from the neutral one.
        tasks = [(self._seeds.spawn(1)[0], number % 4 != 3) for number in numbers]
        self._pool += filter(None, self.map(moves.niche_design, tasks))

    def _ascend(self, found: list[Optimum], starts: list[Line], tolerance: float) -> list[Optimum]:
        return self._keep(found, self.map(BlockAscent.ascend, [(x, tolerance) for x in starts]))

    def _perturb(self, found: list[Optimum], count: int) -> list[Optimum]:
        """Look for optima next to the best: push it off the survey's edges, and at random."""
        line, step = found[0].line, SEARCH.same
        place = (line.attributes - self.market.lowest) / self.market.span
        inward = (place < step / 2).astype(float) - (place > 1 - step / 2)
        shifts = [step * inward, 2 * step * inward] if inward.any() else []
        for _ in range(count // 3):
            shift = 2 * step * self._random.choice([-1, 1], place.shape)
            shifts += [shift, -shift]
        return self._keep(found, self.map(moves.perturbed, [(line, shift) for shift in shifts]))

    def _keep(self, found: list[Optimum], lines: list[Line]) -> list[Optimum]:
        for line in lines:
            pooled = np.array([each.characteristics for each in self._pool])
            gaps = np.abs(line.attributes[:, None, :-1] - pooled) / self.market.span[:-1]
            new = gaps.max(axis=2, initial=0.0).min(axis=1) > SEARCH.same_in_pool
            self._pool += [line.designs[slot] for slot in np.flatnonzero(new)]
        found = self._distinct([*(each.line for each in found), *lines])
        self._report(found[0].margin)
        return found

    def _price_points(self) -> np.ndarray:
        return np.linspace(self.market.lowest[-1], self.market.highest[-1], SEARCH.price_points)

    def _assemble(self, products: int, passes: int) -> Line:
        """Draw a line from the pool, then swap each product for the pool's best in its slot."""
        drawn = self._random.choice(len(self._pool), products, replace=products > len(self._pool))
        prices = self._random.choice(self._price_points()[SEARCH.price_points // 2 :], products)
        line = Line(tuple(self._pool[index] for index in drawn), prices)
        for _ in range(passes):
            before = self.ascent.margin(line)
            for slot in self._random.permutation(products):
                line = self._replacements(line, slot, 1, away=False)[0]
            if self.ascent.margin(line) <= before:
                break
        return line

    def _replacements(self, line: Line, slot: int, count: int, away: bool) -> list[Line]:
        """Return the line with the pool's best products, each unlike the last, in one slot."""
        market, prices = self.market, self._price_points()
        residual = market.residual(line, self.ascent.costs(line), slot)
        pool = Line(tuple(self._pool), np.full(len(self._pool), prices[0]))
        attributes, costs = pool.attributes, self.ascent.costs(pool)[:, None]
        cheapest, by_price = market.utility(attributes), market.price_utility(prices[:, None])
        points = zip(prices, by_price - by_price[0], strict=True)
        margins = np.array([residual.margin(cheapest + by, price - costs) for price, by in points])
        attributes[:, -1] = prices[margins.argmax(axis=0)]
        taken, lines = [line.attributes[slot]] * away, []
        for index in np.argsort(-margins.max(axis=0), kind="stable"):
            gaps = [np.abs((attributes[index] - each) / market.span).max() for each in taken]
            if min(gaps, default=np.inf) > SEARCH.elsewhere:
                taken.append(attributes[index])
                lines.append(line.replacing(slot, self._pool[index], attributes[index, -1]))
                if len(lines) == count:
                    break
        return lines

    def _relocations(self, line: Line, count: int) -> list[Line]:
        """Return the line with a product moved elsewhere, the weakest products first."""
        costs = self.ascent.costs(line)
        without = [self.market.residual(line, costs, slot) for slot in range(costs.size)]
        weakest = np.argsort([-each.kept @ each.buyers for each in without])[:count]
        each = max(count // weakest.size, 1)
        return [moved for slot in weakest for moved in self._replacements(line, slot, each, True)]

    def _try_neighbours(self, found: list[Optimum]) -> list[Optimum]:
        """Shrink or grow the best line's products for as long as that pays."""
        for _ in range(SEARCH.rounds):
            best, slots = found[0], range(found[0].line.prices.size)
            together, starts = best.line, []
            for slot, lines in enumerate(
                self.map(moves.neighbours, [(together, x) for x in slots])
            ):
                for option in self._distinct(lines, same=0.0)[:2]:
                    if option.margin > best.margin * (1 - SEARCH.recoverable_loss / len(slots)):
                        starts.append(option)
                        product = option.line.designs[slot], option.line.prices[slot]
                        other = together.replacing(slot, *product)
                        together = max(together, other, key=self.ascent.margin)
            starts.sort(key=lambda option: -option.margin)
            lines = [together] * (together is not best.line) + [each.line for each in starts[:3]]
            found = self._ascend(found, lines, SEARCH.medium)
            if found[0].margin <= best.margin * (1 + 2 * SEARCH.medium):
                break
        return found

    def _distinct(self, lines: Sequence[Line], same: float = SEARCH.same) -> list[Optimum]:
        kept: list[Optimum] = []
        optima = (Optimum(line, self.ascent.margin(line)) for line in lines)
        for optimum in sorted(optima, key=lambda each: -each.margin):
            if all(self.distance(optimum.line, other.line) > same for other in kept):
                kept.append(optimum)
        return kept


def _surcharged(function: Callable, surcharge: float, ascent: BlockAscent, *task: Any) -> Any:
    return function(ascent.surcharged(surcharge), *task)
