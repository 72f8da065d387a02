"""Designs, and lines of them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class EvaluatedDesign:
    """A design x, flat, and what follows from it.

    ``needs`` are the sizes and forces that it asks of machines, and ``seconds`` is r, shaped
    (operations, machines).
    """

    x: np.ndarray
    characteristics: np.ndarray
    material_cost: float
    seconds: np.ndarray
    needs: np.ndarray


@dataclass(frozen=True, eq=False)
class Line:
    """Designs on offer at prices. A product's place in the line is its *slot*."""

    designs: tuple[EvaluatedDesign, ...]
    prices: np.ndarray

    def replacing(self, slot: int, design: EvaluatedDesign, price: float) -> "Line":
        """Return this line with another product in one slot."""
        prices = self.prices.copy()
        prices[slot] = price
        return Line((*self.designs[:slot], design, *self.designs[slot + 1 :]), prices)

    @property
    def attributes(self) -> np.ndarray:
        """Each product's characteristics and then its price."""
        return np.column_stack([[each.characteristics for each in self.designs], self.prices])

    @property
    def is_finite(self) -> bool:
        """Whether the plugin gave a number for everything about these designs."""
        figures = [[each.material_cost, each.seconds.sum(), *each.needs] for each in self.designs]
        return bool(np.isfinite(figures).all() and np.isfinite(self.attributes).all())
