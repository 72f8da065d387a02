"""The rules that a number in a case must keep, wherever it is written."""

from typing import Literal

from atc_mdao.planning.loading.limits import MAX_NUMBER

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
