"""What the fleet programme may choose from for one line: prices, and each product's variants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atc_mdao.planning.fleet.settings import FLEET
from atc_mdao.planning.model import EvaluatedDesign, Line, MarketModel


@dataclass(frozen=True)
class Variant:
    """Another design for one slot, and the margin that it gains, machining aside."""

    design: EvaluatedDesign
    price: float
    gain: float


@dataclass(frozen=True)
class PricePoint:
    """A line's prices, the demand at them, and the surcharge on cost for which they are best."""

    prices: np.ndarray
    volumes: np.ndarray
    surcharge: float = 0.0
    existing_margin: float = 0.0

    @classmethod
    def of(cls, market: MarketModel, line: Line, surcharge: float = 0.0) -> "PricePoint":
        """Return a line at its own prices."""
        answer = market.answer(line)
        return cls(line.prices, answer.demand, surcharge, answer.existing_margin)


@dataclass(frozen=True)
class Candidates:
    """Revenue is interpolated between ``points``. Without ``variants`` the designs are fixed.

    ``routes`` are known to serve well, and are shaped (scenarios, slots, operations, machines).
    """

    line: Line
    points: Sequence[PricePoint]
    variants: Sequence[Sequence[Variant]] = ()
    routes: np.ndarray | None = None

    @classmethod
    def fixed(
        cls, market: MarketModel, line: Line, routes: np.ndarray | None = None
    ) -> "Candidates":
        """Leave a line's designs and prices as they are."""
        return cls(line, [PricePoint.of(market, line)], routes=routes)

    @classmethod
    def repriced(cls, market: MarketModel, line: Line, costs: np.ndarray) -> "Candidates":
        """Offer the line at its best prices for many unit costs around these."""
        if not (line.designs[0].seconds.size and market.has_price_choice(line)):
            # There are no machines to make the costs uncertain, or no prices to choose.
            return cls.fixed(market, market.repriced(line, costs))
        room = max(float(np.max(market.unit_margins(market.highest[-1], costs)[line.offered])), 0.0)
        making = costs - [design.material_cost for design in line.designs]
        making[list(line.withdrawn)] = making[line.offered].mean()
        alike = room * np.geomspace(*FLEET.scarce), -np.geomspace(*FLEET.spare) * making.mean()
        paths = [np.outer(path, np.ones(costs.size)) for path in alike]
        few = 1 < len(line.offered) <= FLEET.own_points_up_to
        for alone in np.eye(costs.size)[line.offered] if few else ():
            paths.append(np.outer(room * np.array(FLEET.own_scarce), alone))
            if np.ptp(making) > FLEET.unlike * room:
                idle = -FLEET.idle * making * (1 - alone)
                paths.append(np.outer(room * np.array(FLEET.own_full), alone) + idle)
        points = list(cls.fixed(market, line).points)
        for path in paths:
            priced = line
            for extra in path:
                priced = market.repriced(priced, costs + extra)
                points.append(PricePoint.of(market, priced, float(extra.mean())))
        return cls(line, points)
