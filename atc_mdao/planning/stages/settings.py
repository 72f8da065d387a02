"""The stages' thresholds. Amounts of money are shares of revenue unless it says otherwise."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StageSettings:
    """Each threshold, with its reason."""

    tolerance: float = 2e-7  # the audit allows 1e-6, and a design may miss its targets by this
    iterations: int = 200  # a stage starts near its optimum, and one that needs more is stuck
    strayed: float = 2e-5  # so far below what its start promised, a run is at a worse optimum
    negligible: float = 2e-6  # a smaller gain is not worth another run
    trifle: float = 1e-6  # a limit worth less, for a change of its own size, is not binding
    at_corner: float = 1e-6  # of the surveyed range: a target this near is held by the corner
    below_corner: float = 1e-10  # likewise: just enough to stay on the lower line
    at_edge: float = 1e-3  # likewise: a bound further inside is a corner, and limits nothing
    full: float = 1e-6  # of its time: a machine with less to spare is full
    interpolation: float = 0.01  # of profit: the most that the programme's price points may miss
    screening: int = 2000  # price points valued for each start, when lines of levels are compared
    programme_points: int = 4  # solving the programme costs as much as so many more
    revisions: int = 3  # of a coordinated line's machines; later ones gain nothing
    fleets_unsearched: int = 3  # with a search, as many are coordinated as lines are ascended from
    next_best_fleets: float = 2 / 3  # of those may be for one line, which leaves room for others
    rival_optima: float = 0.5  # of the starts: so many of the search's optima get fleets
    least_fleets: int = 2  # of either kind, so that there is something to compare
    screened: int = 2  # lines of levels for each start stay in the running after screening
    scarce_optima: int = 2  # of a search at another unit cost, which is itself an estimate
    usual_recovery: float = 0.33  # of what whole machines cost, a redesign wins back about this
    most_recovery: float = 1.5  # and has not been seen to win back more than this
    beyond_seen: float = 2.0  # or this multiple of the most that one has won back in this study
    slight_loss: float = 5e-4  # of profit: if whole machines cost less, a long trial gains little
    long_line: int = 10  # products: a run then costs so much that such a loss gets no trial at all
    large_surcharge: float = 0.08  # of the unit margin: more may favour another optimum
    shorter_lines: int = 8  # each length up to this is tried if a line does not pay; then doubling
    penalty_rounds: int = 8  # by then the weight swamps profit
    first_penalty: float = 1e-2  # light, so that designs move before the work does
    capability_growth: float = 10.0  # of the penalty on Eq. 8, in each round
    wholeness_growth: float = 4.0  # more gently on Eq. 4, which has a hump between whole numbers
    rounding: float = 1e-9  # of a machine: a count this near a whole number is that number
    nearly: float = 0.02  # a penalty never quite closes a violation; a last run rounds this off


STAGES = StageSettings()
