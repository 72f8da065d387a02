"""The cells of a table, whose numbers know how they are to be written."""

from enum import Enum, auto
from typing import NamedTuple

from atc_mdao.results import wording


class Format(Enum):
    """A way to write a number. Call it to make a cell, as in ``MONEY(12.0)``."""

    WHOLE = auto()
    MONEY = auto()
    CHANGE = auto()
    PRICE = auto()
    PERCENT = auto()
    FIGURE = auto()

    def __call__(self, value: float | str | list[float] | None) -> "Cell":
        if isinstance(value, int | float):
            return Figure(value, self)
        return None if value is None else wording.figure(value)


WHOLE, MONEY, CHANGE, PRICE, PERCENT, FIGURE = Format


class Figure(NamedTuple):
    value: float
    format: Format


class ProductLabel(NamedTuple):
    number: int
    name: str


Cell = str | Figure | ProductLabel | None


def cell_text(cell: Cell, currency: str) -> str:
    """Return a cell as it is printed."""
    if isinstance(cell, ProductLabel):
        return cell.name
    if not isinstance(cell, Figure):
        return "-" if cell is None else cell
    of_money = {MONEY: wording.money, CHANGE: wording.change, PRICE: wording.price}
    if write := of_money.get(cell.format):
        return write(cell.value, currency)
    if cell.format is FIGURE:
        return wording.figure(cell.value)
    return f"{cell.value:.1%}" if cell.format is PERCENT else f"{cell.value:,.0f}"
