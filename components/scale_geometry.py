"""The engineering model of a dial-readout scale: the paper's Table 2 and Eq. 9."""

import cmath
import math
from collections.abc import Mapping

import openmdao.api as om
from openmdao.jacobians.jacobian import Jacobian
from openmdao.vectors.vector import Vector

# x1 to x14: name, units, description, and a feasible value near the middle of the surveyed range.
VARIABLES = (
    ("long_base_to_load", "inch", "x1: long lever, from the base to the load", 5.25),
    ("long_load_to_spring", "inch", "x2: long lever, from the load to the spring", 5.25),
    ("short_base_to_load", "inch", "x3: short lever, from the base to the load", 2.75),
    ("short_load_to_joint", "inch", "x4: short lever, from the load to the joint", 2.75),
    ("long_load_to_joint", "inch", "x5: long lever, from the load to the joint", 1.5),
    ("spring_rate", "lbf/inch", "x6: stiffness of the spring", 40.0),
    ("spring_offset", "inch", "x7: distance from the edge of the base to the spring", 1.0),
    ("rack_length", "inch", "x8: length of the rack", 4.5),
    ("pinion_diameter", "inch", "x9: pitch diameter of the pinion", 0.5),
    ("pivot_horizontal_arm", "inch", "x10: horizontal arm of the pivot", 1.2),
    ("pivot_vertical_arm", "inch", "x11: vertical arm of the pivot", 1.2),
    ("dial_diameter", "inch", "x12: diameter of the dial", 8.0),
    ("cover_length", "inch", "x13: length of the cover", 11.0),
    ("cover_width", "inch", "x14: width of the cover", 11.0),
)

# g1 to g8, in the order of the output ``constraints``.
CONSTRAINT_LABELS = (
    "rack reaches the pinion",
    "long lever is short enough for the base",
    "rack fits the base at full travel",
    "short lever fits the base",
    "joint lies on the long lever",
    "dial fits the width of the base",
    "dial clears the spring plate",
    "long lever stands far enough from the centreline",
)

_OUTPUTS = (
    ("capacity", 1, "lbf", "z1: weight capacity"),
    ("aspect_ratio", 1, None, "z2: length of the platform over its width"),
    ("area", 1, "inch**2", "z3: area of the platform"),
    ("tick_gap", 1, "inch", "z4: gap between the marks of two successive pounds"),
    ("number_size", 1, "inch", "z5: length of a number on the dial"),
    ("constraints", 8, "inch", "g1 to g8 of Table 2, each met where it is at most zero"),
    ("cover_size", 2, "inch", "length and width of the cover"),
    ("base_size", 2, "inch", "length and width of the base"),
    ("long_lever_size", 1, "inch", "length of a long lever"),
    ("short_lever_size", 1, "inch", "length of a short lever"),
    ("rack_size", 1, "inch", "length of the rack"),
)

# The variables that set the capacity, and through it the tick gap and the number size.
_MECHANISM = tuple(VARIABLES[index - 1][0] for index in (1, 2, 3, 4, 5, 6, 9, 10, 11))

# (output, input): {row: slope}. A zero stands for a slope that compute_partials fills in.
_SPARSE_SLOPES: dict[tuple[str, str], dict[int, float]] = {
    ("constraints", "long_base_to_load"): {1: 1, 4: -1, 7: -1},
    ("constraints", "long_load_to_spring"): {1: 1, 4: -1, 7: -1},
    ("constraints", "short_base_to_load"): {3: 1},
    ("constraints", "short_load_to_joint"): {3: 1},
    ("constraints", "long_load_to_joint"): {4: 1},
    ("constraints", "spring_offset"): {0: -1, 1: 0, 2: 1, 6: 1, 7: 0},
    ("constraints", "rack_length"): {0: -1, 2: 1},
    ("constraints", "pivot_horizontal_arm"): {0: -1},
    ("constraints", "pivot_vertical_arm"): {2: 1},
    ("constraints", "dial_diameter"): {0: -0.5, 5: 1, 6: 1},
    ("constraints", "cover_length"): {0: 1, 1: 0, 2: -1, 3: -1, 6: -1, 7: 0},
    ("constraints", "cover_width"): {1: 0, 5: -1},
    ("cover_size", "cover_length"): {0: 1},
    ("cover_size", "cover_width"): {1: 1},
    ("base_size", "cover_length"): {0: 1},
    ("base_size", "cover_width"): {1: 1},
    ("long_lever_size", "long_base_to_load"): {0: 1},
    ("long_lever_size", "long_load_to_spring"): {0: 1},
    ("short_lever_size", "short_base_to_load"): {0: 1},
    ("short_lever_size", "short_load_to_joint"): {0: 1},
    ("rack_size", "rack_length"): {0: 1},
}


class ScaleGeometry(om.ExplicitComponent):
    """A scale's characteristics z(x), design constraints g(x) and part sizes.

    The inputs are x1 to x14, named in ``VARIABLES``. The option ``parameters`` maps "y1" to
    "y13" to the values of Table 1.

    Notes
    -----
    Table 2 compares squared lengths in g2 and g8. Their square roots are compared here, which
    leaves the feasible set as it is and puts all eight constraints in inches.

    The arithmetic is on Python scalars, several times faster than on arrays of one entry.
    """

    def initialize(self) -> None:
        self.options.declare("parameters", types=Mapping, desc="y1 to y13 of Table 1, by symbol")

    def setup(self) -> None:
        for name, units, description, value in VARIABLES:
            self.add_input(name, value, units=units, desc=description)
        for name, size, output_units, description in _OUTPUTS:
            self.add_output(name, shape=size, units=output_units, desc=description)
        self._y = tuple(float(self.options["parameters"][f"y{index}"]) for index in range(1, 14))

    def setup_partials(self) -> None:
        self.declare_partials("capacity", _MECHANISM)
        self.declare_partials(["tick_gap", "number_size"], [*_MECHANISM, "dial_diameter"])
        self.declare_partials(["aspect_ratio", "area"], ["cover_length", "cover_width"])
        for (of, wrt), slopes in _SPARSE_SLOPES.items():
            values = [float(slope) for slope in slopes.values()]
            self.declare_partials(of, wrt, rows=list(slopes), cols=[0] * len(slopes), val=values)

    def compute(self, inputs: Vector, outputs: Vector) -> None:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14 = inputs.asarray().tolist()
        y1, _, _, _, _, _, y7, _, y9, y10, _, _, y13 = self._y
        long, short = x1 + x2, x3 + x4
        base_length, base_width = x13 - 2 * y1, x14 - 2 * y1
        reach = base_length - x7
        z1 = 4 * math.pi * x6 * x9 * x10 * long * short / (x11 * (x1 * short + x3 * (x1 + x5)))
        number_per_radius, _ = self._number_per_radius(z1)

        # One assignment fills every output, in the order of _OUTPUTS.
        outputs.asarray()[:] = (
            z1,
            x13 / x14,
            x13 * x14,
            math.pi * x12 / z1,
            number_per_radius * (x12 / 2 - y10),
            reach - (x12 / 2 + y7) - y9 - x10 - x8,
            long - (reach**2 + (base_width / 2) ** 2) ** 0.5,
            y9 + x11 + x8 - reach,
            short - base_length,
            x5 - long,
            x12 - base_width,
            x12 + y9 - reach,
            (reach**2 + y13**2) ** 0.5 - long,
            x13,
            x14,
            base_length,
            base_width,
            long,
            short,
            x8,
        )

    def compute_partials(self, inputs: Vector, partials: Jacobian) -> None:
        x1, x2, x3, x4, x5, x6, x7, _, x9, x10, x11, x12, x13, x14 = inputs.asarray().tolist()
        y1, _, _, _, _, _, _, _, _, y10, _, _, y13 = self._y
        long, short = x1 + x2, x3 + x4
        leverage = x1 * short + x3 * (x1 + x5)
        z1 = 4 * math.pi * x6 * x9 * x10 * long * short / (x11 * leverage)
        number_per_radius, number_slope = self._number_per_radius(z1)
        dz4_dz1 = -math.pi * x12 / z1**2
        dz5_dz1 = number_slope * (x12 / 2 - y10)

        log_slopes = (
            1 / long - (short + x3) / leverage,
            1 / long,
            1 / short - (2 * x1 + x5) / leverage,
            1 / short - x1 / leverage,
            -x3 / leverage,
            1 / x6,
            1 / x9,
            1 / x10,
            -1 / x11,
        )
        for name, log_slope in zip(_MECHANISM, log_slopes, strict=True):
            dz1 = z1 * log_slope
            partials["capacity", name] = dz1
            partials["tick_gap", name] = dz4_dz1 * dz1
            partials["number_size", name] = dz5_dz1 * dz1
        partials["tick_gap", "dial_diameter"] = math.pi / z1
        partials["number_size", "dial_diameter"] = number_per_radius / 2
        partials["aspect_ratio", "cover_length"] = 1 / x14
        partials["aspect_ratio", "cover_width"] = -x13 / x14**2
        partials["area", "cover_length"] = x14
        partials["area", "cover_width"] = x13

        reach, half_width = x13 - 2 * y1 - x7, x14 / 2 - y1
        longest = (reach**2 + half_width**2) ** 0.5
        dg2_dreach = -reach / longest
        dg8_dreach = reach / (reach**2 + y13**2) ** 0.5
        partials["constraints", "spring_offset"] = (-1, -dg2_dreach, 1, 1, -dg8_dreach)
        partials["constraints", "cover_length"] = (1, dg2_dreach, -1, -1, -1, dg8_dreach)
        partials["constraints", "cover_width"] = (-half_width / (2 * longest), -1)

    def _number_per_radius(self, capacity: complex) -> tuple[complex, complex]:
        """Return z5 over the radius inside the tick marks, and its derivative by the capacity."""
        y11, y12 = self._y[10:12]
        angle = math.pi * y11 / capacity
        # Below a capacity of 2 y11 one number would span over half the dial, and Table 2's
        # formula runs through poles. Holding its limit keeps a search from far away finite.
        if angle.real >= math.pi / 2:
            return y12, 0.0
        tangent = cmath.tan(angle) if isinstance(angle, complex) else math.tan(angle)
        divisor = 1 + 2 * tangent / y12
        return 2 * tangent / divisor, -2 * (1 + tangent**2) * angle / (capacity * divisor**2)
