"""The three stages by the default strategy: the fleet programme proposes, coordination refines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atc_mdao.planning.fleet import Candidates, ProductionPlan, Stage, plan_production
from atc_mdao.planning.model import Line
from atc_mdao.planning.search import Found, LineSearch, Optimum, moves
from atc_mdao.planning.search.settings import SEARCH
from atc_mdao.planning.stages.coordinating import Coordinated, Coordinating
from atc_mdao.planning.stages.settings import STAGES


@dataclass(eq=False)
class _Offer:
    """The candidates' best fleet, apart from the purchases that they have already proposed."""

    candidates: Candidates
    proposal: ProductionPlan
    excluded: list[np.ndarray] = field(default_factory=list)


class MilpStrategy:
    """Takes a line from the search's optima, or with no search from targets, to whole machines.

    Afterwards ``exact`` tells whether every other line of levels was shown to earn no more.
    """

    def __init__(self, runs: Coordinating, search: LineSearch, found: Found) -> None:
        self.runs, self.search, self.found = runs, search, found
        self.optima, self.line = found.optima, found.line
        self.factory, self.ascent, self.exact = runs.factory, search.ascent, False
        effort = min(search.starts, search.effort(len(search.market.new_slots(found.line))))
        self._effort = effort or STAGES.fleets_unsearched
        self._screened: list[_Offer] = []
        self.fleets: list[Coordinated] = []
        self._tried: list[ProductionPlan] = []
        self._recovered = 0.0
        self._priced: dict[Line, Candidates] = {}
        self._varied: dict[Line, Candidates] = {}

    def run(self) -> list[Coordinated]:
        """Return each stage's result, up to one in which nothing is worth making."""
        if not self.runs.model.has_machines:
            return [self._without_machines()]
        if self.optima and not self._choose_line():
            return []
        results = [self.unlimited(), relaxed := self.capable()]
        if final := self.whole(relaxed):
            if final.value > relaxed.value + STAGES.trifle * final.audit.revenue:
                # Stage 3 moved to a better optimum, whose fractional profit is the one to report.
                results[1] = max(relaxed, self.capable(final.line), key=lambda plan: plan.merit)
            results.append(final)
        return results

    def last_stage(self) -> Coordinated | None:
        """Go straight to the plan, for a case whose fractional stages need not be reported."""
        if not self.runs.model.has_machines:
            return self._without_machines()
        if self.optima and not self._choose_line():
            return None
        bound = self._propose(self._with_prices(self.line), Stage.CAPABLE).value
        return self._best_on_fleets(self.line, bound)

    def unlimited(self) -> Coordinated:
        """Stage 1. The designs start as the plugin has them, and have the line as their targets."""
        if self.optima:
            start = self._propose(self._with_prices(self.line), Stage.UNLIMITED)
            return self.runs.from_plan(start, Stage.UNLIMITED, keep_designs=True)
        start = self._propose(Candidates.fixed(self.search.market, self.line), Stage.UNLIMITED)
        result = self.runs.from_plan(start, Stage.UNLIMITED)
        self.line = result.line
        return result

    def capable(self, line: Line | None = None) -> Coordinated:
        """Stage 2: fractional machines, each doing only what it can."""
        start = self._propose(self._with_prices(line or self.line), Stage.CAPABLE)
        # Stage 1's designs are nearer the plugin's own than the search's, in whatever is free.
        return self._revised(self.runs.from_plan(start, Stage.CAPABLE, line is None))

    def whole(self, relaxed: Coordinated) -> Coordinated | None:
        """Stage 3: whole machines. None if every fleet is best left idle."""
        return self._best_on_fleets(relaxed.line, relaxed.value)

    def _best_on_fleets(self, line: Line, bound: float) -> Coordinated | None:
        """Try the most promising fleets, from a line that earns ``bound`` on fractional ones."""
        first = self._offer(self._with_variants(line))
        # Another optimum can win only if it is behind by less than idle machines cost this one.
        most = max(int(STAGES.rival_optima * self.search.starts), STAGES.least_fleets)
        rivals = [] if self.exact else self.optima[1:most]
        offset = self.ascent.profit_bound(0.0, self.line.prices.size)
        lines = [rival.line for rival in rivals if rival.margin + offset > first.proposal.value]
        lines += self._lines_for_scarcity(first.proposal)
        others = [self._offer(self._with_variants(x)) for x in lines]
        self._try_fleets([first, *others, *self._screened], bound)
        if (best := self._best_fleet()) is None:
            return None
        if self.ascent.distance(best.line, line) > SEARCH.same:
            # Variants are valued one at a time, so those of the line that won are better guides.
            self._try_fleets([self._offer(self._with_variants(best.line))], bound)
        for revision in range(0 if self.exact else STAGES.revisions):
            best = self._best_fleet() or best
            nearby = self.search.alternatives(best.line) if self.optima else []
            if revision == 0 and self.found.sharings:
                tries = SEARCH.sharings_on_fleets * self.search.starts
                lines = self.found.sharings.above(best.value - offset, tries)
                nearby += [Optimum(other, self.ascent.margin(other)) for other in lines]
            self._try_fleets(self._screen(nearby, best.value)[0], bound)
            if self._best_fleet() is best:
                break
        return self._revised(self._best_fleet() or best)

    def _without_machines(self) -> Coordinated:
        """The one stage of a case whose unit costs are known."""
        start = self._propose(Candidates.fixed(self.search.market, self.line), Stage.NO_FACTORY)
        if listed := self.found.shortlist:
            self.exact = listed.beyond <= self.optima[0].margin
        return self.runs.from_plan(start, Stage.NO_FACTORY)

    def _screen(
        self, lines: Sequence[Optimum], best: float = -np.inf
    ) -> tuple[list[_Offer], float]:
        """Value lines on whole machines, the most promising first, until none could be the best.

        Returns the offers that are close to the best, and the most that a line not valued earns.
        """
        offers, effort, left = [], STAGES.screening * max(self.search.starts, 1), -np.inf
        for optimum in sorted(lines, key=lambda optimum: -optimum.margin):
            bound = self.ascent.profit_bound(optimum.margin, optimum.line.prices.size)
            if bound <= best or effort <= 0:
                left = bound
                break
            candidates = self._with_prices(self.ascent.in_order(optimum.line))
            effort -= len(candidates.points) + STAGES.programme_points
            least = best - STAGES.interpolation * abs(best) if candidates.points[1:] else best
            if plan := plan_production(self.factory, candidates, Stage.WHOLE, least_profit=least):
                offers.append(_Offer(candidates, plan))
                best = max(best, plan.value)
        offers.sort(key=lambda offer: -offer.proposal.value)
        return offers[: 1 + STAGES.screened * self.search.starts], left

    def fleet_profits(self) -> list[tuple[Mapping[str, float], float]]:
        """Return each fleet that was coordinated, with its best audited profit, best first."""
        best: dict[tuple, tuple[Mapping[str, float], float]] = {}
        for x in sorted((x for x in self.fleets if x.audit.ok), key=lambda x: -x.audit.profit):
            best.setdefault(tuple(x.plan.machines.items()), (x.plan.machines, x.audit.profit))
        return list(best.values())

    def _choose_line(self) -> bool:
        """Choose ``line`` to start from, and say whether any of it is worth making."""
        if listed := self.found.shortlist:
            (first, *self._screened), left = self._screen(listed.best)
            left = max(left, self.ascent.profit_bound(listed.beyond, self.line.prices.size))
            self.line, self.exact = first.candidates.line, left <= first.proposal.value
        line = self.line
        proposals = {line: self._propose(self._with_prices(line), Stage.CAPABLE)}
        for other in self._lines_for_scarcity(proposals[line]):
            proposals[other] = self._propose(self._with_prices(other), Stage.CAPABLE)
        self.line = max(proposals, key=lambda line: proposals[line].value)
        return bool(proposals[self.line].volumes.any())

    def _try_fleets(self, offers: list[_Offer], bound: float) -> None:
        """Coordinate the offers' fleets, best first, while one could beat the best so far."""
        most, redesigns = len(self.fleets) + self._effort, set()
        while offers:
            offer = max(offers, key=lambda offer: offer.proposal.value)
            proposal = offer.proposal
            if not proposal.volumes.any() or proposal.value <= self._least_promising(bound):
                return
            if (designs := _designs(proposal.line)) != _designs(offer.candidates.line):
                # The profit with variants is an estimate; that very line gives the truth.
                if designs not in redesigns:
                    redesigns.add(designs)
                    line = self.search.market.repriced(proposal.line, self._costs(proposal.line))
                    offers.append(self._offer(self._with_prices(line)))
            elif self._is_worth_a_run(offer, bound):
                self.fleets.append(result := self.runs.from_plan(proposal, Stage.WHOLE))
                self._tried += [proposal, result.production_plan]
                if result.audit.ok:
                    self._recovered = max(self._recovered, result.value - proposal.value)
            if len(self.fleets) == most:
                return
            offers.remove(offer)
            offers += self._following(offer, self._least_promising(bound))

    def _following(self, offer: _Offer, least: float) -> list[_Offer]:
        """Return an offer's next best fleet, if it has one."""
        excluded = [*offer.excluded, offer.proposal.bought]
        # Each exclusion slows the programme, and one that found no proven best has no next best.
        most = max(int(STAGES.next_best_fleets * self._effort), STAGES.least_fleets)
        if len(excluded) > most or not offer.proposal.proven:
            return []
        plan = plan_production(self.factory, offer.candidates, Stage.WHOLE, None, excluded, least)
        return [_Offer(offer.candidates, plan, excluded)] if plan else []

    def _is_worth_a_run(self, offer: _Offer, bound: float) -> bool:
        proposal, costs = offer.proposal, self._costs(offer.candidates.line)
        # What a fleet loses by rationing sales, other designs may win back.
        margins, points = self.search.market.unit_margins, offer.candidates.points
        unrationed = max(point.volumes @ margins(point.prices, costs) for point in points)
        sold = self.factory.horizon.weights @ proposal.volumes
        rationing = unrationed - sold @ margins(proposal.line.prices, costs)
        least = self._least_promising(bound, STAGES.usual_recovery)
        if proposal.value + rationing <= least or self._was_tried(proposal):
            return False
        factory = self.factory
        load = proposal.machine_time(factory).sum(axis=1) / factory.period
        unused = (proposal.fleet(factory) - load)[:, None]
        idle = np.where(factory.horizon.in_place[..., None], unused, np.inf).min(axis=0) >= 1
        return not np.any(idle & (proposal.bought * factory.capital_charge > 0))

    def _least_promising(self, bound: float, recovery: float = STAGES.most_recovery) -> float:
        """Return the profit below which a proposal cannot be coordinated into the best plan."""
        best = self._best_fleet()
        if best is None or not best.audit.ok:
            return -np.inf
        behind = max(bound - best.value, 0.0)
        if behind < STAGES.slight_loss * bound:
            if self.line.prices.size > STAGES.long_line:
                return best.value
            recovery = STAGES.usual_recovery
        return best.value - max(recovery * behind, STAGES.beyond_seen * self._recovered)

    def _offer(self, candidates: Candidates) -> _Offer:
        return _Offer(candidates, self._propose(candidates, Stage.WHOLE))

    def _best_fleet(self) -> Coordinated | None:
        return max(self.fleets, key=lambda result: result.merit, default=None)

    def _was_tried(self, proposal: ProductionPlan) -> bool:
        """Whether this fleet was coordinated with a like line that fits the same machines."""
        fleet, capable = proposal.fleet(self.factory)[-1] > 0, self.factory.capable

        def fits(line: Line) -> list[bytes]:
            return sorted((capable(design.needs) & fleet).tobytes() for design in line.designs)

        return any(
            np.array_equal(other.bought, proposal.bought)
            and np.all(other.line.sharing == proposal.line.sharing)
            and fits(other.line) == fits(proposal.line)
            and self.ascent.distance(other.line, proposal.line) <= SEARCH.same
            for other in self._tried
            if other.line.is_finite
        )

    def _revised(self, result: Coordinated) -> Coordinated:
        """Choose machines and variants again for the coordinated line, while that promises more."""
        for _ in range(STAGES.revisions):
            proposal = self._propose(self._with_variants(result.line), result.stage)
            if result.merit >= (True, proposal.value - STAGES.negligible * result.audit.revenue):
                break
            revised = self.runs.from_plan(proposal, result.stage)
            if result.stage is Stage.WHOLE:
                self.fleets.append(revised)
            if revised.merit <= result.merit:
                break
            result = revised
        return result

    def _lines_for_scarcity(self, proposal: ProductionPlan) -> list[Line]:
        """Search again if scarce or spare capacity puts the true unit cost far from the usual."""
        line, costs = proposal.line, self.ascent.costs(proposal.line)
        if self.exact or not (self.optima and proposal.volumes.any() and np.isfinite(costs).all()):
            return []
        # The price points' costs stop at the highest price.
        surcharge = proposal.surcharge + float(np.mean(self._costs(line) - costs))
        market = self.search.market
        margin = float(np.mean(market.unit_margins(line.prices, costs)[line.offered]))
        if not market.has_price_choice(line):
            # Prices cannot rise, so scarcity shows as buyers who are turned away.
            sold = self.factory.horizon.weights @ proposal.volumes.sum(axis=1)
            surcharge += margin * (1 - sold / market.demand(line).sum())
        if abs(surcharge) <= STAGES.large_surcharge * abs(margin):
            return []
        found = self.search.surcharged(surcharge).optima(line, [line])
        return [optimum.line for optimum in found.optima[: STAGES.scarce_optima]] if found else []

    def _propose(self, candidates: Candidates, stage: Stage) -> ProductionPlan:
        proposal = plan_production(self.factory, candidates, stage)
        assert proposal is not None, "Making nothing is always feasible."
        return proposal

    def _costs(self, line: Line) -> np.ndarray:
        return np.minimum(self.ascent.costs(line), self.search.market.highest[-1])

    def _with_prices(self, line: Line) -> Candidates:
        if line not in self._priced:
            self._priced[line] = Candidates.repriced(self.search.market, line, self._costs(line))
        return self._priced[line]

    def _with_variants(self, line: Line) -> Candidates:
        if line not in self._varied:
            slots = range(line.prices.size) if self.optima and line.is_finite else ()
            variants = self.search.map(moves.variants, [(line, slot) for slot in slots])
            self._varied[line] = replace(self._with_prices(line), variants=variants)
        return self._varied[line]


def _designs(line: Line) -> bytes:
    return b"".join(design.x.tobytes() for design in line.designs)
