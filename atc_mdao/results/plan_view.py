"""A result's drawings, charts and tables, for the report's template."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atc_mdao.results import wording
from atc_mdao.results.charts import Axis, Chart, linear_axis
from atc_mdao.results.drawings import LEGEND, drawing_address
from atc_mdao.results.record import Result
from atc_mdao.results.tables import tables_of
from atc_mdao.results.tables.table import Table

# What can be told apart on one chart, along its axis, and in a label over it.
_MOST_CURVES = 5
_MOST_TICKS = 6
_LONGEST_FLAG = 7
# In pixels.
_LETTER_WIDTH = 6


@dataclass(frozen=True)
class PlanView:
    drawings: list[str | None]
    legend: str | None
    tables: dict[str, Table]
    preferences: list[Chart]
    price_curves: list[Chart]


def plan_view(result: Result, folder: Path) -> PlanView:
    """Return what the template needs besides the result itself."""
    products = range(len(result.products))
    groups = [products[first : first + _MOST_CURVES] for first in products[::_MOST_CURVES]]
    return PlanView(
        drawings=[drawing_address(folder, f"product_{index + 1}") for index in products],
        legend=drawing_address(folder, LEGEND),
        tables=tables_of(result),
        preferences=_preferences(result),
        price_curves=[
            chart for group in groups if result.product_accounts for chart in _prices(result, group)
        ],
    )


def _prices(result: Result, group: range) -> list[Chart]:
    """Chart the line's profit, and each product's share, against that product's price."""
    curves = [result.product_accounts[index].price_curve for index in group]
    points, currency = [point for curve in curves for point in curve], result.money_prefix
    across = linear_axis([point.price for point in points], currency, tight=True)
    profit_axis = linear_axis([point.profit for point in points], currency)
    percent_axis = linear_axis([0, *(100 * point.share for point in points)])
    which = (
        "" if len(group) == len(result.products) else f": {', '.join(str(n + 1) for n in group)}"
    )
    profit = Chart(f"The line's profit{which}", across, profit_axis, width=420, height=230, top=22)
    share = Chart("The product's share (%)", across, percent_axis, width=420, height=230, top=22)
    for index, curve in zip(group, curves, strict=True):
        prices, kind = [point.price for point in curve], f"curve p{(index + 1) % 10}"
        profit.add_line(prices, [point.profit for point in curve], kind)
        share.add_line(prices, [100 * point.share for point in curve], kind)
    products = [result.products[index] for index in group]
    prices = [product.price for product in products]
    _mark(profit, result, group, prices, [result.profit] * len(group))
    _mark(share, result, group, prices, [100 * product.share for product in products])
    return [profit, share]


def _preferences(result: Result) -> list[Chart]:
    """Chart each attribute's part-worths on one scale, so that their heights can be compared."""
    curves = result.market.curves
    worths = [worth for curve in curves.values() for worth in curve.low + curve.high]
    up = linear_axis(worths, tight=True)
    charts = []
    for name, curve in curves.items():
        values = curve.values
        levels = curve.levels[:: 1 + len(curve.levels) // (_MOST_TICKS + 1)]
        prefix = result.money_prefix if name == "price" else ""
        ticks = [(level, wording.brief(level, prefix)) for level in levels]
        title = wording.with_units(name, result.units.characteristics)
        chart = Chart(title, Axis(values[0], values[-1], ticks), up, top=22)
        chart.add_band(values, curve.low, curve.high)
        chart.add_line(values, curve.mean, "first")
        chosen = [x.price if name == "price" else x.characteristics[name] for x in result.products]
        heights = np.interp(chosen, values, curve.mean).tolist()
        _mark(chart, result, range(len(chosen)), chosen, heights)
        charts.append(chart)
    return charts


def _mark(chart: Chart, result: Result, group: range, across: list[float], up: list[float]) -> None:
    """Put a dot for each product, and its number above. Numbers that would collide are merged."""
    places, names = chart.x(across), result.names
    for index, value, x, y in zip(group, across, places, chart.y(up), strict=True):
        chart.dots.append((x, y, index + 1, f"{names[index]}: {wording.figure(value)}"))

    def flag(members: list[int]) -> tuple[float, str]:
        numbers = ",".join(str(group[member] + 1) for member in members)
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
    chart.flags = [flag(members) for members in clusters]
