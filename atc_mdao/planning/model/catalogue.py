"""The levels to choose from. A *profile* is one level of each attribute, by number."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from atc_mdao.planning.case import PRICE, CurrentProduct, Level


class Catalogue:
    """Levels as arrays.

    Attributes
    ----------
    attribute
        Each level's attribute, by its place in ``names`` and in a profile.
    distinguishing
        The places in a profile that tell two products apart: all but a price point's.
    """

    def __init__(self, levels: Sequence[Level], prohibited: Sequence[Sequence[int]]) -> None:
        self.levels, self.names = levels, list(dict.fromkeys(x.attribute for x in levels))
        self.attribute = np.array([self.names.index(x.attribute) for x in levels], int)
        self.cost = np.array([x.cost for x in levels])
        self.has_price_points = PRICE in self.names
        self.prices = np.array([x.value if x.attribute == PRICE else 0.0 for x in levels], float)
        self.distinguishing = np.array([name != PRICE for name in self.names], bool)
        self.offered = np.array([level.offered for level in levels], bool)
        self._prohibited = [set(combination) for combination in prohibited]
        self._prohibited += [{n} for n, level in enumerate(levels) if not level.offered]
        in_prohibition = [[n in x for x in self._prohibited] for n in range(len(levels))]
        self._in_prohibition = np.array(in_prohibition)

    def __bool__(self) -> bool:
        return bool(self.levels)

    def allowed(self, profiles: np.ndarray) -> np.ndarray:
        """Tell for each profile whether a new product may have it."""
        if not self._prohibited:
            return np.ones(len(profiles), bool)
        met = self._in_prohibition[profiles].sum(axis=1)
        return (met < self._in_prohibition.sum(axis=0)).all(axis=1)

    def profiles(
        self, liking: np.ndarray | None = None, distinct: bool = False
    ) -> Iterator[tuple[int, ...]]:
        """Yield every allowed profile, with the levels that are most liked first.

        Those that are ``distinct`` differ in more than a price point.
        """
        order = np.argsort(-liking, kind="stable") if liking is not None else range(len(self.cost))
        choices = [
            [int(n) for n in order if self.attribute[n] == a] for a in range(len(self.names))
        ]
        # Backtracking finds a dead end soonest if the most constrained attributes come first.
        strictness = [sum(not x.isdisjoint(levels) for x in self._prohibited) for levels in choices]
        places = sorted(range(len(choices)), key=lambda a: -strictness[a])

        def completions(begun: set[int]) -> Iterator[tuple[int, ...]]:
            if any(combination <= begun for combination in self._prohibited):
                return
            if len(begun) == len(places):
                yield tuple(sorted(begun, key=self.attribute.__getitem__))
                return
            for level in choices[places[len(begun)]]:
                yield from completions(begun | {level})

        seen: set[tuple[int, ...]] = set()
        for profile in completions(set()):
            key = self.identity(profile) if distinct else profile
            if key not in seen:
                seen.add(key)
                yield profile

    def identity(self, profile: Sequence[int]) -> tuple[int, ...]:
        """Return a profile without its price point."""
        return tuple(n for n in profile if self.distinguishing[self.attribute[n]])

    def first(self, count: int) -> list[tuple[int, ...]]:
        """Return up to so many profiles that differ in more than a price point."""
        return list(islice(self.profiles(distinct=True), count))

    def of_current(self, product: CurrentProduct) -> list[tuple[int, ...]]:
        """Return a current product's profile, and those at any other price point open to it."""
        if not (product.reprice and self.has_price_points):
            return [product.levels]
        place = self.names.index(PRICE)
        points = np.flatnonzero((self.attribute == place) & self.offered).tolist()
        before, after = product.levels[:place], product.levels[place + 1 :]
        return list(dict.fromkeys([product.levels, *((*before, n, *after) for n in points)]))

    def named(self, profile: Sequence[int]) -> dict[str, str]:
        """Return a profile's levels by attribute."""
        return {self.levels[n].attribute: self.levels[n].name for n in profile}
