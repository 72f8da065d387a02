"""The thresholds for black boxes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlackBoxSettings:
    """Lengths are shares of the variables' scales."""

    # Which subproblems are black boxes
    #: At least this share of a subproblem's own components must take finite differences,
    least_share: float = 0.5
    #: and it may have this many variables for each of their inputs. Otherwise it is cheaper to let
    #: them difference themselves.
    variables_an_input: int = 3

    # Noise
    #: The runs along a line, and the order of their differences, in which smooth terms are gone.
    samples: int = 7
    order: int = 4
    #: The spacing of the runs, and the wider one for outputs whose digits hide the first.
    spacing: float = 2e-3
    wide_spacing: float = 4e-2
    #: A user's step shows the scale at which the code is smooth, so the runs span two of them.
    spacing_of_step: float = 0.25
    #: An error is taken to stay within this many standard deviations.
    deviations: float = 3.0
    #: Values that all have at most this many digits were printed.
    most_printed_digits: int = 11
    #: Less relative noise than the first is the machine's rounding. Less than the second is well
    #: within the default tolerance, and needs no care in the optimality test.
    least_noise: float = 1e-11
    large_noise: float = 1e-7
    #: Noise is measured again once the objective has grown or shrunk by this factor.
    stale_factor: float = 5.0

    # Differences
    #: Steps are sized for at least this relative noise, and are at most this long.
    least_for_steps: float = 1e-14
    longest_step: float = 0.25
    #: Noise that is relative to a value of zero grows with the step. A step of this multiple of
    #: the relative noise still shows curvature.
    relative_step: float = 100.0
    #: Coarse differences end when their error is this share of the Lagrangian's gradient, unless it
    #: is below this share of that gradient's terms.
    coarse_error: float = 0.3
    negligible_error: float = 3e-4
    #: They also end when it is this share of any row's gradient.
    row_error: float = 0.1

    # Curvature
    #: Mixed second derivatives take a run for each pair, so only so many variables get them.
    most_paired: int = 10
    #: A step below this share of the differences' own says nothing of curvature.
    shortest_secant: float = 0.1
    #: After this many badly foreseen steps, and so many more for each step that was taken, noise
    #: and curvature are measured again.
    most_surprises: int = 3
    surprises_a_step: float = 0.7


BLACK_BOX = BlackBoxSettings()
