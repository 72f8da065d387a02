"""Searches a line's levels and prices, with its designs and the competitors' prices held."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from atc_mdao.components.equations.logit import margin_from_odds, odds_of
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.settings import LEVELS


class LevelSearch:
    """A line as numbers: for each product, a profile of levels and a place on a grid of prices.

    A price point is a level like any other, and the grid is then one price of zero.

    Attributes
    ----------
    slots, faced
        The slots in which something may change, and the market with the others in it. Arrays
        have a row for each of these slots, which is a product's *number* here.
    base, by_level, by_price
        The terms of a product's log odds, (v − v_outside) / λ.
    """

    def __init__(
        self,
        factory: FactoryModel,
        market: MarketModel,
        line: Line,
        surcharge: float = 0.0,
        banned_part: int | None = None,
    ) -> None:
        self.factory, self.market, self.line = factory, market, line
        self.catalogue = catalogue = market.catalogue
        self._surcharge, new = surcharge, market.new_slots(line)
        self.slots = [x for x in line.offered if x in new or market.current[x].reprice]
        self.faced = market.residual(line, factory.unit_costs(line) + surcharge, self.slots)
        self.kinds = market.kinds(line.prices.size)
        self.least_margins = market.least_margins(line.prices.size)[self.slots]

        price_utility, by_level = market.exact_price_utility, market.level_utility.copy()
        base = market.answer(line).utilities - price_utility(line.prices[:, None])
        base -= by_level[line.levels].sum(axis=1) + self.faced.outside
        if catalogue.has_price_points:
            points = catalogue.attribute == catalogue.distinguishing.argmin()
            by_level[points] = price_utility(catalogue.prices[points, None])
            self.grid, by_price = np.zeros(1), np.zeros((1, market.buyers.size))
        else:
            self.grid = np.linspace(market.lowest[-1], market.highest[-1], LEVELS.price_grid)
            by_price = price_utility(self.grid[:, None])
        # Centring keeps each term within the range of its odds.
        middle, scale = by_price.mean(axis=0), self.faced.scale
        self.base = (base[self.slots] + middle) / scale
        self.by_level, self.by_price = by_level / scale, (by_price - middle) / scale

        # A part that cannot be made, or is banned, takes all the margin there could be.
        self._part_costs = np.array([factory.part_costs(design) for design in line.designs])
        if banned_part is not None:
            self._part_costs[len(market.current) :, banned_part] = np.inf
        self._part_costs = np.minimum(self._part_costs[self.slots], 2 * market.highest[-1])

    @cached_property
    def price_odds(self) -> np.ndarray:
        """The factor in a product's odds of each price on the grid."""
        return odds_of(self.by_price)

    def costs(self, number: int, profiles: np.ndarray) -> np.ndarray:
        """Return a product's marginal cost with each profile, less any price point's revenue."""
        costs = self.factory.base_cost(profiles) + self._surcharge
        if self.catalogue.has_price_points:
            costs = -self.market.unit_margins(self.catalogue.prices[profiles].sum(axis=-1), costs)
        if not self.factory.optional.any():
            return costs + self._part_costs[number].sum()
        return costs + self.factory.parts_of(profiles) @ self._part_costs[number]

    def margins(
        self, numbers: np.ndarray | int, places: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """Return products' unit margins at places on the grid."""
        margins = self.market.unit_margins(self.grid[places], costs)
        return np.maximum(margins, self.least_margins[numbers])

    def spared(self, lines: np.ndarray) -> np.ndarray:
        """Return the tooling and set-up that lines of profiles spare."""
        parts = np.tile(self.line.parts, (len(lines), 1, 1))
        parts[:, self.slots] = self.factory.parts_of(lines)
        return self.factory.fixed_saving(parts, self.line.sharing)

    def to_line(self, profiles: np.ndarray, places: np.ndarray) -> Line:
        """Return the line that has these profiles, at these places on the grid."""
        designs, prices = list(self.line.designs), self.line.prices.copy()
        for slot, profile in zip(self.slots, profiles.tolist(), strict=True):
            if (design := designs[slot]).levels != tuple(profile):
                designs[slot] = self.factory.design(design.x, design.outputs, profile)
        prices[self.slots] = self.grid[places] + self.catalogue.prices[profiles].sum(axis=1)
        return replace(self.line, designs=tuple(designs), prices=prices)

    def climbed(self) -> Line:
        """Return the line once no change of one level gains. It is unchanged if none does."""
        line = self.annealed(np.zeros(LEVELS.climbing_sweeps), np.random.default_rng(0))
        return self.line if np.array_equal(line.levels, self.line.levels) else line

    def annealed(self, temperatures: np.ndarray, random: np.random.Generator) -> Line:
        """Return the best line met in a heat-bath annealing, with one sweep at each temperature.

        A temperature is a share of a product's mean margin. A move changes one product's price,
        or one of its levels with the change of cost passed on.
        """
        catalogue, precision, count = self.catalogue, self.faced.precision, len(self.slots)
        by_level, by_price = self.by_level.astype(precision), self.by_price.astype(precision)
        base, buyers = self.base.astype(precision), self.faced.buyers.astype(precision)
        fixed_earned, fixed_odds = self.faced.nest_odds(precision)
        fixed_margin = self.faced.margin
        numbers, levels = np.arange(count), np.arange(len(by_level))
        # The cost that moves the price by one place, and each trial's move apart from that.
        step = self.market.kept * np.ptp(self.grid) / (LEVELS.price_grid - 1) or np.inf
        offsets = np.append(np.zeros(levels.size), LEVELS.price_moves if step < np.inf else [0])
        fixed_costs_vary = self.factory.fixed_costs @ self.factory.optional > 0

        line_profiles = self.line.levels
        profiles = line_profiles[self.slots]
        places = np.abs(self.line.prices[self.slots, None] - self.grid).argmin(axis=1)
        costs = np.array([self.costs(number, profile) for number, profile in enumerate(profiles)])
        appeal = base + by_level[profiles].sum(axis=1)
        odds = odds_of(appeal + by_price[places])
        margins = self.margins(numbers, places, costs).astype(precision)
        best, top = (profiles.copy(), places.copy()), -np.inf
        for temperature in temperatures:
            before = top
            for number, slot in enumerate(self.slots):
                trials = profiles[number, None].repeat(offsets.size, axis=0)
                trials[levels, catalogue.attribute] = levels
                cost = self.costs(number, trials)
                place = places[number] + offsets + np.rint((cost - costs[number]) / step)
                place = place.clip(0, self.grid.size - 1).astype(int)
                margin = self.margins(number, place, cost).astype(precision)
                tried = by_price[place] + appeal[number]
                tried[: levels.size] += by_level - by_level[profiles[number, catalogue.attribute]]
                tried = odds_of(tried)

                others = (numbers != number).astype(precision)
                earned = tried * margin[:, None] + (fixed_earned + others * margins @ odds)
                total = tried + (fixed_odds + others @ odds)
                values = margin_from_odds(earned, total, self.faced.similarity) @ buyers
                if fixed_costs_vary:
                    lines = np.tile(profiles, (len(trials), 1, 1))
                    lines[:, number] = trials
                    values = values + self.spared(lines)
                values = np.where(self.is_open(slot, trials, line_profiles), values, -np.inf)

                # The largest of the values plus Gumbel noise is a draw from their Gibbs measure.
                heat = temperature * abs(values.max() - fixed_margin) / count
                pick = np.argmax(values + heat * random.gumbel(size=values.size))
                profiles[number] = line_profiles[slot] = trials[pick]
                places[number], costs[number] = place[pick], cost[pick]
                appeal[number] = base[number] + by_level[trials[pick]].sum(axis=0)
                odds[number], margins[number] = tried[pick], margin[pick]
                if values[pick] > top:
                    best, top = (profiles.copy(), places.copy()), values[pick]
            if not temperatures.any() and top <= before + LEVELS.rounding * abs(top):
                break
        return self.to_line(*best)

    def is_open(self, slot: int, trials: np.ndarray, profiles: np.ndarray) -> np.ndarray:
        """Tell which trial profiles a slot may have, beside the ``profiles`` of all the slots.

        Where there is no design, a new product differs from the others, dropped ones included.
        """
        catalogue, current = self.catalogue, self.market.current
        if slot < len(current):
            return (trials[:, None] == catalogue.of_current(current[slot])).all(axis=2).any(axis=1)
        if self.line.designs[slot].x.size:
            return catalogue.allowed(trials)
        rivals = self.kinds == self.kinds[slot]
        rivals[[slot, *(x for x in self.line.withdrawn if x >= len(current))]] = False
        differs = (trials[:, None] != profiles[rivals]) @ catalogue.distinguishing
        return catalogue.allowed(trials) & differs.all(axis=1)

    def favourites(self, random: np.random.Generator) -> Line:
        """Return a line in which each new product has a random respondent's favourite levels."""
        profiles, new = self.line.levels, self.market.new_slots(self.line)
        profiles[new] = -1
        for slot, person in zip(new, random.choice(self.faced.buyers.size, len(new)), strict=True):
            for profile in self.catalogue.profiles(self.by_level[:, person], distinct=True):
                if self.is_open(slot, np.array([profile]), profiles)[0]:
                    profiles[slot] = profile
                    break
        return self.to_line(profiles[self.slots], np.full(len(self.slots), self.grid.size // 2))

    def single_changes(self) -> Sequence[Line]:
        """Return each line that differs from this one in one level, at the same price otherwise."""
        profiles, lines = self.line.levels, []
        for slot in self.slots:
            design = self.line.designs[slot]
            for level in np.setdiff1d(np.arange(len(self.by_level)), design.levels):
                trial = profiles[slot].copy()
                trial[self.catalogue.attribute[level]] = level
                if self.is_open(slot, trial[None], profiles)[0]:
                    price = self.catalogue.prices[trial].sum() or self.line.prices[slot]
                    changed = self.factory.design(design.x, design.outputs, trial.tolist())
                    lines.append(self.line.replacing(slot, changed, price))
        return lines
