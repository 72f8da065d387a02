"""Values every line of levels, for a case that has no design and few enough of them."""

from bisect import bisect
from itertools import combinations, islice, product
from math import comb, prod

import numpy as np

from atc_mdao.components.equations.logit import odds_against_one, shared_margin
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.levels import LevelSearch
from atc_mdao.planning.search.settings import LEVELS


def enumerate_lines(search: LevelSearch, keep: int) -> tuple[list[Line], np.ndarray] | None:
    """Return the best ``keep`` lines, and every line's margin, best first. None if too many."""
    count, respondents = search.base.shape
    slots = [np.flatnonzero(search.kinds == kind) for kind in np.unique(search.kinds)]
    trials = _joint_prices(search.grid.size, count).shape[0]
    trials += count * sum(map(len, _price_steps(search.grid.size)))

    def work(profiles: int) -> int:
        lines = prod(comb(profiles, own.size) for own in slots)
        return lines * max(respondents, LEVELS.least_respondents) * count * trials

    too_many = bisect(range(LEVELS.most_profiles), LEVELS.most_work, key=work)
    profiles = np.array(list(islice(search.catalogue.profiles(), too_many)))
    if len(profiles) == too_many:
        return None

    choices = product(*(combinations(range(len(profiles)), own.size) for own in slots))
    lines = np.array([sum(each, ()) for each in choices])[:, np.argsort(np.concatenate(slots))]
    telling = np.unique(profiles * search.catalogue.telling, axis=0, return_inverse=True)[1]
    alike = np.sort(telling.ravel()[lines] * count + search.kinds, axis=1)
    lines = lines[(np.diff(alike, axis=1) != 0).all(axis=1)]
    batches = np.array_split(lines, 1 + lines.size * respondents // LEVELS.batch)
    priced = [_best_prices(search, profiles[each]) for each in batches if each.size]
    margins, places = (np.concatenate(each) for each in zip(*priced, strict=True))
    order = np.argsort(-margins, kind="stable")
    return [search.to_line(profiles[lines[n]], places[n]) for n in order[:keep]], margins[order]


def _joint_prices(grid: int, count: int) -> np.ndarray:
    """Return every line of prices on a coarse grid, since the products may swap roles."""
    points = min(grid, LEVELS.coarse_points, int(LEVELS.joint_points ** (1 / count)))
    places = np.linspace(0, grid - 1, 2 * points + 1)[1::2].astype(int)
    return np.array(list(product(places, repeat=count)))


def _price_steps(grid: int) -> list[np.ndarray]:
    """Return the moves of one price in each sweep: anywhere at first, and then ever shorter."""
    stride = (grid - 1) // (LEVELS.coarse_points - 1)
    anywhere = [np.arange(1, LEVELS.coarse_points) * stride] if stride else []
    return anywhere + [np.array([-1, 1]) * (stride >> n) for n in range(stride.bit_length())]


def _best_prices(search: LevelSearch, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's most margin, and the places of its prices, by a pattern search."""
    count, size, faced = lines.shape[1], search.grid.size, search.faced
    appeal = odds_against_one(search.base + search.by_level[lines].sum(axis=2)).swapaxes(0, 1)
    by_price, revenue = odds_against_one(search.by_price), search.market.kept * search.grid
    costs = np.array([search.costs(slot, lines[:, slot]) for slot in range(count)])
    best, places = np.full(len(lines), -np.inf), np.zeros((count, len(lines)), int)

    def sums(slots: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds, margins = appeal[slots] * by_price[at], np.maximum(revenue[at] - costs[slots], 0.0)
        return 1 + odds.sum(axis=0), faced.kept + np.einsum("jn,jni->ni", margins, odds)

    def attempt(slot: int, at: np.ndarray, others: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        margins = np.maximum(revenue[at] - costs[slot], 0.0)
        values = shared_margin(appeal[slot] * by_price[at], margins, *others) @ faced.buyers
        better = values > best
        best[better] = values[better]
        return better

    for joint in _joint_prices(size, count):
        better = attempt(0, joint[:1], sums(np.arange(1, count), joint[1:, None]))
        places[:, better] = joint[:, None]
    for sweep, steps in enumerate(_price_steps(size)):
        for slot in range(count):
            rest = np.flatnonzero(np.arange(count) != slot)
            others, start = sums(rest, places[rest]), places[slot].copy()
            for step in steps:
                at = (start + step).clip(0, size - 1) if sweep else (start + step) % (size - 1)
                places[slot] = np.where(attempt(slot, at, others), at, places[slot])
    return best + search.spared(lines), places.T
