"""The decisions that make up a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Product:
    """A product's price p_j, volume V_j and design x_j (flat arrays, in the plugin's units).

    ``levels`` are its chosen levels, by attribute. With several scenarios ``volumes`` has each
    one's volume, and ``volume`` is the mean for a period. A ``current`` product has its ``name``.
    """

    price: float
    volume: float
    design: Mapping[str, np.ndarray]
    levels: Mapping[str, str] = field(default_factory=dict)
    volumes: tuple[float, ...] | None = None
    name: str = ""
    current: bool = False


@dataclass(frozen=True)
class Assignment:
    """V_jlmn: how many of a product's parts have an operation done on a machine type.

    ``product`` counts from 0, and so does ``scenario``, through all the periods.
    """

    product: int
    part: str
    operation: str
    machine: str
    units: float
    scenario: int = 0


@dataclass(frozen=True)
class Plan:
    """The products on offer, the fleet κ (owned machines included) and the work on it.

    A plan with no products is "make nothing". ``slots`` gives each product's place in the line
    as the case lists it, which decides its fixed attributes; by default they are in order.

    With several periods, ``periods`` has the fleet in each and ``machines`` is the last of those.
    ``shared`` has, for each shared part, each group of products that share it.
    ``competitor_prices`` are those of the competitors that reprice, and ``dropped`` names the
    current products that are no longer made.
    """

    products: tuple[Product, ...]
    machines: Mapping[str, float]
    allocation: tuple[Assignment, ...]
    slots: tuple[int, ...] | None = None
    periods: tuple[Mapping[str, float], ...] | None = None
    shared: Mapping[str, tuple[tuple[int, ...], ...]] = field(default_factory=dict)
    competitor_prices: Mapping[str, float] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
