"""The dial-readout scale, as a design plugin."""

import csv
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om

from atc_mdao.components.scale_geometry import CONSTRAINT_LABELS, VARIABLES, ScaleGeometry


@cache
def _table_1() -> dict[str, float]:
    with Path(__file__).with_name("scale_parameters.csv").open(encoding="utf-8") as file:
        return {row["symbol"]: float(row["value"]) for row in csv.DictReader(file)}


class Scale(om.Group):
    """The paper's scale: design variables x1 to x14, constraints g1 to g8, and z1 to z5.

    The option ``parameters`` replaces entries of Table 1, as in ``Scale(parameters={"y1": 0.2})``.
    The paper gives no bounds; those that do not follow from Table 1 are assumed.
    """

    constraint_labels: ClassVar[dict[str, list[str]]] = {"constraints": list(CONSTRAINT_LABELS)}
    part_variables: ClassVar[dict[str, list[str]]] = {
        "cover": ["cover_length", "cover_width"],
        "base": ["cover_length", "cover_width"],
        "long_lever": ["long_base_to_load", "long_load_to_spring", "long_load_to_joint"],
        "short_lever": ["short_base_to_load", "short_load_to_joint"],
        "rack": ["rack_length"],
    }

    def initialize(self) -> None:
        self.options.declare(
            "parameters", default={}, types=Mapping, desc="Entries of Table 1 to replace, by symbol"
        )

    def setup(self) -> None:
        y = self._parameters()
        self.add_subsystem("geometry", ScaleGeometry(parameters=y), promotes=["*"])
        bounds = {
            "long_base_to_load": (0.125, 36),
            "long_load_to_spring": (0.125, 36),
            "short_base_to_load": (0.125, 24),
            "short_load_to_joint": (0.125, 24),
            "long_load_to_joint": (0.125, 36),
            "spring_rate": (1, 200),
            "spring_offset": (y["y2"], 12),
            "rack_length": (1, 36),
            "pinion_diameter": (y["y4"], 24),
            "pivot_horizontal_arm": (0.5, y["y3"]),
            "pivot_vertical_arm": (0.5, y["y3"]),
            "dial_diameter": (1, 36),
            "cover_length": (1, 36),
            "cover_width": (1, 36),
        }
        for name, _, _, typical in VARIABLES:
            lower, upper = bounds[name]
            self.add_design_var(name, lower=lower, upper=upper, ref=typical)
        self.add_constraint("constraints", upper=0.0)

    def draw(self, axes: Any, design: Mapping[str, np.ndarray]) -> None:
        """Draw the scale from above, in inches, on the Matplotlib ``axes``.

        ``design`` maps each design variable's name to its value.
        """
        # Imported here to keep Matplotlib off the start-up path.
        from atc_mdao.groups.scale_drawing import draw_scale

        x = {name: np.asarray(value).item() for name, value in design.items()}
        draw_scale(axes, x, self._parameters())

    def _parameters(self) -> dict[str, float]:
        replaced = self.options["parameters"]
        if unknown := [symbol for symbol in replaced if symbol not in _table_1()]:
            raise ValueError(f"Scale has the parameters y1 to y13, but not {unknown[0]!r}.")
        return {**_table_1(), **replaced}
