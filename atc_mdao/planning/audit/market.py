"""The market's half of the audit: levels, shares, and whether competitors' prices are best."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
from scipy.optimize import minimize
from scipy.special import logsumexp

from atc_mdao.planning.audit.limits import TOLERANCE, outside
from atc_mdao.planning.case import PRICE, Case, Level, Market
from atc_mdao.planning.plan import Plan

_CURVES = {
    "spline": partial(CubicSpline, bc_type="natural"),
    "monotone": PchipInterpolator,
    "linear": partial(make_interp_spline, k=1),
}
# Prices at which each competing product is tried, and random lists of them for a firm of several.
_PRICES_TRIED, _LISTS_TRIED = 101, 200


def audit_levels(case: Case, plan: Plan, violations: list[str]) -> list[list[Level]]:
    """Return each product's levels, checking that they are offered, allowed and its own."""
    market, found = case.market, []
    seen: dict[object, int] = {}
    attributes = dict.fromkeys(level.attribute for level in market.chosen)
    slots = plan.slots or range(len(plan.products))
    for number, (product, slot) in enumerate(zip(plan.products, slots, strict=False), start=1):
        own = {
            n: x for n, x in enumerate(market.chosen) if product.levels.get(x.attribute) == x.name
        }
        found.append(list(own.values()))
        for name in attributes.keys() - {level.attribute for level in own.values()}:
            violations.append(f"Product {number} has no {name} that the levels table offers.")
        for banned in (each for each in market.prohibited if own.keys() >= set(each)):
            words = " with ".join(f"{own[n].attribute} {own[n].name}" for n in banned)
            violations.append(f"Product {number} has {words}, which is prohibited.")
        for point in (level.value or 0.0 for level in own.values() if level.attribute == PRICE):
            violations += outside(f"Product {number}: its price", product.price, point, point, 1.0)
        if market.price_range is not None:
            subject = f"Product {number}: its price"
            violations += outside(subject, product.price, *market.price_range, 1.0)
        fixed = (market.fixed_attributes or ())[slot : slot + 1]
        identity = repr((fixed, [n for n, level in own.items() if level.attribute != PRICE]))
        if case.design.build is None and seen.setdefault(identity, number) != number:
            violations.append(f"Products {seen[identity]} and {number} have the same levels.")
    return found


def audit_shares(
    market: Market,
    plan: Plan,
    surveyed: Sequence[Mapping[str, float]],
    levels: Sequence[Sequence[Level]],
    violations: list[str],
) -> tuple[np.ndarray, list[str]]:
    """Return the logit shares (Eq. 1) of the products, the competitors and no purchase.

    With them comes a sentence for each firm that could earn more at other prices.
    """
    count = len(plan.products)
    utilities = np.zeros((count, len(market.weights)))
    for own, chosen in zip(utilities, levels, strict=False):
        own += sum(level.utility for level in chosen)
    if market.fixed_utilities is not None:
        slots = list(range(count) if plan.slots is None else plan.slots)
        places = set(range(len(market.fixed_utilities)))
        if len(slots) == count == len(places.intersection(slots)):
            utilities += market.fixed_utilities[slots]
        else:
            violations.append("The products do not each have a place of their own in the line.")
    curves = {}
    for name, knots in market.levels.items():
        values = np.array([product[name] for product in surveyed], dtype=float)
        for number, value in enumerate(values, start=1):
            subject = f"Product {number}: the surveyed attribute {name}"
            violations += outside(subject, value, knots[0], knots[-1], np.ptp(knots))
        curves[name] = _CURVES[market.interpolation](knots, market.partworths[name].T)
        utilities += curves[name](values)

    rivals, (low, high) = dict(market.competitors), market.levels[PRICE][[0, -1]]
    for name, price in plan.competitor_prices.items():
        violations += outside(f"The price of {name}", price, low, high, high - low)
        if name in (market.responding or ()):
            change = curves[PRICE](price) - curves[PRICE](market.offers[name][PRICE])
            rivals[name] = rivals[name] + change
        else:
            violations.append(f"The plan reprices {name}, which is no competitor that responds.")
    choices = np.vstack([utilities, *rivals.values(), market.none])
    with np.errstate(invalid="ignore"):
        shares = np.exp(choices - logsumexp(choices, axis=0)) @ market.weights
    firms = dict.fromkeys(seller.firm for seller in (market.responding or {}).values())
    replies = (_better_reply(market, plan, choices, curves[PRICE], firm) for firm in firms)
    return shares, list(filter(None, replies)) if np.isfinite(shares).all() else []


def _better_reply(
    market: Market, plan: Plan, choices: np.ndarray, curve: CubicSpline, firm: str
) -> str:
    """Say so if a firm earns more at other prices, anywhere in the surveyed range."""
    sellers = {name: x for name, x in (market.responding or {}).items() if x.firm == firm}
    rows = [len(plan.products) + list(market.competitors).index(name) for name in sellers]
    prices = np.array([plan.competitor_prices.get(x, market.offers[x][PRICE]) for x in sellers])
    costs = np.array([seller.unit_cost for seller in sellers.values()])
    appeal = choices[rows] - curve(prices) - logsumexp(np.delete(choices, rows, axis=0), axis=0)

    def profit(tried: np.ndarray) -> float:
        utilities = appeal + curve(tried)
        top = utilities.max(axis=0).clip(0.0)
        odds = np.exp(utilities - top)
        shares = odds / (np.exp(-top) + odds.sum(axis=0)) @ market.weights
        return float(shares @ ((1 - market.retailer_margin) * tried - costs))

    ends, now = market.levels[PRICE][[0, -1]].tolist(), profit(prices)
    grid = np.linspace(ends[0], ends[1], _PRICES_TRIED)
    lists = [
        np.where(own, price, prices) for own in np.eye(len(rows), dtype=bool) for price in grid
    ]
    lists += list(
        np.random.default_rng(0).uniform(
            ends[0], ends[1], (_LISTS_TRIED * (len(rows) > 1), len(rows))
        )
    )
    size = abs(now) or 1.0
    start = max([prices, *lists], key=profit)
    best = minimize(lambda tried: -profit(tried) / size, start, bounds=[tuple(ends)] * len(rows)).x
    if profit(best) <= now + TOLERANCE * size:
        return ""
    better = ", ".join(f"{name} at {price:.4g}" for name, price in zip(sellers, best, strict=True))
    return f"{firm} would earn {profit(best) / size - np.sign(now):.2%} more with {better}."
