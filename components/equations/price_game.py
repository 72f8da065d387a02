"""The Bertrand-Nash prices of competitors under mixed logit demand, without OpenMDAO.

See Morrow and Skerlos (2011), Operations Research 59(2). Competitors know of every other choice
only its *inclusive value*: each respondent's log-sum utility of it.
"""

from typing import NamedTuple

import numpy as np

from atc_mdao.components.equations.logit import Utility, choice_probabilities, odds_against_one

# Prices at which to look for a better reply. A peak of profit is many of these steps wide.
_GRID = 49
# Rounds of best replies, and Newton steps in each. Prices that still move are going round.
_ROUNDS, _STEPS = 12, 30
# Of the price range: a settled step, the longest step, and how far beside a corner is beside it.
_SETTLED, _LONGEST_STEP, _BESIDE = 1e-9, 0.1, 1e-12
# A smaller share of a firm's profit is rounding, and no reason to move.
_GAIN = 1e-9


class Equilibrium(NamedTuple):
    """Prices, which of them are held by a bound or a corner, and whether all are best replies."""

    prices: np.ndarray
    held: np.ndarray
    found: bool


class PriceGame:
    """Products whose firms each set their prices for their own most profit.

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
        self._grid_utility = price_utility(self._grid[:, None])

    def utilities(self, prices: np.ndarray) -> np.ndarray:
        """Return v, shaped (products, respondents)."""
        return self.appeal + self.price_utility(prices[:, None])

    def conditions(
        self, prices: np.ndarray, inclusive: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the slope of each firm's profit along its own prices, which is zero at a peak.

        With it come its derivatives by the prices and by the inclusive values.
        """
        utility, slope, bend = self.price_utility.expansion(prices)
        chosen = choice_probabilities(self.appeal + utility, inclusive)
        margins = (self.kept * prices - self.costs)[:, None]
        earned = self._same_firm @ (chosen * margins)
        gain = self.kept + slope * (margins - earned)
        sold, drawn = chosen * self.weights, chosen * slope
        own = sold * (slope * (gain + self.kept) + bend * (margins - earned))
        by_price = np.diag(own.sum(axis=1)) + (sold * (slope * earned - gain)) @ drawn.T
        by_price -= self._same_firm * ((sold * slope) @ (self.kept * chosen + drawn * margins).T)
        by_inclusive = sold * (1 - chosen.sum(axis=0)) * (slope * earned - gain)
        return (sold * gain).sum(axis=1), by_price, by_inclusive

    def equilibrium(self, inclusive: np.ndarray) -> Equilibrium:
        """Go from today's prices, by best replies over the whole range and then Newton's method."""
        prices = self._best_replies(self.start, inclusive)
        for _ in range(_ROUNDS):
            result = self.stationary(prices, inclusive)
            prices = self._best_replies(result.prices, inclusive)
            if result.found and np.array_equal(prices, result.prices):
                return result
        return Equilibrium(prices, np.ones(prices.size, bool), False)

    def response(self, at: Equilibrium, inclusive: np.ndarray) -> np.ndarray:
        """Return the derivative of the equilibrium's prices by the inclusive values."""
        _, by_price, by_inclusive = self.conditions(at.prices, inclusive)
        return _newton_step(by_price, by_inclusive * ~at.held[:, None], at.held)

    def _best_replies(self, prices: np.ndarray, inclusive: np.ndarray) -> np.ndarray:
        """Let each firm in turn move one price anywhere, or all of its prices to one mark-up."""
        prices = prices.copy()
        utilities = self.utilities(prices)
        shift = np.maximum(inclusive, utilities.max(axis=0))
        odds, others = np.exp(utilities - shift), np.exp(inclusive - shift)
        for own in self._firms:
            for moved in [*own[:, None], *[own] * (own.size > 1)]:
                trials, tried = self._grid[:, None], self._grid_utility[:, None]
                if moved.size > 1:
                    extra = (self.costs[moved] - self.costs[moved].mean()) / self.kept
                    trials = np.clip(trials + extra, self.corners[0], self.corners[-1])
                    tried = self.price_utility(trials.reshape(-1, 1)).reshape(*trials.shape, -1)
                tried = odds_against_one(tried + (self.appeal[moved] - shift))
                staying = np.ones(prices.size, bool)
                staying[moved] = False
                margins = (self.kept * prices - self.costs) * self._same_firm[own[0]]
                now = (margins @ odds / (others + odds.sum(axis=0))) @ self.weights
                earned = np.einsum("gp,gpi->gi", self.kept * trials - self.costs[moved], tried)
                earned += (margins * staying) @ odds
                profits = (earned / (others + staying @ odds + tried.sum(axis=1))) @ self.weights
                if profits[best := profits.argmax()] > now + _GAIN * abs(now):
                    prices[moved], odds[moved] = trials[best], tried[best]
        return prices

    def stationary(self, prices: np.ndarray, inclusive: np.ndarray) -> Equilibrium:
        """Take projected Newton steps, each within a piece on which utility is smooth."""
        corners, beside, settled = self.corners, _BESIDE * self.span, 0
        for _ in range(_STEPS):
            piece = np.searchsorted(corners[1:-1], prices, side="right")
            low, high = corners[piece], np.append(corners[1:-1] - beside, corners[-1])[piece]
            slopes, by_price, _ = self.conditions(prices, inclusive)
            held = np.where(slopes > 0, prices >= high, prices <= low) | (slopes == 0)
            step = _newton_step(by_price, slopes * ~held, held)
            longest = _LONGEST_STEP * self.span
            step = np.where(np.diag(by_price) < 0, step, longest * np.sign(slopes))
            moved = np.clip(prices + step.clip(-longest, longest), low, high)
            # A price that presses on a corner tries the other side, and settles if that fails.
            across = np.where(slopes > 0, corners[piece + 1], low - beside)
            moved = np.where(held, across.clip(corners[0], corners[-1]), moved)
            moved = np.where(slopes == 0, prices, moved)
            small = np.abs(moved - prices).max() <= _SETTLED * self.span
            prices, settled = moved, (settled + 1) * small
            if settled > (corners.size > 2):
                return Equilibrium(prices, held, True)
        return Equilibrium(prices, held, False)


def _newton_step(by_price: np.ndarray, right: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Solve for the change of the free prices that cancels ``right``. The held ones stay."""
    matrix = np.where(held[:, None], np.eye(held.size), by_price)
    try:
        return -np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.zeros(right.shape)
