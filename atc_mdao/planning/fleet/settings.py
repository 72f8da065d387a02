"""The fleet programme's thresholds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """The relative gap at which to stop, the most nodes, and the most among many set-ups.

    ``options`` is the variables × price points that are solved only to be sure of the best.
    """

    gap: float
    nodes: int
    set_up_nodes: int
    options: int = 4000


@dataclass(frozen=True)
class FleetSettings:
    """Each threshold, with its reason. None is a time, which would vary with the computer."""

    exact: Effort = Effort(1e-8, 20_000, 100)  # for a plan that is reported
    estimate: Effort = Effort(1e-5, 500, 1)  # interpolated revenue is not worth more digits
    next_best: Effort = Effort(1e-5, 500, 1, 1000)  # such a fleet is seldom coordinated
    rough: Effort = Effort(1e-4, 500, 1, 1000)  # fractional machines over scenarios give a start
    many_set_ups: int = 60  # possible in a scenario: with more, the best takes too long to prove
    plain_nodes: int = 100  # tried first with no heuristics or restarts; most programmes need fewer
    money_units: float = 1e6  # in the largest revenue, so that HiGHS's tolerances do not show
    no_units: float = 1e-11  # of the largest volume: less work is rounding
    no_volume: float = 1e-9  # likewise
    no_load: float = 1e-7  # of a machine: so little over a whole number needs no other
    rounding: float = 1e-9  # of profit, so that an incumbent passes a bound set at its own profit
    turning_away: float = 100.0  # in prices, for a buyer of a current product that loses money
    few_buyers: float = 1e-4  # of the largest volume: a row divided by less is badly scaled
    always_carried: int = 12  # machine types: with so few, pricing them in costs more than it saves
    priced_in_at_once: int = 5  # near-identical machines all promise the same gain
    room_to_grow: float = 1.05  # an idle route stays open only if a design could grow so far on it
    # Price points, as surcharges on unit cost: closest together near the real cost.
    scarce: tuple[float, float, int] = 0.002, 1.0, 16  # shares of the room under the top price
    spare: tuple[float, float, int] = 0.02, 1.0, 7  # shares of the machining cost, taken off
    own_points_up_to: int = 8  # products; beyond that, one product's own surcharge matters little
    own_scarce: tuple[float, ...] = 0.03, 0.15  # products take unlike time on a scarce machine
    own_full: tuple[float, ...] = 0.0, 0.04, 0.1, 0.2, 0.35  # and one's may be full, another's idle
    idle: float = 0.5  # of the machining cost: about what an idle machine's capital is
    unlike: float = 1e-6  # of that room: products whose machining differs by less cost the same


FLEET = FleetSettings()
