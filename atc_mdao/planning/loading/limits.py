"""The largest case that is accepted, and the rules that a number in it must keep."""

from collections.abc import Iterator
from math import prod
from typing import Literal

from atc_mdao.planning.case import Factory, Market

MAX_PRODUCTS = 200
MAX_RESPONDENTS = 200_000
MAX_PRODUCTS_CHOOSING = 12
# Time and memory go with these products of sizes, rather than with any one size.
MAX_CHOICES = 1_000_000
MAX_ROUTES = 100_000
MAX_ROWS = {
    "competitors": 200,
    "levels": 1000,
    "prohibited": 2000,
    "outlook": 120,
    "machines": 500,
    "parts": 500,
    "operations": 2000,
    "seconds": 2000,
}
MAX_SETTINGS_CHARACTERS = 1_000_000
MAX_NUMBER = 1e15

Rule = Literal["any", "non-negative", "positive", "count"]


def broken_rule(value: float, rule: Rule) -> str | None:
    """Say why ``value`` breaks ``rule``, or return None if it keeps it."""
    if not abs(value) <= MAX_NUMBER:
        return f"the number must be finite and at most {MAX_NUMBER:g}."
    if rule != "any" and value < 0:
        return f"{value:g} is negative."
    if rule == "positive" and value == 0:
        return "the number must be above zero."
    if rule == "count" and value != int(value):
        return f"{value:g} is not a whole number."
    return None


def oversizes(products: int, market: Market, factory: Factory) -> Iterator[str]:
    """Say how a line is too large for its market or its factory."""
    choices = {"respondents": market.weights.size}
    routes = {
        "operations": len(factory.operations),
        "machine types": len(factory.machines),
        "scenarios": len(market.scenarios),
    }
    for sizes, most in (choices, MAX_CHOICES), (routes, MAX_ROUTES):
        if (size := products * prod(sizes.values())) > most:
            named = [f"{n:,} {x}" for x, n in {"products": products, **sizes}.items() if n > 1]
            yield (
                f"{' × '.join(named)} is {size:,}, over the limit of {most:,}. "
                "Plan with fewer of any of these."
            )
