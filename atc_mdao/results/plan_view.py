"""Arranges a ``result.json`` for the report's template."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from atc_mdao.results import wording
from atc_mdao.results.charts import Axis, Chart, linear_axis
from atc_mdao.results.drawings import LEGEND, drawing_address
from atc_mdao.results.record import Result

# What fits across a printed page, along a chart's axis, and in a label over a chart.
_PRODUCTS_ACROSS = 8
_MOST_TICKS = 6
_LONGEST_FLAG = 7
# In pixels.
_LETTER_WIDTH = 6


def plan_view(result: Result, folder: Path) -> dict[str, Any]:
    """Return what the template needs besides the result itself."""
    count = len(result.products)
    numbers = range(1, count + 1)
    return {
        "drawings": [drawing_address(folder, f"product_{number}") for number in numbers],
        "legend": drawing_address(folder, LEGEND),
        "columns": [numbers[n : n + _PRODUCTS_ACROSS] for n in range(0, count, _PRODUCTS_ACROSS)],
        "curves": _curves(result),
        "levels": _levels(result),
        "limits": _limits(result),
    }


def _curves(result: Result) -> list[Chart]:
    """Chart each attribute's part-worths on one scale, so that their heights can be compared."""
    curves = result.market.curves
    worths = [worth for each in curves.values() for worth in each.low + each.high]
    up = linear_axis(worths, tight=True)
    charts = []
    for name, curve in curves.items():
        values = curve.values
        levels = curve.levels[:: 1 + len(curve.levels) // (_MOST_TICKS + 1)]
        prefix = result.money_prefix * (name == "price")
        ticks = [(level, wording.brief(level, prefix)) for level in levels]
        units = result.units.characteristics.get(name)
        title = name.replace("_", " ") + (f" ({wording.units(units)})" if units else "")
        chart = Chart(title, Axis(values[0], values[-1], ticks), up, top=22)
        chart.add_band(values, curve.low, curve.high)
        chart.add_line(values, curve.mean, "first")
        chosen = [x.price if name == "price" else x.characteristics[name] for x in result.products]
        across, heights = chart.x(chosen), chart.y(np.interp(chosen, values, curve.mean))
        for index, value in enumerate(chosen):
            hint = f"Product {index + 1}: {wording.figure(value)}"
            chart.dots.append((across[index], heights[index], index + 1, hint))
        chart.flags = _flags(across)
        charts.append(chart)
    return charts


def _flags(places: np.ndarray) -> list[tuple[float, str]]:
    """Label the products with their numbers, merging labels that would run into each other."""

    def flag(members: list[int]) -> tuple[float, str]:
        numbers = ",".join(str(index + 1) for index in members)
        label = numbers if len(numbers) <= _LONGEST_FLAG else f"×{len(members)}"
        return places[members].mean(), label

    def collide(left: tuple[float, str], right: tuple[float, str]) -> bool:
        return right[0] - left[0] < _LETTER_WIDTH * (1 + len(left[1] + right[1]) / 2)

    clusters: list[list[int]] = []
    for index in np.argsort(places, kind="stable").tolist():
        members = [index]
        while clusters and collide(flag(clusters[-1]), flag(members)):
            members = clusters.pop() + members
        clusters.append(members)
    return [flag(members) for members in clusters]


def _levels(result: Result) -> dict[str, dict[str, dict[int, float | None]]]:
    """Return, by attribute, level and product, what a change gains. The level it has is None."""
    levels: dict[str, Any] = defaultdict(lambda: defaultdict(dict))
    for number, product in enumerate(result.products, start=1):
        for attribute, level in product.levels.items():
            levels[attribute][level][number] = None
    for each in result.level_changes:
        levels[each.attribute][each.level][each.product] = each.profit_change
    # An attribute that has one level was no choice.
    return {attribute: own for attribute, own in levels.items() if len(own) > 1}


def _limits(result: Result) -> dict[str, dict[tuple[str, str], list[Any]]]:
    """Return the limits by kind, with one row for those that differ only in their product."""
    kinds: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    for limit in result.limits:
        kinds[limit.kind][limit.description, limit.unit].append(limit)
    order = ["capital", "capacity", "capability", "design", "survey", "demand"]
    return {kind: kinds[kind] for kind in dict.fromkeys([*order, *kinds]) if kind in kinds}
