"""Searches a line's levels and prices, with its designs and the competitors' prices held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atc_mdao.components.equations.logit import shared_margin
from atc_mdao.planning.model import FactoryModel, Line, MarketModel
from atc_mdao.planning.search.settings import LEVELS


class LevelSearch:
    """A line as numbers: for each slot, a profile of levels and a place on a grid of prices.

    A price point is a level like any other, and the grid is then one price of zero.
    """

    def __init__(
        self,
        factory: FactoryModel,
        market: MarketModel,
        line: Line,
        surcharge: float = 0.0,
        banned: int | None = None,
    ) -> None:
        self.factory, self.market, self.line = factory, market, line
        self.catalogue = catalogue = market.catalogue
        answer, by_price = market.answer(line), market.exact_price_utility
        self.faced, self.kinds = answer.faced, market.kinds(line.prices.size)
        self.by_level = market.level_utility.copy()
        self.base = answer.utilities - by_price(line.prices[:, None])
        self.base -= self.by_level[line.levels].sum(axis=1) + answer.faced.inclusive_value
        if catalogue.has_price_points:
            points = catalogue.attribute == catalogue.telling.argmin()
            self.by_level[points] = by_price(catalogue.prices[points, None])
            self.grid, self.by_price = np.zeros(1), 0 * self.by_level[:1]
        else:
            self.grid = np.linspace(market.lowest[-1], market.highest[-1], LEVELS.price_grid)
            self.by_price = by_price(self.grid[:, None])
        # A part that cannot be made, or is banned, takes all the margin there could be.
        self._part_costs = np.array([factory.part_costs(each) for each in line.designs])
        self._part_costs[:, [] if banned is None else banned] = np.inf
        self._part_costs = np.minimum(self._part_costs, 2 * market.highest[-1])
        self._surcharge = surcharge

    def costs(self, slot: int, profiles: np.ndarray) -> np.ndarray:
        """Return the marginal cost of profiles in a slot, less any price point's revenue."""
        costs = self.factory.base_cost(profiles) + self._surcharge
        costs = costs - self.market.kept * self.catalogue.prices[profiles].sum(axis=-1)
        if not self.factory.optional.any():
            return costs + self._part_costs[slot].sum()
        return costs + self.factory.parts_of(profiles) @ self._part_costs[slot]

    def spared(self, lines: np.ndarray) -> np.ndarray:
        """Return the tooling and set-up that lines of profiles spare."""
        return self.factory.fixed_saving(self.factory.parts_of(lines), self.line.sharing)

    def to_line(self, profiles: Sequence[np.ndarray], places: np.ndarray) -> Line:
        """Return the line that has these profiles, at these places on the grid."""
        designs = tuple(
            each if each.levels == tuple(own) else self.factory.design(each.x, each.outputs, own)
            for each, own in zip(self.line.designs, np.array(profiles).tolist(), strict=True)
        )
        prices = self.grid[places] + self.catalogue.prices[np.array(profiles)].sum(axis=1)
        return replace(self.line, designs=designs, prices=prices)

    def climbed(self) -> Line:
        """Return the line once no change of one level gains. It is unchanged if none does."""
        line = self.annealed(np.zeros(LEVELS.climbing_sweeps), np.random.default_rng(0))
        return self.line if np.array_equal(line.levels, self.line.levels) else line

    def annealed(self, temperatures: np.ndarray, random: np.random.Generator) -> Line:
        """Return the best line met in a heat-bath annealing, with one sweep at each temperature.

        A temperature is a share of a product's mean margin. A move changes one product's price,
        or one of its levels with the change of cost passed on.
        """
        catalogue, kept, profiles = self.catalogue, self.market.kept, self.line.levels
        by_level, by_price, base, buyers, existing = (
            each.astype(np.float32)
            for each in (
                self.by_level,
                self.by_price,
                self.base,
                self.faced.buyers,
                self.faced.kept,
            )
        )
        count, each = len(profiles), np.arange(len(by_level))
        step = (np.ptp(self.grid) / max(self.grid.size - 1, 1)) or np.inf
        offsets = np.append(0 * each, LEVELS.price_moves if np.isfinite(step) else [0])
        places = np.abs(self.line.prices[:, None] - self.grid).argmin(axis=1)
        costs = np.array([self.costs(slot, own) for slot, own in enumerate(profiles)])
        appeal = base + by_level[profiles].sum(axis=1)
        odds = np.exp(np.minimum(appeal + by_price[places], LEVELS.certain))
        margins = np.maximum(kept * self.grid[places] - costs, 0.0).astype(np.float32)
        certain = np.full_like(buyers, LEVELS.certain)
        varies = self.factory.fixed_costs @ self.factory.optional > 0
        best, top = (profiles.copy(), places.copy()), -np.inf
        for temperature in temperatures:
            before = top
            for slot in range(count):
                trials = profiles[slot, None].repeat(offsets.size, axis=0)
                trials[each, catalogue.attribute] = each
                cost = self.costs(slot, trials)
                place = places[slot] + offsets + np.rint((cost - costs[slot]) / (kept * step))
                place = place.clip(0, self.grid.size - 1).astype(int)
                margin = np.maximum(kept * self.grid[place] - cost, 0.0).astype(np.float32)
                tried = by_price[place] + appeal[slot]
                tried[: each.size] += by_level - by_level[profiles[slot, catalogue.attribute]]
                np.exp(np.minimum(tried, certain, out=tried), out=tried)
                others = (np.arange(count) != slot).astype(np.float32)
                rest = 1 + others @ odds, existing + others * margins @ odds
                values = shared_margin(tried, margin, *rest) @ buyers
                if varies:
                    lines = np.tile(profiles, (len(trials), 1, 1))
                    lines[:, slot] = trials
                    values = values + self.spared(lines)
                values = np.where(self._is_open(slot, trials, profiles), values, -np.inf)
                heat = temperature * abs(values.max() - existing @ buyers) / count
                pick = np.argmax(values + heat * random.gumbel(size=values.size))
                profiles[slot], places[slot], costs[slot] = trials[pick], place[pick], cost[pick]
                appeal[slot] = base[slot] + by_level[trials[pick]].sum(axis=0)
                odds[slot], margins[slot] = tried[pick], margin[pick]
                if values[pick] > top:
                    best, top = (profiles.copy(), places.copy()), values[pick]
            if not temperatures.any() and top <= before + LEVELS.rounding * abs(top):
                break
        return self.to_line(list(best[0]), best[1])

    def _is_open(self, slot: int, trials: np.ndarray, profiles: np.ndarray) -> np.ndarray:
        """Tell which profiles are allowed and, where there is no design, unlike the others."""
        allowed, telling = self.catalogue.allowed(trials), self.catalogue.telling
        if self.line.designs[slot].x.size:
            return allowed
        others = profiles[(self.kinds == self.kinds[slot]) & (np.arange(len(profiles)) != slot)]
        return allowed & ((trials[:, None] != others) @ telling).all(axis=1)

    def favourites(self, random: np.random.Generator) -> Line:
        """Return a line in which each product has a random respondent's favourite levels."""
        profiles, count = self.line.levels, len(self.base)
        profiles[:] = -1
        for slot, person in enumerate(random.choice(self.base.shape[1], count)):
            for profile in self.catalogue.profiles(self.by_level[:, person], distinct=True):
                if self._is_open(slot, np.array([profile]), profiles)[0]:
                    profiles[slot] = profile
                    break
        return self.to_line(list(profiles), np.full(count, self.grid.size // 2))

    def single_changes(self) -> list[Line]:
        """Return each line that differs from this one in one level, at the same price otherwise."""
        profiles, lines = self.line.levels, []
        for slot, design in enumerate(self.line.designs):
            for level in np.setdiff1d(np.arange(len(self.by_level)), design.levels):
                trial = profiles[slot].copy()
                trial[self.catalogue.attribute[level]] = level
                if self._is_open(slot, trial[None], profiles)[0]:
                    price = self.catalogue.prices[trial].sum() or self.line.prices[slot]
                    changed = self.factory.design(design.x, design.outputs, trial.tolist())
                    lines.append(self.line.replacing(slot, changed, price))
        return lines
