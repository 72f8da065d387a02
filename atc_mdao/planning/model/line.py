"""Designs, and lines of them."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class EvaluatedDesign:
    """A design x, flat, with its chosen ``levels`` by number, and what follows from them.

    ``outputs`` are the plugin's, end to end. ``needs`` are the sizes and forces that it asks of
    machines, and ``seconds`` is r, shaped (operations, machines). ``parts`` tells which parts it
    has, and ``per_product`` how often each operation is done for one product.
    """

    x: np.ndarray
    outputs: np.ndarray
    levels: tuple[int, ...]
    characteristics: np.ndarray
    material_cost: float
    seconds: np.ndarray
    needs: np.ndarray
    parts: np.ndarray
    per_product: np.ndarray
    memo: dict[str, float] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Line:
    """Designs on offer at prices. A product's place in the line is its *slot*.

    ``sharing`` is shaped (parts, slots): slots that have the same number share that part.
    Current products take the first slots. Buyers do not see the ``withdrawn`` slots, and nothing
    is made for them.
    """

    designs: tuple[EvaluatedDesign, ...]
    prices: np.ndarray
    sharing: np.ndarray | None = None
    withdrawn: tuple[int, ...] = ()

    def replacing(self, slot: int, design: EvaluatedDesign, price: float) -> "Line":
        """Return this line with another product in one slot."""
        prices = self.prices.copy()
        prices[slot] = price
        designs = (*self.designs[:slot], design, *self.designs[slot + 1 :])
        return replace(self, designs=designs, prices=prices)

    @property
    def attributes(self) -> np.ndarray:
        """Each product's characteristics and then its price."""
        return np.column_stack([[design.characteristics for design in self.designs], self.prices])

    @property
    def levels(self) -> np.ndarray:
        """Each product's levels, by number."""
        return np.array([design.levels for design in self.designs], int)

    @property
    def parts(self) -> np.ndarray:
        """Whether each product has each part. One that is withdrawn has none."""
        parts = np.array([design.parts for design in self.designs])
        parts[list(self.withdrawn)] = False
        return parts

    @property
    def offered(self) -> list[int]:
        """The slots that buyers see."""
        return [slot for slot in range(self.prices.size) if slot not in self.withdrawn]

    @property
    def is_finite(self) -> bool:
        """Whether the plugin gave a number for everything about these designs."""
        figures = [[x.material_cost, x.seconds.sum(), *x.needs] for x in self.designs]
        return bool(np.isfinite(figures).all() and np.isfinite(self.attributes).all())
