"""The thresholds of the optimality test and of the diagnoses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TerminationSettings:
    """Lengths are shares of the variables' sizes."""

    # Residuals
    #: In sizing a row, a variable near zero counts with this share of its scale.
    size_at_zero: float = 1e-3
    #: A row with no limit or ref to size it holds to at least this share of its terms.
    least_of_terms: float = 1e-3
    #: The shares of the objective's first- and second-order terms that rounding hides.
    first_order_rounding: float = 1e-12
    second_order_rounding: float = 1e-25
    #: Gradients are judged against the objective, or against this share of its terms if it is zero.
    least_reference: float = 1e-6
    #: An objective has vanished below this share of its terms, once no variable's step is longer
    #: than this. A flat minimum such as x⁴ cannot be found more closely.
    vanished: float = 1e-17
    vanished_in_black_box: float = 1e-12
    settled_move: float = 1e-2
    #: Iterating aims for variables within this multiple of the tolerance.
    aim: float = 3.0
    #: With a black box it aims only for this share of the tolerance, and this share of the noise.
    black_box_aim: float = 0.1
    aim_of_noise: float = 0.3
    #: Noise in the rows, times their multipliers, excuses at most this share of the objective.
    most_priced_noise: float = 0.01
    #: An objective is flat if its change over the variables' sizes is below this many errors.
    least_visible_change: float = 10.0
    #: Where no step helps, a gradient of this multiple of the tolerance's root is taken for noise.
    noise_gradient: float = 0.1
    #: The test's own step may go this far, to see a slight gradient that runs on.
    test_radius: float = 1e3
    #: Iterations for which a condition must hold before it is acted on.
    patience: int = 5

    # Probes
    #: A limit with a smaller scaled multiplier is weakly active, and may be left.
    weak_multiplier: float = 1e-5
    #: A smaller response to a unit force means that the active limits leave no freedom.
    no_freedom: float = 1e-7
    #: Rounds of inverse iteration in finding the direction of least curvature.
    inverse_iterations: int = 10
    #: How far to probe, and how far if the analysis fails there or the minimum is sharp.
    probe_lengths: tuple[float, ...] = (0.1, 0.01, 0.001)
    #: Curvature that foresees a probe's rise to within this share settles that direction.
    foreseen: float = 0.5
    #: The most steps down from a probe, and the share of its length at which it has come back.
    probe_steps: int = 40
    returned: float = 0.1
    #: A point must be better by this many tolerances to overturn a success.
    clearly_better: float = 3.0
    #: The first iterations in which to look for a ridge, how near the start it must be, and how
    #: far past it the other side is tried.
    ridge_looks: int = 3
    ridge_distance: float = 0.1
    past_ridge: float = 0.15

    # Resizing
    #: A variable is too small to judge if its whole value changes the objective by this share.
    least_visible: float = 1e-5
    #: A smaller factor is not worth another try, and only rounding asks for a larger one.
    least_resizing: float = 10.0
    most_resizing: float = 1e15
    #: The most resizings in one attempt to minimise the violation. Each reaches one link further.
    resizings: int = 4

    # Diagnoses
    #: The violation is minimised alone if it has not halved in this many iterations.
    violation_window: int = 15
    #: That goes on in rounds of so many steps, for at most so many, while each removes this share.
    restoration_steps: int = 15
    restoration_rounds: int = 20
    restoration_progress: float = 0.05
    #: With noise, a relative violation below this is no proof of infeasibility.
    clear_violation: float = 0.01
    #: It starts again from this many random points, at most this far off, before giving up.
    restarts: int = 8
    restart_distance: float = 2.0
    #: Links that move by less than this multiple of the tolerance are at rest.
    resting: float = 1e3
    #: Growth of a variable with no bound, from its start, that earns a remark or a diagnosis.
    suspect_growth: float = 10.0
    endless_growth: float = 1e20
    #: An objective below this, and as far below its start as that growth, has no bound either.
    endless_fall: float = -1e100


TERMINATION = TerminationSettings()
