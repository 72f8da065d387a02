"""The decisions that make up a plan."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Product:
    """A product's price p_j, volume V_j and design x_j (flat arrays, in the plugin's units)."""

    price: float
    volume: float
    design: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Assignment:
    """V_jlmn: how many of a product's parts have an operation done on a machine type.

    ``product`` counts from 0.
    """

    product: int
    part: str
    operation: str
    machine: str
    units: float


@dataclass(frozen=True)
class Plan:
    """The products on offer, the fleet κ (owned machines included) and the work on it.

    A plan with no products is "make nothing". ``slots`` gives each product's place in the line
    as the case lists it, which decides its fixed attributes; by default they are in order.
    """

    products: tuple[Product, ...]
    machines: Mapping[str, float]
    allocation: tuple[Assignment, ...]
    slots: tuple[int, ...] | None = None
