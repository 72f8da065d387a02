"""The levels to choose from. A *profile* is one level of each attribute, by number."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from atc_mdao.planning.case import PRICE, Level


class Catalogue:
    """Levels as arrays.

    Attributes
    ----------
    attribute
        Each level's attribute, by its place in ``names`` and in a profile.
    telling
        The places in a profile that tell two products apart: all but a price point's.
    """

    def __init__(self, levels: Sequence[Level], prohibited: Sequence[Sequence[int]]) -> None:
        self.levels, self.names = levels, list(dict.fromkeys(x.attribute for x in levels))
        self.attribute = np.array([self.names.index(x.attribute) for x in levels], int)
        self.cost = np.array([x.cost for x in levels])
        self.has_price_points = PRICE in self.names
        self.prices = np.array([x.value if x.attribute == PRICE else 0.0 for x in levels], float)
        self.telling = np.array([name != PRICE for name in self.names], bool)
        self._prohibited = [set(each) for each in prohibited]
        self._in_prohibition = np.array([[n in x for x in prohibited] for n in range(len(levels))])

    def __bool__(self) -> bool:
        return bool(self.levels)

    def allowed(self, profiles: np.ndarray) -> np.ndarray:
        """Tell for each profile whether it is free of prohibited combinations."""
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
        strictness = [sum(not x.isdisjoint(own) for x in self._prohibited) for own in choices]
        places = sorted(range(len(choices)), key=lambda a: -strictness[a])

        def completions(begun: set[int]) -> Iterator[tuple[int, ...]]:
            if any(each <= begun for each in self._prohibited):
                return
            if len(begun) == len(places):
                yield tuple(sorted(begun, key=self.attribute.__getitem__))
                return
            for level in choices[places[len(begun)]]:
                yield from completions(begun | {level})

        seen: set[tuple[int, ...]] = set()
        for profile in completions(set()):
            if (
                key := tuple(n for n in profile if self.telling[self.attribute[n]] or not distinct)
            ) not in seen:
                seen.add(key)
                yield profile

    def first(self, count: int) -> list[tuple[int, ...]]:
        """Return up to so many profiles that differ in more than a price point."""
        return list(islice(self.profiles(distinct=True), count))

    def named(self, profile: Sequence[int]) -> dict[str, str]:
        """Return a profile's levels by attribute."""
        return {self.levels[n].attribute: self.levels[n].name for n in profile}
