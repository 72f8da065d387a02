"""The thresholds of SQP."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SQPSettings:
    """Lengths are in scaled variables, and gains are shares of the objective's magnitude."""

    # Linear algebra
    #: Up to this many unknowns, dense LAPACK is quicker than setting up a sparse factorisation.
    largest_dense: int = 160
    #: Added to the Hessian's diagonal, so that a linear programme has one solution.
    least_damping: float = 1e-9
    #: Added to the constraints' diagonal, so that redundant ones can be factorised.
    dual_damping: float = 1e-9
    #: Both, for the sparse factorisation. With no pivoting its inertia is right only if their
    #: product is well above the machine's precision.
    sparse_damping: float = 1e-7
    sparse_dual_damping: float = 1e-8
    #: Rounds of iterative refinement, which takes ``dual_damping`` out again.
    refinements: int = 6
    #: The first damping to try on an indefinite Hessian, as a share of its largest entry.
    first_damping: float = 1e-6
    #: PIQP's first regularisation. A Hessian must be convex with equalities this soft.
    qp_softness: float = 1e-4
    #: Near what an interior-point method can reach; the working set then gives the last digits.
    qp_tolerance: float = 1e-11
    #: PIQP needs 10 to 30 iterations, so more than this means numerical trouble.
    qp_iterations: int = 80
    #: The further damping with which it is tried once more then.
    rescue_damping: float = 1e-5
    #: By how much a step may break a linearised limit, or a multiplier have the wrong sign.
    #: A violation below this share of a row's size is rounding.
    slack: float = 1e-10

    # Steps towards feasibility (Byrd and Omojokun)
    #: The share of the trust region for the violation; the rest is left for the objective.
    normal_share: float = 0.8
    #: Makes that step the shortest of those that do equally well.
    normal_damping: float = 1e-8
    #: A step that leaves more than this share of the violation has no meaningful multipliers.
    relaxed_share: float = 1e-3

    # The trust region
    #: A solve starts with at least this radius, since its objective has changed.
    least_first_radius: float = 0.1
    #: Below this, rounding decides whether a step helps.
    smallest_radius: float = 1e-9
    #: Lets a variable grow by this factor in a step.
    largest_radius: float = 1e4
    #: The shares of the predicted gain above which a step is taken, no surprise, and good.
    acceptable: float = 0.01
    unsurprising: float = 0.25
    good: float = 0.7
    #: A step that gains less than this share gets a second-order correction.
    worth_correcting: float = 0.5
    #: A correction below this share of the step is not worth a run.
    least_correction: float = 1e-8
    #: The factor by which the radius grows after a good step, and shrinks after a rejected one.
    radius_factor: float = 4.0
    #: Over a shorter step, an error of this share in the gradient can hide the gain.
    short_step: float = 1e-4
    #: The relative error of an objective's value.
    rounding: float = 1e-14
    #: A shorter step changes no digit.
    null_step: float = 1e-15

    # The merit function
    #: The penalty on violation is this multiple of the least that makes it exact.
    penalty_margin: float = 2.0
    #: Its floor, for where the objective is indifferent to the constraints.
    least_penalty: float = 1e-6
    #: The most that a step may add to the scaled violation.
    most_new_violation: float = 1.0
    #: A step that repairs less than this share of the violation does not raise the penalty.
    least_repair: float = 1e-3

    # Scales
    #: A start below this share of the declared size is zero, and says nothing about size.
    zero_start: float = 1e-9
    #: A variable's scale is at least this share of the move that changes the objective wholly.
    least_influence: float = 0.1
    #: Little influence raises a scale to at most this multiple of the variable's size.
    most_inflation: float = 100.0
    #: A scale is at most this multiple of the move over which curvature changes the objective.
    most_curved: float = 30.0
    #: A value that is mostly an offset, as a temperature is, is resolved to this share.
    finest_scale: float = 1e-9
    #: In sizing the objective, a variable at zero counts with this share of its nominal size.
    size_at_zero: float = 0.01
    #: An objective that vanishes keeps the variation of a move of this share of the variables.
    least_move: float = 1e-8
    #: Leaves room below overflow for the weights that follow from a magnitude.
    largest_magnitude: float = 1e150


@dataclass(frozen=True)
class BarrierSettings:
    """The objective's gradient and each row's are scaled to a largest entry of one."""

    # The barrier parameter μ, as in IPOPT
    #: μ at first, and the one at which SQP takes over.
    first_parameter: float = 1e-3
    last_parameter: float = 1e-8
    #: μ falls by this factor or to this power, once the residuals are within this multiple of it.
    parameter_factor: float = 0.2
    parameter_power: float = 1.5
    accuracy: float = 10.0
    #: Residuals below this are good enough, once they have not halved in so many steps.
    acceptable_error: float = 1e-5
    patience: int = 8
    #: The start is moved this far inside its limits.
    push: float = 1e-2
    #: A step goes at most this share of the way to a limit.
    boundary_share: float = 0.99
    #: A limit's multiplier stays within this factor of μ / distance.
    multiplier_spread: float = 1e10
    #: Lets the slack of a row that is far from its limits be eliminated.
    least_curvature: float = 1e-10

    # The proximal term, which keeps a step convex and within the trust region
    #: Its least weight when it is needed, and the factor by which that is raised and lowered.
    least_proximity: float = 1e-5
    proximity_factor: float = 4.0
    #: The unit of length of a loose variable, in its own size.
    loose_freedom: float = 1e3
    #: If a heavier weight leaves this share of a step's length, the rows alone set that length.
    unshortened: float = 0.7

    #: Below this radius the model is of no use, as at a jump.
    smallest_radius: float = 1e-5

    # The line search
    #: It gives up at this share of its first step.
    shortest_share: float = 1e-4
    #: The share of the violation, or of the foreseen fall, by which a step must improve.
    margin: float = 1e-5
    #: The relative error of the barrier objective.
    rounding: float = 1e-13
    #: As multiples of the first violation: the funnel's first and least width, and a violation
    #: so small that steps must lower the objective.
    first_funnel: float = 1.5
    least_funnel: float = 1e-2
    small_violation: float = 1e-4
    #: Each step narrows the funnel by this share of the way to its own violation.
    narrowing: float = 0.1
    #: After so many steps, SQP is the better hope.
    most_steps: int = 200


SQP = SQPSettings()
BARRIER = BarrierSettings()
