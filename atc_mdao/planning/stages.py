"""The three stages by the default strategy: a MILP proposes, and coordination confirms."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from atc_mdao.planning.coordinating import Coordinated, Coordinating
from atc_mdao.planning.fleet import Arrangement, Menu, Stage, arrange, price_samples
from atc_mdao.planning.search import Optimum, Search
from atc_mdao.planning.shop import Line

_MOST_REVISIONS = 3
# A gain below this share of revenue is not worth another run.
_NEGLIGIBLE = 2e-6
# Redesigning for a fleet may win back these shares of what whole machines cost the best plan, or
# twice the most that it has won back so far.
_USUAL_RECOVERY, _MOST_RECOVERY = 0.33, 1.5
# Where whole machines cost less than this share of profit, a long search could gain little.
_SLIGHT_LOSS = 5e-4
# A surcharge above this share of the unit margin may favour another optimum.
_TELLING_SURCHARGE = 0.08


@dataclass(eq=False)
class _Offer:
    """A menu's best fleet, apart from the purchases that it has already proposed."""

    menu: Menu
    proposal: Arrangement
    excluded: list[np.ndarray] = field(default_factory=list)


class Stages:
    """Takes a line from the search's optima to whole machines.

    ``fleets`` gathers every fleet that was coordinated.
    """

    def __init__(self, runs: Coordinating, search: Search, optima: Sequence[Optimum]) -> None:
        self.runs, self.search, self.optima = runs, search, optima
        self.shop, self.climber = runs.shop, search.climber
        self.best_line = optima[0].line
        self.fleets: list[Coordinated] = []
        self._tried: list[Arrangement] = []
        self._recovered = 0.0
        self._menus: dict[int, Menu] = {}
        self._variants: dict[int, Menu] = {}

    def choose_line(self) -> bool:
        """Choose the line to start from, and say whether any of it is worth making."""
        lines = [self.optima[0].line]
        proposal = self._propose(self._menu(lines[0]), Stage.CAPABLE)
        lines += self._lines_for_scarcity(proposal)
        proposals = [(self._propose(self._menu(line), Stage.CAPABLE), line) for line in lines]
        proposal, self.best_line = max(proposals, key=lambda pair: pair[0].profit)
        return bool(proposal.volumes.any())

    def unlimited(self) -> Coordinated:
        """Stage 1. The designs start as the plugin has them; only the targets are the search's."""
        start = self._propose(self._menu(self.best_line), Stage.UNLIMITED)
        return self.runs.from_arrangement(start, Stage.UNLIMITED, keep_designs=True)

    def capable(self, line: Line | None = None) -> Coordinated:
        """Stage 2: fractional machines, each doing only what it can."""
        start = self._propose(self._menu(line or self.best_line), Stage.CAPABLE)
        # Stage 1's designs are nearer the plugin's own than the search's, in whatever is free.
        return self._revised(self.runs.from_arrangement(start, Stage.CAPABLE, line is None))

    def whole(self, relaxed: Coordinated) -> Coordinated | None:
        """Stage 3: try the most promising fleets. None if every fleet is best left idle."""
        menus = [self._full_menu(relaxed.arrangement.line)]
        first = self._propose(menus[0], Stage.WHOLE)
        # Another optimum can win only if it is behind by less than whole machines cost this one.
        least = self.optima[0].margin - (relaxed.audit.profit - first.profit)
        rivals = self.optima[1 : max(self.search.starts // 2, 2)]
        lines = [each.line for each in rivals if each.margin > least]
        menus += map(self._full_menu, lines + self._lines_for_scarcity(first))
        offers = [_Offer(menus[0], first), *map(self._offer, menus[1:])]
        self._try_fleets(offers, relaxed.audit.profit)
        if (best := self._best_fleet()) is None:
            return None
        if not self.search.alike(best.arrangement.line, relaxed.arrangement.line):
            # Variants are valued one at a time, so those of the line that won are better guides.
            offer = self._offer(self._full_menu(best.arrangement.line))
            self._try_fleets([offer], relaxed.audit.profit)
        return self._revised(self._best_fleet() or best)

    def _try_fleets(self, offers: list[_Offer], bound: float) -> None:
        """Coordinate the offers' fleets, best first, while one could beat the best so far."""
        most, redesigns = len(self.fleets) + self.search.starts, set()
        while offers:
            offer = max(offers, key=lambda each: each.proposal.profit)
            proposal = offer.proposal
            if not proposal.volumes.any() or proposal.profit <= self._least_promising(bound):
                return
            if (designs := _designs(proposal.line)) != _designs(offer.menu.line):
                # The profit with variants is an estimate; a menu of that very line gives the truth.
                if designs not in redesigns:
                    redesigns.add(designs)
                    line = self.search.buyers.repriced(proposal.line, self._costs(proposal.line))
                    offers.append(self._offer(self._menu(line)))
            elif self._is_worth_a_run(offer, bound):
                result = self.runs.from_arrangement(proposal, Stage.WHOLE)
                self.fleets.append(result)
                self._tried += [proposal, result.arrangement]
                if result.audit.ok:
                    self._recovered = max(self._recovered, result.audit.profit - proposal.profit)
            if len(self.fleets) == most:
                return
            if not self._advance(offer, self._least_promising(bound)):
                offers.remove(offer)

    def _advance(self, offer: _Offer, least: float) -> bool:
        """Move an offer on to its next best fleet, and say whether it has one."""
        offer.excluded.append(offer.proposal.bought)
        # Each exclusion makes the programme slower.
        if len(offer.excluded) > max(2 * self.search.starts // 3, 2):
            return False
        following = arrange(self.shop, offer.menu, Stage.WHOLE, None, offer.excluded, least)
        offer.proposal = following or offer.proposal
        return following is not None

    def _is_worth_a_run(self, offer: _Offer, bound: float) -> bool:
        proposal, costs = offer.proposal, self._costs(offer.menu.line)
        # What a fleet loses by rationing sales, other designs may win back.
        unrationed = max(each.volumes @ (each.prices - costs) for each in offer.menu.samples)
        rationing = unrationed - proposal.volumes @ (proposal.line.prices - costs)
        promising = proposal.profit + rationing > self._least_promising(bound, _USUAL_RECOVERY)
        return promising and not (self._has_spare(proposal) or self._was_tried(proposal))

    def _least_promising(self, bound: float, recovery: float = _MOST_RECOVERY) -> float:
        """Return the profit below which a proposal cannot be coordinated into the best plan."""
        best = self._best_fleet()
        if best is None or not best.audit.ok:
            return -np.inf
        behind = max(bound - best.audit.profit, 0.0)
        if behind < _SLIGHT_LOSS * bound:
            recovery = _USUAL_RECOVERY
        return best.audit.profit - max(recovery * behind, 2 * self._recovered)

    def _offer(self, menu: Menu) -> _Offer:
        return _Offer(menu, self._propose(menu, Stage.WHOLE))

    def _best_fleet(self) -> Coordinated | None:
        return max(self.fleets, key=lambda result: result.merit, default=None)

    def _has_spare(self, proposal: Arrangement) -> bool:
        load = proposal.machine_seconds(self.shop).sum(axis=0) / self.shop.period
        unused = self.shop.owned + proposal.bought - load
        return bool(np.any((unused >= 1) & (proposal.bought * self.shop.capital_charge > 0)))

    def _was_tried(self, proposal: Arrangement) -> bool:
        """Whether this fleet was coordinated with a like line that fits the same machines."""
        fleet = self.shop.owned + proposal.bought > 0

        def fits(line: Line) -> list[bytes]:
            return sorted((self.shop.capable(x.needs) & fleet).tobytes() for x in line.concepts)

        return any(
            np.array_equal(other.bought, proposal.bought)
            and fits(other.line) == fits(proposal.line)
            and self.search.alike(other.line, proposal.line)
            for other in self._tried
            if other.line.is_finite
        )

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
        costs = self.climber.costs(line)
        if not (proposal.volumes.any() and np.isfinite(costs).all()):
            return []
        # The menu's costs stop at the highest price.
        surcharge = proposal.surcharge + float(np.mean(self._costs(line) - costs))
        if abs(surcharge) <= _TELLING_SURCHARGE * np.mean(line.prices - costs):
            return []
        self.climber.surcharge = surcharge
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
            samples = price_samples(self.search.buyers, line, self._costs(line))
            self._menus[id(line)] = Menu(line, samples)
        return self._menus[id(line)]

    def _costs(self, line: Line) -> np.ndarray:
        return np.minimum(self.climber.costs(line), self.search.buyers.highest[-1])

    def _full_menu(self, line: Line) -> Menu:
        if id(line) not in self._variants:
            tasks = [(line, slot) for slot in range(line.prices.size)]
            variants = self.search.crew.map("variants", tasks)
            self._variants[id(line)] = Menu(line, self._menu(line).samples, variants)
        return self._variants[id(line)]


def _designs(line: Line) -> bytes:
    return b"".join(concept.x.tobytes() for concept in line.concepts)
