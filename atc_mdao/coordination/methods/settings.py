"""The thresholds of the sweeps, their weights and the Newton step."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CoordinationSettings:
    """Weights are in magnitudes of the objective for a gap of the link's own size."""

    # Weights
    #: The first weights, shared among the entries and among their root. They are heavy, so that
    #: targets stay near their start while the multipliers are found.
    first_weights: tuple[float, float] = (60.0, 10.0)
    #: A user's Driver gets this share of them, since it could not search a narrow valley.
    for_drivers: float = 0.01
    #: Lighter ones, shared among the entries, let the ends drift apart; heavier ones lose digits.
    lightest: float = 1e-2
    heaviest: float = 1e4
    #: Balancing changes a weight by at most this factor a sweep, and by less after so many sweeps,
    #: so that the total change is bounded and convergence is kept.
    most_change: float = 3.0
    fading_sweeps: int = 30
    #: An entry this far below the largest residual has nothing to say about its weight.
    quiet: float = 0.003
    #: The nested methods attend to entries within this share of the widest gap or longest move,
    prominent: float = 0.1
    #: and halve the weight of one that moves by more than this share of its gap.
    creeping: float = 0.5

    # Local solves
    #: A solve stops once its error is this share of what the links still have to settle.
    local_share: float = 0.03
    #: The range of its tolerance, as a share of the objective's magnitude.
    loosest: float = 1e-4
    tightest: float = 1e-17
    #: Its objective is sized by at least this share of what its links are worth.
    least_worth: float = 0.01

    # Solving the whole
    #: That is done at the start of a model with at least so many variables, if a scaled constraint
    #: is broken grossly, or this share of them by the last figure. SQP soon repairs anything less.
    large_model: int = 50
    gross_violation: float = 0.5
    broken_share: float = 0.25
    far_violation: float = 1e-3
    #: It is also done after so many iterations if a step still promises this gain, and after twice
    #: as many in any case.
    slow_iterations: int = 10
    far_gain: float = 1e-4
    #: It is not done while each of so many steps gains less than this share of the one before.
    steady_steps: int = 5
    steady_rate: float = 0.75
    #: A scale below this share of the variable's ref comes from a start that is no guess.
    least_of_ref: float = 1e-3
    #: The barrier method begins anew, at most so often, once a variable outgrows its scale by this.
    outgrown: float = 20.0
    most_rescalings: int = 6
    #: The barrier method's steps in one iteration, as many as a local solve has.
    barrier_steps: int = 5
    #: SLSQP's linear algebra is dense, so it gets at most so many variables, and so many steps.
    most_for_slsqp: int = 100
    slsqp_steps: int = 300
    #: It usually needs about so many for each variable.
    slsqp_steps_a_variable: int = 4
    slsqp_tolerance: float = 1e-10

    # The Newton step and the safeguard
    #: The first step stays this near, in scaled variables, since it has no multipliers to go by.
    first_radius: float = 0.1
    #: A sweep is taken back if it keeps less than this share of what the Newton step gained,
    kept_gain: float = 0.5
    #: or if the objective falls by so many magnitudes while a relative gap is wider than this.
    runaway_fall: float = 10.0
    runaway_gap: float = 0.01
    #: The weights then grow by this factor.
    tightening: float = 4.0


COORDINATION = CoordinationSettings()
