"""Which steps the merit function takes."""

import numpy as np

from atc_mdao.coordination.sqp.iterate import Iterate
from atc_mdao.coordination.sqp.programme import Expansion, Limits, Values
from atc_mdao.coordination.sqp.triplets import Triplets
from atc_mdao.coordination.sqp.trust_region import take_step


class Valley:
    """Maximise x where y = 10 + 50·(x − 1)², with no multiplier known. A state is (x, y)."""

    limits = Limits(
        np.r_[-np.inf, -np.inf, 10], np.r_[np.inf, np.inf, 10], np.zeros(1), np.ones(2), np.r_[10.0]
    )

    def values(self, state):
        return Values(state, -state[:1], state[1:] - 50 * (state[0] - 1) ** 2)

    def expand(self, state):
        slopes = Triplets.of(np.array([[-100 * (state[0] - 1), 1.0]]))
        flat, straight = (Triplets.of(np.zeros((rows, 2))) for rows in (2, 1))
        estimates = np.zeros(3), np.zeros(3, int), np.ones(1)
        gradient = np.array([-1.0, 0.0])
        return Expansion(
            self.values(state), gradient, slopes, flat, np.zeros(2), straight, *estimates
        )

    def unchanged(self, state, *_):
        return state

    evaluate = differentiate = with_estimates = with_surprise = refreshed = unchanged


def test_far_from_feasible_a_step_does_not_buy_objective_with_more_violation():
    model = Iterate(Valley(), np.ones(2), radius=0.5)
    assert model.step.relaxed
    x, y = take_step(model).state
    assert 10 + 50 * (x - 1) ** 2 - y < 9
