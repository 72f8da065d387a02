"""The designs found so far, from which lines are assembled and weak products replaced."""

from collections.abc import Iterable

import numpy as np

from atc_mdao.planning.model import EvaluatedDesign, Line, MarketModel
from atc_mdao.planning.search.ascent import BlockAscent
from atc_mdao.planning.search.settings import SEARCH


class DesignPool:
    """Designs, each with its utility at the lowest price, to be offered at a few price points."""

    def __init__(self, market: MarketModel) -> None:
        self.market, self.designs = market, list[EvaluatedDesign]()
        self._prices = np.linspace(market.lowest[-1], market.highest[-1], SEARCH.price_points)
        by_price = market.price_utility(self._prices[:, None])
        self._by_price = by_price - by_price[0]
        self._utilities = np.zeros((0, market.buyers.size), np.float32)

    def add(self, designs: Iterable[EvaluatedDesign]) -> None:
        """Take in designs."""
        if designs := tuple(designs):
            market, line = self.market, Line(designs, np.full(len(designs), self._prices[0]))
            of_levels = market.level_utility[line.levels].sum(axis=1)
            utilities = market.utility(line.attributes) + of_levels
            self._utilities = np.vstack([self._utilities, utilities], dtype=np.float32)
            self.designs += designs

    def add_unlike(self, line: Line) -> None:
        """Take in those of a line's new designs that are unlike any here."""
        pooled = np.array([design.characteristics for design in self.designs])
        gaps = np.abs(line.attributes[:, None, :-1] - pooled) / self.market.span[:-1]
        other = (line.levels[:, None] != [design.levels for design in self.designs]).any(axis=2)
        new = (gaps.max(axis=2, initial=0.0) + other).min(axis=1) > SEARCH.same_in_pool
        self.add(line.designs[slot] for slot in self.market.new_slots(line) if new[slot])

    def assembled(
        self, ascent: BlockAscent, random: np.random.Generator, blank: Line, passes: int
    ) -> Line:
        """Draw a line's new products, then swap each for the pool's best in its slot."""
        line, slots = blank, self.market.new_slots(blank)
        drawn = random.choice(len(self.designs), len(slots), len(slots) > len(self.designs))
        prices = random.choice(self._prices[SEARCH.price_points // 2 :], len(slots))
        for slot, index, price in zip(slots, drawn, prices, strict=True):
            line = line.replacing(slot, self.designs[index], price)
        for _ in range(passes):
            before = ascent.margin(line)
            for slot in random.permutation(slots):
                line = self._replacements(ascent, line, slot, 1, away=False)[0]
            if ascent.margin(line) <= before:
                break
        return line

    def relocations(self, ascent: BlockAscent, line: Line, count: int) -> list[Line]:
        """Return the line with a product moved elsewhere, the weakest products first."""
        costs, slots = ascent.costs(line), np.array(self.market.new_slots(line))
        without = np.array([self.market.residual(line, costs, [slot]).margin for slot in slots])
        weakest = slots[np.argsort(-without)[:count]]
        places = max(count // weakest.size, 1)
        return [x for slot in weakest for x in self._replacements(ascent, line, slot, places, True)]

    def _replacements(
        self, ascent: BlockAscent, line: Line, slot: int, count: int, away: bool
    ) -> list[Line]:
        """Return the line with the pool's best products, each unlike the last, in one slot."""
        market, pool = self.market, Line(tuple(self.designs), np.zeros(len(self.designs)))
        margins = market.residual(line, ascent.costs(line), [slot]).margins_with_one_more(
            self._utilities,
            self._by_price + market.fixed_utility(line.prices.size)[slot],
            market.unit_margins(self._prices, ascent.costs(pool)[:, None]),
        )
        attributes = pool.attributes
        attributes[:, -1] = self._prices[margins.argmax(axis=1)]
        taken, lines = [line.attributes[slot]] if away else [], []
        for index in np.argsort(-margins.max(axis=1), kind="stable"):
            gaps = [np.abs((attributes[index] - other) / market.span).max() for other in taken]
            if min(gaps, default=np.inf) > SEARCH.elsewhere:
                taken.append(attributes[index])
                lines.append(line.replacing(slot, self.designs[index], attributes[index, -1]))
                if len(lines) == count:
                    break
        return lines
