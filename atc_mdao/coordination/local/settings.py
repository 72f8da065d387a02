"""The thresholds of a subproblem's evaluation and solve."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalSettings:
    """Lengths are shares of the variables' scales."""

    # Starting
    #: How far from a start that fails to look for one that runs, and in how many tries.
    start_distances: tuple[float, float, int] = (1e-3, 10.0, 24)
    #: A larger value counts as a failed run, since its square would overflow.
    largest_value: float = 1e140
    #: The most outputs to keep of a black box's earlier runs, so that none is run twice.
    most_remembered: int = 20_000_000

    # First derivatives
    #: The step of central differences at a point where the model's derivatives fail.
    difference_step: float = 1e-4
    #: A model's derivatives are in doubt if they miss its values by more than this share.
    derivative_doubt: float = 1e-4
    #: A doubt is tested over these steps. Only a wrong derivative errs alike over all of them.
    check_steps: tuple[float, ...] = (1e-2, 1e-6, 1e-8)
    #: Errors within this factor of each other are alike.
    alike: float = 3.0
    #: A greater error is repaired at once, since such derivatives give no progress. A lesser one
    #: is repaired after this many badly foreseen steps, or for the optimality test.
    gross_error: float = 0.1
    surprises_before_repair: int = 2
    #: The user is warned of errors above this.
    reported_error: float = 1e-3
    #: The share of a row's terms that its value cannot resolve, with a wide margin.
    value_noise: float = 1e-10

    # Second derivatives
    #: The step over which the Jacobian is differenced.
    probe_step: float = 1e-4
    #: A change in a derivative below this share of its row is rounding, not curvature.
    rounding: float = 1e-11
    #: A derivative that was constant is measured once a step changes it by this share of its row.
    new_curvature: float = 1e-2
    #: Up to this many curved variables, probing each costs less than finding a row's sparsity.
    widest_full_row: int = 40
    #: Intervals of variables are split in this many at each round of finding that sparsity.
    branching: int = 4
    #: A derivative that depends on more intervals than this, and on most of them, is dense.
    most_intervals: int = 8
    #: Past this many second derivatives, wide rows share one Hessian to save time and memory.
    most_second_derivatives: int = 500_000
    #: Over a shorter step a secant is mostly noise.
    shortest_secant: float = 1e-6
    #: The least cosine between a step and its error for which the rank-one update is stable.
    stable_cosine: float = 0.05
    #: Curvature that was measured nearer than this is never stale.
    least_travel: float = 0.1
    #: It is stale after this many steps for each probe that measuring takes,
    steps_a_probe: int = 2
    #: or after this many badly foreseen steps, and one more for so many probes,
    most_surprises: int = 3
    probes_a_surprise: int = 30
    #: or where a row's gradient has fallen to this share, since secants cannot wear down so much.
    flattened: float = 1e-4

    # Solving
    #: The next iteration changes the links' terms anyway, so a solve stops after these steps.
    most_steps: int = 5
    #: A solve's violation may be this share of the distance that its tolerance implies.
    violation_share: float = 0.1
    #: What a failed analysis looks like to a user's Driver, few of which can handle an exception.
    wall: float = 1e6
    #: Global optimisers need finite bounds. Our own steps can go further.
    external_reach: float = 100.0

    # Kinks
    #: Steps shorter than the first, where the gradient is above the second, suggest a kink.
    kink_step: float = 1e-4
    kink_gradient: float = 1e-3
    #: The gradient, in magnitudes of the objective, that counts as level.
    level: float = 1e-5
    #: Gradients are taken this far off a point, by differences with this step, so that those stay
    #: on one side of a kink.
    off_kink: float = 1e-7
    kink_difference_step: float = 1e-9
    #: A plane from a distance d counts as at least this times d² too low, in case of concavity.
    locality: float = 1e-2
    #: A stiffer proximal term would make any gradient look level.
    most_proximity: float = 100.0
    #: Steps to start with, and for each variable.
    bundle_steps: int = 20
    bundle_steps_a_variable: int = 10


LOCAL = LocalSettings()
