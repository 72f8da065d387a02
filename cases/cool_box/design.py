"""A camping cool box: a drawn aluminium shell and lid around a moulded foam core.

This is a design plugin, and a place to start your own. All of its figures are invented.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om

SHEET_MASS = 2.7e-4  # kg for a cm² of aluminium 1 mm thick
FOAM_MASS = 4e-5  # kg/cm³
LINER_MASS = 2e-4  # kg/cm²
FITTINGS_MASS = 0.6  # kg
SHEET_PRICE, FOAM_PRICE, LINER_PRICE = 6.0, 5.0, 3.0  # dollars a kg

CONDUCTIVITY = 3e-4  # W/(cm K), through the foam
SEAL_LEAK = 0.2  # W/K, round the lid
ICE_STORE = 0.93  # W h/K for each litre: a quarter full of ice, on a day at 25 °C

DRAW_FORCE = 0.204  # tonnes for each cm of rim and mm of sheet
DEPTH_A_STROKE = 10.0  # cm
LOAD_SECONDS, LOAD_SECONDS_A_KG = 6.0, 4.0
LID_GAUGE = 0.022  # mm of sheet for each cm of span, to bear someone sitting on it
DRAW_RATIO = 0.9  # the greatest height over width that can be drawn

# Name: units, start, lower bound, upper bound, description.
VARIABLES = {
    "length": ("cm", 40.0, 20.0, 80.0, "inside length"),
    "width": ("cm", 32.0, 15.0, 60.0, "inside width"),
    "depth": ("cm", 26.0, 15.0, 50.0, "inside depth"),
    "foam": ("cm", 3.0, 1.0, 8.0, "thickness of the foam"),
    "sheet": ("mm", 1.0, 0.5, 2.0, "thickness of the aluminium"),
}

# Name: size, units, the variables that it does not depend on, description.
OUTPUTS = {
    # One output for each attribute of the survey but price and brand.
    "capacity": (1, "L", ["foam", "sheet"], "volume inside"),
    "ice_hours": (1, "h", ["sheet"], "time for which ice lasts"),
    "weight": (1, "kg", [], "mass when empty"),
    # These tell the factory about the parts, in place of figures in its tables.
    "shell_size": (2, "cm", ["depth", "sheet"], "outside length and width"),
    "lid_size": (2, "cm", ["depth", "sheet"], "outside length and width"),
    "shell_material_cost": (1, None, [], "dollars of aluminium"),
    "lid_material_cost": (1, None, ["depth"], "dollars of aluminium"),
    "core_material_cost": (1, None, ["sheet"], "dollars of foam and liner"),
    "shell_draw_force": (1, None, ["depth"], "tonnes to draw the shell"),
    "shell_draw_strokes": (1, None, ["length", "width", "sheet"], "strokes to reach the depth"),
    "shell_draw_load_seconds": (1, "s", [], "time to handle the shell"),
    "limits": (3, "cm", [], "design constraints, each met where it is at most zero"),
}


class CoolBoxModel(om.ExplicitComponent):
    """What buyers see of a cool box, and what it asks of the factory."""

    def setup(self) -> None:
        for name, (units, start, _, _, description) in VARIABLES.items():
            self.add_input(name, start, units=units, desc=description)
        for name, (size, output_units, unused, description) in OUTPUTS.items():
            self.add_output(name, shape=size, units=output_units, desc=description)
            self.declare_partials(name, [other for other in VARIABLES if other not in unused])

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name, (value, _) in _evaluate(inputs).items():
            outputs[name] = value

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        for name, (_, gradient) in _evaluate(inputs).items():
            for variable, slope in zip(VARIABLES, np.transpose(gradient), strict=True):
                if variable not in OUTPUTS[name][2]:
                    partials[name, variable] = slope


def _evaluate(inputs: Any) -> dict[str, tuple[Any, Any]]:
    """Return each output with its gradient. Here d_x is the gradient of x by the variables."""
    x, d_x = np.concatenate([inputs[name] for name in VARIABLES]), np.eye(len(VARIABLES))
    inside, d_inside = x[:3], d_x[:3]
    foam, d_foam, sheet, d_sheet = x[3], d_x[3], x[4], d_x[4]
    outside, d_outside = inside + 2 * foam, d_inside + 2 * d_foam
    (length, width, height), (d_length, d_width, d_height) = outside, d_outside
    hollow, d_hollow, liner, d_liner = _volume_and_surface(inside, d_inside)
    bulk, d_bulk, skin, d_skin = _volume_and_surface(outside, d_outside)

    leak = CONDUCTIVITY * (liner + skin) / (2 * foam) + SEAL_LEAK
    d_leak = CONDUCTIVITY * (d_liner + d_skin - (liner + skin) * d_foam / foam) / (2 * foam)
    hours = ICE_STORE * hollow / 1000 / leak
    d_hours = hours * (d_hollow / hollow - d_leak / leak)

    lid = SHEET_MASS * sheet * length * width
    d_lid = lid * (d_sheet / sheet + d_length / length + d_width / width)
    shell = SHEET_MASS * sheet * skin - lid
    d_shell = SHEET_MASS * (d_sheet * skin + sheet * d_skin) - d_lid
    core = np.array([FOAM_MASS * (bulk - hollow), LINER_MASS * liner])
    d_core = np.array([FOAM_MASS * (d_bulk - d_hollow), LINER_MASS * d_liner])
    core_prices = np.array([FOAM_PRICE, LINER_PRICE])
    rim, d_rim = 2 * (length + width), 2 * (d_length + d_width)

    return {
        "capacity": (hollow / 1000, d_hollow / 1000),
        "ice_hours": (hours, d_hours),
        "weight": (shell + lid + core.sum() + FITTINGS_MASS, d_shell + d_lid + d_core.sum(axis=0)),
        "shell_size": (outside[:2], d_outside[:2]),
        "lid_size": (outside[:2], d_outside[:2]),
        "shell_material_cost": (SHEET_PRICE * shell, SHEET_PRICE * d_shell),
        "lid_material_cost": (SHEET_PRICE * lid, SHEET_PRICE * d_lid),
        "core_material_cost": (core_prices @ core, core_prices @ d_core),
        "shell_draw_force": (
            DRAW_FORCE * rim * sheet,
            DRAW_FORCE * (d_rim * sheet + rim * d_sheet),
        ),
        "shell_draw_strokes": (height / DEPTH_A_STROKE, d_height / DEPTH_A_STROKE),
        "shell_draw_load_seconds": (
            LOAD_SECONDS + LOAD_SECONDS_A_KG * shell,
            LOAD_SECONDS_A_KG * d_shell,
        ),
        "limits": (
            [width - sheet / LID_GAUGE, height - DRAW_RATIO * width, width - length],
            [d_width - d_sheet / LID_GAUGE, d_height - DRAW_RATIO * d_width, d_width - d_length],
        ),
    }


def _volume_and_surface(sides: np.ndarray, d_sides: np.ndarray) -> tuple[Any, Any, Any, Any]:
    """Return a box's volume, the volume's gradient, its surface and the surface's gradient."""
    faces = sides.prod() / sides
    return sides.prod(), faces @ d_sides, 2 * faces.sum(), 2 * (sides.sum() - sides) @ d_sides


class CoolBox(om.Group):
    """The design plugin: the model, with its design variables and constraints."""

    constraint_labels: ClassVar[dict[str, list[str]]] = {
        "limits": [
            "lid bears someone sitting on it",
            "shell is shallow enough to draw",
            "box is no wider than it is long",
        ]
    }
    # Products that share a part have these variables equal. Any box takes the same handle.
    part_variables: ClassVar[dict[str, list[str]]] = {
        "lid": ["length", "width", "foam", "sheet"],
        "handle": [],
    }

    def setup(self) -> None:
        self.add_subsystem("model", CoolBoxModel(), promotes=["*"])
        for name, (_, start, lower, upper, _) in VARIABLES.items():
            self.add_design_var(name, lower=lower, upper=upper, ref=start)
        self.add_constraint("limits", upper=0.0, ref=10.0)

    def draw(self, axes: Any, design: Mapping[str, np.ndarray]) -> None:
        """Draw a section along the box, in centimetres, on the Matplotlib ``axes``."""
        length, depth, foam = (design[name].item() for name in ("length", "depth", "foam"))

        def slab(width: float, bottom: float, height: float, colour: str, label: str) -> None:
            across = np.array([-1, 1, 1, -1]) * width / 2
            up = bottom + np.array([0, 0, 1, 1]) * height
            axes.fill(across, up, facecolor=colour, edgecolor="#334155", label=label)

        slab(length + 2 * foam, 0, foam + depth, "#fde68a", "shell and foam")
        slab(length, foam, depth, "white", "inside")
        slab(length, foam, depth / 4, "#bae6fd", "ice")
        slab(length + 2 * foam, foam + depth, foam, "#fbbf24", "lid")
        for side in (-1, 1):
            across = side * (length / 2 + foam + np.array([0, 2.5, 2.5]))
            axes.plot(across, foam + depth - np.array([3, 3, 7]), color="#334155", linewidth=2)
        axes.set_aspect("equal")
