"""The largest case that is accepted, and the rules that a number in it must keep."""

from typing import Literal

MAX_PRODUCTS = 200
MAX_RESPONDENTS = 200_000
MAX_PRODUCTS_CHOOSING = 12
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
