"""Values every line of levels, where there is no design to choose and few enough of them."""

from bisect import bisect
from collections.abc import Sequence
from itertools import combinations, islice, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from atc_mdao.components.equations.logit import margin_from_odds, odds_of
from atc_mdao.planning.model import Line
from atc_mdao.planning.search.levels import LevelSearch
from atc_mdao.planning.search.settings import LEVELS


class Ranking(NamedTuple):
    """The best lines, and the margins of all the lines: both best first."""

    lines: list[Line]
    margins: np.ndarray


def enumerate_lines(searches: Sequence[LevelSearch], keep: int) -> Ranking | None:
    """Rank the lines of some searches together, keeping ``keep``. None if they are too many."""
    listed = []
    for search in searches:
        if (every := _every_line(search, LEVELS.most_work / len(searches))) is None:
            return None
        listed.append(every)
    margins, found = [], []
    for search, (profiles, lines) in zip(searches, listed, strict=True):
        batches = np.array_split(lines, 1 + lines.size * search.faced.buyers.size // LEVELS.batch)
        priced = [_best_prices(search, profiles[batch]) for batch in batches if len(batch)]
        values, places = (np.concatenate(column) for column in zip(*priced, strict=True))
        margins.append(values)
        best = np.argsort(-values, kind="stable")[:keep]
        found += [(values[n], search, profiles[lines[n]], places[n]) for n in best]
    found.sort(key=lambda line: -line[0])
    kept = [search.to_line(profiles, places) for _, search, profiles, places in found[:keep]]
    return Ranking(kept, -np.sort(-np.concatenate(margins)))


def _every_line(search: LevelSearch, most_work: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a table of profiles and each line's rows in it, unless that is too much work."""
    catalogue, market, count = search.catalogue, search.market, len(search.slots)
    new = np.array(market.new_slots(search.line), int)
    kinds = search.kinds[new]
    groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    held = [catalogue.of_current(market.current[slot]) for slot in search.slots[: count - new.size]]
    trials = len(_joint_prices(search.grid.size, count))
    trials += count * sum(map(len, _price_steps(search.grid.size)))

    def work(profiles: int) -> int:
        lines = prod(map(len, held)) * prod(comb(profiles, group.size) for group in groups)
        return lines * max(search.faced.buyers.size, LEVELS.least_respondents) * count * trials

    too_many = bisect(range(LEVELS.most_profiles), most_work, key=work)
    profiles = list(islice(catalogue.profiles(), too_many)) if new.size else []
    if len(profiles) == too_many:
        return None

    choices = product(*(combinations(range(len(profiles)), group.size) for group in groups))
    lines = np.array([sum(choice, ()) for choice in choices], int)
    if new.size:
        lines = lines[:, np.argsort(np.concatenate(groups))]
        lines = lines[_all_differ(search, profiles, lines, kinds)]
    for options in reversed(held):
        rows = np.arange(len(options)) + len(profiles)
        lines = np.column_stack([rows.repeat(len(lines)), np.tile(lines, (rows.size, 1))])
        profiles += options
    return np.array(profiles, int).reshape(len(profiles), len(catalogue.names)), lines


def _all_differ(
    search: LevelSearch, profiles: Sequence[tuple[int, ...]], lines: np.ndarray, kinds: np.ndarray
) -> np.ndarray:
    """Tell in which lines each new product differs from the others and from every current one."""
    current = [product.levels for product in search.market.current]
    identities = np.array([*current, *profiles]) * search.catalogue.distinguishing
    numbers = np.unique(identities, axis=0, return_inverse=True)[1].ravel() * search.kinds.size
    taken = numbers[: len(current)] + search.kinds[: len(current)]
    products = np.sort(numbers[len(current) + lines] + kinds, axis=1)
    return (np.diff(products, axis=1) != 0).all(axis=1) & ~np.isin(products, taken).any(axis=1)


def _joint_prices(grid: int, count: int) -> np.ndarray:
    """Return every line of prices on a coarse grid, since the products may swap roles."""
    points = min(grid, LEVELS.coarse_points, int(LEVELS.joint_points ** (1 / max(count, 1))))
    places = np.linspace(0, grid - 1, 2 * points + 1)[1::2].astype(int)
    return np.array(list(product(places, repeat=count)), int)


def _price_steps(grid: int) -> list[np.ndarray]:
    """Return the moves of one price in each sweep: anywhere at first, and then ever shorter."""
    stride = (grid - 1) // (LEVELS.coarse_points - 1)
    anywhere = [np.arange(1, LEVELS.coarse_points) * stride] if stride else []
    return anywhere + [np.array([-1, 1]) * (stride >> n) for n in range(stride.bit_length())]


def _best_prices(search: LevelSearch, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's most margin, and the places of its prices, by a pattern search."""
    count, size, faced = lines.shape[1], search.grid.size, search.faced
    places = np.zeros((count, len(lines)), int)
    if not count:
        return faced.margin + search.spared(lines), places.T
    appeal = odds_of(search.base + search.by_level[lines].sum(axis=2)).swapaxes(0, 1)
    by_price, (fixed_earned, fixed_odds) = search.price_odds, faced.nest_odds(np.float64)
    costs = np.array([search.costs(number, lines[:, number]) for number in range(count)])
    best = np.full(len(lines), -np.inf)

    def sums(numbers: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return E and S of ``margin_from_odds``, for some products at these places."""
        odds = appeal[numbers] * by_price[at]
        margins = search.margins(numbers[:, None], at, costs[numbers])
        return fixed_earned + np.einsum("jn,jni->ni", margins, odds), fixed_odds + odds.sum(axis=0)

    def improves(number: int, at: np.ndarray, earned: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Value one more product at these places, and tell where that is a line's best so far."""
        odds = appeal[number] * by_price[at]
        earned = earned + odds * search.margins(number, at, costs[number])[:, None]
        values = margin_from_odds(earned, total + odds, faced.similarity) @ faced.buyers
        better = values > best
        best[better] = values[better]
        return better

    for joint in _joint_prices(size, count):
        better = improves(0, joint[:1], *sums(np.arange(1, count), joint[1:, None]))
        places[:, better] = joint[:, None]
    for sweep, steps in enumerate(_price_steps(size)):
        for number in range(count):
            rest = np.flatnonzero(np.arange(count) != number)
            others, start = sums(rest, places[rest]), places[number].copy()
            for step in steps:
                at = (start + step).clip(0, size - 1) if sweep else (start + step) % (size - 1)
                places[number] = np.where(improves(number, at, *others), at, places[number])
    return best + search.spared(lines), places.T
