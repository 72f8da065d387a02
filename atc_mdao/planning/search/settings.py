"""The search's thresholds. Tolerances are shares of the margin; distances, of surveyed ranges."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """Each threshold, with its reason."""

    rough: float = 1e-4  # enough to rank optima that are far apart
    medium: float = 1e-5  # neighbours of one optimum differ by less
    fine: float = 1e-6  # the last polish, from which coordination starts
    polished_within: float = 2e-3  # an optimum further behind cannot win by polishing
    same: float = 0.05  # products this close are one optimum
    same_in_pool: float = 0.015  # the pool keeps finer differences, since they cost little
    elsewhere: float = 0.2  # a moved product must leave its old basin
    price_points: int = 9  # enough to rank the pool; the ascent then sets prices
    swap_passes: int = 3  # greedy assembly has all but settled by then
    rounds: int = 4  # of moves, and of neighbourhoods in each; later ones rarely gain
    sweeps: int = 12  # of one ascent; a line that still creeps is polished later
    recoverable_loss: float = 0.01  # of one product's margin, once the others have answered
    niche_share: tuple[float, float] = 0.15, 0.6  # squared, 2% to 36% of the respondents
    niche_thrift: tuple[float, float] = 0.3, 1.2  # cost's weight, from premium to budget
    niche_on_own_routes: float = 0.35  # so that the pool has designs for the cheapest machines
    mid_range: tuple[float, float] = 0.3, 0.7  # of targets with no search: apart, and attainable
    binding: float = 1e-4  # a need this near its limit is held by it
    shrinks: float = 0.999  # a limit below this share of a need forces a redesign
    far_limit: float = 1.5  # limits beyond this multiple of a need lead to one design
    objective_scale: float = 10.0  # SLSQP's first step is the gradient, and has to be short
    perturbation_scale: float = 0.2  # likewise
    iterations: int = 60  # of SLSQP; a design that needs more is taken as it stands
    failure: float = 1e3  # shown to SLSQP where the plugin fails, so that it backs away
    least_scale: float = 0.02  # of a variable's range, so that one near zero can move
    repairable: float = 1e-2  # a smaller violation is projected away; a larger one is a failure


SEARCH = SearchSettings()
