"""The market's half of the audit: levels, shares, and whether competitors' prices are best."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline
from scipy.optimize import minimize
from scipy.special import logsumexp

from atc_mdao.planning.audit.limits import TOLERANCE, outside
from atc_mdao.planning.case import PRICE, SHARES_ROUNDING, Case, Level, Market
from atc_mdao.planning.plan import Plan, Product

_CURVES = {
    "spline": partial(CubicSpline, bc_type="natural"),
    "monotone": PchipInterpolator,
    "linear": partial(make_interp_spline, k=1),
}
# Prices at which each competing product is tried, and random lists of them for a firm of several.
_PRICES_TRIED = 101
_LISTS_TRIED = 200


def audit_levels(case: Case, plan: Plan, violations: list[str]) -> list[list[Level]]:
    """Return each product's levels, checking that they are offered, allowed and unlike others'."""
    market, found = case.market, []
    attributes = dict.fromkeys(level.attribute for level in market.chosen)
    seen = {_identity(market, n, x.levels): x.name for n, x in enumerate(market.current)}
    slots = plan.slots or range(len(plan.products))
    for number, (product, slot) in enumerate(zip(plan.products, slots, strict=False), start=1):
        levels = {
            n: x for n, x in enumerate(market.chosen) if product.levels.get(x.attribute) == x.name
        }
        found.append(list(levels.values()))
        subject = f"Product {number}: its price"
        for name in attributes.keys() - {level.attribute for level in levels.values()}:
            violations.append(f"Product {number} has no {name} that the levels table offers.")
        for point in (level.value or 0.0 for level in levels.values() if level.attribute == PRICE):
            violations += outside(subject, product.price, point, point, 1.0)
        if slot < len(market.current):
            violations += _changes(market, slot, product, list(levels))
            continue
        not_offered = [(n,) for n, level in levels.items() if not level.offered]
        for banned in (x for x in (*market.prohibited, *not_offered) if levels.keys() >= set(x)):
            words = " with ".join(f"{levels[n].attribute} {levels[n].name}" for n in banned)
            violations.append(f"Product {number} has {words}, which is prohibited.")
        if market.price_range is not None:
            violations += outside(subject, product.price, *market.price_range, 1.0)
        first = seen.setdefault(_identity(market, slot, levels), str(number))
        if case.design.build is None and first != str(number):
            violations.append(f"Products {first} and {number} have the same levels.")
    violations += [
        f"The plan drops {product.name}, which it may not."
        for slot, product in enumerate(market.current)
        if not (product.drop or slot in slots)
    ]
    return found


def _identity(market: Market, slot: int, levels: Iterable[int]) -> str:
    """Return what tells a product with no design from others: all of it but its price."""
    fixed = (market.fixed_attributes or ())[slot : slot + 1]
    return repr((fixed, sorted(n for n in levels if market.chosen[n].attribute != PRICE)))


def _changes(market: Market, slot: int, product: Product, levels: Sequence[int]) -> list[str]:
    """Return a sentence for each change to a current product that the case does not allow."""
    today, sentences = market.current[slot], []
    design = np.hstack([[], *map(np.ravel, product.design.values())])
    moved = design.size != today.design.size or not np.allclose(design, today.design, TOLERANCE, 0)
    if moved or _identity(market, slot, levels) != _identity(market, slot, today.levels):
        sentences.append(f"{today.name} is a current product, whose design and levels are held.")
    allowed = [today.price]
    if today.reprice:
        allowed += market.price_range or market.levels[PRICE].tolist()
    subject = f"The price of {today.name}"
    return sentences + outside(subject, product.price, min(allowed), max(allowed), 1.0)


def audit_adjustments(market: Market, violations: list[str]) -> None:
    """Check the market's utilities against the survey's, and its shares against today's."""
    if (survey := market.survey) is None:
        return
    given, prices = dict(survey.utilities), market.partworths[PRICE] / market.exponent
    if market.falling_price and not _is_nearest_falling(prices, given.pop(PRICE)):
        violations.append("The part-worths of price are not the nearest that never rise.")
    pairs = [(market.partworths[name], given[name]) for name in market.levels if name in given]
    for level in (level for level in market.chosen if level.attribute in survey.categories):
        column = survey.categories[level.attribute].index(level.name)
        pairs.append((level.utility, survey.category_utilities[level.attribute][:, column]))
    if survey.none is not None:
        pairs.append((market.none, survey.none))
    if market.exponent != 1 and not all(np.allclose(x, market.exponent * raw) for x, raw in pairs):
        violations.append("The utilities are not the survey's times the exponent.")
    if market.today_shares:
        violations += _calibration_errors(market, market.today_shares)


def _is_nearest_falling(fitted: np.ndarray, given: np.ndarray) -> bool:
    """Test the optimality conditions of least squares among rows that never rise.

    The residuals' running sum is a multiplier: never positive, and zero wherever the fit falls.
    """
    slack = TOLERANCE * (1 + np.abs(given).max())
    falls = -np.diff(fitted, axis=1, append=-np.inf)
    sums = np.cumsum(given - fitted, axis=1)
    return bool(np.all((falls >= -slack) & (sums <= slack) & ((falls <= slack) | (sums >= -slack))))


def _calibration_errors(market: Market, given: Mapping[str, float]) -> list[str]:
    names, curves = [*(x.name for x in market.current), *market.competitors], _curves(market)
    utilities = _slot_utilities(market, range(len(market.current)))
    for utility, product in zip(utilities, market.current, strict=True):
        values = {**product.outputs, PRICE: np.array(product.price)}
        utility += sum(curve(values[name].item()) for name, curve in curves.items())
        utility += sum(market.chosen[n].utility for n in product.levels)
    choices = np.vstack([utilities, *market.competitors.values(), market.none])
    shares, wanted = _shares(market, choices)[:-1], np.array([given[name] for name in names])
    if abs(wanted.sum() - 1) <= SHARES_ROUNDING:
        constants = np.array([[market.constants[name]] for name in names] + [[0.0]])
        wanted *= (1 - _shares(market, choices - constants)[-1]) / wanted.sum()
    return [
        f"The calibration gives {name} a share of {share:.6%} today, and not {right:.6%}."
        for name, share, right in zip(names, shares, wanted, strict=True)
        if not abs(share - right) <= TOLERANCE * right
    ]


def _curves(market: Market) -> dict[str, CubicSpline]:
    curve = _CURVES[market.interpolation]
    return {name: curve(knots, market.partworths[name].T) for name, knots in market.levels.items()}


def _slot_utilities(market: Market, slots: Sequence[int]) -> np.ndarray:
    """Return the utility of each slot's fixed attributes, with its calibration constant."""
    utilities = np.zeros((len(slots), len(market.weights)))
    if market.fixed_utilities is not None:
        utilities += market.fixed_utilities[list(slots)]
    ours = [*(product.name for product in market.current), *(market.existing or ())]
    for utility, slot in zip(utilities, slots, strict=True) if market.constants else ():
        like = [ours[slot]] if slot < len(market.current) else ours or list(market.competitors)
        utility += np.mean([market.constants[name] for name in like])
    return utilities


def _nested(market: Market, choices: np.ndarray) -> np.ndarray:
    """Return the utilities whose plain logit is the nested one.

    The rows are our line, the competitors table and no purchase. In the nest, with λ = 1 − ρ,
    v becomes v / λ − ρ log Σ exp(v / λ).
    """
    in_table = [name in (market.existing or ()) for name in market.competitors]
    ours = np.array([True] * (len(choices) - len(in_table) - 1) + in_table + [False])
    if not (market.similarity and ours.any()):
        return choices
    nested, scaled = choices.copy(), choices[ours] / (1 - market.similarity)
    nested[ours] = scaled - market.similarity * logsumexp(scaled, axis=0)
    return nested


def _shares(market: Market, choices: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        choices = _nested(market, choices)
        return np.exp(choices - logsumexp(choices, axis=0)) @ market.weights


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
    slots = list(range(count) if plan.slots is None else plan.slots)
    places = slots if market.fixed_utilities is None else range(len(market.fixed_utilities))
    if not len(slots) == count == len(set(places).intersection(slots)):
        violations.append("The products do not each have a place of their own in the line.")
        slots = [0] * count
    utilities, curves = _slot_utilities(market, slots), _curves(market)
    for utility, chosen in zip(utilities, levels, strict=False):
        utility += sum(level.utility for level in chosen)
    for name, knots in market.levels.items():
        values = np.array([product[name] for product in surveyed], dtype=float)
        for number, value in enumerate(values, start=1):
            subject = f"Product {number}: the surveyed attribute {name}"
            violations += outside(subject, value, knots[0], knots[-1], np.ptp(knots))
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
    shares = _shares(market, choices)
    firms = dict.fromkeys(seller.firm for seller in (market.responding or {}).values())
    nested = _nested(market, choices)
    replies = (_better_reply(market, plan, nested, curves[PRICE], firm) for firm in firms)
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
    lists = [np.where(one, price, prices) for one in np.eye(len(rows)) for price in grid]
    if len(rows) > 1:
        lists += list(np.random.default_rng(0).uniform(ends[0], ends[1], (_LISTS_TRIED, len(rows))))
    size = abs(now) or 1.0
    start = max([prices, *lists], key=profit)
    best = minimize(lambda tried: -profit(tried) / size, start, bounds=[tuple(ends)] * len(rows)).x
    if profit(best) <= now + TOLERANCE * size:
        return ""
    better = ", ".join(f"{name} at {price:.4g}" for name, price in zip(sellers, best, strict=True))
    return f"{firm} would earn {profit(best) / size - np.sign(now):.2%} more with {better}."
