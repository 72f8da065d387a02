"""The search's rounds.

Profit has many local optima. The search fills a pool with designs for niches, assembles lines
from it and ascends from the best. Then it moves weak products elsewhere, fits designs to other
machines and perturbs the line, for as long as that pays. Lines of levels alone are enumerated if
they are few, and otherwise annealed.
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
from atc_mdao.planning.model import Line
from atc_mdao.planning.search import moves
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.enumeration import enumerate_lines
from atc_mdao.planning.search.pool import DesignPool
from atc_mdao.planning.search.settings import LEVELS, SEARCH
from atc_mdao.planning.search.sharings import SharingSearch


@dataclass(frozen=True)
class Optimum:
    """A locally best line, and its revenue less marginal cost."""

    line: Line
    margin: float


@dataclass(frozen=True)
class Shortlist:
    """The best of all the ``lines`` of levels, and a margin that none of the others reaches."""

    best: Sequence[Optimum]
    lines: int
    beyond: float


class Search:
    """The search. Its pool of designs serves every line size and surcharge."""

    def __init__(
        self, case: Case, workers: WorkerPool, seed: int, starts: int, report: Callable
    ) -> None:
        self.ascent, self.workers = BlockAscent(case), workers
        self.market, self.starts, self._report = self.ascent.market, starts, report
        self._resident = Resident("the search", self.ascent, partial(BlockAscent, case))
        self._seeds = np.random.SeedSequence(seed)
        self.seed, self._level_seeds = seed, np.random.SeedSequence([seed, 1])
        self._random = np.random.default_rng(self._seeds.spawn(1)[0])
        self._pool = DesignPool(self.market)
        self.shortlist: Shortlist | None = None
        self._sharings: SharingSearch | None = None

    def surcharged(self, surcharge: float) -> "Search":
        """Return this search, with the same pool, at another surcharge on unit cost."""
        other = copy(self)
        other.ascent = self.ascent.surcharged(surcharge)
        return other

    def map(self, function: Callable, tasks: Sequence[tuple]) -> list[Any]:
        """Call a function with a BlockAscent and each tuple of arguments, in workers if any."""
        work = partial(_surcharged, function, self.ascent.surcharge)
        return self.workers.run([Task(self._resident, work, task) for task in tasks])

    def effort(self, products: int) -> int:
        """Return the number of lines to ascend from in a round: fewer if they are long."""
        shared_out = SEARCH.full_effort_up_to * self.starts // products
        return max(SEARCH.least_lines, min(self.starts, shared_out))

    def starting_lines(self, products: int) -> list[tuple[list[Optimum], Line]]:
        """Return the optima and the line to start from, for each sharing of parts to be planned."""
        if self.starts:
            return [(optima, optima[0].line) for optima in self._by_sharing(products) if optima]
        factory, line = self.ascent.factory, self.random_targets(products)
        sharings = [factory.sharing.everything(products)]
        sharings += [factory.sharing.least(products)] * factory.data.choose_sharing
        return [([], replace(line, sharing=each)) for each in sharings]

    def _by_sharing(self, products: int) -> list[list[Optimum]]:
        """Search with all parts shared and, where that is a choice, with none and with some."""
        factory, self._sharings = self.ascent.factory, None
        sharing, everything = factory.sharing, factory.sharing.everything(products)
        if everything is None or not sharing.defines.any() or products == 1:
            return [self.optima(products, sharing=everything)]
        if not (apart := self.optima(products, sharing=sharing.least(products))):
            return [apart]
        line = replace(apart[0].line, sharing=everything)
        led = self.map(moves.led_by, [(line, x) for x in range(min(products, self.starts))])
        found = [self.optima(products, [line, *led], everything)]
        if factory.data.choose_sharing:
            # The search among sharings takes the line that shares least as its bound.
            freed = self._ascended([replace(found[0][0].line, sharing=apart[0].line.sharing)])
            if self.ascent.margin(freed[0]) > apart[0].margin * (1 + SEARCH.rough):
                apart = self.optima(products, [apart[0].line, *freed], freed[0].sharing)
            ends = [apart[0].line, found[0][0].line]
            self._sharings = SharingSearch(self.ascent, ends, self._ascended)
            line = self._sharings.best(SEARCH.sharings * self.starts)
            found += (
                [apart] if line in ends else [apart, self.optima(products, [line], line.sharing)]
            )
        return sorted(found, key=lambda optima: -optima[0].margin)

    def optima(
        self, products: int, known: Sequence[Line] = (), sharing: np.ndarray | None = None
    ) -> list[Optimum]:
        """Return the distinct optima found, best first; none if no design is feasible."""
        if not self.ascent.designer.has_plugin:
            return self._lines_of_levels(replace(self.random_targets(products), sharing=sharing))
        each, a_product, most = SEARCH.niches
        self._fill_pool(min(each * self.starts + a_product * products, most * self.starts))
        if not self._pool.designs:
            return []
        count = self.effort(products)
        assembled = partial(self._pool.assembled, self.ascent, self._random, products)
        lines = [assembled(SEARCH.swap_passes) for _ in range(SEARCH.assembled * count)]
        starts = [each.line for each in self._distinct(lines)][
            : count - count // SEARCH.random_one_in
        ]
        starts += [assembled(passes=0) for _ in range(count - len(starts))]
        starts = [replace(line, sharing=sharing) for line in starts]
        found = self._ascend([], [*known, *starts], SEARCH.rough)
        for _ in range(SEARCH.rounds):
            best = found[0]
            moved = self._pool.relocations(self.ascent, best.line, count)
            found = self._ascend(found, moved, SEARCH.rough)
            if self.market.catalogue:
                found = self._keep(found, self._annealed([found[0].line] * count, LEVELS.hot))
            found = self._perturb(self._try_neighbours(found), count)
            if found[0].margin <= best.margin * (1 + SEARCH.rough):
                break
        least = found[0].margin * (1 - SEARCH.polished_within)
        close = [each.line for each in found[: SEARCH.kept_close] if each.margin >= least]
        return [self._in_order(each) for each in self._ascend(found, close, SEARCH.fine)]

    def random_targets(self, products: int) -> Line:
        """Return the plugin's own designs, with targets from the middle of the surveyed range."""
        market, neutral = self.market, self.ascent.designer.neutral
        place = self._random.uniform(*SEARCH.mid_range, (products, market.span.size))
        targets = market.lowest + place * (market.highest - market.lowest)
        line = Line((neutral,) * products, targets[:, -1])
        if market.catalogue:
            line = self.ascent.levels(self.ascent.levels(line).favourites(self._random)).climbed()
        pairs = zip(line.designs, targets[:, :-1], strict=True)
        designs = tuple(replace(design, characteristics=own) for design, own in pairs)
        return self.ascent.repriced(replace(line, designs=designs))

    def alternatives(self, line: Line) -> list[Optimum]:
        """Return lines nearby that whole machines may favour: other levels, or tied designs."""
        ascent, factory = self.ascent, self.ascent.factory
        tied = [(line, x) for block in factory.sharing.blocks(line) if block[1:] for x in block]
        lines = [each for own in self.map(moves.refitted, tied) for each in own]
        if self.market.catalogue and factory.owned.size:
            parts = np.flatnonzero(factory.optional & line.parts.any(axis=0)).tolist()
            changed = sorted(ascent.levels(line).single_changes(), key=ascent.margin, reverse=True)
            other_parts = [each for each in changed if (each.parts != line.parts).any()]
            most = LEVELS.single_changes * self.starts
            tried = dict.fromkeys(changed[:most] + other_parts[:most])
            lines += self.map(BlockAscent.ascend, [(x, SEARCH.medium, False) for x in tried])
            lines += self.map(moves.without_part, [(line, part) for part in parts])
        return self._distinct(lines, SEARCH.same_in_pool)

    def other_sharings(self, margin: float) -> list[Optimum]:
        """Return, the first time, lines with other sharings that may have more than a margin."""
        sharings, self._sharings = self._sharings, None
        lines = sharings.above(margin, SEARCH.sharings_on_fleets * self.starts) if sharings else []
        return [Optimum(line, self.ascent.margin(line)) for line in lines]

    def _lines_of_levels(self, line: Line) -> list[Optimum]:
        """Enumerate, which leaves a ``shortlist`` for the fleet programme, or else anneal."""
        ascent, game = self.ascent, self.market.game is not None
        if not self.market.catalogue:
            return self._keep([], [line])
        # Without machines or an answer from competitors, the ranking is final but for near ties.
        keep = LEVELS.shortlist if ascent.factory.owned.size and not game else LEVELS.polished
        self.shortlist, search = None, ascent.levels(line)
        if (listed := enumerate_lines(search, keep * self.starts)) is None:
            starts = [search.favourites(self._random) for _ in range(LEVELS.chains * self.starts)]
            found = self._keep([], self._annealed(starts, LEVELS.hot))
            best = [each.line for each in found[: self.starts]]
            return list(map(self._in_order, self._keep(found, self._annealed(best, LEVELS.warm))))
        lines, margins = listed
        if game:
            lines = self.map(BlockAscent.repriced, [(each,) for each in lines])
            margins = np.append(list(map(ascent.margin, lines)), margins[len(lines) :] + np.inf)
        if search.grid.size > 1:
            margins = margins + LEVELS.price_error * np.abs(margins)
        ranked = sorted(map(Optimum, lines, margins.tolist()), key=lambda each: -each.margin)
        self.shortlist = Shortlist(ranked, margins.size, margins[len(lines) :].max(initial=-np.inf))
        found = self._keep([], [ascent.repriced(each.line) for each in ranked[: self.starts]])
        return list(map(self._in_order, found))

    def _annealed(self, lines: list[Line], heat: float) -> list[Line]:
        levels, products = len(self.market.level_utility), lines[0].prices.size
        sweeps = min(LEVELS.sweeps_a_level * levels, max(LEVELS.moves // products, levels))
        tasks = zip(lines, self._level_seeds.spawn(len(lines)), strict=True)
        return self.map(moves.annealed, [(line, seed, heat, sweeps) for line, seed in tasks])

    def _ascended(self, lines: list[Line], tolerance: float = SEARCH.medium) -> list[Line]:
        return self.map(BlockAscent.ascend, [(line, tolerance) for line in lines])

    def distance(self, one: Line, other: Line) -> float:
        """Return how far apart two lines are, once their products are paired off."""
        gaps = (np.abs(one.attributes[:, None] - other.attributes) / self.market.span).max(axis=2)
        kinds = self.market.kinds(len(gaps))
        gaps += (one.levels[:, None] != other.levels).any(axis=2) | (kinds[:, None] != kinds)
        return float(gaps[linear_sum_assignment(gaps)].max())

    def in_order(self, line: Line) -> Line:
        """List the best seller first, unless the case tells the slots apart."""
        if self.market.kinds(line.prices.size).any():
            return line
        order = np.argsort(-self.market.demand(line), kind="stable")
        if (sharing := line.sharing) is not None:
            sharing = (sharing[:, order, None] == sharing[:, None, order]).argmax(axis=2)
        return Line(tuple(line.designs[slot] for slot in order), line.prices[order], sharing)

    def _in_order(self, optimum: Optimum) -> Optimum:
        return replace(optimum, line=self.in_order(optimum.line))

    def _fill_pool(self, niches: int) -> None:
        numbers = range(self._seeds.n_children_spawned - 1, niches)
        tasks = [
            (self._seeds.spawn(1)[0], (number + 1) % SEARCH.far_niches > 0) for number in numbers
        ]
        self._pool.add(filter(None, self.map(moves.niche_design, tasks)))

    def _ascend(self, found: list[Optimum], starts: list[Line], tolerance: float) -> list[Optimum]:
        return self._keep(found, self._ascended(starts, tolerance))

    def _perturb(self, found: list[Optimum], count: int) -> list[Optimum]:
        """Look for optima next to the best: push it off the survey's edges, and at random."""
        line, (short, long) = found[0].line, SEARCH.pushes
        place = (line.attributes - self.market.lowest) / self.market.span
        inward = (place < SEARCH.at_edge).astype(float) - (place > 1 - SEARCH.at_edge)
        shifts = [short * inward, long * inward] if inward.any() else []
        for _ in range(count // SEARCH.random_one_in):
            shift = long * self._random.choice([-1, 1], place.shape)
            shifts += [shift, -shift]
        return self._keep(found, self.map(moves.perturbed, [(line, shift) for shift in shifts]))

    def _keep(self, found: list[Optimum], lines: list[Line]) -> list[Optimum]:
        for line in lines if self._pool.designs else ():
            self._pool.add_unlike(line)
        found = self._distinct([*(each.line for each in found), *lines])
        self._report(found[0].margin)
        return found

    def _try_neighbours(self, found: list[Optimum]) -> list[Optimum]:
        """Shrink or grow the best line's products for as long as that pays."""
        for _ in range(SEARCH.rounds):
            best, slots = found[0], range(found[0].line.prices.size)
            together, starts = best.line, []
            for slot, lines in enumerate(
                self.map(moves.neighbours, [(together, x) for x in slots])
            ):
                for option in self._distinct(lines, same=0.0)[: SEARCH.neighbours]:
                    if option.margin > best.margin * (1 - SEARCH.recoverable_loss / len(slots)):
                        starts.append(option)
                        product = option.line.designs[slot], option.line.prices[slot]
                        other = together.replacing(slot, *product)
                        together = max(together, other, key=self.ascent.margin)
            starts.sort(key=lambda option: -option.margin)
            lines = [together] * (together is not best.line) + [
                each.line for each in starts[: SEARCH.kept_close]
            ]
            found = self._ascend(found, lines, SEARCH.medium)
            if found[0].margin <= best.margin * (1 + SEARCH.neighbour_gain):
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
