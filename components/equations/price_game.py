"""The Bertrand-Nash prices of competitors under mixed logit demand, without OpenMDAO.

See Morrow and Skerlos (2011), Operations Research 59(2). Competitors know of every other choice
only its *inclusive value*: each respondent's log-sum utility of it.
"""

from typing import NamedTuple

import numpy as np

from atc_mdao.components.equations.logit import logit, margin_from_odds, odds_of, unit_margin
from atc_mdao.components.equations.utility import Utility

# Prices at which to look for a better reply. A peak of profit is many of these steps wide.
_GRID = 49
# Rounds of best replies, and Newton steps in each. Prices that still move are going round.
_ROUNDS = 12
_STEPS = 30
# Of the price range: a settled step, after which Newton's error is about its square, the longest
# step, and how far beside a corner is beside it.
_SETTLED = 1e-6
_LONGEST_STEP = 0.1
_BESIDE = 1e-12
# A smaller share of a firm's profit is rounding, and no reason to move.
_GAIN = 1e-9
# Utilities on the grid are kept between calls, unless there are more than this.
_MOST_KEPT = 10_000_000


class Conditions(NamedTuple):
    """The gradient of each firm's profit by its prices, which is zero at a peak.

    With it come its derivatives by all the prices, and by the inclusive values.
    """

    gradient: np.ndarray
    by_price: np.ndarray
    by_inclusive: np.ndarray


class Equilibrium(NamedTuple):
    """Prices, which of them are held by a bound or a corner, and whether all are best replies.

    ``response`` is the derivative of the prices by the inclusive values.
    """

    prices: np.ndarray
    held: np.ndarray
    found: bool
    response: np.ndarray


class PriceGame:
    """Products whose firms each set their prices for the most profit.

    Parameters
    ----------
    appeal
        Each product's utility apart from its price, shaped (products, respondents).
    prices, costs, firms
        Each product's price today, its unit cost and its firm's number.
    price_utility, corners
        The utility of price, and the prices between which it is smooth, both ends included.
    weights, kept
        Respondents' weights, and the share of a price that the retailer leaves to the firm.
    """

    def __init__(
        self,
        appeal: np.ndarray,
        prices: np.ndarray,
        costs: np.ndarray,
        firms: np.ndarray,
        price_utility: Utility,
        corners: np.ndarray,
        weights: np.ndarray,
        kept: float = 1.0,
    ) -> None:
        self.appeal, self.start, self.costs = appeal, prices, costs
        self.price_utility, self.corners = price_utility, corners
        self.weights, self.kept, self.span = weights, kept, corners[-1] - corners[0]
        self._same_firm = firms[:, None] == firms
        self._firms = [np.flatnonzero(firms == firm) for firm in np.unique(firms)]
        self._grid = np.union1d(np.linspace(corners[0], corners[-1], _GRID), corners)
        self._tried: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def utilities(self, prices: np.ndarray) -> np.ndarray:
        """Return v, shaped (products, respondents)."""
        return self.appeal + self.price_utility(prices[:, None])

    def diversions(self, prices: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Return P_k dv_k/dp_k: the share of every other choice's probability that price k moves.

        ``whole`` is the inclusive value of the whole market, these products included.
        """
        utility, slope, _ = self.price_utility.expansion(prices)
        return np.exp(self.appeal + utility - whole) * slope

    def conditions(self, prices: np.ndarray, inclusive: np.ndarray) -> Conditions:
        """Return the first-order conditions.

        With m_k the unit margin and M the firm's expected margin from a respondent, the gradient
        is Σ P_k (kept + dv_k/dp_k (m_k − M)) over the respondents, by weight.
        """
        utility, slope, curvature = self.price_utility.expansion(prices)
        chosen, rest, _ = logit(self.appeal + utility, inclusive)
        margins = unit_margin(prices, self.costs, self.kept)[:, None]
        earned = self._same_firm @ (chosen * margins)
        gain = self.kept + slope * (margins - earned)
        sold, drawn = chosen * self.weights, chosen * slope
        direct = sold * (slope * (gain + self.kept) + curvature * (margins - earned))
        crowding = sold * (slope * earned - gain)
        by_price = np.diag(direct.sum(axis=1)) + crowding @ drawn.T
        by_price -= self._same_firm * ((sold * slope) @ (self.kept * chosen + drawn * margins).T)
        return Conditions((sold * gain).sum(axis=1), by_price, crowding * rest)

    def equilibrium(self, inclusive: np.ndarray) -> Equilibrium:
        """Go from today's prices, by best replies over the whole range and then Newton's method."""
        prices = self._best_replies(self.start, inclusive)
        for _ in range(_ROUNDS):
            result = self.stationary(prices, inclusive)
            prices = self._best_replies(result.prices, inclusive)
            if result.found and np.array_equal(prices, result.prices):
                return result
        return Equilibrium(prices, np.ones(prices.size, bool), False, np.zeros(self.appeal.shape))

    def _best_replies(self, prices: np.ndarray, inclusive: np.ndarray) -> np.ndarray:
        """Let each firm in turn move one price anywhere, or all of its prices to one mark-up."""
        prices, utilities = prices.copy(), self.utilities(prices)
        for products in self._firms:
            is_firms = self._same_firm[products[0]]
            # The firm's odds are against every choice that is not its own.
            others = logit(utilities[~is_firms], inclusive).inclusive_value
            for moved in [*products[:, None], products] if products.size > 1 else [products]:
                trials, tried = self._trials(moved)
                staying = is_firms.copy()
                staying[moved] = False
                odds = odds_of(utilities - others)
                margins = unit_margin(prices, self.costs, self.kept)
                now = margin_from_odds((margins * is_firms) @ odds, is_firms @ odds) @ self.weights
                tried_odds = odds_of(tried - others)
                tried_margins = unit_margin(trials, self.costs[moved], self.kept)
                earned = np.einsum("gp,gpi->gi", tried_margins, tried_odds)
                earned += (margins * staying) @ odds
                profits = margin_from_odds(earned, staying @ odds + tried_odds.sum(axis=1))
                profits = profits @ self.weights
                if profits[best := profits.argmax()] > now + _GAIN * abs(now):
                    prices[moved], utilities[moved] = trials[best], tried[best]
        return prices

    def _trials(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some products' prices at each mark-up on the grid, and their utilities there."""
        if (key := moved.tobytes()) not in self._tried:
            extra = (self.costs[moved] - self.costs[moved].mean()) / self.kept
            prices = np.clip(self._grid[:, None] + extra, self.corners[0], self.corners[-1])
            by_price = self.price_utility(prices.reshape(-1, 1)).reshape(*prices.shape, -1)
            trials = prices, by_price + self.appeal[moved]
            if self.appeal.size * self._grid.size > _MOST_KEPT:
                return trials
            self._tried[key] = trials
        return self._tried[key]

    def stationary(self, prices: np.ndarray, inclusive: np.ndarray) -> Equilibrium:
        """Take projected Newton steps, each within a piece on which utility is smooth."""
        corners, beside = self.corners, _BESIDE * self.span
        # With corners, one small step may be only a crossing, so two in a row are needed.
        small_steps, enough = 0, 2 if corners.size > 2 else 1
        for _ in range(_STEPS):
            piece = np.searchsorted(corners[1:-1], prices, side="right")
            low, high = corners[piece], np.append(corners[1:-1] - beside, corners[-1])[piece]
            gradient, by_price, by_inclusive = self.conditions(prices, inclusive)
            held = np.where(gradient > 0, prices >= high, prices <= low) | (gradient == 0)
            step = _newton_step(by_price, gradient * ~held, held)
            longest = _LONGEST_STEP * self.span
            step = np.where(np.diag(by_price) < 0, step, longest * np.sign(gradient))
            moved = np.clip(prices + step.clip(-longest, longest), low, high)
            # A price that presses on a corner tries the other side, and settles if that fails.
            across = np.where(gradient > 0, corners[piece + 1], low - beside)
            moved = np.where(held, across.clip(corners[0], corners[-1]), moved)
            moved = np.where(gradient == 0, prices, moved)
            small = np.abs(moved - prices).max() <= _SETTLED * self.span
            prices, small_steps = moved, small_steps + 1 if small else 0
            if small_steps == enough:
                break
        response = _newton_step(by_price, by_inclusive * ~held[:, None], held)
        return Equilibrium(prices, held, small_steps == enough, response)


def _newton_step(by_price: np.ndarray, right: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Solve for the change of the free prices that cancels ``right``. The held ones stay."""
    matrix = np.where(held[:, None], np.eye(held.size), by_price)
    try:
        return -np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.zeros(right.shape)
