"""The search's rounds.

Profit has many local optima. The search fills a pool with designs for niches, assembles lines
from it and ascends from the best. Then it moves weak products elsewhere, fits designs to other
machines and perturbs the line, for as long as that pays. Lines of levels alone are enumerated if
they are few, and otherwise annealed.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from atc_mdao.parallel import Resident, Task, WorkerPool
from atc_mdao.planning.case import Case
from atc_mdao.planning.model import Line
from atc_mdao.planning.search import moves
from atc_mdao.planning.search.ascent import BlockAscent, Optimum
from atc_mdao.planning.search.enumeration import Ranking, enumerate_lines
from atc_mdao.planning.search.pool import DesignPool
from atc_mdao.planning.search.settings import LEVELS, SEARCH
from atc_mdao.planning.search.sharings import SharingSearch

T = TypeVar("T")


@dataclass(frozen=True)
class Shortlist:
    """The best of all the ``lines`` of levels, and a margin that none of the others reaches."""

    best: Sequence[Optimum]
    lines: int
    beyond: float


@dataclass(frozen=True)
class Found:
    """What a search found: the line to start from, and the distinct optima, best first.

    There is a ``shortlist`` if every line was valued. ``sharings`` can go on to other ways of
    sharing parts, once the cost of whole machines is known.
    """

    line: Line
    optima: Sequence[Optimum] = ()
    shortlist: Shortlist | None = None
    sharings: SharingSearch | None = None

    @property
    def margin(self) -> float:
        """The best margin, which is unknown if there was no search."""
        return self.optima[0].margin if self.optima else np.inf


class LineSearch:
    """The search. Its pool of designs serves every line size and surcharge.

    A *blank* line says only which slots are on offer, and how they share parts.
    """

    def __init__(
        self,
        case: Case,
        workers: WorkerPool,
        seed: int,
        starts: int,
        report: Callable[[float], None],
    ) -> None:
        self.ascent, self.workers = BlockAscent(case), workers
        self.market, self.starts, self._report = self.ascent.market, starts, report
        self._resident = Resident("the search", self.ascent, partial(BlockAscent, case))
        self._seeds = np.random.SeedSequence(seed)
        self.seed, self._level_seeds = seed, np.random.SeedSequence([seed, 1])
        self._random = np.random.default_rng(self._seeds.spawn(1)[0])
        self._pool = DesignPool(self.market)

    def surcharged(self, surcharge: float) -> "LineSearch":
        """Return this search, with the same pool, at another surcharge on unit cost."""
        other = copy(self)
        other.ascent = self.ascent.surcharged(surcharge)
        return other

    def map(self, function: Callable[..., T], tasks: Sequence[tuple]) -> list[T]:
        """Call a function with a BlockAscent and each tuple of arguments, in workers if any."""
        work = partial(_surcharged, function, self.ascent.surcharge)
        return self.workers.run([Task(self._resident, work, task) for task in tasks])

    def effort(self, products: int) -> int:
        """Return the number of lines to ascend from in a round: fewer if they are long."""
        shared_out = SEARCH.full_effort_up_to * self.starts // max(products, 1)
        return max(SEARCH.least_lines, min(self.starts, shared_out))

    def starting_lines(self, blank: Line) -> list[Found]:
        """Return what is found for each sharing of parts that is to be planned, best first."""
        sharing, slots = self.ascent.factory.sharing, blank.prices.size
        shared = replace(blank, sharing=sharing.everything(slots))
        apart = replace(blank, sharing=sharing.least(slots))
        if not self.starts:
            line = self.random_targets(blank)
            blanks = [shared, apart] if self.ascent.factory.data.choose_sharing else [shared]
            return [Found(replace(line, sharing=blank.sharing)) for blank in blanks]
        if sharing.defines.any() and len(self.market.new_slots(blank)) > 1:
            return self._by_sharing(shared, apart)
        return [found] if (found := self.optima(shared)) else []

    def _by_sharing(self, shared: Line, apart: Line) -> list[Found]:
        """Search with all parts shared and, where that is a choice, with none and with some."""
        if (unshared := self.optima(apart)) is None:
            return []
        line = replace(unshared.line, sharing=shared.sharing)
        leaders = self.market.new_slots(line)[: self.starts]
        led = self.map(moves.led_by, [(line, slot) for slot in leaders])
        # The searches that follow start from this one's lines and pool, and so need less effort.
        briefly = copy(self)
        briefly.starts = math.ceil(SEARCH.following_effort * self.starts)
        found = [briefly.optima(line, [line, *led]) or unshared]
        if not self.ascent.factory.data.choose_sharing:
            return found
        # The search among sharings takes the line that shares least as its bound.
        (freed,) = self._ascended([replace(found[0].line, sharing=unshared.line.sharing)])
        if self.ascent.margin(freed) > unshared.margin * (1 + SEARCH.rough):
            unshared = briefly.optima(freed, [unshared.line, freed]) or unshared
        ends = [unshared.line, found[0].line]
        sharings = SharingSearch(self.ascent, ends, self._ascended)
        found.append(unshared)
        if (line := sharings.best(SEARCH.sharings * self.starts)) not in ends:
            found.append(briefly.optima(line, [line]) or unshared)
        best, *others = sorted(found, key=lambda result: -result.margin)
        return [replace(best, sharings=sharings), *others]

    def optima(self, blank: Line, known: Sequence[Line] = ()) -> Found | None:
        """Search lines like ``blank``, with any current product dropped that may be.

        Returns None if no design is feasible.
        """
        rounds = self._of_designs
        if not (self.ascent.designer.has_plugin and self.market.new_slots(blank)):
            blank, rounds = self.random_targets(blank), self._of_levels
            if (ranking := self._ranking(blank)) is not None:
                return self._shortlisted(ranking)
        if not (found := rounds(blank, known)):
            return None
        while (dropping := self._with_other_drops(found))[0].line is not found[0].line:
            found = self._keep(dropping, [x.line for x in rounds(dropping[0].line, [])])
        return self._finished(dropping)

    def _finished(self, found: list[Optimum], shortlist: Shortlist | None = None) -> Found:
        lines = [self.ascent.in_order(self.ascent.at_corners(optimum.line)) for optimum in found]
        optima = sorted((Optimum(x, self.ascent.margin(x)) for x in lines), key=lambda x: -x.margin)
        return Found(optima[0].line, optima, shortlist)

    def _with_other_drops(self, found: list[Optimum]) -> list[Optimum]:
        """Drop a current product, or bring one back, for as long as that pays."""
        while others := moves.other_drops(self.ascent, found[0].line):
            best, found = found[0], self._ascend(found, others, SEARCH.fine)
            if found[0].margin <= best.margin + SEARCH.medium * abs(best.margin):
                return [best, *(x for x in found if x.margin < best.margin)]
        return found

    def _of_designs(self, blank: Line, known: Sequence[Line]) -> list[Optimum]:
        """Return the optima of a line whose new products have designs."""
        products = len(self.market.new_slots(blank))
        niches = SEARCH.niches_a_start * self.starts + SEARCH.niches_a_product * products
        self._fill_pool(min(niches, SEARCH.most_niches_a_start * self.starts))
        if not self._pool.designs:
            return []
        count = self.effort(products)
        assembled = partial(self._pool.assembled, self.ascent, self._random, blank)
        greedy = [assembled(SEARCH.swap_passes) for _ in range(SEARCH.assembled * count)]
        starts = [optimum.line for optimum in self.ascent.distinct(greedy)]
        starts = starts[: count - count // SEARCH.random_one_in]
        starts += [assembled(passes=0) for _ in range(count - len(starts))]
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
        close = [optimum.line for optimum in found[: SEARCH.kept_close] if optimum.margin >= least]
        return self._ascend(found, close, SEARCH.fine)

    def _of_levels(self, blank: Line, known: Sequence[Line]) -> list[Optimum]:
        """Return the optima of annealing, for a line with no design to choose."""
        search = self.ascent.levels(blank)
        starts = [search.favourites(self._random) for _ in range(LEVELS.chains * self.starts)]
        found = self._keep([], [*known, *self._annealed(starts, LEVELS.hot)])
        best = [optimum.line for optimum in found[: self.starts]]
        return self._keep(found, self._annealed(best, LEVELS.warm))

    def _ranking(self, line: Line) -> Ranking | None:
        """Enumerate the lines of levels, for every set of current products that may be dropped."""
        optional = [slot for slot, product in enumerate(self.market.current) if product.drop]
        if len(optional) > LEVELS.most_drops_enumerated:
            return None
        unused = tuple(slot for slot in line.withdrawn if slot not in optional)
        searches = [
            self.ascent.levels(replace(line, withdrawn=(*dropped, *unused)))
            for count in range(len(optional) + 1)
            for dropped in combinations(optional, count)
        ]
        # Without machines or an answer from competitors, the ranking is final but for near ties.
        for_fleets = self.ascent.factory.owned.size and self.market.game is None
        keep = LEVELS.shortlist if for_fleets else LEVELS.polished
        return enumerate_lines(searches, keep * self.starts)

    def _shortlisted(self, ranking: Ranking) -> Found:
        """Return the best of an enumeration at their exact prices, with its shortlist."""
        ascent, (lines, margins) = self.ascent, ranking
        if self.market.game is not None:
            lines = self.map(BlockAscent.repriced, [(line,) for line in lines])
            margins = np.append(list(map(ascent.margin, lines)), margins[len(lines) :] + np.inf)
        if not self.market.catalogue.has_price_points:
            margins = margins + LEVELS.price_error * np.abs(margins)
        ranked = sorted(map(Optimum, lines, margins.tolist()), key=lambda optimum: -optimum.margin)
        shortlist = Shortlist(ranked, margins.size, margins[len(lines) :].max(initial=-np.inf))
        found = self._keep([], [ascent.repriced(x.line) for x in ranked[: self.starts]])
        return self._finished(found, shortlist)

    def random_targets(self, blank: Line) -> Line:
        """Give each new product targets from the middle of the surveyed range, and fit levels."""
        market, new, line = self.market, self.market.new_slots(blank), blank
        place = self._random.uniform(*SEARCH.mid_range, (len(new), market.span.size))
        targets = market.lowest + place * (market.highest - market.lowest)
        for slot, target in zip(new, targets, strict=True):
            line = line.replacing(slot, line.designs[slot], target[-1])
        if market.catalogue and new:
            line = self.ascent.levels(self.ascent.levels(line).favourites(self._random)).climbed()
        for slot, target in zip(new, targets, strict=True):
            design = replace(line.designs[slot], characteristics=target[:-1])
            line = line.replacing(slot, design, line.prices[slot])
        return self.ascent.repriced(line)

    def alternatives(self, line: Line) -> list[Optimum]:
        """Return lines nearby that whole machines may favour: other levels, drops or designs."""
        ascent, factory = self.ascent, self.ascent.factory
        tied = [(line, x) for block in factory.sharing.blocks(line) if block[1:] for x in block]
        lines = [other for refitted in self.map(moves.refitted, tied) for other in refitted]
        lines += self._ascended(moves.other_drops(ascent, line))
        if self.market.catalogue and factory.owned.size:
            parts = np.flatnonzero(factory.optional & line.parts.any(axis=0)).tolist()
            changed = sorted(ascent.levels(line).single_changes(), key=ascent.margin, reverse=True)
            other_parts = [other for other in changed if (other.parts != line.parts).any()]
            most = LEVELS.single_changes * self.starts
            tried = dict.fromkeys(changed[:most] + other_parts[:most])
            lines += self.map(BlockAscent.ascend, [(x, SEARCH.medium, False) for x in tried])
            lines += self.map(moves.without_part, [(line, part) for part in parts])
        return ascent.distinct(lines, SEARCH.same_in_pool)

    def _annealed(self, lines: list[Line], heat: float) -> list[Line]:
        levels, products = max(len(self.market.level_utility), 1), lines[0].prices.size
        sweeps = min(LEVELS.sweeps_a_level * levels, max(LEVELS.moves // products, levels))
        tasks = zip(lines, self._level_seeds.spawn(len(lines)), strict=True)
        return self.map(moves.annealed, [(line, seed, heat, sweeps) for line, seed in tasks])

    def _ascended(self, lines: list[Line], tolerance: float = SEARCH.medium) -> list[Line]:
        return self.map(BlockAscent.ascend, [(line, tolerance) for line in lines])

    def _fill_pool(self, niches: int) -> None:
        numbers = range(self._seeds.n_children_spawned, niches + 1)
        tasks = [(self._seeds.spawn(1)[0], number % SEARCH.far_niches > 0) for number in numbers]
        self._pool.add(filter(None, self.map(moves.niche_design, tasks)))

    def _ascend(self, found: list[Optimum], starts: list[Line], tolerance: float) -> list[Optimum]:
        return self._keep(found, self._ascended(starts, tolerance))

    def _perturb(self, found: list[Optimum], count: int) -> list[Optimum]:
        """Look for optima next to the best: push it off the survey's edges, and at random."""
        line = found[0].line
        place = (line.attributes - self.market.lowest) / self.market.span
        inward = (place < SEARCH.at_edge).astype(float) - (place > 1 - SEARCH.at_edge)
        shifts = [SEARCH.short_push * inward, SEARCH.long_push * inward] if inward.any() else []
        for _ in range(count // SEARCH.random_one_in):
            shift = SEARCH.long_push * self._random.choice([-1, 1], place.shape)
            shifts += [shift, -shift]
        return self._keep(found, self.map(moves.perturbed, [(line, shift) for shift in shifts]))

    def _keep(self, found: list[Optimum], lines: list[Line]) -> list[Optimum]:
        """Return the distinct optima with these lines, whose designs go into the pool."""
        for line in lines if self._pool.designs else ():
            self._pool.add_unlike(line)
        found = self.ascent.distinct(lines, known=found)
        self._report(found[0].margin)
        return found

    def _try_neighbours(self, found: list[Optimum]) -> list[Optimum]:
        """Shrink or grow the best line's products for as long as that pays."""
        for _ in range(SEARCH.rounds):
            best, slots = found[0], self.market.new_slots(found[0].line)
            neighbours = self.map(moves.neighbours, [(best.line, slot) for slot in slots])
            least = best.margin * (1 - SEARCH.recoverable_loss / len(slots))
            together, starts = best.line, []
            for slot, lines in zip(slots, neighbours, strict=True):
                for option in self.ascent.distinct(lines, same=0.0)[: SEARCH.neighbours]:
                    if option.margin > least:
                        starts.append(option)
                        product = option.line.designs[slot], option.line.prices[slot]
                        other = together.replacing(slot, *product)
                        together = max(together, other, key=self.ascent.margin)
            starts.sort(key=lambda option: -option.margin)
            lines = [] if together is best.line else [together]
            lines += [option.line for option in starts[: SEARCH.kept_close]]
            found = self._ascend(found, lines, SEARCH.medium)
            if found[0].margin <= best.margin * (1 + SEARCH.neighbour_gain):
                break
        return found


def _surcharged(
    function: Callable[..., T], surcharge: float, ascent: BlockAscent, *task: object
) -> T:
    return function(ascent.surcharged(surcharge), *task)
