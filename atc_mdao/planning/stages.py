"""The three stages by the default strategy: a MILP proposes, and coordination confirms."""

from collections.abc import Sequence

import numpy as np

from atc_mdao.planning.coordinating import Coordinated, Coordinating
from atc_mdao.planning.fleet import Arrangement, Menu, Stage, arrange, price_samples
from atc_mdao.planning.search import Optimum, Search
from atc_mdao.planning.shop import Line

_MOST_FLEETS, _MOST_LINES, _MOST_REVISIONS = 5, 3, 3
# A gain below this share of revenue is not worth another run.
_NEGLIGIBLE = 2e-6
# Redesigning for a fleet wins back up to about this share of what whole machines cost.
_RECOVERABLE = 0.25
# A surcharge above this share of the unit margin may favour another optimum.
_TELLING_SURCHARGE = 0.08


class Stages:
    """Takes a line from the search's optima to whole machines.

    ``fleets`` gathers every fleet that was coordinated.
    """

    def __init__(self, runs: Coordinating, search: Search, optima: Sequence[Optimum]) -> None:
        self.runs, self.search, self.optima = runs, search, optima
        self.shop, self.climber = runs.shop, search.climber
        self.fleets: list[Coordinated] = []
        self._menus: dict[int, Menu] = {}
        self._variants: dict[int, Menu] = {}

    def unlimited(self) -> Coordinated:
        """Stage 1. The designs start as the plugin has them; only the targets are the search's."""
        lines = [optimum.line for optimum in self.optima[:1]]
        proposal = self._propose(self._menu(lines[0]), Stage.CAPABLE)
        lines += self._lines_for_scarcity(proposal)
        proposals = [(self._propose(self._menu(line), Stage.CAPABLE), line) for line in lines]
        self.best_line = max(proposals, key=lambda pair: pair[0].profit)[1]
        start = self._propose(self._menu(self.best_line), Stage.UNLIMITED)
        return self.runs.from_arrangement(start, Stage.UNLIMITED, keep_designs=True)

    def capable(self, line: Line | None = None) -> Coordinated:
        """Stage 2: fractional machines, each doing only what it can."""
        start = self._propose(self._menu(line or self.best_line), Stage.CAPABLE)
        return self._revised(self.runs.from_arrangement(start, Stage.CAPABLE))

    def whole(self, relaxed: Coordinated) -> Coordinated | None:
        """Stage 3: try the most promising fleets. None if every fleet is best left idle."""
        menus = [self._full_menu(relaxed.arrangement.line)]
        first = self._propose(menus[0], Stage.WHOLE)
        # Another optimum can win only if it is behind by less than whole machines cost this one.
        least = self.optima[0].margin - (relaxed.audit.profit - first.profit)
        rivals = [each.line for each in self.optima[1:_MOST_LINES] if each.margin > least]
        menus += map(self._full_menu, rivals + self._lines_for_scarcity(first))
        proposals = [first, *(self._propose(menu, Stage.WHOLE) for menu in menus[1:])]

        tried: list[list[np.ndarray]] = [[] for _ in menus]
        best: Coordinated | None = None
        for _ in range(_MOST_FLEETS):
            index = int(np.argmax([each.profit for each in proposals]))
            proposal = proposals[index]
            hope = proposal.profit + _RECOVERABLE * max(relaxed.audit.profit - proposal.profit, 0.0)
            if not proposal.volumes.any() or (best and best.merit >= (True, hope)):
                break
            self.fleets.append(self.runs.from_arrangement(proposal, Stage.WHOLE))
            best = max(self.fleets, key=lambda result: result.merit)
            tried[index].append(proposal.bought)
            following = arrange(self.shop, menus[index], Stage.WHOLE, excluded=tried[index])
            if following is None:
                break
            proposals[index] = following
        return best and self._revised(best)

    def _revised(self, result: Coordinated) -> Coordinated:
        """Choose machines and variants again for the coordinated line, while that promises more."""
        for _ in range(_MOST_REVISIONS):
            proposal = self._propose(self._full_menu(result.arrangement.line), result.stage)
            if result.merit >= (True, proposal.profit - _NEGLIGIBLE * result.audit.revenue):
                break
            revised = self.runs.from_arrangement(proposal, result.stage)
            self.fleets += [revised] * (result.stage is Stage.WHOLE)
            if revised.merit <= result.merit:
                break
            result = revised
        return result

    def _lines_for_scarcity(self, proposal: Arrangement) -> list[Line]:
        """Search again if scarce or spare capacity puts the true unit cost far from the usual."""
        line = proposal.line
        margin = np.mean(line.prices - self.climber.costs(line))
        if not proposal.volumes.any() or abs(proposal.surcharge) <= _TELLING_SURCHARGE * margin:
            return []
        self.climber.surcharge = proposal.surcharge
        try:
            return [each.line for each in self.search.optima(line.prices.size, [line])[:2]]
        finally:
            self.climber.surcharge = 0.0

    def _propose(self, menu: Menu, stage: Stage) -> Arrangement:
        proposal = arrange(self.shop, menu, stage)
        assert proposal is not None, "Making nothing is always feasible."
        return proposal

    def _menu(self, line: Line) -> Menu:
        if id(line) not in self._menus:
            costs = np.minimum(self.climber.costs(line), self.search.buyers.highest[-1])
            self._menus[id(line)] = Menu(line, price_samples(self.search.buyers, line, costs))
        return self._menus[id(line)]

    def _full_menu(self, line: Line) -> Menu:
        if id(line) not in self._variants:
            tasks = [(line, slot) for slot in range(line.prices.size)]
            variants = self.search.crew.map("variants", tasks)
            self._variants[id(line)] = Menu(line, self._menu(line).samples, variants)
        return self._variants[id(line)]
