"""The choice model, Eq. 1 with our products in one nest, and a unit's margin. No OpenMDAO.

With ρ the ``similarity``, λ = 1 − ρ and S = Σ exp(v_j / λ) over our products, the nest has the odds
S^λ against every other choice, and product j has w_j = exp(v_j / λ) / S of the nest's share.
Arrays of utilities and probabilities are shaped (products, respondents).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# The utility of what no one can buy. It is finite, so that differences of it are numbers.
NOT_OFFERED = -1e30
# Odds of e to this power are certainty. Two such can be multiplied without overflow.
_CERTAIN = {np.dtype(np.float32): 40.0, np.dtype(np.float64): 300.0}
# Beyond this similarity, utilities over λ outgrow the odds of single precision.
_SINGLE_PRECISION_UP_TO = 0.5
# Odds that are valued at once, which fit a processor's cache.
_CACHED = 50_000


def unit_margin(prices: np.ndarray, costs: np.ndarray | float, kept: float) -> np.ndarray:
    """Return what a unit earns, where ``kept`` is the share of its price that a retailer leaves."""
    return kept * prices - costs


class Logit(NamedTuple):
    """The probabilities of some choices and of the rest, and the log-sum utility of all."""

    chosen: np.ndarray
    rest: np.ndarray
    inclusive_value: np.ndarray


def logit(utilities: np.ndarray, rest: np.ndarray | float) -> Logit:
    """Return the plain logit of some choices, beside others whose log-sum utility is ``rest``."""
    largest = np.maximum(utilities.real.max(axis=0, initial=NOT_OFFERED), np.real(rest))
    odds, odds_of_rest = np.exp(utilities - largest), np.exp(rest - largest)
    total = odds.sum(axis=0) + odds_of_rest
    return Logit(odds / total, odds_of_rest / total, largest + np.log(total))


def odds_of(utilities: np.ndarray) -> np.ndarray:
    """Return exp(utilities) in their own precision, held to where it cannot overflow."""
    certain = _CERTAIN[utilities.dtype]
    odds = np.clip(utilities, -certain, certain)
    return np.exp(odds, out=odds)


def margin_from_odds(earned: np.ndarray, odds: np.ndarray, similarity: float = 0.0) -> np.ndarray:
    """Return a respondent's expected margin, E / (S + S^ρ).

    The ``odds`` S are Σ a_j, with a_j = exp((v_j − v_outside) / λ), and E is Σ a_j × margin_j.
    """
    return earned / (odds + (odds**similarity if similarity else 1))


class Choices(NamedTuple):
    """What respondents choose, when some products join our nest.

    ``within`` is those products' w_j, ``within_rest`` that of the products already in the nest,
    and ``nest`` the probability of the whole nest. ``log_sum`` is log S, and ``inclusive_value``
    the log-sum utility of the nest and the outside choices.
    """

    within: np.ndarray
    within_rest: np.ndarray
    nest: np.ndarray
    log_sum: np.ndarray
    inclusive_value: np.ndarray

    @property
    def chosen(self) -> np.ndarray:
        """The probability P_j of each product that joins."""
        return self.within * self.nest


class Sales(NamedTuple):
    """The margin of all our products, and for some of them its gradient by v_j and their demand."""

    margin: float
    by_utility: np.ndarray
    demand: np.ndarray


@dataclass(frozen=True)
class ChoiceModel:
    """The market that some of our products would join, with all else in it fixed.

    Attributes
    ----------
    buyers
        The number that each respondent stands for.
    outside
        The log-sum utility of every choice that is not ours.
    log_sum, mean_margin
        Of our products that are in the nest already: log S, and Σ w_j × margin_j.
    """

    buyers: np.ndarray
    outside: np.ndarray
    similarity: float = 0.0
    log_sum: np.ndarray | float = NOT_OFFERED
    mean_margin: np.ndarray | float = 0.0

    @property
    def scale(self) -> float:
        """λ."""
        return 1 - self.similarity

    def choices(self, utilities: np.ndarray) -> Choices:
        """Return what is chosen with these products of ours on offer too."""
        within = logit(utilities / self.scale, self.log_sum)
        nest = logit(self.scale * within.inclusive_value[None], self.outside)
        return Choices(
            within.chosen, within.rest, nest.chosen[0], within.inclusive_value, nest.inclusive_value
        )

    def joined_by(self, utilities: np.ndarray, margins: np.ndarray) -> "ChoiceModel":
        """Return the market with these products of ours in it."""
        within = logit(utilities / self.scale, self.log_sum)
        mean_margin = margins @ within.chosen + within.rest * self.mean_margin
        return replace(self, log_sum=within.inclusive_value, mean_margin=mean_margin)

    def against(self, utilities: np.ndarray) -> "ChoiceModel":
        """Return the market with these competitors' products in it."""
        return replace(self, outside=logit(utilities, self.outside).inclusive_value)

    @property
    def margin(self) -> float:
        """What the products that are in the nest earn, if no more join it."""
        return self.sales(np.zeros((0, self.buyers.size)), np.zeros(0)).margin

    def sales(self, utilities: np.ndarray, margins: np.ndarray) -> Sales:
        """Return the sales with these products, which earn these margins a unit.

        With m̄ the nest's mean margin and P its probability, a respondent's expected margin is
        P m̄, whose derivative by v_j is P_j ((margin_j − ρ m̄) / λ − P m̄).
        """
        choices = self.choices(utilities)
        mean_margin = margins @ choices.within + choices.within_rest * self.mean_margin
        buying = choices.nest * self.buyers
        sold = choices.within * buying
        lost = mean_margin * (self.similarity / self.scale + choices.nest)
        by_utility = sold * (margins[:, None] / self.scale - lost)
        return Sales(float(mean_margin @ buying), by_utility, sold.sum(axis=1))

    def substitution(self, choices: Choices) -> np.ndarray:
        """Return s_k, for which dP_j/dv_k = P_j (δ_jk / λ − s_k) among our products.

        For the product k of a competitor, s_k is P_k.
        """
        return choices.within * (choices.nest + self.similarity / self.scale)

    @property
    def precision(self) -> type[np.floating]:
        """The least precision in which a search can rank lines by their odds."""
        return np.float32 if self.similarity <= _SINGLE_PRECISION_UP_TO else np.float64

    def nest_odds(self, precision: type[np.floating]) -> tuple[np.ndarray, np.ndarray]:
        """Return E and S of ``margin_from_odds``, for the products that are in the nest already."""
        odds = odds_of((self.log_sum - self.outside / self.scale).astype(precision))
        return (odds * self.mean_margin).astype(precision), odds

    def margins_with_one_more(
        self, appeal: np.ndarray, by_price: np.ndarray, margins: np.ndarray
    ) -> np.ndarray:
        """Return the whole margin with one more product, for each of many designs and prices.

        Its utility is a row of ``appeal`` plus one of ``by_price``, and its unit margin is in
        ``margins``, shaped (designs, prices). The result is only precise enough for ranking.
        """
        middle, precision = by_price.mean(axis=0), self.precision
        designs = odds_of(((appeal + middle - self.outside) / self.scale).astype(precision))
        prices = odds_of(((by_price - middle) / self.scale).astype(precision))
        earned, rest = self.nest_odds(precision)
        buyers, margins = self.buyers.astype(precision), margins.astype(precision)
        totals = np.empty(margins.shape)
        for batch in np.array_split(
            np.arange(len(designs)), 1 + margins.size * rest.size // _CACHED
        ):
            odds = designs[batch, None] * prices
            weights = margin_from_odds(buyers, odds + rest, self.similarity)
            totals[batch] = weights @ earned + margins[batch] * np.einsum(
                "dpi,dpi->dp", weights, odds
            )
        return totals
