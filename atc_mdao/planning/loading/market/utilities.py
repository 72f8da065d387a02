"""From part-worths to the utilities that a plan uses: falling prices, the exponent, calibration."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from atc_mdao.components.equations.logit import ChoiceModel
from atc_mdao.components.equations.utility import Utility
from atc_mdao.planning.case import PRICE, SHARES_ROUNDING, Market
from atc_mdao.planning.loading.survey import surveyed_level
from atc_mdao.survey.partworths import Partworths

# Of the shares' logarithms: the calibration goes on until rounding stops it.
_SOLVED = 1e-15
_LEAST_SHARE = 1e-300


def with_partworths(market: Market, survey: Partworths) -> Market:
    """Return a market for other respondents, or weights, of the same attributes and levels."""
    adjusted = _adjusted(survey, market.falling_price, market.exponent)

    def utility(levels: Mapping[str, str | float]) -> np.ndarray:
        found = (surveyed_level(adjusted, market.interpolation, *x).utility for x in levels.items())
        return sum(found, np.zeros(len(survey)))

    chosen = tuple(
        replace(x, utility=utility({} if x.attribute == PRICE else {x.attribute: x.name}))
        for x in market.chosen
    )
    fixed = market.fixed_attributes
    weights = np.ones(len(survey)) if survey.weights is None else survey.weights
    market = replace(
        market,
        survey=survey,
        weights=weights / weights.sum(),
        none=np.full(len(survey), -np.inf) if adjusted.none is None else adjusted.none,
        partworths={name: adjusted.utilities[name] for name in market.levels},
        competitors={name: utility(offer) for name, offer in market.offers.items()},
        fixed_utilities=None if fixed is None else np.array([utility(x) for x in fixed]),
        chosen=chosen,
        constants={},
    )
    return _calibrated(market) if market.today_shares else market


def with_competitor_prices(market: Market, factor: float) -> Market:
    """Return a market with the competitors' prices multiplied, within the surveyed range.

    The calibration's constants are kept, and so today's shares no longer hold.
    """
    surveyed = market.levels[PRICE]
    curve = Utility([surveyed], [market.partworths[PRICE]], market.interpolation)
    offers, competitors = dict(market.offers), dict(market.competitors)
    for name in offers.keys() - (market.existing or {}).keys():
        price = float(np.clip(factor * offers[name][PRICE], surveyed[0], surveyed[-1]))
        before, after = curve(np.array([[offers[name][PRICE]], [price]]))
        offers[name] = {**offers[name], PRICE: price}
        competitors[name] = competitors[name] + after - before
    return replace(market, offers=offers, competitors=competitors, today_shares=None)


def never_rising(values: np.ndarray) -> np.ndarray:
    """Return the nearest rows, in least squares, that never rise.

    This is isotonic regression by its min-max formula: entry i is the least, over j ≤ i, of the
    greatest mean of the entries j to k, for k ≥ i.
    """
    fitted = np.full(values.shape, np.inf)
    for first in range(values.shape[1]):
        means = values[:, first:].cumsum(axis=1) / np.arange(1, values.shape[1] - first + 1)
        greatest = np.maximum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        fitted[:, first:] = np.minimum(fitted[:, first:], greatest)
    return fitted


def _adjusted(survey: Partworths, falling_price: bool, exponent: float) -> Partworths:
    utilities = dict(survey.utilities)
    if falling_price:
        utilities[PRICE] = never_rising(utilities[PRICE])
    return replace(
        survey,
        utilities={name: exponent * worths for name, worths in utilities.items()},
        category_utilities={
            x: exponent * worths for x, worths in survey.category_utilities.items()
        },
        none=None if survey.none is None else exponent * survey.none,
    )


def _calibrated(market: Market) -> Market:
    """Return the market with the constants at which today's products have today's shares."""
    utilities = _current_utilities(market) | dict(market.competitors)
    ours = [*(product.name for product in market.current), *(market.existing or ())]
    names = [*ours, *(name for name in market.competitors if name not in ours)]
    today = np.array([utilities[name] for name in names])
    is_ours = np.arange(len(names)) < len(ours)
    model = ChoiceModel(market.weights, market.none, market.similarity)

    def shares(constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shares, and the Jacobian of their logarithms by the constants."""
        nest, rivals = np.split(today + constants[:, None], [len(ours)])
        choices = model.against(rivals).choices(nest)
        chosen = np.vstack([choices.chosen, np.exp(rivals - choices.inclusive_value)])
        sold = chosen * market.weights
        jacobian = -sold @ chosen.T
        jacobian[: len(ours), : len(ours)] = -sold[is_ours] @ model.substitution(choices).T
        total = np.maximum(sold.sum(axis=1), _LEAST_SHARE)
        return total, jacobian / total[:, None] + np.diag(np.where(is_ours, 1 / model.scale, 1.0))

    start = np.zeros(len(names))
    wanted = np.array([(market.today_shares or {})[name] for name in names])
    if abs(wanted.sum() - 1) <= SHARES_ROUNDING:
        wanted *= shares(start)[0].sum() / wanted.sum()
    solved = least_squares(
        lambda constants: np.log(shares(constants)[0] / wanted),
        start,
        lambda constants: shares(constants)[1],
        ftol=_SOLVED,
        xtol=_SOLVED,
        gtol=_SOLVED,
    ).x
    if np.isinf(market.none).all():
        # With no option of buying nothing, only the constants' differences matter.
        solved -= solved.mean()
    constants = dict(zip(names, solved.tolist(), strict=True))
    competitors = {name: worth + constants[name] for name, worth in market.competitors.items()}
    return replace(market, competitors=competitors, constants=constants)


def _current_utilities(market: Market) -> dict[str, np.ndarray]:
    names = (*market.characteristics, PRICE)
    levels, partworths = ([table[x] for x in names] for table in (market.levels, market.partworths))
    curves, utilities = Utility(levels, partworths, market.interpolation), {}
    for slot, product in enumerate(market.current):
        attributes = np.hstack([*(product.outputs[name] for name in names[:-1]), product.price])
        of_levels = sum(market.chosen[n].utility for n in product.levels)
        utility = curves(attributes[None])[0] + of_levels
        fixed = 0.0 if market.fixed_utilities is None else market.fixed_utilities[slot]
        utilities[product.name] = utility + fixed
    return utilities
