"""The plan view of a scale. The origin is the middle of the cover's near edge."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, FancyBboxPatch, Rectangle

_INK, _GREY, _BLUE, _TEAL, _ORANGE = "#334155", "#94a3b8", "#2563eb", "#0d9488", "#ea580c"


def draw_scale(axes: Axes, x: Mapping[str, float], y: Mapping[str, float]) -> None:
    """Draw the design ``x`` (by name) with the parameters ``y`` (by symbol), to scale."""
    length, width, gap = x["cover_length"], x["cover_width"], y["y1"]
    corner = (-width / 2, 0.0)
    rounded = f"round,pad=0,rounding_size={2 * gap}"
    axes.add_patch(
        FancyBboxPatch(corner, width, length, rounded, fc="#f1f5f9", ec=_INK, label="cover")
    )
    base = ((gap - width / 2, gap), width - 2 * gap, length - 2 * gap)
    axes.add_patch(Rectangle(*base, fill=False, ec=_GREY, ls="--", lw=0.6, label="base"))

    spring = np.array([0.0, gap + x["spring_offset"]])
    pinion = length - gap - y["y7"] - x["dial_diameter"] / 2
    _draw_dial(axes, x, y, pinion)
    _draw_levers(axes, x, y, spring)

    rack_start = spring[1] + y["y9"] + x["pivot_horizontal_arm"]
    beside = x["pinion_diameter"] / 2 + 0.08
    axes.plot([0, 0, beside], [spring[1], spring[1] + y["y9"], rack_start], color=_GREY, lw=1)
    rack = Rectangle((beside - 0.08, rack_start), 0.16, x["rack_length"], fc=_ORANGE, label="rack")
    gear = Circle((0, pinion), x["pinion_diameter"] / 2, fc=f"{_INK}55", ec=_INK, label="pinion")
    coil = Circle(tuple(spring), 0.28, fc="white", ec=_ORANGE, lw=1.5, label="spring")
    for part in (rack, gear, coil):
        part.set_zorder(4)
        axes.add_patch(part)

    axes.set_xlabel("inches")
    axes.set_aspect("equal")
    axes.autoscale_view()


def _draw_dial(axes: Axes, x: Mapping[str, float], y: Mapping[str, float], centre: float) -> None:
    radius = x["dial_diameter"] / 2
    axes.add_patch(Circle((0, centre), radius, fc="white", ec=_INK, lw=0.8, label="dial"))
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    rays = np.column_stack([np.sin(angles), np.cos(angles)])
    ticks = np.stack([rays * radius, rays * (radius - y["y10"])], axis=1) + np.array([0, centre])
    axes.add_collection(LineCollection(list(ticks), colors=_GREY, linewidths=0.5))
    corner = (-y["y5"] / 2, x["cover_length"] - y["y7"] - y["y6"])
    axes.add_patch(
        Rectangle(corner, y["y5"], y["y6"], fc="#bae6fd88", ec=_INK, lw=0.8, label="window")
    )


def _draw_levers(
    axes: Axes, x: Mapping[str, float], y: Mapping[str, float], spring: np.ndarray
) -> None:
    gap = y["y1"]
    top, side = x["cover_length"] - gap, x["cover_width"] / 2 - gap
    long = x["long_base_to_load"] + x["long_load_to_spring"]
    short = x["short_base_to_load"] + x["short_load_to_joint"]
    foot = np.array([np.sqrt(max(long**2 - (top - spring[1]) ** 2, 0.0)), top])
    to_joint = min(x["long_base_to_load"] + x["long_load_to_joint"], long)
    joint = foot + (spring - foot) * to_joint / long

    # The model fixes a short lever's length but not its direction: rest its foot on the edge of
    # the base, as near the near corner as that length allows.
    corners = [(0, gap), (side, gap), (side, top), (-side, top)]
    edge = np.vstack([np.linspace(start, end, 200) for start, end in pairwise(corners)])
    distances = np.linalg.norm(edge - joint, axis=1)
    nearest = np.argmin(np.abs(distances - short) + 0.02 * np.abs(np.arange(600) - 200) / 200)
    short_foot = joint + (edge[nearest] - joint) * short / distances[nearest]

    levers = (
        ("long lever", foot, spring, _BLUE, 2.4),
        ("short lever", short_foot, joint, _TEAL, 1.4),
    )
    for label, start, end, colour, weight in levers:
        for mirror in (1, -1):
            across, along = [mirror * start[0], mirror * end[0]], [start[1], end[1]]
            name = label if mirror == 1 else "_mirror"
            axes.plot(across, along, color=colour, lw=weight, marker="o", ms=3, label=name)
