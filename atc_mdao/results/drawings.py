"""Saves a design plugin's drawings of the products, so that a report needs no plugin code."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atc_mdao.results.run_folder import DRAWINGS
from atc_mdao.tables.writer import replace_file

LEGEND = "legend"
_GREY = "#64748b"
_STYLE: Any = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#cbd5e1",
    "axes.labelcolor": _GREY,
    "xtick.color": _GREY,
    "ytick.color": _GREY,
    "svg.fonttype": "path",
    "svg.hashsalt": "atc-mdao",
    "text.usetex": False,
}


def save_drawings(
    folder: Path, products: Sequence[tuple[Any, Mapping[str, np.ndarray]]]
) -> list[str]:
    """Draw each (plugin, design) whose plugin has a ``draw``, and return any warnings."""
    for old in (folder / DRAWINGS).glob("*.svg"):
        old.unlink()
    failures: dict[str, list[int]] = {}
    images: dict[str, bytes] = {}

    def attempt(number: int, step: Callable[..., None], *arguments: object) -> bool:
        try:
            step(*arguments)
        except (Exception, SystemExit) as error:
            failures.setdefault(f"{type(error).__name__}: {error}", []).append(number)
            return False
        return True

    with matplotlib.rc_context(_STYLE):
        drawn: dict[int, Axes] = {}
        for number, (plugin, design) in enumerate(products, start=1):
            if hasattr(plugin, "draw"):
                axes = Figure(figsize=(2.7, 2.6)).add_axes((0.15, 0.16, 0.82, 0.8))
                axes.locator_params(nbins=4)
                copies = {name: value.copy() for name, value in design.items()}
                if attempt(number, plugin.draw, axes, copies):
                    drawn[number] = axes
        _share_limits(list(drawn.values()))
        saved = [
            number
            for number, axes in drawn.items()
            if attempt(number, _render, axes.figure, f"product_{number}", images)
        ]
        if saved:
            attempt(saved[0], _render_legend, [drawn[n] for n in saved], images)
    for name, image in images.items():
        (folder / DRAWINGS).mkdir(exist_ok=True)
        replace_file(folder / DRAWINGS / f"{name}.svg", image)
    return [
        f"The design plugin could not draw product {', '.join(map(str, numbers))} ({cause}). "
        "The plan is not affected."
        for cause, numbers in failures.items()
    ]


def drawing_address(folder: Path, name: str) -> str | None:
    """Return a saved drawing as the address of an image, in which no script can run."""
    file = folder / DRAWINGS / f"{name}.svg"
    if not file.is_file():
        return None
    return f"data:image/svg+xml;base64,{base64.b64encode(file.read_bytes()).decode()}"


def _share_limits(drawn: Sequence[Axes]) -> None:
    """Put all the products to one scale."""
    for name in "xy":
        limits = [getattr(axes, f"get_{name}lim")() for axes in drawn]
        for axes, (first, last) in zip(drawn, limits, strict=True):
            shared = np.min(limits), np.max(limits)
            getattr(axes, f"set_{name}lim")(shared if first < last else shared[::-1])


def _render(figure: Figure, name: str, images: dict[str, bytes]) -> None:
    content = io.BytesIO()
    figure.savefig(
        content, format="svg", metadata={"Date": None}, bbox_inches="tight", pad_inches=0.03
    )
    images[name] = content.getvalue()


def _render_legend(drawn: Sequence[Axes], images: dict[str, bytes]) -> None:
    parts = {
        label: handle
        for axes in drawn
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if parts:
        figure = Figure()
        legend = figure.legend(parts.values(), parts, ncols=5, frameon=False, columnspacing=1.2)
        for text in legend.get_texts():
            text.set_parse_math(False)
        _render(figure, LEGEND, images)
