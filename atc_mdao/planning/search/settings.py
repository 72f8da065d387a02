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
    snug: float = 0.1  # of a machine's tolerance, so that a design still fits after rounding
    repairs: int = 8  # iterations of a projection, which converges quadratically
    inner: float = 0.01  # of an ascent's tolerance: one product must be well inside it
    least_sales: float = 0.1  # of the mean: a product that sells less is scaled as if it did not
    niches_a_start: int = 4  # designs in the pool, so that each start has a choice
    niches_a_product: int = 3  # and more for a longer line
    most_niches_a_start: int = 16  # beyond which new ones are like the old
    far_niches: int = 4  # one in so many starts far from the plugin's design, for other families
    full_effort_up_to: int = 6  # products; an ascent costs as much for each, so more get fewer
    assembled: int = 2  # lines for each that is ascended from, since many come out alike
    random_one_in: int = 3  # starts and pushes are random, to reach what a greedy choice hides
    short_push: float = 0.05  # just out of one optimum
    long_push: float = 0.1  # well out of it
    near_corner: float = 0.02  # a price this near one may be held off it only by its rounding
    at_edge: float = 0.025  # a product this near the survey's edge may be caught there
    neighbours: int = 2  # of each product: as a rule, one smaller and one larger
    neighbour_gain: float = 2e-5  # less may be only the error of two ascents
    least_lines: int = 2  # in a round, so that there is something to compare
    kept_close: int = 3  # optima that are polished, and neighbours that are ascended from
    following_effort: float = 0.5  # of the starts, for each sharing of parts after the first
    sharings: int = 8  # tried for each start, beyond one of each move
    sharings_on_fleets: int = 3  # and so many more once whole machines' cost is known
    sharings_at_once: int = 4  # enough for workers, and few enough to learn from each batch


@dataclass(frozen=True)
class LevelSettings:
    """The same for chosen levels. Temperatures are shares of one product's mean margin."""

    price_grid: int = 513  # half a step costs about 2e-5 of the margin
    price_moves: tuple[int, ...] = 0, -2, 2, -8, 8, -32, 32, -128, 128  # places on that grid
    rounding: float = 1e-6  # of the margin, in single precision
    climbing_sweeps: int = 100  # each may change one level of each product; a climb ends sooner
    hot: float = 0.04  # products still cross between niches
    warm: float = 0.015  # they keep their niches, and change several levels within them
    cold: float = 0.003  # only near ties are still undecided
    moves: int = 1500  # in one annealing: longer ones gain less than more of them do
    sweeps_a_level: int = 8  # a small catalogue needs no more
    chains: int = 3  # annealings for each start
    single_changes: int = 2  # for each start, are ascended from in case whole machines favour them
    # Enumeration
    most_profiles: int = 100_000  # beyond this even a line of one is annealed
    most_drops_enumerated: int = 6  # current products, every subset of which is a search
    most_work: float = 4e9  # lines × products × respondents × prices tried: several seconds
    least_respondents: int = 50  # listing a line costs as much as valuing it for so many
    batch: int = 30_000  # odds valued at once, which fit a processor's cache
    coarse_points: int = 17  # prices in the range, among which each peak of margin shows
    joint_points: int = 64  # lines of prices tried before any one price is moved
    price_error: float = 1e-3  # of the margin: the most that the pattern search is taken to miss
    shortlist: int = 500  # lines for each start that the fleet programme may be shown
    polished: int = 50  # lines for each start that are repriced for competitors' true answer


SEARCH, LEVELS = SearchSettings(), LevelSettings()
